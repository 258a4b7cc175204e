"""What the network is trained toward: λ-returns, less the noise that a group of rows shares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.candidates.paired.sample import NO_ROW
from lp_resolve_agent.networks import Singles, single

TINY = 1e-30  # guards a division, also in float32

_TRACE_STEPS = 8  # after which the sum of a λ-return is cut
_MIN_LEVEL_WEIGHT = 0.02  # of a group's mean error, beside the differences within the group
_NEXT_STATE_WEIGHT = 6.0  # in the loss, beside that of a return
# A coordinate that is predicted to within so many standard deviations gains no further weight.
_GOOD_PREDICTION = 0.05


def lambda_errors(
    errors: FloatArray, next_rows: IntArray, slacks: FloatArray, gamma: float, trace_decay: float
) -> FloatArray:
    """The one-step errors [n, H], summed along the ``next_rows`` (Harutyunyan and others, 2016).

    The sum goes on through a rival, so that shared noise cancels. It fades where the next row has a
    large slack: Q is rough there, and that error would leak into good rows. ``slacks`` [n] are
    those of the next rows, in units of the slack that halves λ.
    """
    decays = trace_decay * gamma * (next_rows != NO_ROW) / (1 + slacks**2)
    sums = errors
    for _ in range(_TRACE_STEPS):
        sums = errors + decays[:, None] * sums[next_rows]
    return sums


def noise_shares(
    errors: FloatArray,
    weights: FloatArray,
    group_starts: IntArray,
    min_level_weight: float = _MIN_LEVEL_WEIGHT,
) -> Singles:
    """The share [G, k] of each group's mean error to put down to the noise that its rows share.

    The rows have ``errors`` [n, k] and ``weights`` [n]. This is generalised least squares with a
    random effect for each group (Balestra and Nerlove, 1966). The mean error of a group of the
    usual size keeps at least the share ``min_level_weight`` of its weight.
    """
    sizes = np.diff(group_starts, append=len(errors))
    group_weights = np.add.reduceat(weights, group_starts)[:, None]
    means = np.add.reduceat(weights[:, None] * errors, group_starts) / group_weights
    has_branches = sizes > 1
    if not has_branches.any():
        return single(0 * means)
    within = weights @ np.square(errors - means.repeat(sizes, axis=0)) / (sizes - 1).sum()
    between = (group_weights * means**2)[has_branches].mean(axis=0)
    ratio = np.clip(within / (between + TINY), min_level_weight, 1)
    usual_size = sizes[has_branches].mean()
    return single(1 - ratio / (ratio + (1 - ratio) * sizes[:, None] / usual_size))


class Batch(NamedTuple):
    """Some whole groups of rows, drawn with replacement."""

    groups: IntArray  # [g]
    sizes: IntArray  # [g] the rows of each group
    offsets: IntArray  # [g] where each group begins in the batch
    rows: IntArray  # [b] group by group


class GroupedLoss:
    """The weighted errors of the network's outputs, of which each group's shared part is excused.

    ``targets`` [n, o + H] are the scaled next states and then the λ-returns. ``weights`` [n] weigh
    the rows, and ``errors`` [n, o + H] are the targets less the present outputs.
    """

    def __init__(
        self,
        targets: Singles,
        errors: FloatArray,
        weights: FloatArray,
        group_starts: IntArray,
        dimension: int,
    ) -> None:
        self._targets = targets
        self._dimension = dimension
        self._group_starts = group_starts
        self._group_sizes = np.diff(group_starts, append=len(targets))
        self._weights = single(weights)[:, None]
        # [G, o + H] times a group's weighted sum of errors, this is the part that is excused.
        shares = noise_shares(errors, weights, group_starts)
        self._excused = single(shares / np.add.reduceat(self._weights, group_starts))

    @property
    def mean_group_size(self) -> float:
        """The mean number of rows in a group."""
        return float(self._group_sizes.mean())

    def draw(self, count: int, rng: np.random.Generator) -> Batch:
        """A batch of ``count`` random groups."""
        groups = rng.integers(len(self._group_starts), size=count)
        sizes = self._group_sizes[groups]
        offsets = sizes.cumsum() - sizes
        rows = (self._group_starts[groups] - offsets).repeat(sizes) + np.arange(sizes.sum())
        return Batch(groups, sizes, offsets, rows)

    def gradient(self, batch: Batch, outputs: Singles) -> Singles:
        """The gradient [b, o + H] of the loss in the network's outputs for a batch.

        Each column is divided by its total error, so that its units do not decide its weight.
        """
        dimension = self._dimension
        weights = self._weights[batch.rows]
        errors = outputs - self._targets[batch.rows]
        shared = np.add.reduceat(weights * errors, batch.offsets) * self._excused[batch.groups]
        errors -= shared.repeat(batch.sizes, axis=0)
        errors *= weights
        totals = np.abs(errors).sum(axis=0) + TINY
        totals[:dimension] = totals[:dimension].clip(_GOOD_PREDICTION * len(batch.rows))
        errors[:, :dimension] *= _NEXT_STATE_WEIGHT / dimension**0.5
        return single(errors / totals)
