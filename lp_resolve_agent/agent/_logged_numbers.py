"""Checks the numbers and the flags that the user gives for each logged step."""

from __future__ import annotations

from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.spaces import numeric


def read_numbers(value: Any, count: int, name: str, caller: str) -> FloatArray:
    """A finite number [count] for each step. A single number stands for all of them."""
    try:
        numbers = numeric(value)
    except ValueError:
        numbers = None
    if numbers is None or not _has_a_number_for_each(numbers, count):
        raise InvalidValueError(f"{caller} needs one number as `{name}` for each of {count} steps.")
    if not np.isfinite(numbers).all():
        raise InvalidValueError(f"{caller} got NaN or infinity as `{name}`; leave such steps out.")
    return np.broadcast_to(numbers.reshape(-1), count).astype(np.float64)


def read_flags(value: Any, count: int, name: str, caller: str) -> BoolArray:
    """A flag [count] for each step. A single flag stands for all of them."""
    numbers = read_numbers(value, count, name, caller)
    if ((numbers != 0) & (numbers != 1)).any():
        raise InvalidValueError(
            f"{caller} needs true or false as `{name}`. The order of arguments is observation, "
            "action, reward, next_observation, terminated, truncated."
        )
    return numbers == 1


def _has_a_number_for_each(array: np.ndarray, count: int) -> bool:
    is_real = array.dtype.kind in "biuf"
    return is_real and (array.ndim == 0 or array.size == len(array) == count)
