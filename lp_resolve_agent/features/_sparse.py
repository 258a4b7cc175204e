"""Local feature maps, in which few features are active at once. Each row sums to one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent._fields import check_count, refuse
from lp_resolve_agent.errors import LimitError
from lp_resolve_agent.features._map import Features

MAX_TILINGS = 256  # a point has this many active features
MAX_LATTICE_AXES = 10  # a point has 2 to this power corners

#: A point within this share of a cell from a level is on it. Float32 observations miss by less.
ON_LEVEL = 1e-4


@dataclass(frozen=True)
class TileCoding(Features):
    """Shifted grids of tiles. A point activates one tile of each, with weight 1 / ``tilings``.

    Observations are clipped to the bounds.

    Attributes:
        tiles: how many span each coordinate's range, or one count for each coordinate. A grid
            has one more, so that it still covers the range when shifted.
        tilings: how many grids there are.
    """

    tiles: int | Sequence[int] = 8
    tilings: int = 4

    _sparse = True
    _smaller = "Use fewer tiles"
    _grid_field = "tiles"
    _extra_levels = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self, "tiles", 1, per_axis=True)
        check_count(self, "tilings", 1)
        if self.tilings > MAX_TILINGS:
            raise refuse(self, "tilings", f"at most {MAX_TILINGS}")

    def _size(self, span: FloatArray) -> int:
        return self.tilings * super()._size(span)

    def _evaluate(self, unit: FloatArray, span: FloatArray) -> sparse.csr_array:
        grids = np.arange(self.tilings)
        columns = np.tile(grids, (len(unit), 1))
        for axis, count in enumerate(self._counts(span)):
            # Each axis shifts by another odd stride, so the grids do not line up on a diagonal.
            shifts = grids * (2 * axis + 1) % self.tilings / self.tilings
            cells = unit[:, axis, None].clip(0, 1) * (count - 1) + shifts
            columns = columns * count + cells.astype(np.int64)
        return sparse_rows(columns, np.full(columns.shape, 1 / self.tilings), self._size(span))


@dataclass(frozen=True)
class Interpolating(Features):
    """Features that are weights over a grid of anchors. A point on an anchor weighs only that."""

    _sparse = True


@dataclass(frozen=True)
class OneHot(Interpolating):
    """One feature for each combination of whole-number coordinates: the exact, tabular case.

    Observations are rounded and clipped to the bounds. The last coordinate varies fastest.
    """

    _smaller = "Use Lattice or Polynomial"

    def _counts(self, span: FloatArray) -> list[int]:
        return [round(length) + 1 for length in span.tolist()]

    def _evaluate(self, unit: FloatArray, span: FloatArray) -> sparse.csr_array:
        columns = np.zeros(len(unit), dtype=np.int64)
        for axis, count in enumerate(self._counts(span)):
            cells = np.rint(unit[:, axis].clip(0, 1) * (count - 1))
            columns = columns * count + cells.astype(np.int64)
        return sparse_rows(columns[:, None], np.ones((len(unit), 1)), self._size(span))


@dataclass(frozen=True)
class Lattice(Interpolating):
    """Multilinear interpolation between evenly spaced anchors. A weight is an anchor's value.

    Observations are clipped to the bounds. The last coordinate varies fastest.

    Attributes:
        points: anchors on each coordinate, ends included; or one count for each coordinate.
    """

    points: int | Sequence[int] = 11

    _smaller = "Use fewer points"
    _grid_field = "points"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self, "points", 1, per_axis=True)

    def _counts(self, span: FloatArray) -> list[int]:
        counts = super()._counts(span)
        axes = sum(count > 1 for count in counts)
        if axes > MAX_LATTICE_AXES:
            raise LimitError(
                f"A lattice over {axes} coordinates has 2^{axes} corners to a cell, and the limit "
                f"is {MAX_LATTICE_AXES} coordinates. Give some 1 point, or leave features=None."
            )
        return counts

    def _evaluate(self, unit: FloatArray, span: FloatArray) -> sparse.csr_array:
        # The corners [m, k] of each point's cell and their weights. Each axis doubles k.
        columns = np.zeros((len(unit), 1), dtype=np.int64)
        weights = np.ones((len(unit), 1))
        for axis, count in enumerate(self._counts(span)):
            if count == 1:
                continue
            place = unit[:, axis, None].clip(0, 1) * (count - 1)
            place = np.where(np.abs(place - np.rint(place)) < ON_LEVEL, np.rint(place), place)
            cell = np.minimum(place.astype(np.int64), count - 2)
            columns = np.hstack([columns * count + cell, columns * count + cell + 1])
            weights = np.hstack([weights * (cell + 1 - place), weights * (place - cell)])
        return sparse_rows(columns, weights, self._size(span))


def sparse_rows(columns: IntArray, weights: FloatArray, size: int) -> sparse.csr_array:
    """A matrix [m, size] from the columns and weights [m, k] of each row's entries."""
    count, active = columns.shape
    starts = np.arange(count + 1) * active
    matrix = sparse.csr_array((weights.ravel(), columns.ravel(), starts), (count, size))
    matrix.eliminate_zeros()
    return matrix
