"""Rows on anchors, against the formulas that made the steps."""

import numpy as np
import pytest

from lp_resolve_agent.candidates.anchors.pessimism import interpolation_gains, with_hazard
from lp_resolve_agent.candidates.anchors.placement import MOST_ANCHORS, MOST_ROWS, anchor_count
from lp_resolve_agent.candidates.anchors.rows import interpolated_rows
from lp_resolve_agent.candidates.anchors.settings import RowSettings
from lp_resolve_agent.lp._states import grid_states
from tests.candidates.anchors.test_model import GAMMA, model_of
from tests.toys import steps_of, task_of

TASK = task_of(np.full(2, -9.0), np.full(2, 9.0), 3, GAMMA)
NO_STARTS = np.zeros((0, 2))
GRID = grid_states([np.linspace(-1, 1, 41)] * 2)
INSIDE = np.abs(GRID).max(axis=1) < 0.7


def rows_of(move, reward):
    model = model_of(lambda at, a, _: (at + move * (a[:, None] - 1), reward(at), False))
    taken = steps_of(GRID[:3], np.arange(3), np.zeros(3), GRID[:3], *np.zeros((2, 3), dtype=bool))
    return interpolated_rows(TASK, model, GRID, taken, NO_STARTS, RowSettings())


def test_a_row_of_several_steps_is_their_discounted_sum():
    rows = rows_of(0.015, lambda _: 2.0)  # the sixth nearest anchor is 3.3 such steps away
    assert (rows.durations[INSIDE] == 3).all()
    np.testing.assert_allclose(rows.reached[INSIDE, 2], GRID[INSIDE] + 0.045, atol=1e-4)
    np.testing.assert_allclose(rows.rewards[INSIDE], 2 * (1 + GAMMA + GAMMA**2))
    np.testing.assert_allclose(rows.successors.sum(axis=1)[INSIDE.repeat(3)], GAMMA**2)


def test_the_penalty_takes_back_much_of_what_interpolation_adds_to_a_convex_value():
    rows = rows_of(0.125, lambda _: 0.0)
    values = (GRID**2).sum(axis=1)
    added = (rows.successors @ values).reshape(-1, 3) - (rows.reached**2).sum(axis=2)
    charged = interpolation_gains(rows, values)
    assert added[INSIDE, 2].min() > 1e-3
    assert charged[INSIDE, 2].sum() > 0.7 * added[INSIDE, 2].sum()
    np.testing.assert_allclose(charged[INSIDE], added[INSIDE], atol=7e-4)
    assert interpolation_gains(rows, -values)[INSIDE] == pytest.approx(0, abs=1e-6)


def test_among_real_steps_moving_has_no_more_hazard_than_standing_still():
    rows = with_hazard(rows_of(0.125, lambda _: -1.0), -np.abs(GRID[:, 0]), RowSettings())
    mass = rows.successors.sum(axis=1).reshape(-1, 3)[INSIDE]
    assert np.ptp(mass, axis=1).max() < 1e-9 and mass.min() > 0.999


@pytest.mark.parametrize("actions", [2, 243, 1024])
def test_the_rows_are_capped_whatever_the_budget(actions):
    most = min(MOST_ROWS, actions * MOST_ANCHORS)
    assert most - actions < actions * anchor_count(10**9, 16, actions) <= most
