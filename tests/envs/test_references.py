"""The bundled environments against figures that were computed independently."""

import math

import gymnasium
import numpy as np
import pytest
from scipy.optimize import linprog

from lp_resolve_envs import (
    CrissCrossEnv,
    DualSourcingEnv,
    GridlessMountainCarEnv,
    JointOrdersEnv,
    LostSalesEnv,
    NoisyMountainCarEnv,
    PerishableStockEnv,
)
from tests.exact import FiniteMDP

#: The optimal average costs of Zipkin (2008), by lead time and penalty.
ZIPKIN = {
    (lead_time, penalty): cost
    for penalty, costs in [
        (4, (4.04, 4.40, 4.60)),
        (9, (5.44, 6.09, 6.53)),
        (19, (6.68, 7.66, 8.36)),
        (39, (7.84, 9.11, 10.04)),
    ]
    for lead_time, cost in enumerate(costs, start=1)
}


def least_cost_bound(model, features, mu, gamma):
    """The approximate LP with the true kernel, written with costs."""
    matrix = features.repeat(model.rewards.shape[1], axis=0) - gamma * model.transitions @ features
    return linprog(-mu @ features, matrix, -model.rewards.ravel(), bounds=(None, None))


@pytest.fixture(scope="module")
def car():
    return FiniteMDP.of_bundled(gymnasium.make("lp_resolve/NoisyMountainCar-v0"))


@pytest.mark.parametrize(("gamma", "optimum"), [(0.9, 6.5783), (0.95, 10.0706), (0.99, 17.1199)])
def test_the_cars_true_lp(car, gamma, optimum):
    scaled = (car.observations - [-1.2, -0.07]) / [1.8, 0.14]
    bumps = np.exp(-(((scaled[..., None] - np.linspace(0, 1, 5)) / 0.2) ** 2))
    features = np.einsum("si,sj->sij", bumps[:, 0], bumps[:, 1]).reshape(-1, 25)
    result = least_cost_bound(car, features, np.full(2400, 1 / 2400), gamma)
    assert -result.fun == pytest.approx(optimum, abs=1e-4)


def test_the_car_needs_108_steps_at_best(car):
    time_limit = gymnasium.spec("lp_resolve/NoisyMountainCar-v0").max_episode_steps
    assert car.best_episode_return(time_limit or 1_000) == pytest.approx(-108, abs=0.5)


def test_one_step_of_the_physics_with_and_without_the_grid():
    position = -1.2 + 1.8 * 10 / 39
    velocity = -0.07 + 0.14 * 50 / 59
    faster = velocity + 0.0015 * 0.5 - 0.0025 * math.cos(3 * position)
    free = GridlessMountainCarEnv()
    grid = NoisyMountainCarEnv(noise=0)
    free.set_state([position, velocity])
    grid.set_state(60 * 10 + 50)
    assert free.step(3)[0] == pytest.approx([position + faster, faster])
    grid.step(3)
    assert grid.get_state() == 60 * 11 + 51


@pytest.mark.parametrize("env", [GridlessMountainCarEnv(), NoisyMountainCarEnv(noise=0)])
def test_the_goal_ends_the_episode_and_is_then_free(env):
    env.set_state(env.state_at([0.46, 0.07]))
    assert env.step(4)[1:3] == (-1, True)
    env.set_state(env.state_at([0.51, -0.07]))
    assert env.step(0)[1:3] == (0, True)


def test_the_queues_optimum_and_its_cubic_lp():
    model = FiniteMDP.of_bundled(gymnasium.make("lp_resolve/ControlledQueue-v0", capacity=1999))
    optimal = model.discounted_return(model.optimal_policy(0.98), 0.98)
    assert optimal == pytest.approx(-389.3, abs=0.05)

    features = (model.observations[:, None] / 100) ** np.arange(4)
    values = -features @ least_cost_bound(model, features, model.start, 0.98).x
    ahead = model.rewards + 0.98 * (model.transitions @ values).reshape(-1, 4)
    # Two rows bind with one job in the queue, so the greedy policy depends on how ties are broken.
    for bias, cost in ((1e-6, 401.94), (-1e-6, 391.25)):
        greedy = (ahead + bias * np.arange(4)).argmax(axis=1)
        assert model.discounted_return(greedy, 0.98) == pytest.approx(-cost, abs=0.01)


@pytest.mark.parametrize(
    ("load", "second_rate", "capacity", "published"),
    [(0.3, 1, 10, 0.843), (0.3, 1.5, 10, 0.671), (0.6, 1, 20, 2.829), (0.6, 1.5, 20, 2.084)],
)
def test_the_networks_optimal_average_cost(load, second_rate, capacity, published):
    model = FiniteMDP.of_bundled(CrissCrossEnv(load, second_rate, capacity))
    assert -model.best_average_reward() == pytest.approx(published, rel=0.001)


@pytest.mark.parametrize(("lead_time", "penalty"), ZIPKIN)
def test_zipkins_optima(lead_time, penalty):
    model = FiniteMDP.of_bundled(LostSalesEnv(lead_time, penalty))
    optimum = -model.best_average_reward()
    assert optimum == pytest.approx(ZIPKIN[lead_time, penalty], abs=0.006)


@pytest.mark.parametrize(
    ("env", "state", "action", "demand", "following", "cost"),
    [
        (PerishableStockEnv(3, 2), [3, 1, 4, 6], 5, 2, [1, 4, 6, 5], 15 + 7 + 5),
        (PerishableStockEnv(3, 1, "newest"), [3, 2, 4], 5, 5, [1, 0, 5], 15 + 21 + 1),
        (PerishableStockEnv(2), [1, 1], 0, 5, [0, 0], 15),
        (DualSourcingEnv(3), [1, 2, 3], [4, 1], 4, [0, 3, 4], 10 + 990),
        (DualSourcingEnv(1), [1], [4, 2], 1, [6], 20 + 10),
        (JointOrdersEnv(), [12, 0, 1], [7, 0, 0], [1, 2, 1], [14, 0, 0], 12 + 14 + 18),
        (JointOrdersEnv(), [1, 2, 3], [0, 0, 0], [0, 0, 0], [1, 2, 3], 6),
    ],
)
def test_one_period_of_stock(env, state, action, demand, following, cost, monkeypatch):
    monkeypatch.setattr(env, "_noise", lambda *_: np.array(demand))
    env.set_state(state)
    observation, reward, *_ = env.step(action)
    assert (observation.tolist(), reward) == (following, -cost)
