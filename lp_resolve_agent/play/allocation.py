"""Pure functions that divide samples among rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray

_UNSAVED_SHARE = 0.05  # the largest batch, as a share of all steps: what a checkpoint may lack
_SMALLEST_BATCH = 32  # a batch costs time of its own
_LARGEST_BATCH = 16_384  # bounds memory
_BISECTIONS = 20  # of the logarithm of a margin,
_LOG_RANGE = 40  # within so wide a range


def top_up(tries: IntArray, shares: FloatArray, steps: int, rng: np.random.Generator) -> IntArray:
    """Divide ``steps`` so that tries come as near as they can to being in these proportions."""
    order = np.argsort(tries / shares, kind="stable")
    level = ((steps + tries[order].cumsum()) / shares[order].cumsum()).min()
    return _rounded(np.maximum(level * shares - tries, 0.0), steps, rng)


def by_doubt(
    variances: FloatArray, slack: FloatArray, counts: IntArray, steps: int, rng: np.random.Generator
) -> IntArray:
    """Samples for each row, up to variance / (slack + ε)², with the ε that uses up ``steps``."""

    def wanted(log_margin: float) -> FloatArray:
        return np.maximum(variances / (slack + np.exp(log_margin)) ** 2 - counts, 0.0)

    high = np.log(variances.sum() / steps) / 2
    low = high - _LOG_RANGE
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if wanted(middle).sum() > steps:
            low = middle
        else:
            high = middle
    shares = wanted(low) if wanted(low).any() else variances
    return _rounded(shares * (steps / shares.sum()), steps, rng)


def _rounded(amounts: FloatArray, steps: int, rng: np.random.Generator) -> IntArray:
    """Whole numbers that sum to ``steps`` as the amounts do, each rounded without bias."""
    marks = np.minimum(np.floor(amounts.cumsum() + rng.random()), steps)
    marks[-1] = steps
    return np.diff(marks, prepend=0).astype(np.int64)


def turns(rows: IntArray, tries: IntArray) -> IntArray:
    """How many samples of its row come before each query [n], if rows have had ``tries`` [K]."""
    order = np.argsort(rows, kind="stable")
    before = tries[rows]
    before[order] += np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
    return before


def batches(count: int, taken: int, most: int) -> Iterator[slice]:
    """Slices of ``count`` queries that grow with the steps ``taken``, so few are ever unsaved.

    None is longer than ``most``.
    """
    start = 0
    while start < count:
        wanted = _UNSAVED_SHARE * (taken + start)
        size = int(np.clip(wanted, _SMALLEST_BATCH, min(most, _LARGEST_BATCH)))
        yield slice(start, start + size)
        start += size
