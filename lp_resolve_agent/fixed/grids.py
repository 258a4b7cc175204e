"""Even grids of states within a box."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Sampler
from lp_resolve_agent.features import Lattice
from lp_resolve_agent.fixed.constraints import MAX_ROWS
from lp_resolve_agent.lp import grid_states

_LEVEL_PROBES = 1_024  # along one axis, to find the levels of a space that has them
_PROBE_LINE = 0.37  # of the way through the box; off the centre, where an angle is not defined

#: The few values to which the simulator snaps a real coordinate, by the coordinate's index.
Levels: TypeAlias = dict[int, FloatArray]


class Box(NamedTuple):
    """Bounds [n] on the coordinates of an observation."""

    low: FloatArray
    high: FloatArray

    @property
    def is_finite(self) -> bool:
        """Whether every coordinate has both of its bounds."""
        return bool(np.isfinite(self.high - self.low).all())


def grid(box: Box, integer: BoolArray, points: Sequence[int], levels: Levels) -> FloatArray:
    """The states [S, n] of a grid with so many ``points`` [n] on each axis.

    The ``integer`` coordinates [n] are rounded. An axis with a point for each of its known
    ``levels`` takes exactly those.
    """
    axes = []
    for axis, count in enumerate(points):
        if axis in levels and len(levels[axis]) == count:
            axes.append(levels[axis])
        else:
            axes.append(_even_values(box.low[axis], box.high[axis], count, integer[axis]))
    return grid_states(axes)


def capacities(box: Box, integer: BoolArray, levels: Levels) -> list[int]:
    """The most different values [n] that each coordinate can take."""
    is_countable = integer | (box.low == box.high)
    counts = np.where(is_countable, np.minimum(box.high - box.low + 1, MAX_ROWS), MAX_ROWS)
    return [
        len(levels[axis]) if axis in levels else int(count) for axis, count in enumerate(counts)
    ]


def even_split(total: int, axis_capacities: list[int]) -> list[int]:
    """Points for each axis, as equal as the capacities let them be, with a product ≤ ``total``."""
    points = [1] * len(axis_capacities)
    for done, axis in enumerate(np.argsort(axis_capacities, kind="stable")):
        # The half keeps an exact root from being rounded down.
        even_share = int((total + 0.5) ** (1 / (len(points) - done)))
        points[axis] = max(1, min(axis_capacities[axis], even_share))
        total //= points[axis]
    return points


def find_levels(simulator: Sampler, box: Box, integer: BoolArray) -> Levels:
    """The levels of each real coordinate along which a fine line of probes finds only a few."""
    inside = box.low + _PROBE_LINE * (box.high - box.low)
    inside = np.where(integer, np.rint(inside), inside)
    levels = {}
    for axis in np.flatnonzero(~integer).tolist():
        line = np.tile(inside, (_LEVEL_PROBES, 1))
        line[:, axis] = np.linspace(box.low[axis], box.high[axis], _LEVEL_PROBES)
        states = simulator.states_at(line)
        if states is None:
            continue
        others_moved = np.ptp(np.delete(states.observations, axis, axis=1), axis=0).any()
        values = np.unique(states.observations[:, axis])
        if not others_moved and len(values) <= _LEVEL_PROBES // 2:
            levels[axis] = values
    return levels


def nearest_anchors(lattice: Lattice, box: Box, observations: FloatArray) -> FloatArray:
    """The point [·, n] of a lattice over the box that is nearest to each observation."""
    intervals = np.array(lattice._counts(box.high - box.low)) - 1
    spacing = (box.high - box.low) / intervals.clip(1)
    places = np.rint((observations - box.low) / np.where(spacing > 0, spacing, 1.0))
    return np.asarray(box.low + places.clip(0, intervals) * spacing)


def _even_values(low: float, high: float, count: int, whole: bool) -> FloatArray:
    """Up to ``count`` different values from ``low`` to ``high``. A single one is their middle."""
    values = np.linspace(low, high, count) if count > 1 else np.array([(low + high) / 2])
    return np.unique(np.rint(values) if whole else values)
