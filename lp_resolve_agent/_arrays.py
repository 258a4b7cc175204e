"""Names for the array types used throughout the package, and a few helpers for arrays."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]


def parts(count: int, size: int) -> list[slice]:
    """Slices that cut ``count`` items into runs of ``size``, so that work on them fits a cache.

    There is always at least one slice, so that the results for no items can still be joined.
    """
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]


def group_sums(groups: IntArray, table: FloatArray, size: int) -> FloatArray:
    """The sums [size, t] of the rows of a table [n, t] in each of their groups [n]."""
    return np.column_stack([np.bincount(groups, column, size) for column in table.T])


def tie_breakers(count: int) -> FloatArray:
    """[count] distinct numbers in [0, 1), of which any run of neighbours is spread evenly."""
    return np.arange(count) * 0.618034 % 1


def take(handles: Any, indices: IntArray) -> Sequence[Any]:
    """The handles of simulator states at these indices.

    A simulator's own batch of handles is indexed at once, which is far cheaper than a loop.
    """
    if isinstance(handles, list | tuple):
        return [handles[index] for index in indices.tolist()]
    return handles[indices]
