"""Random draws of stored steps, which favour the recent ones."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import IntArray

#: The steps in a survey: enough for spreads to within a few per cent.
SURVEYED = 3_000

_RATE = 1e-2  # of learning, at the start of each fit; tuned for the least error in a given time
_WARM_UP = 5  # batches over which the rate rises at first


class Batch(NamedTuple):
    """One step of training."""

    rows: IntArray  # [E, n] the steps that each member sees
    rate: float  # of learning


def recent_rows(count: int, size: int, rng: np.random.Generator) -> IntArray:
    """``size`` draws among ``count`` steps in the order of time. Half fall in the last quarter."""
    return count - 1 - (count * rng.random(size) ** 2).astype(np.intp)


def draw_batches(
    count: int, batches: int, size: int, rng: np.random.Generator, members: int = 1
) -> Iterator[Batch]:
    """Batches of ``size`` among ``count`` steps for each member, at a rate that falls to 0."""
    for batch in range(batches):
        rows = recent_rows(count, members * size, rng)
        rate = _RATE * min(1 - batch / batches, (1 + batch) / _WARM_UP)
        yield Batch(rows.reshape(members, -1), rate)
