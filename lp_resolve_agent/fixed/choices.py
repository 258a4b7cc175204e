"""What the user's ``features=`` and ``constraints=`` say about the rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent._fields import own_bounds, per_axis
from lp_resolve_agent.base import Task
from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError, LimitError
from lp_resolve_agent.features import Features, OneHot
from lp_resolve_agent.fixed.constraints import (
    MAX_ROWS,
    Constraints,
    Grid,
    Listed,
    Sampled,
    as_observations,
)
from lp_resolve_agent.fixed.grids import Box, Levels, capacities, even_split, grid
from lp_resolve_agent.fixed.layout import FeatureChoice
from lp_resolve_agent.lp import check_entries, distinct_states

# Where a coordinate has no bound, the box reaches past what was seen by this part of its range.
# A wider margin would cover more new states, but make the features coarser.
_MARGIN_DIVISOR = 10


def as_constraints(given: Any) -> Constraints | None:
    """The user's ``constraints=``, with a bare batch of observations as ``Listed``."""
    if given is None or isinstance(given, Constraints):
        return given
    if not isinstance(given, list | tuple | range | np.ndarray):
        raise InvalidTypeError(
            f"constraints must be None, Grid(...), Sampled(...), Listed(...) or an array of "
            f"observations, not {given!r}."
        )
    return Listed(given)


@dataclass(frozen=True)
class RowChoices:
    """The user's features and constraints for a task. Either is None if it is left to the agent."""

    task: Task
    features: FeatureChoice
    constraints: Constraints | None

    def check(self) -> None:
        """Refuse what cannot work, before a step is taken or memory is used."""
        task = self.task
        constraints = self.constraints
        if isinstance(self.features, OneHot) and not task.integer.all():
            raise InvalidValueError(
                "OneHot needs observations that are whole numbers. Use Lattice or TileCoding, or "
                "leave features=None."
            )
        if isinstance(constraints, Listed):
            observations = self._checked(constraints.observations)
            if not callable(constraints.mu):
                self.weigh(observations)  # This refuses weights that do not fit the states.
        elif isinstance(constraints, Grid) or self._samples_by("uniform"):
            self.state_box()  # This refuses a space with no bounds.

        state_count = self.state_count
        rows = 0 if state_count is None else state_count * len(task.actions)
        if rows > MAX_ROWS:
            raise LimitError(
                f"These states times {len(task.actions)} actions are more than the limit of "
                f"{MAX_ROWS:,} rows. Choose fewer states."
            )
        feature_count = self.feature_count()
        if isinstance(self.features, Features) and not self.features._sparse:
            check_entries(rows, feature_count)

    @property
    def state_count(self) -> int | None:
        """The number of states that the user asked for, if any."""
        constraints = self.constraints
        if isinstance(constraints, Listed):
            return len(np.asarray(constraints.observations))
        if isinstance(constraints, Sampled):
            return constraints.count
        if isinstance(constraints, Grid) and constraints.points is not None:
            return math.prod(per_axis(constraints, "points", self.task.dimension))
        return None

    @property
    def fits_budget(self) -> bool:
        """Whether the number of states is left to fit the budget."""
        return self.state_count is None

    @property
    def from_rollouts(self) -> bool:
        """Whether the user asked for the states that episodes pass through."""
        return self._samples_by("rollouts")

    @property
    def is_tabular(self) -> bool:
        """Whether states are whole numbers, and the features give each a value of its own."""
        one_for_each = self.features is None or isinstance(self.features, OneHot)
        return one_for_each and bool(self.task.integer.all())

    def feature_count(self) -> int:
        """The size of a built-in feature map, or 0 if the features are not built in."""
        if not isinstance(self.features, Features):
            return 0
        dimension = self.task.dimension
        box = self.feature_box(np.array([np.ones(dimension), np.zeros(dimension)]))  # stand-ins
        return self.features.fit(box.low, box.high).size

    def declared_box(self) -> Box:
        """The bounds of the features, or else those of the space. They may be infinite."""
        if isinstance(self.features, Features):
            return Box(*own_bounds(self.features, self.task.low, self.task.high))
        return Box(self.task.low, self.task.high)

    def feature_box(self, observations: FloatArray) -> Box:
        """The declared bounds, and where there are none, a little more than the observations'."""
        low, high = self.declared_box()
        least = observations.min(axis=0).clip(low, high)
        most = observations.max(axis=0).clip(low, high)
        span = most - least
        margin = np.where(self.task.integer, span // _MARGIN_DIVISOR, span / _MARGIN_DIVISOR)
        margin[most == least] = 1
        return Box(
            np.where(np.isfinite(low), low, least - margin),
            np.where(np.isfinite(high), high, most + margin),
        )

    def state_box(self) -> Box:
        """The finite box over which a grid or uniform draws spread the states."""
        box = Box(self.task.low, self.task.high)
        if isinstance(self.constraints, Grid):
            box = Box(*own_bounds(self.constraints, box.low, box.high))
        if not box.is_finite:
            raise InvalidValueError(
                "The observation space has no finite bounds to spread the states over. Use "
                "Grid(points, low=..., high=...) or Sampled(count, 'rollouts')."
            )
        return box

    def named_states(self, rng: np.random.Generator, most: int) -> FloatArray:
        """The states [S, n] that the constraints name. A grid left open has at ``most`` so many."""
        constraints = self.constraints
        if isinstance(constraints, Listed):
            return np.asarray(constraints.observations)
        if isinstance(constraints, Sampled):
            return self._drawn_states(constraints, rng)
        if isinstance(constraints, Grid) and constraints.points is not None:
            box = self.state_box()
            points = per_axis(constraints, "points", self.task.dimension)
            return grid(box, self.task.integer, points, levels={})
        return self.open_grid(most, levels={})

    def open_grid(self, most: int, levels: Levels) -> FloatArray:
        """A grid [S, n] of at ``most`` so many states, which keeps to any known ``levels``."""
        box = self.state_box()
        points = even_split(most, capacities(box, self.task.integer, levels))
        return grid(box, self.task.integer, points, levels)

    def weigh(self, observations: FloatArray) -> tuple[IntArray, FloatArray]:
        """The first place [S] of each different observation, and its share [S] of μ."""
        mu = None if self.constraints is None else self.constraints.mu
        repeats_count_once = callable(mu) or (mu is None and isinstance(self.constraints, Grid))
        first, shares = distinct_states(observations, None if callable(mu) else mu)
        if repeats_count_once:
            weights = mu(observations[first]) if callable(mu) else None
            _, shares = distinct_states(observations[first], weights)
        return first, shares

    def _samples_by(self, name: str) -> bool:
        """Whether the states are drawn from the distribution of this ``name``."""
        return isinstance(self.constraints, Sampled) and self.constraints.distribution == name

    def _drawn_states(self, sampled: Sampled, rng: np.random.Generator) -> FloatArray:
        """Draws [S, n] from the user's function, or else uniform ones."""
        task = self.task
        if callable(sampled.distribution):
            drawn = self._checked(sampled.distribution(rng, sampled.count))
            if len(drawn) != sampled.count:
                raise InvalidValueError(
                    f"The distribution was asked for {sampled.count:,} observations and gave "
                    f"{len(drawn):,}. Return them as [count, {task.dimension}]."
                )
            return drawn
        low, high = self.state_box()
        # A whole coordinate is rounded down, so its draws reach one past its upper bound.
        ends = np.where(task.integer, high + 1, high)
        drawn = rng.uniform(low, ends, (sampled.count, task.dimension))
        return np.where(task.integer, np.floor(drawn), drawn)

    def _checked(self, given: object) -> FloatArray:
        """The user's states as an array [S, n], after checking that they fit the space."""
        task = self.task
        observations = as_observations(given)
        if observations.shape[1] != task.dimension:
            raise InvalidValueError(
                f"The states of constraints= have {observations.shape[1]} coordinates each, and an "
                f"observation has {task.dimension}. Pass them as [states, {task.dimension}]."
            )
        whole = observations[:, task.integer]
        if (whole != np.rint(whole).clip(task.low[task.integer], task.high[task.integer])).any():
            raise InvalidValueError(
                "A state of constraints= is not in the space: its discrete coordinates must be "
                "whole numbers within their bounds. Round and clip them."
            )
        return observations
