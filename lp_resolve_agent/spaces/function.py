"""Observations that only the user's feature function can make numbers of: images, text, graphs."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from gymnasium import Space, spaces

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.errors import InvalidValueError, LimitError
from lp_resolve_agent.spaces.codec import (
    ARRAY_SPACES,
    MAX_DIMENSION,
    ObservationCodec,
    Path,
    leaves,
    map_leaves,
    pick,
    refuse_reset_pair,
)
from lp_resolve_agent.spaces.description import MAX_RAW_SIZE


def call_features(function: Callable[[Any], Any], batch: Any) -> Any:
    """The user's features of a batch. Most failures are of functions meant for one observation."""
    try:
        return function(batch)
    except Exception as error:
        shape = f", here of shape {batch.shape}" if isinstance(batch, np.ndarray) else ""
        raise InvalidValueError(
            f"The feature function raised {type(error).__name__}: {str(error).rstrip('.')}. It "
            f"gets a whole batch of n observations{shape}, and must return an array [n, k]."
        ) from error


class FunctionCodec:
    """Stands in for ``ObservationCodec``: the flat vector of an observation is its features.

    The function gets arrays with a batch axis in front, and tuples of anything else.
    """

    def __init__(
        self, space: Space[Any], function: Callable[[Any], Any], dimension: int | None = None
    ) -> None:
        self.space = space
        self._function = function
        size = sum(int(np.prod(leaf.shape or ())) for _, leaf in leaves(space))
        if size > MAX_RAW_SIZE:
            raise LimitError(
                f"An observation has {size:,} numbers, and the limit is {MAX_RAW_SIZE:,} even "
                "with a feature function. Shrink it with gymnasium.wrappers.ResizeObservation."
            )
        if dimension is None:
            scratch = copy.deepcopy(space)  # sampling moves a space's generator
            scratch.seed(0)
            shape = np.shape(call_features(function, self._stack([scratch.sample()])))
            dimension = shape[-1] if shape else 1
        if not 0 < dimension <= MAX_DIMENSION:
            raise LimitError(
                f"The feature function gives {dimension:,} features, and for this kind of "
                f"observation the limit is 1 to {MAX_DIMENSION:,}. Return fewer."
            )
        self.dimension: int = dimension
        self.low = np.full(dimension, -np.inf)
        self.high = np.full(dimension, np.inf)
        self.integer = np.zeros(dimension, dtype=bool)
        self.labels = [f"feature[{index}]" for index in range(dimension)]

    def encode(self, value: Any) -> FloatArray:
        """The features [d] of one observation."""
        return self.encode_each([value])[0]

    def encode_each(self, values: Sequence[Any]) -> FloatArray:
        """The features [n, d] of a sequence of observations."""
        if not len(values):
            return np.empty((0, self.dimension))
        return self._apply(self._stack(values), len(values))

    def read(self, value: Any, caller: str) -> tuple[FloatArray, bool]:
        """A user's observation or batch as [n, d], and whether it was a batch."""
        if not isinstance(self.space, spaces.Tuple):
            refuse_reset_pair(value, caller)
        if isinstance(value, list) and isinstance(self.space, spaces.Dict):
            return self.encode_each(value), True
        try:
            sizes = {_batch_size(pick(value, path), leaf) for path, leaf in leaves(self.space)}
            (size,) = sizes  # All the leaves must agree.
        except (TypeError, ValueError, KeyError, IndexError):
            refuse_reset_pair(value, caller)
            raise InvalidValueError(
                f"{caller} got an observation that does not fit the space {self.space}. "
                "Pass one observation, or a batch with one more axis in front."
            ) from None
        if size is None:
            return self.encode_each([value]), False
        batch = map_leaves(self.space, lambda path, leaf: _gather(pick(value, path), leaf))
        return self._apply(batch, size), True

    def _stack(self, values: Sequence[Any]) -> Any:
        """A sequence of observations as one batch, nested as the space is."""

        def part(path: Path, leaf: Space[Any]) -> Any:
            return _gather([pick(value, path) for value in values], leaf)

        return map_leaves(self.space, part)

    def _apply(self, batch: Any, size: int) -> FloatArray:
        """The features [size, d] of a batch, once their shape and values are checked."""
        features = call_features(self._function, batch)
        dense = features.toarray() if hasattr(features, "toarray") else features
        vectors = np.array(dense, dtype=np.float64)
        if vectors.shape != (size, self.dimension) or not np.isfinite(vectors).all():
            raise InvalidValueError(
                f"The feature function must return finite numbers of shape ({size}, "
                f"{self.dimension}) for a batch of {size}, and returned shape {vectors.shape}. "
                "Give it one row for each observation, with no NaN or infinity."
            )
        return vectors


Codec: TypeAlias = ObservationCodec | FunctionCodec


def _gather(items: Any, leaf: Space[Any]) -> Any:
    """One leaf's part of a batch: an array if the leaf holds numbers, and otherwise a tuple."""
    return np.asarray(items) if isinstance(leaf, ARRAY_SPACES) else tuple(items)


def _batch_size(value: Any, leaf: Space[Any]) -> int | None:
    """The size of a batch of the leaf space's members, or None if ``value`` is a single member."""
    if isinstance(leaf, ARRAY_SPACES):
        shape = np.shape(value)
        if leaf.shape not in (shape, shape[1:]):
            raise ValueError("wrong shape")
        return None if shape == leaf.shape else shape[0]
    if isinstance(leaf, spaces.Sequence | spaces.OneOf) and leaf.contains(value):
        return None
    return len(value) if type(value) in (list, tuple, np.ndarray) else None
