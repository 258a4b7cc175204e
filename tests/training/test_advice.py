"""What the user hears when a run ends."""

import warnings
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit

from lp_resolve_agent import Adaptive, Agent
from lp_resolve_agent.play.scores import Scores
from lp_resolve_agent.training import advice
from lp_resolve_agent.training.run import Run
from tests.candidates.ensemble.test_control import TASK, tripping
from tests.toys import Tickets, corridor, match

each_access = pytest.mark.parametrize("access", ["online", "generative"])


def test_it_warns_only_while_no_reward_is_found():
    with pytest.warns(UserWarning, match="No reward was found"):
        Agent("MountainCar-v0", access="online", seed=0).learn(50)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Agent(corridor(), seed=0).learn(200)


def test_it_warns_of_a_policy_that_is_no_better_than_random():
    run = Agent(match(), access="online", seed=0).learn(1_000)._core.learner.run
    played = run.random_steps.whole_episodes()
    scores = np.array([[[each.rewards.sum()] for each in played]])
    for shift, warns in [(0, True), (5, False)]:
        said = advice._on_policy(run, Scores(scores + shift, scores, played, []))
        assert ("no better than the agent's own random steps" in (said or "")) is warns


@pytest.mark.parametrize(
    ("usual", "length", "ended", "warns"),
    [
        (-0.5, 2, True, True),
        (-0.5, 2, False, False),
        (-0.5, 40, True, False),
        (-0.05, 2, True, False),
    ],
)
def test_the_user_hears_of_a_policy_that_gives_up(usual, length, ended, warns):
    run = Run(TASK, np.random.default_rng(0), Adaptive(), "auto")
    steps = tripping(usual, -10.0)
    run.experience.add(steps)
    played = replace(steps[:length], terminated=ended & (np.arange(length) == length - 1))
    fresh = Scores(np.zeros((1, 3, 1)), np.zeros((1, 3, 1)), [played] * 3, [])
    said = advice._on_policy(run, fresh)
    if warns:
        assert said.startswith("The policy ends its episodes after 2 steps")
    else:
        assert said is None


class Hidden(gymnasium.Env):
    """The reward follows the last action, or the time, or neither."""

    observation_space = spaces.Discrete(2)
    action_space = spaces.Discrete(2)

    def __init__(self, kind):
        self.kind = kind

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.age = 0
        self.last = 0
        self.shown = 0
        return 0, {}

    def step(self, action):
        extra = {"past": self.last, "time": self.age > 12, None: 0}[self.kind]
        reward = (action == self.shown) + 2 * extra + self.np_random.normal(0, 0.3)
        self.age = self.age + 1
        self.last = self.shown
        self.shown = int(self.np_random.integers(2))
        return self.shown, reward, False, False, {}


@each_access
@pytest.mark.parametrize(
    ("kind", "cure"), [("past", "FrameStack"), ("time", "TimeAware"), (None, None)]
)
def test_what_the_observation_lacks_is_named(access, kind, cure):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Agent(TimeLimit(Hidden(kind), 20), access=access, model="table", seed=0).learn(2_000)
    said = [str(each.message) for each in caught if "Observation(" in str(each.message)]
    assert [cure in each for each in said] == ([True] if kind else [])


def test_a_discount_per_minute_is_named_as_the_cause_of_a_poor_policy():
    class Loans(gymnasium.Env):
        """A loan pays 1 now and costs 2 after four steps, each of 50 minutes."""

        observation_space = spaces.Discrete(5)
        action_space = spaces.Discrete(2)

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.age = 0
            return 0, {}

        def step(self, borrow):
            reward = {0: float(borrow), 4: -2.0}.get(self.age, 0.0)
            self.age = (self.age + 1) % 5 if self.age or borrow else 0
            return self.age, reward, False, False, {"minutes": 50}

    settings = {"duration": "minutes", "access": "online", "model": "table", "seed": 0}
    with pytest.warns(UserWarning, match="random steps. gamma=0.995 is per unit of 'minutes'"):
        Agent(TimeLimit(Loans(), 20), gamma=0.995, **settings).learn(1_000)
    assert Agent(TimeLimit(Loans(), 20), **settings).learn(1_000).forecast.mean == 0


def test_a_deadline_under_a_discount_is_named():
    class Selling(Tickets):
        def step(self, action):
            stock, reward, *_ = super().step(action)
            return stock, reward, not stock, False, {}

    with pytest.warns(UserWarning, match='criterion="total"'):
        Agent(TimeLimit(Selling(), 30), model="table", access="online", seed=0).learn(5_000)
