"""Choosing the states of the rows: from the user's settings, the space, or episodes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base import Sampler, States, Steps
from lp_resolve_agent.errors import InvalidValueError, LPResolveError
from lp_resolve_agent.features import Interpolating, Lattice
from lp_resolve_agent.fixed.choices import RowChoices
from lp_resolve_agent.fixed.constraints import MAX_ROWS
from lp_resolve_agent.fixed.grids import (
    Box,
    capacities,
    even_split,
    find_levels,
    grid,
    nearest_anchors,
)
from lp_resolve_agent.fixed.layout import Handles, Layout, SettableLayout
from lp_resolve_agent.lp import distinct_states

# The number of states, where the user leaves it open.
_MAX_DEFAULT_ROWS = 50_000  # Times the most dense features, this is within the limit of entries.
_MAX_DEFAULT_ANCHORS = 4_096  # of the default features; bounds time
_ROWS_PER_FEATURE = 20  # With far fewer, the LP is often unbounded.
_MIN_SAMPLES = 2  # of each row; enough, if that lets the rows cover the space or bound the LP
_STEPS_PER_ROW = 3  # from trajectories; tuned on MountainCar

_MAX_GRID_AXES = 6  # With more, a default grid has too few points on each.
_MAX_LATTICE_AXES = 4  # With more, a default lattice has too few points on each.

# Episodes that look for states. More steps spread the states better, but are lost to the rows.
_VISITS_PER_STATE = 20
_VISITING_DIVISOR = 5  # They take at most the budget divided by this.


class _Anchors(NamedTuple):
    """The states at which interpolating features have their anchors."""

    states: States
    default_points: list[int] | None  # on each axis of the lattice, if the user gave no features


class RowSelection:
    """Makes layouts that follow the user's choices, and fills in what those leave open.

    Throughout, ``samples`` is how many samples each row should be able to get.
    """

    def __init__(self, choices: RowChoices, rng: np.random.Generator) -> None:
        self._choices = choices
        self._task = choices.task
        self._rng = rng

    def for_queries(
        self, simulator: Sampler, samples: int, budget: int, visited: States | None
    ) -> SettableLayout | None:
        """A layout of states that the simulator can set, which is marked as made for ``budget``.

        This is None only if it takes the states that episodes have ``visited``, and none are given.
        """
        choices = self._choices
        box = choices.declared_box()
        if not box.is_finite and visited is not None:
            box = choices.feature_box(visited.observations)

        states = None
        default_points = None
        if choices.constraints is None:
            if self._features_have_anchors:
                if not box.is_finite:
                    return None
                anchors = self._anchors(simulator, box, samples)
                if anchors is not None:
                    states, default_points = anchors
            if states is None:
                states = self._default_grid(simulator, samples)
        elif not choices.from_rollouts:
            states = self._named_states(simulator, samples)

        if states is not None:
            if visited is None:
                box = choices.feature_box(states.observations)
            every = np.arange(len(states.observations))
            return self._layout(states, every, box, budget, default_points)
        if visited is None:
            return None
        count = choices.state_count or self._affordable(simulator.remaining, samples)
        chosen = self._random_visits(visited.observations, count)
        return self._layout(visited, chosen, choices.feature_box(visited.observations), budget)

    def visits_wanted(self, budget: int, samples: int) -> int:
        """How many visited states ``for_queries`` should be given, if it needs any."""
        if self._choices.state_count is not None:
            return self._choices.state_count
        visits = _VISITS_PER_STATE * self._affordable(budget, samples)
        return min(budget // _VISITING_DIVISOR, visits)

    def for_steps(self, steps: Steps) -> Layout:
        """A layout of states around which the steps of trajectories are pooled."""
        choices = self._choices
        box = choices.feature_box(np.concatenate([steps.observations, steps.next_observations]))
        if choices.constraints is None and isinstance(choices.features, Lattice):
            observations = nearest_anchors(choices.features, box, steps.observations)
            chosen = self._random_visits(observations, MAX_ROWS // len(self._task.actions))
        elif choices.constraints is None or choices.from_rollouts:
            observations = steps.observations
            chosen = self._random_visits(observations, self._count_from_steps(len(steps)))
        else:
            count = self._affordable(len(steps), _STEPS_PER_ROW)
            observations = choices.named_states(self._rng, count)
            chosen = np.arange(len(observations))
        return self._layout(States((), observations), chosen, box, budget=0).layout

    def _count_from_steps(self, steps: int) -> int:
        """The most states to take from trajectories of so many ``steps``."""
        choices = self._choices
        if choices.state_count is not None:
            return choices.state_count
        if self._task.integer.all():  # Such states repeat by themselves.
            rows = MAX_ROWS if choices.is_tabular else _MAX_DEFAULT_ROWS
            return rows // len(self._task.actions)
        return self._affordable(steps, _STEPS_PER_ROW)

    def _affordable(self, budget: int, samples: int) -> int:
        """How many states the budget allows. Rows get fewer samples if the features need more."""
        needed_rows = min(budget // _MIN_SAMPLES, _ROWS_PER_FEATURE * self._choices.feature_count())
        rows = min(max(budget // samples, needed_rows), _MAX_DEFAULT_ROWS)
        count = rows // len(self._task.actions)
        if self._choices.features is None:
            count = min(count, _MAX_DEFAULT_ANCHORS)
        return max(1, count)

    def _named_states(self, simulator: Sampler, samples: int) -> States:
        """The states that the user's constraints name, as the simulator sets them."""
        states = None
        if self._choices.fits_budget:
            states = self._grid_for_budget(simulator, samples, may_be_coarse=True)
        if states is None:
            states = simulator.states_at(self._choices.named_states(self._rng, most=1))
        if states is None:
            raise InvalidValueError(
                "The environment cannot be set to the states of constraints=, since observations "
                "do not settle its state. Use Sampled(count, 'rollouts'), or give the environment "
                "a state_at method."
            )
        return states

    def _default_grid(self, simulator: Sampler, samples: int) -> States | None:
        """A grid over the whole space, or None where that is no sensible default."""
        task = self._task
        if task.dimension > _MAX_GRID_AXES or not Box(task.low, task.high).is_finite:
            return None
        try:
            # Of a large discrete space, episodes visit a corner that a coarse grid would miss.
            return self._grid_for_budget(simulator, samples, may_be_coarse=not task.integer.any())
        except LPResolveError:  # The environment refuses some point of its own space.
            return None

    def _grid_for_budget(
        self, simulator: Sampler, samples: int, may_be_coarse: bool
    ) -> States | None:
        """Every state if the budget covers them all, and otherwise a coarser grid or None."""
        task = self._task
        box = self._choices.state_box()
        levels = find_levels(simulator, box, task.integer)
        count = math.prod(capacities(box, task.integer, levels))
        most_rows = min(simulator.remaining // min(samples, _MIN_SAMPLES), _MAX_DEFAULT_ROWS)
        if count * len(task.actions) > most_rows:
            if not may_be_coarse:
                return None
            count = self._affordable(simulator.remaining, samples)
        return simulator.states_at(self._choices.open_grid(count, levels))

    @property
    def _features_have_anchors(self) -> bool:
        """Whether the user's features interpolate, or a lattice can serve as the default ones."""
        if self._choices.features is not None:
            return isinstance(self._choices.features, Interpolating)
        return self._task.dimension <= _MAX_LATTICE_AXES and not self._task.integer.any()

    def _anchors(self, simulator: Sampler, box: Box, samples: int) -> _Anchors | None:
        """The features' anchors, or None unless they can be set and the budget covers them."""
        task = self._task
        features = self._choices.features
        if not isinstance(features, Interpolating):
            count = self._affordable(simulator.remaining, samples)
            features = Lattice(even_split(count, capacities(box, task.integer, levels={})))
        columns = features.fit(box.low, box.high)
        if columns.size * len(task.actions) > min(simulator.remaining, MAX_ROWS):
            return None
        points = list(features._counts(box.high - box.low))
        try:
            states = simulator.states_at(grid(box, task.integer, points, levels={}))
        except LPResolveError:
            return None
        if states is None or len(states.observations) != columns.size:
            return None
        if columns(states.observations).diagonal().min() < 1:  # The simulator moved some anchor.
            return None
        return _Anchors(states, points if self._choices.features is None else None)

    def _random_visits(self, observations: FloatArray, count: int) -> IntArray:
        """The places of random visits, with repeats, among which are ``count`` different states."""
        order = self._rng.permutation(len(observations))
        first_visits, _ = distinct_states(observations[order])
        if len(first_visits) > count:
            order = order[: first_visits[count]]
        return np.sort(order)

    def _layout(
        self,
        states: States,
        chosen: IntArray,
        box: Box,
        budget: int,
        default_points: list[int] | None = None,
    ) -> SettableLayout:
        """The layout of the different states among those at the ``chosen`` places."""
        first, mu = self._choices.weigh(states.observations[chosen])
        slots = chosen[first]
        if states.masks is None:
            allowed = np.ones((len(slots), len(self._task.actions)), dtype=bool)
        else:
            allowed = states.masks[slots]
        points = np.array(default_points or [0] * self._task.dimension, dtype=np.int64)
        layout = Layout(states.observations[slots], mu, allowed, box.low, box.high, points, budget)
        return SettableLayout(layout, Handles(states.handles, slots))
