"""The states that carry the rows, and the box on which the features are scaled."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, take
from lp_resolve_agent.base import Sampler, Saved, Task, checked
from lp_resolve_agent.features import Features, Lattice, Nearest, UserFeatures
from lp_resolve_agent.fixed.constraints import MAX_ROWS
from lp_resolve_agent.lp import Matrix, distinct_states

#: What a user may pass as ``features``.
FeatureChoice: TypeAlias = Features | Callable[[FloatArray], Any] | None

NO_HANDLE = -1

_MOST_NEARBY = 65  # the largest count that ``sum_nearby`` is asked for
_SEARCHED_AT_ONCE = 10_000  # states; bounds memory


class Columns(Protocol):
    """A feature map that is ready to use."""

    @property
    def size(self) -> int:
        """The number of features, d."""

    def __call__(self, observations: FloatArray) -> Matrix:
        """The features [·, d] of observations [·, n]."""


@dataclass(frozen=True, eq=False)
class Layout:
    """All that is settled before a row is sampled. Row s·A + a is action a in state s."""

    observations: FloatArray  # [S, n] all different
    mu: FloatArray  # [S] sums to one
    allowed: BoolArray  # [S, A]
    low: FloatArray  # [n] the finite lower corner of the features' box
    high: FloatArray  # [n] its upper corner
    points: IntArray  # [n] on each axis of the lattice that serves as features, or zeros
    budget: int  # the budget for which a generative simulator gave these states, or 0

    @property
    def for_queries(self) -> bool:
        """Whether the states were chosen to be set and queried, and not to pool trajectories."""
        return bool(self.budget)

    @cached_property
    def nearest(self) -> Nearest:
        """A search for the nearest states, which also serves as features that interpolate."""
        return Nearest(self.observations)

    def sum_nearby(self, values: FloatArray, count: int) -> FloatArray:
        """For each state, the sum of ``values`` [S, ...] over the ``count`` nearest states.

        The state itself is the first of those.
        """
        total = np.zeros(values.shape)
        for neighbour in self._neighbours[:count]:
            total += values[neighbour]
        return total

    @cached_property
    def _neighbours(self) -> IntArray:
        """The states [·, S] near each state. Row i holds each state's i-th nearest."""
        chunks = []
        for part in np.array_split(self.observations, len(self.mu) // _SEARCHED_AT_ONCE + 1):
            _, neighbours = self.nearest.search(part, _MOST_NEARBY)
            chunks.append(neighbours.astype(np.int32))
        return np.concatenate(chunks).T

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
        """The fields, by their names."""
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
        """The layout that ``save`` described, after checking that it fits the task."""
        count = len(saved["mu"])
        dimension = task.dimension
        layout = cls(
            observations=checked(saved, "observations", float, count, dimension),
            mu=checked(saved, "mu", float, count),
            allowed=checked(saved, "allowed", bool, count, len(task.actions)),
            low=checked(saved, "low", float, dimension),
            high=checked(saved, "high", float, dimension),
            points=checked(saved, "points", int, dimension),
            budget=int(checked(saved, "budget", int)),
        )
        if not 0 < count * len(task.actions) <= MAX_ROWS or layout.mu.min() < 0:
            raise ValueError("the stored rows have no valid states or weights")
        return layout


@dataclass(frozen=True, eq=False)
class Handles:
    """How a generative simulator gets to the states of a layout. They cannot be saved."""

    states: Sequence[Any]  # the simulator's own handles
    slots: IntArray  # [S] each state's place in ``states``, or NO_HANDLE if it cannot be set

    def take(self, indices: IntArray) -> Sequence[Any]:
        """The handles of the layout's states ``indices``."""
        return take(self.states, self.slots[indices])


class SettableLayout(NamedTuple):
    """A layout, with the handles by which a generative simulator gets to its states."""

    layout: Layout
    handles: Handles

    def with_states_of(self, old: Layout) -> SettableLayout:
        """This layout with an old one's states too, so that their samples still count.

        The added states have no weight in the objective, and no handles.
        """
        new = self.layout
        observations = np.concatenate([new.observations, old.observations])
        first, mu = distinct_states(observations, np.concatenate([new.mu, np.zeros(len(old.mu))]))
        allowed = np.concatenate([new.allowed, old.allowed])[first]
        slots = np.concatenate([self.handles.slots, np.full(len(old.mu), NO_HANDLE)])[first]
        layout = replace(new, observations=observations[first], mu=mu, allowed=allowed)
        return SettableLayout(layout, Handles(self.handles.states, slots))


def handles_for(layout: Layout, simulator: Sampler) -> Handles | None:
    """Handles for the states of an earlier layout, or None if observations do not settle them."""
    states = simulator.states_at(layout.observations)
    return None if states is None else Handles(states.handles, np.arange(len(layout.mu)))
