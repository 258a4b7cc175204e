"""The tests of the race, and the one interval for a return, a cost or a difference of two."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray

_CLEAR = 20.0  # the e-value of a clear win, which is wrong less than once in 20
_EXPECTED_EFFECT = 2.0  # the gain that the test expects, in deviations of a pair's difference
_SKEW = 2.9  # twice Johnson's term: a small sample understates its skew. Tuned on everyday tasks
_FEWEST_CONTROLLED = 10  # scores for a control variate; with fewer it promises too much
_MISS = 0.05  # the chance that an interval misses


class StartValues(NamedTuple):
    """What a policy's values make of where episodes start. They are a control variate."""

    scored: FloatArray  # [n] at the starts of the scored episodes
    everywhere: FloatArray  # at all known starts


def e_value(gains: FloatArray, effect: float = _EXPECTED_EFFECT) -> float:
    """The e-value of a t-test that the mean of ``gains`` [n] is positive (Wang and Ramdas, 2025).

    If it is not, the chance that this ever reaches x is under 1 / x, however often one looks.
    """
    from scipy.special import stdtr

    count = len(gains)
    total = gains.sum()
    squares = gains @ gains
    if count < 2 or not squares:
        return 0.0
    precision = count + effect**-2
    unexplained = 1 - total**2 / (precision * squares)
    log_two_sided = -np.log(precision * effect**2) / 2 - count * np.log(unexplained) / 2
    positive = stdtr(count, total * np.sqrt(count / (precision * squares * unexplained)))
    return float(2 * np.exp(min(log_two_sided, 700)) * positive)


def is_clearly_positive(values: FloatArray) -> bool:
    """Whether the mean of values [n] is positive, by a test that allows repeated looks."""
    return e_value(values) >= _CLEAR


def is_likely_positive(values: FloatArray, confidence: float) -> bool:
    """Whether the mean of values [n] is positive, by Student's one-sided test."""
    from scipy.special import stdtrit

    count = len(values)
    if count < 2:
        return False
    return bool(
        values.mean() * np.sqrt(count) > stdtrit(count - 1, confidence) * values.std(ddof=1)
    )


def interval(
    scores: FloatArray, others: FloatArray | None = None, values: StartValues | None = None
) -> FloatArray:
    """The mean, low and high [K, 3] of independent scores [n, K], of which there are 2 or more.

    It is Student's 95% interval, widened on the side of the longer tail (Johnson, 1978).

    Args:
        scores: The first column is the reward's.
        others: [m, K] scores that can occur. If all ``scores`` are alike, these may only have
            been missed, and are allowed for at the highest chance that is likely.
        values: They correct the first column for the luck of its starts.
    """
    from scipy.special import stdtrit

    count, columns = scores.shape
    scores = scores.astype(float)
    extra_variance = np.zeros(columns)
    freedom = np.full(columns, count - 1)
    controlled = None if values is None else _controlled(scores[:, 0], values)
    if controlled is not None:
        scores[:, 0], extra_variance[0] = controlled
        freedom[0] = count - 2

    mean = scores.mean(axis=0)
    spread = scores.std(axis=0, ddof=1)
    all_alike = spread <= 1e-9 * np.abs(mean)
    cubes = (((scores - mean) / np.where(all_alike, np.inf, spread)) ** 3).sum(axis=0)
    skew = _SKEW * cubes * np.sqrt(count) / max((count - 1) * (count - 2), 1)
    errors = stdtrit(freedom, 1 - _MISS / 2) + np.maximum([-skew, skew], 0)  # below, and above
    squared_reach = errors**2 * spread**2 * (count - 1) / (count * freedom) + 4 * extra_variance
    reach = np.sqrt(squared_reach) + 1e-9 * np.abs(mean)
    if others is not None and len(others):
        gaps = np.maximum([mean - others.min(axis=0), others.max(axis=0) - mean], 0)
        reach += all_alike * (1 - _MISS ** (1 / count)) * gaps
    return np.column_stack([mean, mean - reach[0], mean + reach[1]])


def _controlled(returns: FloatArray, values: StartValues) -> tuple[FloatArray, float] | None:
    """The returns [n] as if their starts had been usual ones, and the variance that this adds.

    It gives None unless that at least halves the variance of their mean.
    """
    scored, everywhere = values
    if len(returns) < _FEWEST_CONTROLLED or scored.std() <= 1e-9 * abs(scored).max():
        return None
    centred = scored - scored.mean()
    slope = centred @ returns / (centred @ centred)
    corrected = returns - slope * (scored - everywhere.mean())
    added = slope**2 * everywhere.var() / len(everywhere)
    added += corrected.var(ddof=2) * (scored.mean() - everywhere.mean()) ** 2 / (centred @ centred)
    if corrected.var(ddof=2) + len(returns) * added >= returns.var(ddof=1) / 2:
        return None
    return corrected, added
