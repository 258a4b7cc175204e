"""The one interval: for a return, a reward per step, a cost, or a difference of two of those."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Forecast, Policy, Steps, forecast_of
from lp_resolve_agent.candidates.candidate import Shared

_SKEW = 2.9  # twice Johnson's term: a small sample understates its skew. Tuned on everyday tasks
_CONTROLLED = 10  # the fewest scores for a control variate; with fewer it promises too much


def interval(
    scores: FloatArray,
    others: FloatArray | None = None,
    values: tuple[FloatArray, FloatArray] | None = None,
) -> FloatArray:
    """The mean, low and high [K, 3] of independent scores [n, K], of which there are 2 or more.

    It is Student's interval, widened on the side of the longer tail (Johnson, 1978).

    Args:
        scores: The first column is the reward's.
        others: [m, K] scores that can occur. If all ``scores`` are alike, these may only have
            been missed, and are allowed for at the highest chance that is likely.
        values: Those of the scores' starts [n], and of all starts. They are a control variate.
    """
    from scipy.special import stdtrit

    count, scores = len(scores), scores.astype(float)
    doubt, freedom = np.zeros(scores.shape[1]), np.full(scores.shape[1], count - 1)
    if (
        values is not None
        and count >= _CONTROLLED
        and values[0].std() > 1e-9 * abs(values[0]).max()
    ):
        (own, every), centred = values, values[0] - values[0].mean()
        slope = centred @ scores[:, 0] / (centred @ centred)
        rest = scores[:, 0] - slope * (own - every.mean())
        error = slope**2 * every.var() / len(every)
        error += rest.var(ddof=2) * (own.mean() - every.mean()) ** 2 / (centred @ centred)
        if rest.var(ddof=2) + count * error < scores[:, 0].var(ddof=1) / 2:
            scores[:, 0], doubt[0], freedom[0] = rest, error, count - 2
    mean, spread = scores.mean(axis=0), scores.std(axis=0, ddof=1)
    alike = spread <= 1e-9 * np.abs(mean)
    cubes = (((scores - mean) / np.where(alike, np.inf, spread)) ** 3).sum(axis=0)
    skew = _SKEW * cubes * np.sqrt(count) / max((count - 1) * (count - 2), 1)
    errors = stdtrit(freedom, 0.975) + np.maximum([-skew, skew], 0)
    reach = np.sqrt(
        errors**2 * spread**2 * (count - 1) / (count * freedom) + 4 * doubt
    ) + 1e-9 * np.abs(mean)
    if others is not None and len(others):
        gaps = np.maximum([mean - others.min(axis=0), others.max(axis=0) - mean], 0)
        reach += alike * (1 - 0.05 ** (1 / count)) * gaps
    return np.column_stack([mean, mean - reach[0], mean + reach[1]])


def forecast(
    shared: Shared,
    scores: FloatArray,
    episodes: list[Steps],
    policy: Policy,
    gain: bool = False,
) -> Forecast | None:
    """From scores [n, 1 + C] that began as the ``episodes`` did. They may be ``gain``s in pairs."""
    if len(scores) < 2:
        return None
    others = values = None
    same = all(np.array_equal(x.next_observations, episodes[0].next_observations) for x in episodes)
    if not (shared.task.average or same):
        if whole := Steps.joined([*shared.recent]).whole_episodes():
            others = np.array([each.signals.sum(axis=0) for each in whole])
            others = np.outer([-1, 1], np.ptp(others, axis=0)) if gain else others
        if not gain and len(every := shared.starts()):
            values = (
                policy.value(np.array([x.observations[0] for x in episodes])),
                policy.value(every),
            )
    return forecast_of(shared.task, interval(scores, others, values), len(episodes), gain)
