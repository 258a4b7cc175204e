"""A table's queries on shared noise."""

import gymnasium
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit

from lp_resolve_agent import Agent


class Loud(gymnasium.Env):
    """The fifth of six actions pays 0.1 more, under noise that is ten times as large."""

    observation_space = spaces.Discrete(1)
    action_space = spaces.Discrete(6)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        noise = self.np_random.normal()
        draws.append((int(action), noise))
        bonus = 0.1 if action == 4 else 0.0
        return 0, bonus + noise, False, False, {}


#: The action and the noise of every step of any copy of ``Loud``.
draws = []


def test_the_first_four_samples_of_all_rows_meet_the_same_noise():
    agent = Agent(TimeLimit(Loud(), 1_000), model="table", seed=0)
    assert agent.access == "generative"
    draws.clear()
    agent.learn(600)
    first = [[noise for taken, noise in draws if taken == action][:10] for action in range(6)]
    shared = set.intersection(*map(set, first))
    assert len(shared) == 4 and len(set().union(*first)) == 4 + 6 * 6
