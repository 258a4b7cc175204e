"""Where the rows of the LP are. Each chosen state gives one row for each action allowed in it.

Observations here are flat vectors [S, n]; with one coordinate, [S] will do. ``mu`` weighs the
states in the objective: it is a function from observations [S, n] to weights [S], which need not
sum to one. By default all states weigh the same.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent._fields import check_bounds, check_count, refuse
from lp_resolve_agent.errors import InvalidValueError, LimitError

MAX_ROWS = 2_000_000  # bounds the memory of an LP

#: A function from observations [S, n] to their weights [S] in the objective.
Weighing: TypeAlias = Callable[[FloatArray], ArrayLike]


@dataclass(frozen=True)
class Grid:
    """States on an even grid. Points that settle the same state count once.

    Attributes:
        points: how many on each coordinate, ends included; or one count for each coordinate.
            By default, as many as the budget allows.
        low, high: the grid's corners, by default the observation space's.
    """

    points: int | Sequence[int] | None = None
    low: float | Sequence[float] | None = None
    high: float | Sequence[float] | None = None
    mu: Weighing | None = None

    def __post_init__(self) -> None:
        if self.points is not None:
            check_count(self, "points", 1, per_axis=True)
        check_bounds(self)
        _check_weighing(self)


@dataclass(frozen=True)
class Sampled:
    """States drawn from a distribution. Without ``mu``, a state drawn twice weighs double.

    Attributes:
        count: the number of draws.
        distribution: ``"uniform"`` over the observation space; ``"rollouts"``, for the states
            that episodes pass through; or a function ``(rng, count) -> observations``.
    """

    count: int
    distribution: str | Callable[[np.random.Generator, int], ArrayLike] = "uniform"
    mu: Weighing | None = None

    def __post_init__(self) -> None:
        check_count(self, "count", 1)
        distribution = self.distribution
        is_name = isinstance(distribution, str) and distribution in ("uniform", "rollouts")
        if not (is_name or callable(distribution)):
            raise refuse(self, "distribution", "'uniform', 'rollouts' or a function (rng, count)")
        _check_weighing(self)


@dataclass(frozen=True, eq=False)
class Listed:
    """The given states. Here ``mu`` may also be an array, with one weight for each."""

    observations: ArrayLike
    mu: Weighing | ArrayLike | None = None

    def __post_init__(self) -> None:
        # The dataclass is frozen, so the checked copies go straight into its dictionary.
        vars(self)["observations"] = as_observations(self.observations)
        if self.mu is not None and not callable(self.mu):
            vars(self)["mu"] = as_observations(self.mu, "mu").ravel()


Constraints: TypeAlias = Grid | Sampled | Listed


def as_observations(given: Any, name: str = "The states of constraints=") -> FloatArray:
    """A copy of a user's batch as flat vectors [S, n]. Errors call the batch by its ``name``."""
    if isinstance(given, range | list | tuple | np.ndarray) and _length(given) > MAX_ROWS:
        raise LimitError(
            f"{name} are more than the limit of {MAX_ROWS:,} rows. Choose fewer states."
        )
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)  # which is refused below
    if not (array.ndim and array.size and np.isfinite(array).all()):
        raise InvalidValueError(
            f"{name} must be a non-empty array of finite numbers, with one entry for each state."
        )
    return array.reshape(len(array), -1)


def _length(given: Any) -> float:
    """The number of entries of a batch, found without making an array of it."""
    try:
        return len(given)
    except OverflowError:  # a range can be longer than len() can say
        return np.inf
    except TypeError:  # an array with no axis
        return 0


def _check_weighing(settings: Grid | Sampled) -> None:
    """Refuse a ``mu`` that is given and is no function."""
    if settings.mu is not None and not callable(settings.mu):
        raise refuse(settings, "mu", "a function from a batch of observations to their weights")
