"""The states found so far, and running sums of what followed each of their actions.

Row ``s·A + a`` is action ``a`` at state ``s``. No step is kept: memory grows with the number of
distinct outcomes, not with the budget.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base.records import Saved, Steps, shows_reward
from lp_resolve_agent.base.saved import checked
from lp_resolve_agent.features import QuantileNeighbours, keys_of

MAX_STATES = 200_000
MAX_CELLS = 4_000_000  # bounds both states × actions and states × coordinates
_KEY_BITS = 20  # an outcome's key is its row, shifted by this much, plus its successor
_PENDING = 200_000  # steps that may wait to be merged


@dataclass(frozen=True)
class Outcomes:
    """The distinct (row, successor) pairs seen, sorted by row."""

    rows: IntArray  # [E]
    successors: IntArray  # [E]
    counts: FloatArray  # [E]
    ends: FloatArray  # [E] the share of them that terminated
    rewards: FloatArray  # [E] their mean reward, in units of ``Counts.unit``
    variances: FloatArray  # [E] and its variance
    costs: FloatArray  # [E, C] their mean costs
    cost_variances: FloatArray  # [E, C]

    def paying(self, weights: FloatArray) -> Outcomes:
        """The same outcomes, paying a sum of the reward and the costs, weighted [1 + C]."""
        rewards = weights[0] * self.rewards + self.costs @ weights[1:]
        variances = weights[0] ** 2 * self.variances + self.cost_variances @ weights[1:] ** 2
        return replace(self, rewards=rewards, variances=variances)

    @cached_property
    def noisy(self) -> bool:
        """Whether any row has given two different results."""
        mixed = (self.ends > 0) & (self.ends < 1)
        varied = self.variances.any() or self.cost_variances.any()
        return bool((np.diff(self.rows) == 0).any() or mixed.any() or varied)


class Counts:
    """The tabular model. Past ``capacity``, a new state counts as its nearest."""

    def __init__(self, dimension: int, actions: int, costs: int = 0) -> None:
        self.actions = actions
        self.capacity = max(1, min(MAX_STATES, MAX_CELLS // max(actions, dimension)))
        self.steps = 0
        self.unit = 0.0  # the size of a reward; 0 until one is not zero
        self._numbers: dict[bytes, int] = {}
        self._neighbours: QuantileNeighbours | None = None
        self._table: dict[str, Any] = {
            "observations": np.zeros((0, dimension)),
            "masks": np.zeros((0, actions), dtype=bool),  # the union of those seen
            "tries": np.zeros((0, actions), dtype=np.int64),
            "starts": np.zeros(0, dtype=np.int64),
            "live": np.zeros(0, dtype=bool),
        }
        self._keys: IntArray = np.zeros(0, dtype=np.int64)
        self._sums: FloatArray = np.zeros((4 + 2 * costs, 0))  # of 1, the end, r, r², c, c², …
        self._pending: list[tuple[IntArray, FloatArray]] = []
        self._merged = 0

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def observations(self) -> FloatArray:
        """[S, o]"""
        return self._table["observations"][: len(self)]

    @property
    def tries(self) -> IntArray:
        """[S, A] samples of each row."""
        return self._table["tries"][: len(self)]

    @property
    def starts(self) -> IntArray:
        """[S] episodes seen to open at each state."""
        return self._table["starts"][: len(self)]

    @property
    def live(self) -> BoolArray:
        """[S] states that were seen other than at the end of an episode."""
        return self._table["live"][: len(self)]

    def allowed(self, states: IntArray | slice = slice(None)) -> BoolArray:
        """[n, A] the rows that exist at these states."""
        masks = self._table["masks"][: len(self)][states]
        return (masks | ~masks.any(axis=1, keepdims=True)) & self.live[states, None]

    def add_starts(self, observations: FloatArray, masks: BoolArray | None) -> IntArray:
        """Note draws from the start distribution, and return their states."""
        states = self._number(observations, masks)
        self.live[states] = True
        np.add.at(self.starts, states, 1)
        return states

    def add(self, steps: Steps) -> None:
        """Note these steps."""
        states = self._number(steps.observations, steps.masks)
        successors = self._number(steps.next_observations, steps.next_masks)
        self.live[states] = True
        self.live[successors[~steps.terminated]] = True
        np.add.at(self.starts, states[steps.first], 1)
        rows = states * self.actions + steps.actions
        np.add.at(self.tries.reshape(-1), rows, 1)
        rewards = self._in_units(steps.rewards)
        signals = [rewards, *(() if steps.costs is None else steps.costs.T)]
        powers = [signal**power for signal in signals for power in (1, 2)]
        sums = np.stack([np.ones(len(steps)), steps.terminated, *powers[: len(self._sums) - 2]])
        self._pending.append(((rows << _KEY_BITS) + successors, sums))
        self.steps += len(steps)
        if self.steps - self._merged > max(_PENDING, len(self._keys)):
            self._merge()

    def forget(self) -> None:
        """Let go of the steps, but keep the states' numbers and the starts."""
        self._keys, self._sums, self._pending = self._keys[:0], self._sums[:, :0], []
        self.tries[:] = self.live[:] = self.steps = self._merged = 0
        self.live[self.starts > 0] = True

    def spread(self, pooled: Counts, layers: list[FloatArray], salvage: FloatArray) -> None:
        """Take the steps of ``pooled`` as steps from each layer of states [S, o] to the next.

        Those into the last layer end the episode, and each outcome pays its ``salvage`` [E] too.
        """
        self.forget()
        pooled._merge()
        masks = pooled._table["masks"][: len(pooled)]
        numbers = np.array([self._number(layer, masks) for layer in layers])
        rows, successors = np.divmod(pooled._keys, 1 << _KEY_BITS)
        rows = numbers[:-1, rows // self.actions] * self.actions + rows % self.actions
        self.unit, self.steps = pooled.unit or 1.0, pooled.steps
        sums = np.tile(pooled._sums, len(rows))
        last, extra = sums[:, -len(successors) :], salvage / self.unit
        last[3] += extra * (2 * last[2] + extra * last[0])
        last[1], last[2] = last[0], last[2] + extra * last[0]
        self._pending.append((((rows << _KEY_BITS) + numbers[1:, successors]).ravel(), sums))
        np.add.at(self.tries.reshape(-1), rows.ravel(), sums[0].astype(np.int64))
        self.live[numbers[:-1, pooled.live]] = True

    def states_of(self, observations: FloatArray) -> IntArray:
        """The state [n] of each observation, or -1 if it is new and there is room for it."""
        states = np.array([self._numbers.get(key, -1) for key in keys_of(observations)], np.int64)
        if len(self) >= self.capacity and (new := states < 0).any():
            self._neighbours = self._neighbours or QuantileNeighbours(self.observations)
            states[new] = self._neighbours.nearest(observations[new], 1)[:, 0]
        return states

    def outcomes_of(self, steps: Steps) -> IntArray:
        """The place [n] of each step among the ``outcomes``, or -1 if it is none of them."""
        self._merge()
        states, successors = map(self.states_of, (steps.observations, steps.next_observations))
        keys = ((states * self.actions + steps.actions) << _KEY_BITS) + successors
        return np.where(np.isin(keys, self._keys), self._keys.searchsorted(keys), -1)

    @property
    def rewarded(self) -> bool:
        """Whether the rewards tell states apart, or there is but one set of choices."""
        seen, allowed = self.outcomes(), self.allowed()[self.live]
        if len(allowed) < 2 or (allowed != allowed[0]).any():
            return True
        signals = np.column_stack([seen.rewards, seen.costs])
        return shows_reward(seen.rows % self.actions, signals, seen.ends > 0)

    def outcomes(self) -> Outcomes:
        self._merge()
        counts = self._sums[0]
        ends, means, squares = (self._sums[rows] / counts for rows in (1, np.s_[2::2], np.s_[3::2]))
        variances = squares - means**2
        variances[variances < 1e-9 * squares] = 0.0  # rounding, not noise
        rows, successors = np.divmod(self._keys, 1 << _KEY_BITS)
        costs = means[1:].T, variances[1:].T
        return Outcomes(rows, successors, counts, ends, means[0], variances[0], *costs)

    def save(self) -> Saved:
        self._merge()
        table = {name: column[: len(self)].copy() for name, column in self._table.items()}
        del table["tries"]
        return {**table, "keys": self._keys, "sums": self._sums, "unit": self.unit}

    def restore(self, saved: Saved) -> None:
        size = len(saved["observations"])
        table = {
            name: checked(saved, name, type(column.dtype.type().item()), size, *column.shape[1:])
            for name, column in self._table.items()
            if name != "tries"
        }
        keys = checked(saved, "keys", int, len(saved["keys"]))
        sums = checked(saved, "sums", float, len(self._sums), len(keys))
        unit = float(checked(saved, "unit", float))
        numbers = {key: state for state, key in enumerate(keys_of(table["observations"]))}
        rows, successors = np.divmod(keys, 1 << _KEY_BITS)
        if not (
            len(numbers) == size <= self.capacity
            and (np.diff(keys) > 0).all()
            and ((rows >= 0) & (rows < size * self.actions) & (successors < size)).all()
            and ((sums[0] >= 1) & (sums[0] < 2**53) & (sums[1] >= 0) & (sums[1] <= sums[0])).all()
            and (table["starts"] >= 0).all()
            and unit >= 0
        ):
            raise ValueError("the tabular counts contradict each other")
        tries = np.bincount(rows, sums[0], size * self.actions).astype(np.int64)
        self._table = {**table, "tries": tries.reshape(size, self.actions)}
        self._numbers, self._keys, self._sums, self.unit = numbers, keys, sums, unit
        self.steps = self._merged = int(tries.sum())

    def _number(self, observations: FloatArray, masks: BoolArray | None) -> IntArray:
        """The state of each observation, making new ones while there is room."""
        keys, numbers = keys_of(observations), self._numbers
        states = np.array([numbers.get(key, -1) for key in keys], dtype=np.int64)
        new = np.flatnonzero(states < 0)
        if len(new) and len(self) < self.capacity:
            self._reserve(min(len(self) + len(new), self.capacity))
            for place in new.tolist():
                if len(numbers) < self.capacity:
                    numbers.setdefault(keys[place], len(numbers))
                states[place] = numbers.get(keys[place], -1)
            placed = new[states[new] >= 0]
            self.observations[states[placed]] = observations[placed]
        own = states >= 0
        if masks is not None:
            places, actions = np.nonzero(masks & own[:, None])
            self._table["masks"][states[places], actions] = True
        if not own.all():
            states[~own] = self.states_of(observations[~own])
        return states

    def _reserve(self, size: int) -> None:
        room = len(self._table["live"])
        if size > room:
            more = min(max(size, 2 * room), self.capacity) - room
            for name, column in self._table.items():
                extra = np.zeros((more, *column.shape[1:]), column.dtype)
                self._table[name] = np.concatenate([column, extra])

    def _in_units(self, rewards: FloatArray) -> FloatArray:
        """Rewards free of their scale, to the last bit: no tie is then broken by that scale."""
        largest = float(np.abs(rewards).max(initial=0.0))
        if largest > 1e6 * self.unit:
            self._merge()
            ratio = self.unit / largest
            factors = np.ones((len(self._sums), 1))
            factors[2:4, 0] = ratio, ratio**2
            self._sums = self._sums * factors
            self.unit = largest
        fractions, exponents = np.frexp(np.asarray(rewards, dtype=float) / (self.unit or 1.0))
        return np.ldexp(np.round(fractions * 2.0**40), exponents - 40)

    def _merge(self) -> None:
        if self._pending:
            keys, sums = zip((self._keys, self._sums), *self._pending, strict=True)
            self._keys, places = np.unique(np.concatenate(keys), return_inverse=True)
            self._sums = np.array([np.bincount(places, terms) for terms in np.hstack(sums)])
            self._pending, self._merged = [], self.steps
