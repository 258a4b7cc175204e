"""What the default learner promises on any task: a model, a basis, a forecast and a warning."""

import copy
import io

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit

from lp_resolve_agent import Adaptive, Agent, LPResolveError, evaluate
from lp_resolve_agent.candidates import on_states
from tests.toys import corridor, line

each_access = pytest.mark.parametrize("access", ["online", "generative"])


class Walk(gymnasium.Env):
    """Three actions move a number down, not at all, or up. ``pay(x)`` gives reward and ending."""

    action_space = spaces.Discrete(3)

    def __init__(self, pay, start, step, dtype=np.float64):
        self.observation_space = spaces.Box(0, 1000, (1,), dtype)
        self.pay = pay
        self.start = start
        self.size = step

    def seen(self):
        return np.array([self.x], self.observation_space.dtype)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.start(self.np_random)
        return self.seen(), {}

    def step(self, action):
        self.x = min(max(self.x + self.size * (action - 1), 0), 1000)
        return self.seen(), *self.pay(self.x), False, {}


def set_point(dtype=np.float64, start=lambda rng: rng.uniform(0, 1000)):
    return TimeLimit(Walk(lambda x: (-abs(x - 400.0), False), start, 60, dtype), 15)


def basic_share(agent):
    """The share of the occupancy on which the agent takes the action of the basic row."""
    solution = agent.solution
    rows = solution.basis.rows[solution.duals[solution.basis.rows] > 0]
    taken = agent.predict(solution.row_observations[rows], deterministic=True)[0]
    return np.average(taken == solution.row_actions[rows], weights=solution.duals[rows])


@each_access
def test_it_walks_to_a_set_point(access):
    """Under the discount alone, a detour to a wall would pay: from there, steps end on 400."""
    agent = Agent(set_point(), access=access, seed=0).learn(1000)
    x = np.linspace(0, 1000, 1001)
    far = x[np.abs(x - 400) > 45]
    assert np.mean(agent.predict(far[:, None], deterministic=True)[0] == 2 * (far < 400)) > 0.97
    assert agent.model != "table" and basic_share(agent) >= 0.9


def test_the_dtype_decides_nothing():
    def learned(dtype):
        env = set_point(dtype, lambda rng: rng.integers(1000))
        return Agent(env, access="online", seed=0).learn(300)

    whole = learned(np.int64)
    real = learned(np.float64)
    assert whole.model == real.model != "table"
    np.testing.assert_allclose(whole.solution.weights, real.solution.weights)


@each_access
def test_uneven_costs_do_not_stop_the_search_for_a_far_goal(access):
    def pay(x):
        return (100.0, True) if x > 950 else (-1 - 0.5 * np.sin(x / 40), False)

    env = TimeLimit(Walk(pay, lambda rng: rng.uniform(0, 30), 40), 60)
    assert evaluate(Agent(env, access=access, seed=0).learn(1000), episodes=5).mean > 70


@pytest.mark.parametrize("model", ["smooth", "local", "table", "smooth-table"])
def test_a_named_model_is_used_and_saved(model):
    agent = Agent(corridor(slip=0.1), model=model, seed=0).learn(400)
    file = io.BytesIO()
    assert agent.predict(np.arange(5), deterministic=True)[0].tolist() == [1] * 5
    agent.save(file)
    loaded = Agent.load(file, corridor(slip=0.1))
    assert loaded.forecast == agent.forecast is not None
    assert agent.model == loaded.model == loaded.learn(100).model == model


@pytest.mark.parametrize("settings", [{"model": "forest"}, {"model": "table", "method": "plugin"}])
def test_a_model_that_cannot_be_used_is_refused(settings):
    with pytest.raises(LPResolveError, match="model"):
        Agent(corridor(), **settings)


def test_the_settings_of_adaptive_keep_the_learner():
    assert Agent(corridor(), method=Adaptive(stages=3), seed=0).learn(200).model == "table"
    plain = Agent(corridor(), method=Adaptive(resolving=False), seed=0).learn(200)
    assert plain.model == "table" and plain.forecast is None


@each_access
@pytest.mark.parametrize("make", [lambda: line(0.2), lambda: corridor(slip=0.2)])
def test_every_run_resolves(make, access, monkeypatch):
    held = []
    correction = on_states.correction

    def spy(criterion, rows, vertex, fresh, *more):
        held.append(len(fresh))
        return correction(criterion, rows, vertex, fresh, *more)

    monkeypatch.setattr(on_states, "correction", spy)
    Agent(make(), access=access, seed=0).learn(300)
    assert held and held[-1] >= 10


@pytest.mark.parametrize("model", ["smooth", "table"])
def test_real_steps_correct_a_model_that_was_misled_and_the_user_is_told(model):
    """The logged steps pay 1 and the real ones 0, so the value should fall from 1 / (1 − γ).

    The real steps are too few to be tested for a drift, which would set the log aside.
    """
    env = TimeLimit(Walk(lambda x: (0.0, False), lambda rng: 60 * rng.integers(3), 0), 5)
    agent = Agent(env, model=model, gamma=0.5, access="online", seed=0)
    x = 60.0 * (np.arange(9000) % 3)[:, None]
    agent.observe(x, np.arange(9000) // 3 % 3, 1.0 + x[:, 0] / 1e4, x, False)
    assert agent.update().value([60.0]) == pytest.approx(2, abs=0.05)
    with pytest.warns(UserWarning, match="far less than the model promised"):
        agent.learn(240)
    assert abs(agent.value([60.0])) < 0.5 and agent.forecast.mean == 0


@pytest.mark.parametrize("whole", [False, True])
def test_no_step_is_taken_after_the_environment_has_truncated(whole):
    late = []

    class Days(Walk):
        def reset(self, **arguments):
            self.day = 0
            return super().reset(**arguments)

        def step(self, action):
            late.append(self.day >= 8)
            self.day += 1
            return *super().step(action)[:3], self.day >= 8, {}

    start = (lambda rng: 5) if whole else (lambda rng: rng.uniform(0, 9))
    agent = Agent(Days(lambda x: (-abs(x - 7.0), False), start, 1), seed=0).learn(400)
    assert agent.access == "generative" and len(late) > 300 and not any(late)
    assert agent.forecast is not None  # the episodes are seen to be short enough for one


def test_a_real_number_that_is_drawn_for_each_episode_makes_no_table():
    env = TimeLimit(Walk(lambda x: (-x, False), lambda rng: rng.uniform(0, 1000), 0), 40)
    assert Agent(env, access="online", seed=0).learn(600).model != "table"


@pytest.mark.parametrize("space", [spaces.MultiDiscrete([3] * 9), spaces.Box(0, 1, (2,))])
def test_a_tree_is_refused_at_a_glance(space):
    class Shelves(gymnasium.Env):
        observation_space = copy.deepcopy(space)
        action_space = spaces.Discrete(2)

        def reset(self, *, seed=None, options=None):
            self.observation_space.seed(seed)
            return self.observation_space.sample(), {}

        def step(self, action):
            seen = self.observation_space.sample()
            return seen, float(np.sum(seen)), False, False, {}

    agent = Agent(TimeLimit(Shelves(), 20), model="tree", access="online", seed=0)
    with pytest.raises(ValueError, match="Leave model= out"):
        agent.learn(2_000)
    assert agent.num_timesteps <= 50
