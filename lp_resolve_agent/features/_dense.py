"""Smooth feature maps, in which every feature is active everywhere."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent._fields import check_count, check_positive, check_switch
from lp_resolve_agent.features._map import Features


@dataclass(frozen=True)
class RBF(Features):
    """Products of exp(−((z − centre) / width)²), with centres evenly spaced over [0, 1].

    The last coordinate's centre varies fastest. Observations are clipped to the bounds.

    Attributes:
        centers: how many on each coordinate, ends included; or one count for each coordinate.
        width: as a share of a coordinate's range.
        normalize: divide by the sum. The features then span a constant, so the LP is feasible.
    """

    centers: int | Sequence[int] = 5
    width: float = 0.2
    normalize: bool = False

    _smaller = "Use fewer centers"
    _grid_field = "centers"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self, "centers", 1, per_axis=True)
        check_positive(self, "width")
        check_switch(self, "normalize")

    def _evaluate(self, unit: FloatArray, span: FloatArray) -> FloatArray:
        features = np.ones((1, len(unit)))  # the batch is the last axis, where NumPy is fastest
        for axis, count in enumerate(self._counts(span)):
            if not span[axis]:
                continue
            centres = np.linspace(0, 1, count) if count > 1 else np.array([0.5])
            squares = ((unit[:, axis].clip(0, 1) - centres[:, None]) / self.width) ** 2
            if self.normalize:
                bumps = np.exp(squares.min(axis=0) - squares)  # The largest cannot underflow.
                bumps /= bumps.sum(axis=0)
            else:
                bumps = np.exp(-squares)
            features = (features[:, None] * bumps).reshape(len(features) * count, len(unit))
        return features.T


@dataclass(frozen=True)
class Polynomial(Features):
    """Every product of coordinates up to a total degree, lowest first: 1, z₁, z₂, z₁², z₁z₂, …

    Observations outside the bounds are not clipped.
    """

    degree: int = 2

    _smaller = "Lower the degree"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self, "degree", 0)

    def _size(self, span: FloatArray) -> int:
        return math.comb(int(np.count_nonzero(span)) + self.degree, self.degree)

    def _evaluate(self, unit: FloatArray, span: FloatArray) -> FloatArray:
        axes = np.flatnonzero(span).tolist()
        highest = self.degree if axes else 0
        # A term is named by the coordinates that it multiplies, so (0, 0, 1) is z₁²z₂.
        terms: dict[tuple[int, ...], FloatArray] = {(): np.ones(len(unit))}
        for degree in range(1, highest + 1):
            for term in itertools.combinations_with_replacement(axes, degree):
                terms[term] = terms[term[:-1]] * unit[:, term[-1]]
        return np.array(list(terms.values())).T


@dataclass(frozen=True)
class Fourier(Features):
    """cos(π k·z) for every k with entries from 0 to ``order``. The first feature is constant.

    Observations are clipped to the bounds.

    Attributes:
        order: the highest frequency, or one for each coordinate.
    """

    order: int | Sequence[int] = 3

    _smaller = "Lower the order"
    _grid_field = "order"
    _extra_levels = 1  # the frequency 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self, "order", 0, per_axis=True)

    def _evaluate(self, unit: FloatArray, span: FloatArray) -> FloatArray:
        frequencies = np.array(list(itertools.product(*map(range, self._counts(span)))))
        return np.cos(unit.clip(0, 1) @ (np.pi * frequencies.T))
