"""Pairs of coordinates that keep to a circle."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray

_FEWEST_VALUES = 12  # distinct ones on a coordinate; a few points lie on an ellipse by chance
_LARGEST_MISFIT = 1e-8  # the mean square by which the points may miss the ellipse's equation
_LARGEST_MISFIT_RATIO = 1e-3  # to the misfit of the next best equation, so that only one fits


class Circle(NamedTuple):
    """An upright ellipse on which two coordinates lie, such as a cosine and a sine."""

    pair: list[int]  # the two coordinates
    centre: FloatArray  # [2]
    radii: FloatArray  # [2]


def circles(points: FloatArray) -> list[Circle]:
    """The ellipses to which pairs of coordinates of points [n, z] keep. No two share an axis."""
    axes = [
        axis for axis, column in enumerate(points.T) if len(np.unique(column)) >= _FEWEST_VALUES
    ]
    ellipses = []
    paired: set[int] = set()
    for pair in combinations(axes, 2):
        if paired.isdisjoint(pair):
            ellipse = _ellipse(points, list(pair))
            if ellipse is not None:
                ellipses.append(ellipse)
                paired.update(pair)
    return ellipses


def _ellipse(points: FloatArray, pair: list[int]) -> Circle | None:
    """The ellipse a·x² + b·x + c = 0 on which this pair x of coordinates lies, if there is one."""
    terms = np.column_stack([points[:, pair] ** 2, points[:, pair], np.ones(len(points))])
    misfits, equations = np.linalg.eigh(terms.T @ terms / len(points))  # the best one is first
    quadratic, linear, (constant,) = np.split(equations[:, 0], [2, 4])
    fits = misfits[0] < min(_LARGEST_MISFIT, _LARGEST_MISFIT_RATIO * misfits[1])
    is_closed = quadratic.prod() > 1e-12
    if not (fits and is_closed):
        return None
    centre = -linear / (2 * quadratic)
    radii = np.sqrt((quadratic @ centre**2 - constant) / quadratic)
    return Circle(pair, centre, radii)
