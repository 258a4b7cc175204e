"""Rows on learned features, from rollouts of a model: each is a λ-weighted sum of several steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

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


class TracedRows(NamedTuple):
    """One row for each of n rollouts."""

    matrix: FloatArray  # [n, d] φ(s) less the discounted φ of the later states
    rewards: FloatArray  # [n]
    durations: FloatArray  # [n] the discounted number of steps


def traced_rows(
    features: FloatArray, rewards: FloatArray, discounts: FloatArray, trace: float
) -> TracedRows:
    """The rows that compare each rollout's first value with its λ-return (Sutton, 1988).

    ``features`` are [H + 1, n, d], and the rewards and discounts of the steps are [H, n].
    """
    reward_weights = np.ones_like(rewards, dtype=float)
    reward_weights[1:] = np.cumprod(trace * discounts[:-1], axis=0)
    # The return turns to the value with a chance of 1 - λ after each step, and surely at the end.
    value_weights = reward_weights * discounts
    value_weights[:-1] *= 1 - trace
    later_features = np.einsum("hn,hnd->nd", value_weights, features[1:])
    return TracedRows(
        matrix=features[0] - later_features,
        rewards=(reward_weights * rewards).sum(axis=0),
        durations=reward_weights.sum(axis=0),
    )
