"""What calls that bring little or nothing new leave behind."""

import copy

import gymnasium

from lp_resolve_agent import Agent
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
