"""What it costs to hold a state, and whether learning from set states is worth that."""

from __future__ import annotations

import pickle
import sys
import time
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from lp_resolve_agent.sampling._stepper import Stepper
from lp_resolve_agent.sampling._values import ATOMS

# What a learner may keep of held states, in all.
MAX_KEPT_BYTES = 200 * 10**6
MAX_KEPT_STATES = 50_000
_LEAST_KEPT_STATES = 500  # with fewer, a learner cannot go back to much of what it has seen
# Holding may take this long, or this many steps' time if that is more. MiniGrid takes a quarter
# of it, and so stays well clear on a busy machine.
_FREE_SECONDS = 2e-3
_FREE_STEPS = 3
_TIMINGS = 3  # at most
_CLEARLY_QUICK = _FREE_SECONDS / 4  # a timing below this need not be repeated


@dataclass(frozen=True)
class Cost:
    """The memory and the time that it takes to hold one state."""

    size: int  # bytes
    seconds: float  # to put it back and to take the next

    @classmethod
    def of(cls, stepper: Stepper, held: Any, observation: Any) -> Cost:
        """The cost of a held state, measured with no step. The least timing is least disturbed."""
        timings = []
        for _ in range(_TIMINGS):
            began = time.perf_counter()
            stepper.holder.put(held)
            stepper.holder.take(stepper.sandbox.stack)
            timings.append(time.perf_counter() - began)
            if timings[-1] < _CLEARLY_QUICK:
                break
        return cls(size_of((held, observation), set()), min(timings))

    @property
    def capacity(self) -> int:
        """How many such states may be kept."""
        return min(max(MAX_KEPT_BYTES // self.size, 1), MAX_KEPT_STATES)

    def objection(self, step_seconds: float, patience: float = 1) -> str:
        """Why online learning is the better choice, or an empty string.

        Holding may take ``patience`` times as long as is usually allowed.
        """
        slow = self.seconds > patience * max(_FREE_SECONDS, _FREE_STEPS * step_seconds)
        if not slow and self.capacity >= _LEAST_KEPT_STATES:
            return ""
        return (
            f"Holding one state takes {self.size / 1000:,.0f} kB and {1000 * self.seconds:,.1f} ms"
            f", against {1000 * step_seconds:,.2f} ms for a step. For cheap states, give the "
            "environment get_state() and set_state(state) methods that cover only what changes."
        )


def size_of(value: Any, seen: set[int]) -> int:
    """About the bytes that ``value`` keeps alive, beyond the objects whose ids are ``seen``.

    It adds to ``seen``. Names and code belong to no one state, and are not counted.
    """
    if id(value) in seen or isinstance(value, str | ModuleType) or callable(value):
        return 0
    seen.add(id(value))
    size = sys.getsizeof(value)
    if type(value) in ATOMS:
        return size
    if isinstance(value, np.ndarray):
        return max(size, value.nbytes)
    if isinstance(value, dict | list | tuple):
        items = value.values() if isinstance(value, dict) else value
        return size + sum(size_of(item, seen) for item in items)
    try:
        return size + len(pickle.dumps(value))
    except Exception:
        return size + size_of(getattr(value, "__dict__", None), seen)
