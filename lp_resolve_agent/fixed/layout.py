"""The states that carry the rows, and the box on which the features are scaled."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, take
from lp_resolve_agent.base import Saved, Task, checked
from lp_resolve_agent.features import Features, Lattice, Nearest, UserFeatures
from lp_resolve_agent.fixed.constraints import MAX_ROWS
from lp_resolve_agent.lp import Matrix

#: What a user may pass as ``features``.
FeatureChoice: TypeAlias = Features | Callable[[FloatArray], Any] | None

MOST_NEARBY = 65
_SEARCHED_AT_ONCE = 10_000


class Columns(Protocol):
    """A feature map that is ready to use."""

    @property
    def size(self) -> int: ...

    def __call__(self, observations: FloatArray) -> Matrix: ...


@dataclass(frozen=True, eq=False)
class Layout:
    """All that is settled before a row is sampled. Row s·A + a is action a in state s."""

    observations: FloatArray  # [S, n] all different
    mu: FloatArray  # [S] sums to one
    allowed: BoolArray  # [S, A]
    low: FloatArray  # [n] finite
    high: FloatArray  # [n]
    points: IntArray  # [n] the lattice that serves as default features, or zeros
    budget: int  # the budget for which a generative simulator gave these states, or 0

    @cached_property
    def nearest(self) -> Nearest:
        return Nearest(self.observations)

    def sum_nearby(self, values: FloatArray, count: int) -> FloatArray:
        """For each state, the sum of ``values`` [S, ...] over the nearest states, itself first."""
        total = np.zeros(values.shape)
        for neighbour in self._neighbours[:count]:
            total += values[neighbour]
        return total

    @cached_property
    def _neighbours(self) -> IntArray:
        parts = np.array_split(self.observations, len(self.mu) // _SEARCHED_AT_ONCE + 1)
        found = [self.nearest.search(part, MOST_NEARBY)[1].astype(np.int32) for part in parts]
        return np.concatenate(found).T

    def columns(self, features: FeatureChoice) -> Columns:
        """The user's features, or else ones that interpolate between the states."""
        if isinstance(features, Features):
            return features.fit(self.low, self.high)
        if features is not None:
            return UserFeatures(features, self.observations[0])
        if self.points.any():
            return Lattice(tuple(self.points)).fit(self.low, self.high)
        return self.nearest

    def save(self) -> Saved:
        return {
            "observations": self.observations,
            "mu": self.mu,
            "allowed": self.allowed,
            "low": self.low,
            "high": self.high,
            "points": self.points,
            "budget": self.budget,
        }

    @classmethod
    def restore(cls, saved: Saved, task: Task) -> Layout:
        count, dimension = len(saved["mu"]), task.dimension
        layout = cls(
            observations=checked(saved, "observations", float, count, dimension),
            mu=checked(saved, "mu", float, count),
            allowed=checked(saved, "allowed", bool, count, task.actions),
            low=checked(saved, "low", float, dimension),
            high=checked(saved, "high", float, dimension),
            points=checked(saved, "points", int, dimension),
            budget=int(checked(saved, "budget", int)),
        )
        if not 0 < count * task.actions <= MAX_ROWS or layout.mu.min() < 0:
            raise ValueError("the stored rows have no valid states or weights")
        return layout


@dataclass(frozen=True, eq=False)
class Handles:
    """How a generative simulator gets to the states of a layout. They cannot be saved."""

    states: Sequence[Any]
    slots: IntArray  # [S] each state's place in ``states``, or -1 if it cannot be set

    def take(self, indices: IntArray) -> Sequence[Any]:
        """The handles of the layout's states ``indices``."""
        return take(self.states, self.slots[indices])
