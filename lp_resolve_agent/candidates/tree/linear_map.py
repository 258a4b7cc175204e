"""The part of a step on a lattice that is a linear function with whole coefficients."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import IntArray
from lp_resolve_agent.features import least_squares

# These are judgements.
_STEPS_PER_SLOPE = 2  # least squares is tried only with more steps than this for each slope
_MAX_SLOPE = 100  # that least squares may suggest
_STEPS_PER_NAT = 20  # a change of the slopes must save one nat of entropy in so many steps


def linear_map(inputs: IntArray, targets: IntArray) -> IntArray:
    """Whole numbers [o + m, o] by which the inputs leave the targets moves of the least entropy.

    ``inputs`` [n, o + m] are the ranks of states and actions, and ``targets`` [n, o] are the ranks
    of the next states.
    """
    slopes = np.eye(inputs.shape[1], targets.shape[1], dtype=np.int64)  # Nothing changes.
    for axis, target in enumerate(targets.T):
        slopes[:, axis] = _best_slopes(inputs, target, slopes[:, axis])
    return slopes


def _best_slopes(inputs: IntArray, target: IntArray, unchanged: IntArray) -> IntArray:
    """The whole slopes [o + m] for one coordinate, by a local search.

    The search starts from the better of two guesses: the slopes that leave the coordinate
    ``unchanged``, and least squares on the steps that no bound has cut off.
    """

    def entropy(slopes: IntArray) -> float:
        """The entropy of the moves that the slopes leave, times n, up to a constant."""
        counts = np.unique(target - inputs @ slopes, return_counts=True)[1]
        return float(-counts @ np.log(counts))

    guesses = [unchanged]
    interior = (target > target.min(initial=2**40)) & (target < target.max(initial=0))
    if interior.sum() > _STEPS_PER_SLOPE * inputs.shape[1]:
        fit = least_squares(inputs[interior].astype(float), target[interior].astype(float))
        guesses.append(np.rint(fit[:-1].clip(-_MAX_SLOPE, _MAX_SLOPE)).astype(np.int64))
    best = min(guesses, key=entropy)

    identity = np.eye(inputs.shape[1], dtype=np.int64)
    changes = np.vstack([identity, -identity])  # Each raises or lowers one slope by 1.
    while True:
        neighbour = min(best + changes, key=entropy)
        if entropy(neighbour) >= entropy(best) - len(target) / _STEPS_PER_NAT:
            return best
        best = neighbour
