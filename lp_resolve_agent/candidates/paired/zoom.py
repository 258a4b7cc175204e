"""The range of each quantity that is worth a search, and the draws of levels within it."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, IntArray
from lp_resolve_agent.policies.axes import Axes, Zoom

# All were tuned on the development tasks with large quantities.
_SPREAD_PER_SIZE = 0.05  # of a quantity's mean, added to its spread, since an order may be steady
_LEAST_KEPT = 0.7  # the share of a spread that the next training keeps at least
_FINEST_RIVAL = 1 / 8  # in spreads
_COARSEST_RIVAL = 8.0
#: Random rivals have so many times the spread of the zoom.
RIVALS_WIDENING = 2.0
_STRIDE_HALVINGS = 6  # The strides of a pivot range from a spread down to so many halvings of it.


def followed(axes: Axes, basis: IntArray) -> Zoom:
    """The zoom on the range that a policy uses, given some of its actions [n, m].

    A quantity that is always at rest shows no range, and keeps its spread.
    """
    if not len(basis):
        return axes.zoom
    sizes = np.abs(basis[:, None] - axes.rests).min(axis=1).mean(axis=0)
    used = basis.std(axis=0) + _SPREAD_PER_SIZE * sizes
    least = np.maximum(_LEAST_KEPT * axes.zoom.spread, 1)
    spread = np.where(axes.is_quantity & (used > 0), np.maximum(used, least), axes.zoom.spread)
    return Zoom(basis.mean(axis=0), spread)


def even_picks(
    axes: Axes, shape: tuple[int, ...], rng: np.random.Generator, widening: float = 1
) -> IntArray:
    """Random picks [*shape, m]. A quantity's have the spread of its zoom, times ``widening``."""
    picks = rng.integers(axes.sizes, size=(*shape, len(axes.sizes)))
    shares = (picks + 0.5) / axes.sizes - 0.5
    zoomed = np.rint(axes.zoom.centre + widening * np.sqrt(12) * axes.zoom.spread * shares)
    return np.where(axes.is_quantity, zoomed.clip(0, axes.sizes - 1).astype(np.intp), picks)


def telling_moves(axes: Axes) -> BoolArray:
    """Which moves [M] are worth a real step. A quantity's must be of the order of its spread.

    A far smaller one would show no difference, and a far larger one only that it is bad.
    """
    spread = axes.zoom.spread[axes.moved]
    lengths = np.abs(axes.steps)
    in_scale = (lengths >= _FINEST_RIVAL * spread) & (lengths <= _COARSEST_RIVAL * spread)
    return np.asarray(in_scale | ~axes.is_quantity[axes.moved])


def strides(axes: Axes, count: int, rng: np.random.Generator) -> IntArray:
    """Small steps [count or 1, m] for a pivot: one level, or on a quantity a part of its spread."""
    if not axes.is_quantity.any():
        return np.ones((1, len(axes.sizes)), dtype=np.intp)
    shares = 0.5 ** rng.uniform(0, _STRIDE_HALVINGS, (count, 1))
    return np.maximum(np.ceil(shares * axes.zoom.spread), 1).astype(np.intp)
