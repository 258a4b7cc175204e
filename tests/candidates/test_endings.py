"""Penalties that make an ending cheaper than going on."""

import numpy as np
import pytest

from lp_resolve_agent.candidates.endings import cost_of_lasting, gives_up
from tests.candidates.ensemble.test_control import TASK, tripping


@pytest.mark.parametrize(
    ("usual", "penalty", "cost"),
    [(-0.5, -10, 50), (-0.05, -10, 0), (0.5, -10, 0), (-1, -1, 0), (-0.5, 3, 0)],
)
def test_lasting_has_a_cost_only_where_a_penalty_is_cheaper(usual, penalty, cost):
    assert cost_of_lasting(TASK, tripping(usual, penalty)) == pytest.approx(cost)


def test_only_short_episodes_with_a_fixed_penalty_are_giving_up():
    steps = tripping(-0.5, -10.0)
    assert gives_up(TASK, steps, 2)
    assert not gives_up(TASK, steps, 60)
    assert not gives_up(TASK, tripping(-0.5, -np.linspace(5, 15, len(steps))), 2)
