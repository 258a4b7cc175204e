"""Fine actions, endings at a loss, cycles, goals and novelty, each on made-up steps."""

from dataclasses import replace

import numpy as np
import pytest

from lp_resolve_agent.base import Task
from lp_resolve_agent.candidates.ensemble.actor_critic import actor_discount
from lp_resolve_agent.candidates.ensemble.model.curious import CuriousModel
from lp_resolve_agent.candidates.ensemble.model.goal import effort_alone
from lp_resolve_agent.candidates.ensemble.model.period import period_of
from lp_resolve_agent.networks import single
from tests.candidates.ensemble.test_model import (
    CONTROL,
    SMALL,
    cart,
    episodes,
    fitted,
    links_of,
    step,
)

WIDE = np.full(2, np.inf)
TASK = Task(-WIDE, WIDE, WIDE < 0, CONTROL, 0.99)


def tripping(usual, penalty):
    """Steps that each pay ``usual``, until the cart trips a limit and pays ``penalty``."""
    steps = cart(ends=lambda x: abs(x[0]) > 0.6)
    return replace(steps, rewards=np.where(steps.terminated, penalty, usual))


@pytest.mark.parametrize(("usual", "narrower"), [(-0.05, True), (-9.0, False), (0.05, False)])
def test_the_blur_of_an_ending_narrows_where_it_would_outweigh_the_costs(usual, narrower):
    settings = replace(SMALL, finest=1, noise_cost=0.3)
    ending = fitted(tripping(usual, -10.0), settings=settings).parts.ending
    assert (ending.softness > SMALL.softness) == narrower


def test_a_cycle_does_not_lengthen_the_view_beside_a_penalty():
    steps = episodes(
        lambda x, u: (u, (x[1] + 1) % 12), lambda _: (0, 0), 60, 9, lambda x: x[0] > 0.97
    )
    for penalty, period in [(0, 12), (-10, 0)]:
        rewards = np.where(steps.terminated, penalty, steps.rewards)
        assert fitted(replace(steps, rewards=rewards), 5).period == pytest.approx(period, abs=0.01)


def errands():
    """Steps that are paid within 0.15 of an address, which each episode draws."""
    steps = episodes(
        lambda x, u: (x[0] + 0.05 * u, x[1]), lambda rng: rng.uniform(-1, 1, 2), 10, 100
    )
    return replace(steps, rewards=1.0 * (np.abs(steps.next_observations @ [1, -1]) < 0.15))


def test_a_goal_is_felt_from_afar_with_the_right_gradient():
    model = fitted(errands(), 5)
    points = model.embedding(np.array([[0.5, 0.5], [0.2, 0.5], [-0.2, 0.5], [-0.9, 0.5]]))
    near, slopes = model.goal.nearness(points)
    assert near[0] > 0.5 and (np.diff(near) < 0).all() and near[-1] > 0.005
    more, _ = model.goal.nearness(points + np.array([1e-4, 0]))
    less, _ = model.goal.nearness(points - np.array([1e-4, 0]))
    np.testing.assert_allclose(slopes[:, 0], (more - less) / 2e-4, rtol=1e-3, atol=1e-6)
    guided = CuriousModel(model, SMALL, np.random.default_rng(0), exploring=False)
    calm = np.zeros((4, 1))
    plain = step(model, points, calm)
    low, high = model.reward_range
    bonus = SMALL.attraction * (high - low) * model.goal.nearness(plain.reached)[0]
    np.testing.assert_allclose(step(guided, points, calm).rewards - plain.rewards, bonus, 1e-4)


@pytest.mark.parametrize("kind", ["dense", "paid once", "hidden cause", "logged"])
def test_other_rewards_make_no_goal(kind):
    steps = errands()
    rewards = {
        "dense": steps.rewards + steps.observations[:, 0] / 5,
        "paid once": steps.rewards * steps.first,
        "hidden cause": steps.rewards * (steps.first.cumsum() % 2),
        "logged": steps.rewards,
    }[kind]
    assert fitted(replace(steps, rewards=rewards), 5, logged=kind == "logged").goal is None


def test_the_unit_of_reward_follows_rewards_that_began_tiny():
    steps = cart()
    model = fitted(replace(steps, rewards=1e-50 * steps.rewards), 5)
    model.fit(steps, links_of(steps), 5)
    assert model.scales.unit == pytest.approx(np.abs(steps.rewards).mean())


@pytest.mark.parametrize(("final", "charge"), [(-10.0, 7), (3.0, 0)])
def test_the_charge_falls_on_penalised_endings_alone(final, charge):
    model = fitted(tripping(-0.5, final))
    points = model.embedding(np.array([[0.0, 0.0], [0.55, 0.8]]))
    plain = step(model, points, [[0], [0]])
    model.ending_charge = 7.0
    lost = plain.rewards - step(model, points, [[0], [0]]).rewards
    assert plain.survival[1] < 0.01
    np.testing.assert_allclose(lost, charge * (1 - plain.survival), atol=1e-4)


def test_imagined_noise_shrinks_only_at_a_sharp_peak():
    steps = cart(pace=0.2)
    broad = fitted(steps)
    np.testing.assert_allclose(broad.jitter, SMALL.jitter * broad.restraint)
    small = steps.actions / 10
    sharp = fitted(replace(steps, actions=small, rewards=-(small[:, 0] ** 2)))
    np.testing.assert_allclose(sharp.jitter, SMALL.finest * SMALL.jitter * sharp.restraint, 1e-6)


def test_only_a_circle_that_turns_by_itself_has_a_period():
    rng = np.random.default_rng(0)
    angles = np.arange(200) * 2 * np.pi / 24
    seen = np.column_stack([np.cos(angles), rng.random(200), np.sin(angles), angles])
    assert period_of(seen[:-1], seen[1:]) == pytest.approx(24, abs=0.01)
    angles = angles + rng.normal(0, 0.1, 200).cumsum()
    seen = np.column_stack([np.cos(angles), np.sin(angles)])
    assert period_of(seen[:-1], seen[1:]) == 0


@pytest.mark.parametrize(("default", "gamma"), [(True, 1 - 1 / 144), (False, 0.99)])
def test_the_actor_plans_for_many_cycles_unless_gamma_was_given(default, gamma):
    steps = episodes(lambda x, u: (u, (x[1] + 1) % 12), lambda _: (0, 0), 60, 3)
    model = fitted(steps, 5)
    task = replace(TASK, default_gamma=default)
    assert actor_discount(task, model) == pytest.approx(gamma, abs=1e-5)


def test_a_price_of_effort_is_no_reward():
    steps = cart()
    effort = -0.1 * steps.actions[:, 0] ** 2
    assert effort_alone(TASK, replace(steps, rewards=effort))
    assert not effort_alone(TASK, replace(steps, rewards=effort + (np.arange(len(steps)) == 5)))


def test_novelty_grows_away_from_real_states_and_has_the_right_gradient():
    model = CuriousModel(fitted(cart()), SMALL, np.random.default_rng(0))
    points = single(np.array([[0, 0], [1, 1], [2, 2]]))
    assert (np.diff(model.novelty(points)[0]) > 0).all()
    codes = single(np.full((3, 1), 0.2))
    calm = single(np.zeros((2, 3, 2)))
    points /= 2
    _, gain = model.step(points, codes, calm).backward(0 * points, 0 * points[:, 0])
    more = model.step(points, codes + 0.01, calm).rewards
    less = model.step(points, codes - 0.01, calm).rewards
    np.testing.assert_allclose(gain[:, 0], (more - less) / 0.02, rtol=0.05, atol=0.01)
