"""The ensemble's LP waits for the end of a run, or until its solution is read."""

import copy

import numpy as np
import pytest

from lp_resolve_agent import Agent
from lp_resolve_agent.candidates.ensemble import plan
from tests.settings import SMALL_NETWORKS
from tests.toys import aim

POINTS = np.linspace(-0.5, 0.5, 5)[:, None]


def learned(callback=None):
    agent = Agent(aim(), model="ensemble", method=SMALL_NETWORKS, access="online", seed=0)
    return agent.learn(450, callback=callback)


def test_a_run_of_several_rounds_solves_one_lp(monkeypatch):
    solve = plan.solve_critic_lp
    solves = []
    monkeypatch.setattr(plan, "solve_critic_lp", lambda *given: solves.append(1) or solve(*given))
    agent = learned()
    assert len(solves) == 1
    assert agent.history.solves == [(450, agent.solution.objective)]


def test_reading_and_saving_in_mid_run_gives_the_lps_values_and_leaves_the_run_as_it_was():
    copies = []

    def look(local, _):
        agent = local["self"]
        if agent.num_timesteps == 250:
            copies.append((copy.deepcopy(agent), agent.value(POINTS), agent.solution))
        return True

    watched = learned(look)
    ((saved, values, solution),) = copies
    assert len(solution.basis.rows) == len(solution.basis.weights) > 0
    assert saved.solution.objective == pytest.approx(solution.objective)
    np.testing.assert_allclose(saved.value(POINTS), values)
    np.testing.assert_array_equal(watched.value(POINTS), learned().value(POINTS))
