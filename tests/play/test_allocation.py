"""The division of samples among rows."""

import numpy as np

from lp_resolve_agent.play.allocation import by_doubt, top_up


def test_top_up_fills_the_rows_furthest_below_their_share():
    rng = np.random.default_rng(0)
    assert list(top_up(np.array([0, 10, 100]), np.array([1.0, 2, 1]), 50, rng)) == [20, 30, 0]
    for steps in range(40):
        extra = top_up(rng.integers(9, size=20), rng.random(20), steps, rng)
        assert extra.sum() == steps
        assert extra.min() >= 0


def test_the_allocation_follows_variance_over_squared_slack():
    variances = np.array([1.0, 4.0, 1.0, 0.0, 1.0])
    slack = np.array([0, 0, 0.01, 0, 1.0])
    counts = np.array([0, 10_000, 0, 0, 5])
    extra = by_doubt(variances, slack, counts, 42_500, np.random.default_rng(0))
    assert extra.sum() == 42_500
    np.testing.assert_allclose(extra, [10_000, 30_000, 2_500, 0, 0], atol=3)  # ε = 0.01
