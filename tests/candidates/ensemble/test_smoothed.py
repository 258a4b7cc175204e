"""The smoothed LP against cvxpy, its rows and its resolving against closed forms."""

import cvxpy
import numpy as np
import pytest

from lp_resolve_agent.candidates.ensemble.rows import ImaginedRows, traced_rows
from lp_resolve_agent.candidates.ensemble.smoothed import solve_smoothed, traced_correction
from lp_resolve_agent.planning.settings import ResolvingSettings


def test_a_traced_row_is_the_lambda_return():
    values = np.array([[[5.0]], [[7.0]], [[11.0]]])
    rewards = np.array([[1.0], [2.0]])
    row, reward, duration = traced_rows(values, rewards, np.full((2, 1), 0.9), 0.5)
    expected = 0.5 * (1 + 0.9 * 7) + 0.5 * (1 + 0.9 * 2 + 0.81 * 11)
    assert reward[0] + 5 - row[0, 0] == pytest.approx(expected)
    assert duration[0] == pytest.approx(1.45)


def random_rows(seed, count=30):
    """Two rows of one step at each state, on three features. Some second rows are missing."""
    rng = np.random.default_rng(seed)
    here = rng.normal(size=(count, 3))
    there = rng.normal(size=(count, 2, 3))
    here[:, 0] = 1
    there[..., 0] = 1
    rewards = here[:, 1:2] + rng.normal(size=(count, 2))
    rewards[::7, 1] = -np.inf
    ones = np.ones((count, 2))
    return ImaginedRows(here, here[:, None] - 0.9 * there, rewards, ones, ones.astype(int))


@pytest.mark.parametrize(("seed", "radius"), [(0, 100), (1, 100), (2, 0.2)])
def test_the_vertex_is_cvxpys_optimum(seed, radius):
    rows = random_rows(seed)
    weights = cvxpy.Variable(3)
    slacks = cvxpy.Variable(30, nonneg=True)
    optimum = solve_smoothed(rows, np.zeros(3), radius, 2.0, None)
    held = [rows.matrix[:, a] @ weights + slacks >= rows.rewards[:, a].clip(-1e3) for a in (0, 1)]
    cost = (rows.matrix[:, 0].sum(axis=0) @ weights + 2 * cvxpy.sum(slacks)) / 3
    cvxpy.Problem(cvxpy.Minimize(cost), [*held, cvxpy.abs(weights) <= radius]).solve()
    np.testing.assert_allclose(optimum.weights[:3], weights.value, atol=1e-4)
    assert len(optimum.basis.rows) == len(optimum.basis.weights)
    assert optimum.duals.min() >= 0 and not np.delete(optimum.duals, optimum.basis.rows).any()
    assert radius < 1 or optimum.duals.sum() == pytest.approx(10)


def test_real_steps_take_out_a_bias_in_the_rewards():
    rows = random_rows(0)
    rng = np.random.default_rng(1)
    features = np.column_stack([np.ones(20_001), rng.normal(size=(20_001, 2))])
    change = traced_correction(
        rows,
        duals=np.ones(60),
        features=(features[:-1], 0.9 * features[1:]),
        residuals=np.full(20_000, -0.5),
        following=np.r_[1:20_000, -1],
        decay=0.0,
        settings=ResolvingSettings(),
    )
    np.testing.assert_allclose(change, [-0.5 / (1 - 0.9), 0, 0], atol=0.2)
