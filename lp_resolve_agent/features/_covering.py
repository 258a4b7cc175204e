"""Subsets of scattered points that cover the others evenly."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray

_COARSEST_CELL = 4.0  # in the points' units, which are about one standard deviation
_GRIDS = 16  # points that even the finest grid does not tell apart count as one


def spread_out(
    points: FloatArray, count: int, rng: np.random.Generator, bonus: FloatArray | float = 0.0
) -> IntArray:
    """The indices of up to ``count`` distinct points [n, z] that cover the others evenly.

    Grids of halving cell size each let one point stand for a cell, and a point ranks by the
    coarsest cell that it stands for. A ``bonus`` [n] of 1 halves the spacing among its points.
    """
    precedence = np.argsort(rng.random(len(points)) - bonus)  # the first in a cell stands for it
    positions = points[precedence] / _COARSEST_CELL + rng.random(points.shape[1])
    multipliers = rng.integers(1, 2**62, points.shape[1])  # these hash a cell to one number
    coarsest_grids = np.full(len(points), np.inf)  # in which each point stands for a cell
    last_grid = float(_GRIDS)
    for grid in range(_GRIDS):
        if grid > last_grid:
            break
        cells = np.floor(positions * 2.0**grid).astype(np.int64) @ multipliers
        _, firsts = np.unique(cells, return_index=True)
        standing = precedence[firsts]
        coarsest_grids[standing] = np.minimum(coarsest_grids[standing], grid)
        if len(standing) >= min(count, len(points)):  # Only a bonus lets finer grids matter now.
            last_grid = min(last_grid, grid + float(np.ptp(bonus)) + 1)
    ranks = coarsest_grids - bonus + rng.random(len(points))
    distinct = int(np.isfinite(coarsest_grids).sum())
    return np.sort(np.argsort(ranks)[: min(count, distinct)])
