"""What all feature maps share: settings, and the map that they give once bounds are known."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent._fields import check_bounds, own_bounds, per_axis
from lp_resolve_agent.errors import InvalidValueError, LimitError

# The most features of a map whose rows are dense, and of one whose rows are sparse.
MAX_DENSE = 2_000
MAX_SPARSE = 1_000_000


@dataclass(frozen=True)
class Features(ABC):
    """The settings of a feature map. They are never changed by learning.

    Each coordinate is scaled to [0, 1] between ``low`` and ``high`` before it is used. An agent
    takes the bounds that are not given from the observation space, or else from rollouts.
    """

    low: float | Sequence[float] | None = field(default=None, kw_only=True)
    high: float | Sequence[float] | None = field(default=None, kw_only=True)

    _sparse: ClassVar[bool] = False  # whether the map gives a CSR array
    _smaller: ClassVar[str]  # the advice on how to get fewer features
    _grid_field: ClassVar[str]  # the field that sets the number of levels on each coordinate
    _extra_levels: ClassVar[int] = 0  # the levels that a coordinate has beyond that field's value

    def __post_init__(self) -> None:
        check_bounds(self)

    def fit(self, low: ArrayLike, high: ArrayLike) -> FeatureMap:
        """The map for observations between ``low`` and ``high`` [n]. Its own bounds come first."""
        low, high = own_bounds(self, low, high)
        if not (np.isfinite(low).all() and np.isfinite(high).all() and (low <= high).all()):
            raise InvalidValueError(
                f"{type(self).__name__} needs finite bounds with low ≤ high, and got {low} and "
                f"{high}. Pass low= and high= to it."
            )
        size = self._size(high - low)
        limit = MAX_SPARSE if self._sparse else MAX_DENSE
        if size > limit:
            count = f"{size:,}" if size < 10**15 else "over 10^15"
            raise LimitError(
                f"{type(self).__name__} makes {count} features of these {len(low)} coordinates, "
                f"and its limit is {limit:,}. {self._smaller}, or leave features=None."
            )
        return FeatureMap(self, low, high, size)

    def _counts(self, span: FloatArray) -> list[int]:
        """The number of levels on coordinates with these ranges [n]. A constant one has 1."""
        counts = per_axis(self, self._grid_field, len(span))
        return [
            count + self._extra_levels if length else 1
            for count, length in zip(counts, span, strict=True)
        ]

    def _size(self, span: FloatArray) -> int:
        """The number of features on coordinates with these ranges [n]."""
        return math.prod(self._counts(span))

    @abstractmethod
    def _evaluate(self, unit: FloatArray, span: FloatArray) -> Any:
        """The features [m, size] of points [m, n] that are scaled, but not clipped, to [0, 1]."""


@dataclass(frozen=True, eq=False)
class FeatureMap:
    """A function from observations [m, n] to features [m, size], dense or a CSR array."""

    settings: Features
    low: FloatArray  # [n]
    high: FloatArray  # [n]
    size: int

    def __call__(self, observations: ArrayLike) -> Any:
        points = np.asarray(observations, dtype=float)
        if points.ndim != 2 or points.shape[1] != len(self.low) or not np.isfinite(points).all():
            raise InvalidValueError(
                f"A feature map takes finite observations as [m, {len(self.low)}], and got shape "
                f"{points.shape}. Add a batch axis, and check for NaN."
            )
        span = self.high - self.low
        unit = (points - self.low) / np.where(span > 0, span, np.inf)  # 0 on a constant coordinate
        return self.settings._evaluate(unit, span)


class UserFeatures:
    """The user's function of a batch of observations, with its answers checked."""

    def __init__(self, function: Callable[[FloatArray], Any], example: FloatArray) -> None:
        self._function = function
        first = self._call(example[None])
        self.size: int = first.shape[1]
        self._sparse = sparse.issparse(first)
        limit = MAX_SPARSE if self._sparse else MAX_DENSE
        if not 0 < self.size <= limit:
            raise LimitError(
                f"The feature function gives {self.size:,} features, and the limit is 1 to "
                f"{MAX_DENSE:,}, or to {MAX_SPARSE:,} in a SciPy sparse array. Return fewer."
            )

    def __call__(self, observations: FloatArray) -> Any:
        if not len(observations):
            shape = (0, self.size)
            return sparse.csr_array(shape) if self._sparse else np.zeros(shape)
        features = self._call(observations)
        if features.shape[1] != self.size:
            raise InvalidValueError(
                f"The feature function gave {self.size} features and then {features.shape[1]}; "
                "it must always give the same number."
            )
        return features

    def _call(self, observations: FloatArray) -> Any:
        """The function's answer as finite floats [m, ·], dense or a CSR array."""
        answer = self._function(observations.copy())  # the function may write to its argument
        try:
            if sparse.issparse(answer):
                features = sparse.csr_array(answer, dtype=float)
            else:
                features = np.asarray(answer, dtype=float)
        except (TypeError, ValueError):
            features = np.empty(())  # This is refused below.
        if features.ndim != 2 or features.shape[0] != len(observations):
            raise InvalidValueError(
                f"The feature function got a batch of {len(observations)} observations and "
                f"returned shape {features.shape}. It must return numbers as [batch, features]."
            )
        if not np.isfinite(features.data if sparse.issparse(features) else features).all():
            raise InvalidValueError(
                "The feature function returned NaN or infinity. Make it finite for every "
                "observation, those outside the declared bounds too."
            )
        return features
