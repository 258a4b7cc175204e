"""Real episodes of rival policies."""

from types import SimpleNamespace

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit

from lp_resolve_agent import Agent
from lp_resolve_agent.base import Acting
from lp_resolve_agent.training.exploring import open_call
from lp_resolve_agent.training.race import Runner
from lp_resolve_agent.training.schedule import Allowance


def test_a_rival_that_lasts_longer_may_finish_its_episode():
    class Lasting(gymnasium.Env):
        """Action 0 ends the episode, and each step pays 1."""

        observation_space = spaces.Discrete(1)
        action_space = spaces.Discrete(2)

        def reset(self, *, seed=None, options=None):
            return 0, {}

        def step(self, action):
            return 0, 1.0, action == 0, False, {}

    class Always(int, Acting):
        def act(self, observations, masks, rng):
            return np.full((len(observations), 1), float(self))

    agent = Agent(TimeLimit(Lasting(), 50), access="online", seed=0)
    agent._connection.allow(100)
    sampler = agent._connection.open(SimpleNamespace(ticked=lambda *_: True))
    runners = [Runner(SimpleNamespace(policy=Always(action)), "table") for action in (0, 1)]
    with open_call(agent._core.learner.run, sampler) as (scorer, _):
        scores = scorer.play(runners, Allowance(scores=1, steps_to_leave=70))
    assert scores.earned.ravel().tolist() == [1, 50]
