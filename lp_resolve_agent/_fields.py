"""Checks for the fields of frozen settings objects.

Each check raises an error that names the field, or else stores the field again as plain Python
numbers, so that equal settings compare equal and can be saved.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.errors import InvalidValueError


def refuse(settings: Any, name: str, wanted: str) -> InvalidValueError:
    """The error for a field that is not what it should be."""
    given = getattr(settings, name)
    return InvalidValueError(f"{type(settings).__name__}: {name} must be {wanted}, not {given!r}.")


def check_count(settings: Any, name: str, least: int, per_axis: bool = False) -> None:
    """Require a whole number from ``least`` up; if ``per_axis``, also allow a sequence of them."""
    given = getattr(settings, name)
    is_sequence = isinstance(given, list | tuple | np.ndarray) and np.ndim(given) > 0
    several = per_axis and is_sequence
    counts = list(given) if several else [given]
    if not counts or not all(_is_whole(count) and count >= least for count in counts):
        alternative = ", or one for each coordinate" if per_axis else ""
        raise refuse(settings, name, f"a whole number from {least} up{alternative}")
    _store(settings, name, tuple(map(int, counts)) if several else int(given))


def check_positive(settings: Any, name: str, below: float = math.inf) -> None:
    """Require a number strictly between 0 and ``below``."""
    given = getattr(settings, name)
    if not (_is_finite_number(given) and 0 < given < below):
        limit = f" and below {below:g}" if below < math.inf else ""
        raise refuse(settings, name, f"a number above 0{limit}")
    _store(settings, name, float(given))


def check_switch(settings: Any, name: str) -> None:
    """Require True or False."""
    if not isinstance(getattr(settings, name), bool | np.bool_):
        raise refuse(settings, name, "True or False")
    _store(settings, name, bool(getattr(settings, name)))


def check_bounds(settings: Any) -> None:
    """Require ``low`` and ``high`` each to be None, a finite number, or one for each coordinate."""
    for name in ("low", "high"):
        given = getattr(settings, name)
        if given is None:
            continue
        values = np.asarray(given, dtype=object).ravel()
        if not len(values) or not all(map(_is_finite_number, values)):
            raise refuse(settings, name, "a finite number, or one for each coordinate")
        _store(settings, name, tuple(map(float, values)) if np.ndim(given) else float(given))


def per_axis(settings: Any, name: str, dimension: int) -> Sequence[Any]:
    """A field's value for each of ``dimension`` coordinates. A single value is repeated."""
    given = getattr(settings, name)
    if not isinstance(given, tuple):
        return (given,) * dimension
    if len(given) != dimension:
        raise refuse(settings, name, f"one number, or one for each of {dimension} coordinates")
    return given


def own_bounds(settings: Any, low: ArrayLike, high: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """The settings' ``low`` and ``high`` [n] where it has them, and otherwise those given."""
    low = np.array(low, dtype=float).ravel()
    high = np.array(high, dtype=float).ravel()
    if low.shape != high.shape:
        raise InvalidValueError(f"low has {len(low)} values and high {len(high)}; make them match.")
    if settings.low is not None:
        low = np.array(per_axis(settings, "low", len(low)))
    if settings.high is not None:
        high = np.array(per_axis(settings, "high", len(low)))
    if (low > high).any():
        raise InvalidValueError(
            f"{type(settings).__name__}: low {low} is above high {high}; swap them."
        )
    return low, high


def _store(settings: Any, name: str, value: Any) -> None:
    """Set a field although its dataclass is frozen."""
    vars(settings)[name] = value


def _is_whole(value: Any) -> bool:
    return _is_finite_number(value) and value == int(value)


def _is_finite_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
