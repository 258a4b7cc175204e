"""Reads the arguments of ``Agent.from_arrays``, in any layout that their shapes settle."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium import spaces
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.agent._settings import SpacesOnly, checked_limit, whole_number
from lp_resolve_agent.candidates.arrays.mdp import KnownMDP
from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError, LimitError
from lp_resolve_agent.lp._policy_iteration import compact
from lp_resolve_agent.spaces.actions import MAX_ACTIONS

#: The most states × actions × readings of the clock.
MAX_TIMED_ROWS = 50_000_000
_ROUNDING = 1e-6  # of a sum of chances, which may have been float32
_ORDERS = "action-first", "state-first"
_LAYOUTS = 'order="action-first" for P[a, s, s′], or order="state-first" for P[s, a, s′]'
_FOR_STEPS = "features constraints method access solver actions model baseline duration"


@dataclass(frozen=True)
class Known(SpacesOnly):
    """Stands in for an environment whose arrays are known."""

    known: KnownMDP


def read_arrays(
    transitions: Any, rewards: Any, order: Any, starts: Any, costs: Any, horizon: Any, settings: Any
) -> tuple[Known, dict[str, Any]]:
    """The MDP, which shares no memory with the arguments, and the keywords for ``Agent``."""
    if unused := [name for name in _FOR_STEPS.split() if settings.get(name) is not None]:
        raise InvalidTypeError(f"from_arrays() solves the arrays exactly; leave {unused[0]}= out.")
    steps = 0 if horizon is None else whole_number("horizon", horizon)
    if steps and settings.get("criterion") == "average":
        raise InvalidValueError('criterion="average" is for runs with no end; leave horizon= out.')
    if steps and "gamma" not in settings:
        settings = {"criterion": "total"} | settings
    given, shape = _stacked(transitions, "transitions")
    layout = _Layout.of(shape, order)
    size, count = layout.size, layout.count
    if count > MAX_ACTIONS or bool(steps) * (steps + 1) * size * count > MAX_TIMED_ROWS:
        raise LimitError(
            f"The arrays have {size:,} states and {count:,} actions, with horizon={horizon}. The "
            f"limits are {MAX_ACTIONS:,} actions, and {MAX_TIMED_ROWS:,} for states × actions × "
            "(horizon + 1). Use fewer actions, or a discount in place of a long horizon."
        )
    moves = compact(layout.by_state(given))
    if not (least := moves.data.min(initial=1)) > 0:
        moves.eliminate_zeros()
    table = layout.table(rewards, "rewards", moves)
    _refuse(~(table < np.inf), table, "The reward", "Pass numbers, or -inf to forbid an action.")
    if not (allowed := table > -np.inf).all():
        if not (live := allowed.any(axis=1)).all():
            raise InvalidValueError(
                f"Every action in state {live.argmin()} has the reward -inf. Allow at least one; "
                "in a final state, let it stay there with the reward 0."
            )
        moves.data[~allowed.ravel().repeat(np.diff(moves.indptr))] = 0.0
        moves.eliminate_zeros()
    if not least >= 0:
        lowest = moves.min(axis=1).toarray().reshape(table.shape)
        _refuse(~(lowest >= 0), lowest, "A chance", "Pass chances from 0 to 1.")
    sums = np.where(allowed, (moves @ np.ones(size)).reshape(table.shape), 1.0)
    if (errors := np.abs(sums - 1)).max() > 1e-14:
        cure = "Make it 1, along the last axis. To end a run, move to a state that is never left."
        _refuse(errors > _ROUNDING, sums, "The sum of the chances", cure)
        moves.data /= sums.ravel().repeat(np.diff(moves.indptr))
    named, limit = _named(costs, settings.get("cost_limit"))
    spent = np.zeros((size, count, len(named)))
    for place, (key, cost) in enumerate(named.items()):
        spent[..., place] = one = np.where(allowed, layout.table(cost, "costs", moves), 0.0)
        _refuse(~np.isfinite(one), one, f"The cost {key!r}", "Pass finite numbers.")
    mdp = KnownMDP.of(moves, table, spent, _distribution(starts, size), steps)
    space: Any = spaces.MultiDiscrete([size, steps + 1]) if steps else spaces.Discrete(size)
    return Known(space, spaces.Discrete(count), mdp), settings | {"cost_limit": limit}


@dataclass(frozen=True)
class _Layout:
    """How the user's transitions are laid out."""

    shape: tuple[int, ...]
    size: int
    count: int
    action_first: bool

    @staticmethod
    def of(shape: tuple[int, ...], order: Any) -> _Layout:
        if order is not None and (not isinstance(order, str) or order not in _ORDERS):
            raise InvalidValueError(f"There is no order={order!r}. Pass {_LAYOUTS}.")
        size = shape[-1] if shape and all(shape) else 0
        count = math.prod(shape[:-1]) // max(size, 1)
        forms = dict(zip(_ORDERS, [(count, size, size), (size, count, size)], strict=True))
        fits = [
            x for x in _ORDERS if order in (None, x) and shape in (forms[x], (size * count, size))
        ]
        if not (fits and size):
            raise InvalidValueError(
                f"transitions of shape {shape} do not fit order={order!r}. Pass [A, S, S] "
                '("action-first"), [S, A, S] ("state-first"), or either stacked as [S·A, S].'
            )
        if len(fits) > 1 and min(size, count) > 1:
            raise InvalidValueError(
                f"The shape {shape} leaves open whether the action or the state comes first. "
                f"Pass {_LAYOUTS}. Stacking a matrix for each action gives the first."
            )
        return _Layout(shape, size, count, fits[0] == _ORDERS[0])

    def by_state(self, stacked: Any) -> sparse.csr_array:
        """A copy [S·A, ·] in which row s·A + a is action a at state s."""
        if not self.action_first:
            return sparse.csr_array(stacked, dtype=float, copy=True)
        rows = np.arange(self.size * self.count).reshape(self.count, self.size).T.ravel()
        return sparse.csr_array(stacked, dtype=float)[rows]

    def table(self, given: Any, name: str, moves: sparse.csr_array) -> FloatArray:
        """Rewards or costs as [S, A]; if they are by transition, their means."""
        (values, shape), wanted = _stacked(given, name), (self.size, self.count)
        if shape in (wanted, wanted[:1]):
            values = values.toarray() if sparse.issparse(values) else values
            return np.broadcast_to(values.reshape(self.size, -1), wanted).astype(float, order="C")
        if len(self.shape) == 2 and shape == self.shape[:1]:
            return np.array(self.by_state(values.reshape(-1, 1)).toarray()).reshape(wanted)
        if shape != self.shape:
            raise InvalidValueError(
                f"{name} of shape {shape} do not fit {self.size:,} states and {self.count:,} "
                f"actions. Pass {wanted[:1]} by state, {wanted} by state and action, or "
                f"{self.shape} by transition.{' Transpose them.' * (shape == wanted[::-1])}"
            )
        paid, lengths = self.by_state(values), np.diff(moves.indptr)
        rows = np.arange(len(lengths)).repeat(lengths)
        met = np.ravel(paid[rows, moves.indices]) if len(rows) else np.zeros(0)
        means = np.bincount(rows, np.where(np.isinf(met), met, met * moves.data), len(lengths))
        with np.errstate(invalid="ignore"):
            barred = (lengths == 0) & (paid @ np.ones(self.size) == -np.inf)
        return np.where(barred, -np.inf, means).reshape(wanted)


def _stacked(given: Any, name: str) -> tuple[Any, tuple[int, ...]]:
    """An array with its first two axes joined if it has three, and the shape that it had."""
    listed = isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)
    try:
        if listed and any(map(sparse.issparse, given)):
            (shape,) = {np.shape(each) for each in given}
            array = sparse.vstack([sparse.csr_array(each) for each in given], format="csr")
            shape = (len(given), *shape)
        else:
            array = (
                given if sparse.issparse(given) else np.asarray(list(given) if listed else given)
            )
            shape = array.shape
        if array.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError):
        raise InvalidTypeError(
            f"{name} must be an array of real numbers, a SciPy sparse matrix, or a list of "
            f"matrices of one shape; this {type(given).__name__} is not."
        ) from None
    return array.reshape(shape[0] * shape[1], shape[2]) if array.ndim == 3 else array, shape


def _named(costs: Any, cost_limit: Any) -> tuple[dict[str, Any], Any]:
    """The costs in the order of their limits, and ``cost_limit`` with an entry for each."""
    named = {} if costs is None else dict(costs) if isinstance(costs, Mapping) else {"cost": costs}
    limit = checked_limit(cost_limit)
    if limit is None:
        return named, dict.fromkeys(named, math.inf) or None
    limits = limit if isinstance(limit, dict) else {next(iter(named), "cost"): limit}
    if limits.keys() != named.keys():
        raise InvalidValueError(
            f"cost_limit= limits {list(limits)}, and costs= gives {list(named)}. Pass an array and "
            "a number, or two dictionaries with the same keys; math.inf is no limit."
        )
    return {key: named[key] for key in limits}, limits if isinstance(costs, Mapping) else limit


def _distribution(starts: Any, size: int) -> FloatArray:
    if starts is None:
        return np.full(size, 1 / size)
    given = np.arange(size) == starts if isinstance(starts, Integral) else starts
    mu, shape = _stacked(given, "starts")
    if shape != (size,) or not (mu.min() >= 0 and abs(mu.sum() - 1) <= _ROUNDING):
        raise InvalidValueError(
            f"starts= takes one state from 0 to {size - 1:,}, or {size:,} chances that sum to 1."
        )
    return np.asarray(mu.astype(float) / mu.sum(dtype=float))


def _refuse(wrong: Any, table: FloatArray, what: str, cure: str) -> None:
    if wrong.any():
        state, action = np.argwhere(wrong)[0]
        raise InvalidValueError(
            f"{what} for state {state} and action {action} is {table[state, action]:.9g}. {cure}"
        )
