"""``Solution.support`` for fixed rows: the share of the basis that has no rival."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.fixed.sample_average import SampleAverage
from lp_resolve_agent.lp import Matrix, dense
from lp_resolve_agent.planning.support import RIVALRY

_BLOCK_ENTRIES = 2**20  # pairs of a rival and a basic row that are compared at once; bounds memory


def fixed_support(
    rows: SampleAverage, basic: IntArray, slack: FloatArray, errors: FloatArray
) -> float:
    """The share of the ``basic`` rows that have no rival, given all slacks and their errors [K].

    A rival is a row outside the basis that noise could bring in. It is counted against the basic
    row that is closest to it in direction.
    """
    if not len(basic):
        return 0.0
    is_rival = (slack < RIVALRY * errors) & (errors > 0)
    is_rival[basic] = False
    rivals = np.flatnonzero(is_rival)
    if rows.anchors is not None:  # A basis is then one action in each state.
        actions = len(rows.task.actions)
        return float(np.isin(basic // actions, rivals // actions, invert=True).mean())
    return float(1 - _contested(rows.estimates.matrix, basic, rivals).mean())


def _contested(matrix: Matrix, basic: IntArray, rivals: IntArray) -> BoolArray:
    """Which of the ``basic`` rows [J] of a matrix [K, d] are the closest in direction to a rival.

    Each feature is first scaled by its largest size in the basic rows.
    """
    scales = 1 / np.maximum(dense(abs(matrix[basic]).max(axis=0)).ravel(), 1e-100)
    scaled = matrix[basic] * scales
    lengths = np.sqrt((scaled * scaled).sum(axis=1)).clip(1e-300)
    # [d, J] The scales come in a second time, on behalf of the rivals.
    directions = (scaled * scales * (1 / lengths)[:, None]).T
    if sparse.issparse(directions):
        directions = sparse.csr_array(directions)

    contested = np.zeros(len(basic), dtype=bool)
    block = max(1, _BLOCK_ENTRIES // len(basic))
    for start in range(0, len(rivals), block):
        alignments = dense(matrix[rivals[start : start + block]] @ directions)
        contested[alignments.argmax(axis=1)] = True
    return contested
