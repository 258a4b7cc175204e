"""Copying and comparing the nested values that environments take, give and hold."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import Wrapper, spaces

from lp_resolve_agent.spaces import ARRAY_SPACES

#: Types whose values can be shared between copies.
ATOMS = frozenset(
    {int, float, bool, complex, str, bytes, range, type(None)}
    | {kind for kind in np.sctypeDict.values() if issubclass(kind, np.number | np.bool_ | np.str_)}
)

# Lengths past which a list is handled as a whole, and below which an array is summed in Python.
# Both change the speed alone.
_LONG_ROW = 32
_SHORT_VECTOR = 32


def package_of(definition: Any) -> str:
    """The top-level package of a class or a function."""
    return str(getattr(definition, "__module__", "")).partition(".")[0]


def package_and_name(kind: type) -> tuple[str, str]:
    """A class's package and name, by which it is known without importing it."""
    return package_of(kind), kind.__name__


def _is_long_row(value: Any) -> bool:
    """Whether ``value`` is a list or tuple of atoms that is worth handling as a whole."""
    return (
        type(value) in (list, tuple)
        and len(value) > _LONG_ROW
        and ATOMS.issuperset(map(type, value))
    )


def detached(value: Any) -> Any:
    """A copy that shares nothing changeable with ``value``."""
    kind = type(value)
    if kind in ATOMS:
        return value
    if kind is np.ndarray and not value.dtype.hasobject:
        return value.copy()
    if kind is tuple or kind is list:
        return kind(value if _is_long_row(value) else map(detached, value))
    if kind is dict:
        return {key: detached(item) for key, item in value.items()}
    return copy.deepcopy(value)


def leaves(value: Any) -> Iterator[Any]:
    """The arrays, numbers and other objects inside nested containers."""
    if isinstance(value, Mapping):
        value = list(value.values())
    elif dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, tuple | list):
        for item in value:
            yield from leaves(item)
    else:
        yield value


def finite(value: Any) -> bool:
    """Whether no number in ``value`` is NaN or infinite."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind != "f":
            return True
        # On a short vector, Python's sum is several times quicker than NumPy's test.
        if value.ndim == 1 and len(value) < _SHORT_VECTOR and math.isfinite(sum(value.tolist())):
            return True
        return bool(np.isfinite(value).all())
    if isinstance(value, float | np.floating):
        return math.isfinite(value)
    return type(value) in ATOMS or all(leaf is value or finite(leaf) for leaf in leaves(value))


def same(first: Any, second: Any, relative: float = 1e-6, absolute: float = 1e-12) -> bool:
    """Whether two nested values agree, their floating-point numbers up to rounding."""
    if _is_long_row(first) and _is_long_row(second) and first == second:
        return True
    first_leaves = [np.asarray(leaf) for leaf in leaves(first)]
    second_leaves = [np.asarray(leaf) for leaf in leaves(second)]
    if len(first_leaves) != len(second_leaves):
        return False
    for one, other in zip(first_leaves, second_leaves, strict=True):
        kinds = {one.dtype.kind, other.dtype.kind}
        if one.shape == other.shape and "f" in kinds and kinds <= set("fiub"):
            if not np.allclose(one, other, relative, absolute, equal_nan=True):
                return False
        elif not np.array_equal(one, other):
            return False
    return True


def stacked(observations: Sequence[Any], space: spaces.Space[Any]) -> Any:
    """One array [n, ...] where the space's items are arrays or numbers, else a list."""
    if not isinstance(space, ARRAY_SPACES):
        return list(observations)
    if not len(observations):
        return np.empty((0, *(space.shape or ())), space.dtype)
    return np.array(observations)


def wrapper_chain(env: Any) -> list[Any]:
    """An environment's wrappers, from the outside in, and then its core."""
    layers = [env]
    while isinstance(layers[-1], Wrapper):
        layers.append(layers[-1].env)
    return layers
