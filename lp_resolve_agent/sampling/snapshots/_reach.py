"""All that some values hold, in whatever way: tuples, closures, slots, or compiled objects."""

from __future__ import annotations

import contextlib
import gc
import logging
from collections import deque
from collections.abc import Iterator, Sequence
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from lp_resolve_agent.sampling._values import ATOMS

# These two keep a search of an environment with much data to some tens of milliseconds.
_MOST_ITEMS = 4096  # A longer container is taken for data, and is not entered.
_MOST_VALUES = 20_000  # The nearest are met first.

#: These belong to the whole process, and lead to all the rest of it.
_PUBLIC = (type, ModuleType, CodeType, logging.Logger)
_CONTAINERS = (list, tuple, dict, set, frozenset, deque)


def reachable(roots: Sequence[Any]) -> Iterator[Any]:
    """The roots and the values inside them, nearest first, except for numbers and strings."""
    met = {id(root): root for root in roots}  # It keeps them alive, so that no id is used again.
    waiting = deque(met.values())
    while waiting:
        value = waiting.popleft()
        yield value
        if len(met) >= _MOST_VALUES:
            continue
        for part in _parts(value):
            if type(part) not in ATOMS and id(part) not in met:
                met[id(part)] = part
                waiting.append(part)


def _parts(value: Any) -> Sequence[Any]:
    """What a value holds directly."""
    kind = type(value)
    if issubclass(kind, _PUBLIC):
        return ()
    if kind is FunctionType:
        return value.__closure__, value.__defaults__, value.__kwdefaults__
    if kind is np.ndarray:
        return list(value.flat) if value.dtype == object and value.size <= _MOST_ITEMS else ()
    if kind in _CONTAINERS and len(value) > _MOST_ITEMS:
        return ()
    if kind is dict and "__builtins__" in value:  # a module's globals
        return ()
    # Python makes an object's dictionary on demand. To ask for it keeps the order of the search.
    if kind.__dictoffset__:
        with contextlib.suppress(AttributeError):
            object.__getattribute__(value, "__dict__")
    return gc.get_referents(value)
