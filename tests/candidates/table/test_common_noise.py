"""A table's queries on shared noise."""

import gymnasium
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit

from lp_resolve_agent import Agent


class Loud(gymnasium.Env):
    """The fifth of six actions pays 0.1 more, under noise that is ten times as large."""

    observation_space, action_space = spaces.Discrete(1), spaces.Discrete(6)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        draws.append((int(action), noise := self.np_random.normal()))
        return 0, 0.1 * (action == 4) + noise, False, False, {}


draws = []


def test_the_first_four_samples_of_all_rows_meet_the_same_noise():
    agent = Agent(TimeLimit(Loud(), 1_000), model="table", seed=0)
    assert agent.access == "generative"
    draws.clear()
    agent.learn(600)
    first = [[noise for taken, noise in draws if taken == action][:10] for action in range(6)]
    shared = set.intersection(*map(set, first))
    assert len(shared) == 4 and len(set().union(*first)) == 4 + 6 * 6
