"""The layouts in which ``Agent.from_arrays`` takes transitions, rewards and costs.

With S states and A actions, all of them become matrices whose row s·A + a is action a at state s.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError

_ACTION_FIRST = "action-first"
_STATE_FIRST = "state-first"
_EITHER_ORDER = 'order="action-first" for P[a, s, s′], or order="state-first" for P[s, a, s′]'


class Stacked(NamedTuple):
    """One of the user's arrays, with its first two axes joined if it has three."""

    array: Any  # dense or sparse
    shape: tuple[int, ...]  # as it was given


def stacked(given: Any, name: str) -> Stacked:
    """Read an array, a sparse matrix or a list of matrices. ``name`` is for the message."""
    is_list = isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)
    try:
        if is_list and any(map(sparse.issparse, given)):
            (common_shape,) = {np.shape(matrix) for matrix in given}
            array = sparse.vstack([sparse.csr_array(matrix) for matrix in given], format="csr")
            shape = (len(given), *common_shape)
        elif sparse.issparse(given):
            array = given
            shape = array.shape
        else:
            array = np.asarray(list(given) if is_list else given)
            shape = array.shape
        if array.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError):
        raise InvalidTypeError(
            f"{name} must be an array of real numbers, a SciPy sparse matrix, or a list of "
            f"matrices of one shape; this {type(given).__name__} is not."
        ) from None
    if array.ndim == 3:
        array = array.reshape(shape[0] * shape[1], shape[2])
    return Stacked(array, shape)


@dataclass(frozen=True)
class Layout:
    """How the user's transitions are laid out."""

    shape: tuple[int, ...]
    states: int
    actions: int
    action_first: bool

    @staticmethod
    def of(shape: tuple[int, ...], order: Any) -> Layout:
        """The one layout that fits the shape of the transitions, and ``order`` if it is given."""
        orders = (_ACTION_FIRST, _STATE_FIRST)
        if order is not None and (not isinstance(order, str) or order not in orders):
            raise InvalidValueError(f"There is no order={order!r}. Pass {_EITHER_ORDER}.")
        states = shape[-1] if shape and all(shape) else 0
        actions = math.prod(shape[:-1]) // max(states, 1)
        as_one_matrix = (states * actions, states)
        fitting_shapes = {
            _ACTION_FIRST: [(actions, states, states), as_one_matrix],
            _STATE_FIRST: [(states, actions, states), as_one_matrix],
        }
        allowed_orders = orders if order is None else (order,)
        fitting = [name for name in allowed_orders if shape in fitting_shapes[name]]
        if not fitting or states == 0:
            raise InvalidValueError(
                f"transitions of shape {shape} do not fit order={order!r}. Pass [A, S, S] "
                '("action-first"), [S, A, S] ("state-first"), or either stacked as [S·A, S].'
            )
        if len(fitting) > 1 and min(states, actions) > 1:
            raise InvalidValueError(
                f"The shape {shape} leaves open whether the action or the state comes first. "
                f"Pass {_EITHER_ORDER}. Stacking a matrix for each action gives the first."
            )
        return Layout(shape, states, actions, action_first=fitting[0] == _ACTION_FIRST)

    def by_state(self, matrix: Any) -> sparse.csr_array:
        """A copy [S·A, ·] of a stacked matrix in which row s·A + a is action a at state s."""
        if not self.action_first:
            return sparse.csr_array(matrix, dtype=float, copy=True)
        rows = np.arange(self.states * self.actions).reshape(self.actions, self.states).T.ravel()
        return sparse.csr_array(matrix, dtype=float)[rows]

    def table(self, given: Any, name: str, chances: sparse.csr_array) -> FloatArray:
        """Rewards or costs as [S, A]. Those by transition are averaged by ``chances`` [S·A, S]."""
        values, shape = stacked(given, name)
        by_state = (self.states,)
        by_pair = (self.states, self.actions)
        if shape in (by_pair, by_state):
            dense = values.toarray() if sparse.issparse(values) else values
            table = np.broadcast_to(dense.reshape(self.states, -1), by_pair)
            return table.astype(float, order="C")
        if len(self.shape) == 2 and shape == self.shape[:1]:  # one for each stacked row
            return np.array(self.by_state(values.reshape(-1, 1)).toarray()).reshape(by_pair)
        if shape != self.shape:
            hint = " Transpose them." if shape == (self.actions, self.states) else ""
            raise InvalidValueError(
                f"{name} of shape {shape} do not fit {self.states:,} states and {self.actions:,} "
                f"actions. Pass {by_state} by state, {by_pair} by state and action, or "
                f"{self.shape} by transition.{hint}"
            )
        return _expected(self.by_state(values), chances).reshape(by_pair)


def _expected(values: sparse.csr_array, chances: sparse.csr_array) -> FloatArray:
    """The mean [S·A] of values [S·A, S] over each row's successors."""
    row_count, states = chances.shape
    successor_counts = np.diff(chances.indptr)
    rows = np.arange(row_count).repeat(successor_counts)
    possible = np.ravel(values[rows, chances.indices]) if len(rows) else np.zeros(0)
    terms = np.where(np.isinf(possible), possible, possible * chances.data)
    means = np.bincount(rows, terms, minlength=row_count)
    # A forbidden action may have no successors at all, and then its -inf is in no term.
    with np.errstate(invalid="ignore"):
        is_forbidden = (successor_counts == 0) & (values @ np.ones(states) == -np.inf)
    return np.where(is_forbidden, -np.inf, means)
