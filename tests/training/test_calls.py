"""What calls that bring little or nothing new leave behind."""

import copy
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit

from lp_resolve_agent import Agent
from lp_resolve_agent.training.scoring import Heats
from tests.toys import levers


def test_a_call_with_no_new_step_keeps_the_forecast():
    envs = gymnasium.vector.SyncVectorEnv([levers] * 2)
    agent = Agent(envs, cost_limit=3, model="table", access="online", seed=0).learn(600)
    before = agent.forecast
    assert before is not None
    assert copy.deepcopy(agent).update().forecast == agent.update().learn(1).forecast == before


def test_a_changed_limit_is_solved_for_before_it_is_saved():
    agent = Agent(levers(), cost_limit=3, model="table", seed=0).learn(300)
    agent.cost_limit = 30
    assert copy.deepcopy(agent).predict([0] * 50, deterministic=True)[0].min() == 2


@pytest.mark.parametrize("space", [spaces.MultiDiscrete([3] * 9), spaces.Box(0, 1, (2,))])
def test_a_tree_is_refused_at_a_glance(space):
    class Shelves(gymnasium.Env):
        observation_space, action_space = copy.deepcopy(space), spaces.Discrete(2)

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


def test_a_rival_that_lasts_longer_may_finish_its_episode():
    class Lasting(gymnasium.Env):
        """Action 0 ends the episode, and each step pays 1."""

        observation_space, action_space = spaces.Discrete(1), spaces.Discrete(2)

        def reset(self, *, seed=None, options=None):
            return 0, {}

        def step(self, action):
            return 0, 1.0, action == 0, False, {}

    class Always(int):
        def act(self, observations, masks, rng):
            return np.full(len(observations), int(self))

    agent = Agent(TimeLimit(Lasting(), 50), access="online", seed=0)
    agent._connection.allow(100)
    sampler = agent._connection.open(SimpleNamespace(ticked=lambda *_: True))
    heat = Heats(sampler, agent._core.learner.shared, 50).play([Always(0), Always(1)], 1, 70, None)
    assert heat.scores.ravel().tolist() == [1, 50]
