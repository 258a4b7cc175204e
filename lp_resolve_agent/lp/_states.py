"""States for the rows, on a grid or from draws, and their weights μ."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.errors import InvalidValueError


def grid_states(axes: Sequence[ArrayLike]) -> FloatArray:
    """Every combination [S, n] of one value from each of n axes. The last varies fastest."""
    states = np.zeros((1, 0))
    for axis in axes:
        values = np.asarray(axis, dtype=float).ravel()
        states = np.column_stack([states.repeat(len(values), axis=0), np.tile(values, len(states))])
    return states


def distinct_states(states: FloatArray, mu: ArrayLike | None = None) -> tuple[IntArray, FloatArray]:
    """Where each distinct state of ``states`` [S, n] first occurs, and its share of ``mu`` [S].

    By default each occurrence weighs the same, so draws from a distribution give that as μ.
    """
    try:
        weights = np.ones(len(states)) if mu is None else np.asarray(mu, dtype=float).ravel()
    except (TypeError, ValueError):
        weights = np.empty(0)  # This is refused below.
    if len(weights) != len(states) or not ((weights >= 0).all() and 0 < weights.sum() < np.inf):
        raise InvalidValueError(
            f"mu must give one weight for each of the {len(states):,} states: finite, "
            "non-negative and not all zero."
        )
    states = states + 0.0  # -0.0 becomes 0.0
    _, firsts, labels = np.unique(states, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return firsts[order], np.bincount(labels.ravel(), weights)[order] / weights.sum()
