"""The policy of a solved table, which also answers for states that are not in it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray

_VOTERS = 5  # states that choose for an unseen one
_COORDINATES = 8  # with more, neighbours are searched in a projection


def keys_of(observations: FloatArray) -> list[bytes]:
    """A dictionary key for each of the observations [n, d]."""
    flat = np.ascontiguousarray(observations, dtype=float) + 0.0  # -0.0 becomes 0.0
    return flat.view(f"V{8 * flat.shape[1]}").ravel().tolist()


class Neighbours:
    """Nearest states, with each coordinate measured in its own spread."""

    def __init__(self, observations: FloatArray) -> None:
        from scipy.spatial import KDTree

        self._centre = observations.mean(axis=0)
        spread = observations.std(axis=0)
        self._weights = 1 / np.where(np.ptp(observations, axis=0) > 0, spread, np.inf)
        self._axes: FloatArray | None = None
        if observations.shape[1] > _COORDINATES:  # a tree would be no faster than a full scan
            sample = self._place(observations[:: 1 + len(observations) // 500])
            self._axes = np.linalg.svd(sample, full_matrices=False)[2][:_COORDINATES].T
        self._tree = KDTree(self._place(observations))

    def nearest(self, observations: FloatArray, count: int) -> IntArray:
        """Up to ``count`` states [n, count] for each observation, nearest first."""
        ranks = range(1, min(count, self._tree.n) + 1)
        slack = 0.0 if self._tree.m <= 4 else 1.0
        return self._tree.query(self._place(observations), list(ranks), eps=slack)[1]

    def _place(self, observations: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            points = np.clip((observations - self._centre) * self._weights, -1e6, 1e6)
        return points if self._axes is None else points @ self._axes


class TabularPolicy:
    """Greedy on a table of action values [S, A], in which -inf marks a row with no data.

    At an unseen state the nearest states vote, the nearest with the most weight.
    """

    def __init__(self, observations: FloatArray, action_values: FloatArray) -> None:
        self.observations = observations
        self.action_values = action_values
        self._values = action_values.max(axis=1)

    def preferences(self, observations: FloatArray) -> FloatArray:
        return self._look_up(self._scores, observations)

    def value(self, observations: FloatArray) -> FloatArray:
        return self._look_up(self._values, observations)

    def _look_up(self, table: FloatArray, observations: FloatArray) -> FloatArray:
        numbers = self._numbers
        states = [numbers.get(key, -1) for key in keys_of(observations)]
        found = table[states]
        if -1 in states:
            unseen = np.array(states) < 0
            voters = self._neighbours.nearest(observations[unseen], _VOTERS)
            weights = 1 / np.arange(2, voters.shape[1] + 2)
            found[unseen] = np.einsum("k,nk...->n...", weights / weights.sum(), table[voters])
        return found

    @cached_property
    def _scores(self) -> FloatArray:
        """Advantages in [-1, 0], so that each state has an equal vote; -2 where unknown."""
        known = np.isfinite(self.action_values)
        gaps = np.where(known, self._values[:, None] - self.action_values, 0.0)
        gaps[gaps < 1e-12 * np.abs(self._values[:, None])] = 0.0
        widest = gaps.max(axis=1, keepdims=True)
        return np.where(known, -gaps / np.where(widest > 0, widest, 1.0), -2.0)

    @cached_property
    def _numbers(self) -> dict[bytes, int]:
        return {key: state for state, key in enumerate(keys_of(self.observations))}

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self.observations)
