"""Choosing the states of the rows: from the user's settings, the space, or episodes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent._fields import own_bounds, per_axis
from lp_resolve_agent.base import Sampler, States, Steps, Task
from lp_resolve_agent.errors import InvalidValueError, LimitError, LPResolveError
from lp_resolve_agent.features import Features, Interpolating, Lattice, OneHot
from lp_resolve_agent.fixed.constraints import (
    MAX_ROWS,
    Constraints,
    Grid,
    Listed,
    Sampled,
    as_observations,
)
from lp_resolve_agent.fixed.layout import FeatureChoice, Handles, Layout
from lp_resolve_agent.fixed.settings import FixedSettings
from lp_resolve_agent.lp import check_entries, distinct_states, grid_states


@dataclass(frozen=True)
class RowSelection:
    """The user's choices of features and rows, from which layouts are made."""

    task: Task
    rng: np.random.Generator
    features: FeatureChoice
    constraints: Constraints | None
    settings: FixedSettings

    def check(self) -> None:
        """Refuse what cannot work, before a step is taken or memory is used."""
        task, features, constraints = self.task, self.features, self.constraints
        if isinstance(features, OneHot) and not task.integer.all():
            raise InvalidValueError(
                "OneHot needs observations that are whole numbers. Use Lattice or TileCoding, or "
                "leave features=None."
            )
        if isinstance(constraints, Listed):
            self._weigh(self._checked(constraints.observations), functions=False)
        elif isinstance(constraints, Grid) or self._draws == "uniform":
            self._row_bounds()
        if (rows := self._fixed_count() * task.actions) > MAX_ROWS:
            raise LimitError(
                f"These states times {task.actions} actions are more than the limit of "
                f"{MAX_ROWS:,} rows. Choose fewer states."
            )
        size = self._feature_count()
        if isinstance(features, Features) and not features._sparse:
            check_entries(rows, size)

    @property
    def shrinks(self) -> bool:
        """Whether the number of rows is left to fit the budget."""
        return not self._fixed_count()

    @property
    def follows_steps(self) -> bool:
        """Whether rows from trajectories are chosen anew as the steps grow."""
        return self.shrinks or self._draws == "rollouts"

    def handles(self, layout: Layout, simulator: Sampler) -> Handles | None:
        """Handles for the states of an earlier layout, if observations determine them."""
        states = simulator.states_at(layout.observations)
        return Handles(states.handles, np.arange(len(layout.mu))) if states else None

    def visits_wanted(self, budget: int, samples: int) -> int:
        """How many states of episodes ``for_queries`` needs, if it needs any."""
        return self._fixed_count() or min(budget // 5, 20 * self._affordable(budget, samples))

    def for_queries(
        self, simulator: Sampler, samples: int, budget: int, visited: States | None
    ) -> tuple[Layout, Handles] | None:
        """States that the sampler can set: by default, as many as can have ``samples`` a row.

        Gives None if that needs the states that episodes have ``visited``, and there are none.
        """
        points: IntArray = np.zeros(self.task.dimension, dtype=np.int64)
        box, states = self._declared_box(), None
        if not np.isfinite(box[1] - box[0]).all() and visited is not None:
            box = self._box(visited.observations)
        if self.constraints is None:
            if self._interpolates:
                if not np.isfinite(box[1] - box[0]).all():
                    return None
                states, points = self._on_anchors(simulator, *box, samples)
            states = states or self._over_space(simulator, samples)
        elif self._draws != "rollouts":
            states = self._settle(simulator, samples)
        if states is not None:
            box = box if visited else self._box(states.observations)
            return self._layout(states, np.arange(len(states.observations)), box, points, budget)
        if visited is None:
            return None
        wanted = self._fixed_count() or self._affordable(simulator.remaining, samples)
        chosen = self._visited(visited.observations, wanted)
        return self._layout(visited, chosen, self._box(visited.observations), points, budget)

    def for_steps(self, steps: Steps) -> Layout:
        """States around which the steps of trajectories are pooled."""
        actions = self.task.actions
        count = self._affordable(len(steps), self.settings.steps_per_row)
        bounds = self._box(np.concatenate([steps.observations, steps.next_observations]))
        if self.constraints is None and isinstance(self.features, Lattice):
            observations = _nearest_anchors(self.features, *bounds, steps.observations)
            chosen = self._visited(observations, MAX_ROWS // actions)
        elif self.constraints is None or self._draws == "rollouts":
            if self.shrinks and self.task.integer.all():  # such states repeat by themselves
                exact = self.features is None or isinstance(self.features, OneHot)
                count = (MAX_ROWS if exact else self.settings.default_rows) // actions
            observations = steps.observations
            chosen = self._visited(observations, self._fixed_count() or count)
        else:
            observations = self._proposed(count)
            chosen = np.arange(len(observations))
        points = np.zeros(self.task.dimension, dtype=np.int64)
        return self._layout(States((), observations), chosen, bounds, points, 0)[0]

    @property
    def _draws(self) -> object:
        return self.constraints.distribution if isinstance(self.constraints, Sampled) else None

    def _fixed_count(self) -> int:
        """The number of states that the user asked for, or 0."""
        constraints = self.constraints
        if isinstance(constraints, Listed):
            return len(np.asarray(constraints.observations))
        if isinstance(constraints, Grid) and constraints.points is not None:
            return math.prod(per_axis(constraints, "points", self.task.dimension))
        return constraints.count if isinstance(constraints, Sampled) else 0

    def _affordable(self, budget: int, samples: int) -> int:
        """States with ``samples`` for each row, or with fewer if the features need more rows."""
        needed = min(budget // 2, self.settings.rows_per_feature * self._feature_count())
        count = min(max(budget // samples, needed), self.settings.default_rows) // self.task.actions
        return max(1, min(count, self.settings.default_anchors) if self.features is None else count)

    def _feature_count(self) -> int:
        """The size of a built-in feature map, or 0."""
        if not isinstance(self.features, Features):
            return 0
        return self.features.fit(*self._box(np.eye(2, 1) + np.zeros(self.task.dimension))).size

    def _declared_box(self) -> tuple[FloatArray, FloatArray]:
        if isinstance(self.features, Features):
            return own_bounds(self.features, self.task.low, self.task.high)
        return self.task.low, self.task.high

    def _box(self, seen: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The declared bounds, and where there are none, a little more than was seen."""
        low, high = self._declared_box()
        least, most = seen.min(axis=0).clip(low, high), seen.max(axis=0).clip(low, high)
        margin = np.where(self.task.integer, (most - least) // 10, (most - least) / 10)
        margin[most == least] = 1
        return (
            np.where(np.isfinite(low), low, least - margin),
            np.where(np.isfinite(high), high, most + margin),
        )

    def _row_bounds(self) -> tuple[FloatArray, FloatArray]:
        low, high = self.task.low, self.task.high
        if isinstance(self.constraints, Grid):
            low, high = own_bounds(self.constraints, low, high)
        if not np.isfinite(high - low).all():
            raise InvalidValueError(
                "The observation space has no finite bounds to spread the states over. Use "
                "Grid(points, low=..., high=...) or Sampled(count, 'rollouts')."
            )
        return low, high

    def _checked(self, given: object) -> FloatArray:
        observations, task = as_observations(given), self.task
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

    def _proposed(self, count: int, levels: list[FloatArray | None] | None = None) -> FloatArray:
        """The observations that the user's settings name; ``count`` sizes a grid left open."""
        constraints, integer = self.constraints, self.task.integer
        if isinstance(constraints, Listed):
            return np.asarray(constraints.observations)
        if isinstance(constraints, Sampled) and callable(constraints.distribution):
            drawn = self._checked(constraints.distribution(self.rng, constraints.count))
            if len(drawn) != constraints.count:
                raise InvalidValueError(
                    f"The distribution was asked for {constraints.count:,} observations and gave "
                    f"{len(drawn):,}. Return them as [count, {self.task.dimension}]."
                )
            return drawn
        low, high = self._row_bounds()
        if isinstance(constraints, Sampled):
            drawn = self.rng.uniform(low, high + integer, (constraints.count, len(low)))
            return np.where(integer, np.floor(drawn), drawn)
        if isinstance(constraints, Grid) and constraints.points is not None:
            points = list(per_axis(constraints, "points", len(low)))
        else:
            points = _even_split(count, _capacities(low, high, integer, levels))
        axes = [_axis(*each) for each in zip(low, high, points, integer, strict=True)]
        for axis, found in enumerate(levels or []):
            if found is not None and len(found) == points[axis]:
                axes[axis] = found
        return grid_states(axes)

    def _settle(self, simulator: Sampler, samples: int) -> States:
        """The states that the user's settings name."""
        states = self._fit_grid(simulator, samples) if self.shrinks else None
        states = states or simulator.states_at(self._proposed(1))
        if states is None:
            raise InvalidValueError(
                "The environment cannot be set to the states of constraints=, since observations "
                "do not settle its state. Use Sampled(count, 'rollouts'), or give the environment "
                "a state_at method."
            )
        return states

    def _fit_grid(self, simulator: Sampler, samples: int, thin: bool = True) -> States | None:
        """Every state if they are few enough, and otherwise, if ``thin``, a coarser grid."""
        (low, high), integer = self._row_bounds(), self.task.integer
        probes = self.settings.level_probes
        levels = [_levels(simulator, low, high, integer, axis, probes) for axis in range(len(low))]
        whole = math.prod(_capacities(low, high, integer, levels))
        rows = min(simulator.remaining // min(samples, 2), self.settings.default_rows)
        if whole * self.task.actions <= rows:
            return simulator.states_at(self._proposed(whole, levels))
        count = self._affordable(simulator.remaining, samples)
        return simulator.states_at(self._proposed(count, levels)) if thin else None

    def _over_space(self, simulator: Sampler, samples: int) -> States | None:
        """A grid over the whole space, where that is a sensible default."""
        task = self.task
        if task.dimension > self.settings.grid_axes or not np.isfinite(task.high - task.low).all():
            return None
        try:  # Of a large discrete space, episodes visit a corner that a coarse grid would miss.
            return self._fit_grid(simulator, samples, thin=not task.integer.any())
        except LPResolveError:  # the environment refuses some point of its own space
            return None

    @property
    def _interpolates(self) -> bool:
        """Whether the features, chosen or default, have anchors."""
        if self.features is not None:
            return isinstance(self.features, Interpolating)
        return self.task.dimension <= self.settings.lattice_axes and not self.task.integer.any()

    def _on_anchors(
        self, simulator: Sampler, low: FloatArray, high: FloatArray, samples: int
    ) -> tuple[States | None, IntArray]:
        """The anchors of interpolating features, if they can be set and the budget covers them."""
        task, features = self.task, self.features
        nothing = None, np.zeros(task.dimension, dtype=np.int64)
        if not isinstance(features, Interpolating):
            count = self._affordable(simulator.remaining, samples)
            features = Lattice(_even_split(count, _capacities(low, high, task.integer)))
        columns = features.fit(low, high)
        if columns.size * task.actions > min(simulator.remaining, MAX_ROWS):
            return nothing
        points = features._counts(high - low)
        axes = zip(low, high, points, task.integer, strict=True)
        try:
            states = simulator.states_at(grid_states([_axis(*each) for each in axes]))
        except LPResolveError:
            return nothing
        if states is None or len(states.observations) != columns.size:
            return nothing
        if columns(states.observations).diagonal().min() < 1:
            return nothing
        return states, np.array(points) if self.features is None else nothing[1]

    def _visited(self, observations: FloatArray, count: int) -> IntArray:
        """Random visits, with repeats, until ``count`` different states are among them."""
        order = self.rng.permutation(len(observations))
        first, _ = distinct_states(observations[order])
        return np.sort(order[: first[count]] if len(first) > count else order)

    def _weigh(
        self, observations: FloatArray, functions: bool = True
    ) -> tuple[IntArray, FloatArray]:
        """The first of each different observation, and its μ."""
        mu = None if self.constraints is None else self.constraints.mu
        if not callable(mu) and (mu is not None or not isinstance(self.constraints, Grid)):
            return distinct_states(observations, mu)
        first, _ = distinct_states(observations)
        weights = mu(observations[first]) if callable(mu) and functions else None
        return first, distinct_states(observations[first], weights)[1]

    def _layout(
        self,
        states: States,
        chosen: IntArray,
        box: tuple[FloatArray, FloatArray],
        points: IntArray,
        budget: int,
    ) -> tuple[Layout, Handles]:
        first, mu = self._weigh(states.observations[chosen])
        slots = chosen[first]
        allowed = np.ones((len(slots), self.task.actions), dtype=bool)
        if states.masks is not None:
            allowed = states.masks[slots]
        layout = Layout(states.observations[slots], mu, allowed, *box, points, budget)
        return layout, Handles(states.handles, slots)


def extended(new: Layout, handles: Handles, old: Layout) -> tuple[Layout, Handles]:
    """A new layout that also has the old one's states, so that their samples still count."""
    observations = np.concatenate([new.observations, old.observations])
    first, mu = distinct_states(observations, np.concatenate([new.mu, 0 * old.mu]))
    allowed = np.concatenate([new.allowed, old.allowed])[first]
    slots = np.concatenate([handles.slots, np.full(len(old.mu), -1)])[first]
    layout = replace(new, observations=observations[first], mu=mu, allowed=allowed)
    return layout, Handles(handles.states, slots)


def _nearest_anchors(
    lattice: Lattice, low: FloatArray, high: FloatArray, observations: FloatArray
) -> FloatArray:
    cells = np.array(lattice._counts(high - low)) - 1
    spacing = (high - low) / cells.clip(1)
    places = np.rint((observations - low) / np.where(spacing > 0, spacing, 1.0))
    return np.asarray(low + places.clip(0, cells) * spacing)


def _levels(
    simulator: Sampler,
    low: FloatArray,
    high: FloatArray,
    integer: BoolArray,
    axis: int,
    probes: int,
) -> FloatArray | None:
    """The values that a real coordinate snaps to, if a fine line of probes finds only a few."""
    if integer[axis]:
        return None
    inside = low + 0.37 * (high - low)  # off the centre, where an angle is not defined
    line = np.tile(np.where(integer, np.rint(inside), inside), (probes, 1))
    line[:, axis] = np.linspace(low[axis], high[axis], probes)
    states = simulator.states_at(line)
    if states is None or np.ptp(np.delete(states.observations, axis, axis=1), axis=0).any():
        return None
    levels = np.unique(states.observations[:, axis])
    return levels if len(levels) <= probes // 2 else None


def _capacities(
    low: FloatArray,
    high: FloatArray,
    integer: BoolArray,
    levels: list[FloatArray | None] | None = None,
) -> list[int]:
    """The most different values that each coordinate can take."""
    counts = np.where(integer | (low == high), np.minimum(high - low + 1, MAX_ROWS), MAX_ROWS)
    found = levels or [None] * len(low)
    return [int(n) if each is None else len(each) for n, each in zip(counts, found, strict=True)]


def _even_split(total: int, capacities: list[int]) -> list[int]:
    """Counts for each axis, as equal as the capacities let them be, with a product ≤ ``total``."""
    counts = [1] * len(capacities)
    for done, axis in enumerate(np.argsort(capacities, kind="stable")):
        share = int((total + 0.5) ** (1 / (len(counts) - done)))
        counts[axis] = max(1, min(capacities[axis], share))
        total //= counts[axis]
    return counts


def _axis(low: float, high: float, points: int, whole: bool) -> FloatArray:
    values = np.linspace(low, high, points) if points > 1 else np.array([(low + high) / 2])
    return np.unique(np.rint(values) if whole else values)
