"""A rule gives way to a limit that it breaks, and returns when the limit allows it again."""

import pytest
from gymnasium.wrappers import TimeLimit

from lp_resolve_agent import Agent, LPResolveError, evaluate
from tests.saving import reloaded
from tests.toys import Levers, levers


def dearest(_):
    """It earns 30 in an episode, at a cost of 30."""
    return 2


def cost(agent):
    return evaluate(agent, levers(), episodes=3).costs["cost"].mean()


def rule_acts(agent):
    return agent._core.learner.baseline is not None


@pytest.fixture
def agent():
    agent = Agent(levers(), baseline=dearest, cost_limit=30, seed=0).learn(600)
    assert rule_acts(agent)
    return agent


@pytest.mark.parametrize("budget", [0, 15, 60, 600])
def test_a_kept_rule_gives_way_to_a_tighter_limit_and_stays_away(agent, budget):
    agent.cost_limit = 10
    for _ in range(3):
        assert cost(agent.learn(budget) if budget else agent.update()) == 10
    assert cost(reloaded(agent, baseline=dearest)) == 10


def test_it_returns_when_the_limit_allows_it(agent):
    for limit, acts in [(40, True), (10, False), (20, False), (30, True)]:
        agent.cost_limit = limit
        assert rule_acts(agent.update()) == acts


def test_a_rule_that_was_left_out_of_load_does_the_same(agent):
    alone = reloaded(agent)
    alone.cost_limit = 10
    assert cost(alone.update()) == 10
    alone.cost_limit = 30
    with pytest.raises(LPResolveError, match="baseline="):
        alone.update().predict(0)


def test_a_rule_that_also_earned_less_does_not_return():
    agent = Agent(levers(), baseline=lambda _: 0, cost_limit=10, seed=0).learn(600)
    agent.cost_limit = 30
    assert not rule_acts(agent.update())


def test_the_cheapest_rule_stays_under_a_limit_that_nothing_meets():
    env = TimeLimit(Levers(floor=1), 10)
    agent = Agent(env, baseline=lambda _: 0, cost_limit=10, seed=0).learn(600)
    agent.cost_limit = 5
    with pytest.warns(UserWarning, match="cannot be met"):
        assert rule_acts(agent.update())
