"""``Solution.support`` for each kind of rows: the share of the basis that has no rival."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.fixed.sample_average import SampleAverage
from lp_resolve_agent.lp import dense
from lp_resolve_agent.planning.support import RIVALRY

_BLOCK_ENTRIES = 2**20


def fixed_support(
    rows: SampleAverage, basic: IntArray, slack: FloatArray, errors: FloatArray
) -> float:
    """The share of the basic rows that have no rival.

    A rival is a row outside the basis that noise could bring in. It is counted against the basic
    row that is closest to it in direction.
    """
    if not len(basic):
        return 0.0
    near = slack < RIVALRY * errors
    near[basic] = False
    rivals = np.flatnonzero(near & (errors > 0))
    actions = rows.task.actions
    if rows.anchors is not None:  # a basis is one action in each state
        return float(np.isin(basic // actions, rivals // actions, invert=True).mean())
    matrix = rows.estimates.matrix
    scale = 1 / np.maximum(dense(abs(matrix[basic]).max(axis=0)).ravel(), 1e-100)
    directions = matrix[basic] * scale
    lengths = np.sqrt((directions * directions).sum(axis=1)).clip(1e-300)
    directions = (directions * scale * (1 / lengths)[:, None]).T
    directions = sparse.csr_array(directions) if sparse.issparse(directions) else directions
    contested = np.zeros(len(basic), dtype=bool)
    step = max(1, _BLOCK_ENTRIES // len(basic))
    for start in range(0, len(rivals), step):
        contested[dense(matrix[rivals[start : start + step]] @ directions).argmax(axis=1)] = True
    return float(1 - contested.mean())
