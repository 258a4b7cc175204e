"""Pairs of coordinates that keep to a circle."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from lp_resolve_agent._arrays import FloatArray


def circles(points: FloatArray) -> list[tuple[list[int], FloatArray, FloatArray]]:
    """The pairs of coordinates on an upright ellipse, with its centre and radii."""
    found: list[tuple[list[int], FloatArray, FloatArray]] = []
    free = [axis for axis, column in enumerate(points.T) if len(np.unique(column)) >= 12]
    for pair in map(list, combinations(free, 2)):
        if set(pair) <= set(free):
            terms = np.column_stack([points[:, pair] ** 2, points[:, pair], np.ones(len(points))])
            sizes, directions = np.linalg.eigh(terms.T @ terms / len(points))
            squares, slopes, (constant,) = np.split(directions[:, 0], [2, 4])
            if sizes[0] < min(1e-8, 1e-3 * sizes[1]) and squares.prod() > 1e-12:
                centre = -slopes / (2 * squares)
                found.append((pair, centre, np.sqrt((squares @ centre**2 - constant) / squares)))
                free = [axis for axis in free if axis not in pair]
    return found
