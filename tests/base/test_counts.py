"""The counts of a table."""

import numpy as np

from lp_resolve_agent.base.counts import Counts


def test_minus_zero_is_the_same_state_as_zero():
    counts = Counts(1, 2)
    assert list(counts.add_starts(np.array([[0.0], [-0.0], [1.0]]), None)) == [0, 0, 1]
