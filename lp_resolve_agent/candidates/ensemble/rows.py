"""Rows on learned features, from rollouts of a model: each is a λ-weighted sum of several steps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray


@dataclass(frozen=True)
class ImaginedRows:
    """N states with R rows each. The first is the policy's; the rest begin with a rival action."""

    features: FloatArray  # [N, d] φ(s), of which the first is 1
    matrix: FloatArray  # [N, R, d] φ(s) less the discounted φ of the later states
    rewards: FloatArray  # [N, R] -inf where there is no row
    durations: FloatArray  # [N, R] the discounted number of steps
    actions: IntArray  # [N, R] the first action, or the nearest in the action set


def traced(
    features: FloatArray, rewards: FloatArray, discounts: FloatArray, trace: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The row [n, d], reward [n] and duration [n] of each rollout (Sutton, 1988).

    ``features`` are [H + 1, n, d], and the rewards and discounts of the steps [H, n].
    """
    reach = np.ones_like(rewards, dtype=float)
    reach[1:] = np.cumprod(trace * discounts[:-1], axis=0)
    stops = reach * discounts
    stops[:-1] *= 1 - trace
    later = np.einsum("hn,hnd->nd", stops, features[1:])
    return features[0] - later, (reach * rewards).sum(axis=0), reach.sum(axis=0)
