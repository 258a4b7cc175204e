"""The states found so far, and running sums of what followed each of their actions.

Row ``s·A + a`` is action ``a`` at state ``s``. An *outcome* is a row together with one of its
successors. No step is kept: memory grows with the number of distinct outcomes, not with the budget.

In shapes, S counts the states, A the actions, E the outcomes, C the costs and o the coordinates.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base.saved import Saved, checked
from lp_resolve_agent.base.steps import Steps, shows_reward
from lp_resolve_agent.features import QuantileNeighbours, keys_of

MAX_STATES = 200_000
MAX_CELLS = 4_000_000  # bounds both states × actions and states × coordinates

_KEY_BITS = 20  # an outcome's key is its row, shifted by this much, plus its successor
_MAX_PENDING = 200_000  # steps that may wait to be merged, or one for each outcome if that is more
_REWARD_BITS = 40  # that a reward keeps of its 53, so that dividing by the unit leaves no trace
_UNIT_RANGE = 1e6  # a reward of more than this many units becomes the new unit
_ROUNDING = 1e-9  # a variance below this share of the mean square is rounding, and not noise

# What is summed over the steps of an outcome, in this order: 1, whether the step terminated, the
# reward and its square, and then each cost and its square.
_COUNT = 0
_ENDS = 1
_REWARD = 2
_SQUARED_REWARD = 3
_SIGNALS = slice(_REWARD, None, 2)
_SQUARED_SIGNALS = slice(_SQUARED_REWARD, None, 2)


@dataclass(frozen=True)
class Outcomes:
    """The distinct (row, successor) pairs seen, sorted by row."""

    rows: IntArray  # [E]
    successors: IntArray  # [E]
    counts: FloatArray  # [E] the steps that had this outcome
    ends: FloatArray  # [E] the share of those steps that terminated
    rewards: FloatArray  # [E] their mean reward, in units of ``Counts.unit``
    variances: FloatArray  # [E] the variance of their rewards
    costs: FloatArray  # [E, C] their mean costs
    cost_variances: FloatArray  # [E, C]

    def paying(self, weights: FloatArray) -> Outcomes:
        """Outcomes whose reward is a sum of the reward and the costs, with ``weights`` [1 + C]."""
        rewards = weights[0] * self.rewards + self.costs @ weights[1:]
        variances = weights[0] ** 2 * self.variances + self.cost_variances @ weights[1:] ** 2
        return replace(self, rewards=rewards, variances=variances)

    @cached_property
    def noisy(self) -> bool:
        """Whether any row has given two different results."""
        successors_vary = (np.diff(self.rows) == 0).any()
        endings_vary = ((self.ends > 0) & (self.ends < 1)).any()
        signals_vary = self.variances.any() or self.cost_variances.any()
        return bool(successors_vary or endings_vary or signals_vary)


class Counts:
    """The tabular model. Past ``capacity`` states, a new state counts as its nearest."""

    def __init__(self, dimension: int, actions: int, costs: int = 0) -> None:
        self.action_count = actions
        self.capacity = max(1, min(MAX_STATES, MAX_CELLS // max(actions, dimension)))
        #: The steps that are counted.
        self.steps = 0
        #: The size of a reward. It is 0 as long as every reward was.
        self.unit = 0.0
        self._state_by_key: dict[bytes, int] = {}
        self._neighbours: QuantileNeighbours | None = None  # built once the table is full

        # These have one entry for each state, and then room for states to come.
        self._observations: FloatArray = np.zeros((0, dimension))
        self._masks: BoolArray = np.zeros((0, actions), dtype=bool)  # the union of those seen
        self._tries: IntArray = np.zeros((0, actions), dtype=np.int64)
        self._starts: IntArray = np.zeros(0, dtype=np.int64)
        self._live: BoolArray = np.zeros(0, dtype=bool)

        # These have one entry for each outcome. New steps wait, since a merge sorts all the keys.
        self._keys: IntArray = np.zeros(0, dtype=np.int64)  # [E] in order
        self._sums: FloatArray = np.zeros((4 + 2 * costs, 0))  # [4 + 2C, E]
        self._pending_keys: list[IntArray] = []
        self._pending_sums: list[FloatArray] = []
        self._steps_merged = 0

    def __len__(self) -> int:
        return len(self._state_by_key)

    @property
    def observations(self) -> FloatArray:
        """The observation [S, o] of each state."""
        return self._observations[: len(self)]

    @property
    def tries(self) -> IntArray:
        """The number of samples [S, A] of each row."""
        return self._tries[: len(self)]

    @property
    def starts(self) -> IntArray:
        """The number of episodes [S] that were seen to open at each state."""
        return self._starts[: len(self)]

    @property
    def live(self) -> BoolArray:
        """Which states [S] were seen other than at the end of an episode."""
        return self._live[: len(self)]

    @property
    def rewarded(self) -> bool:
        """Whether there is something to go for, or too little to choose from to tell.

        That is so if the rewards tell states apart, if states differ in the actions that they
        allow, or if there is only one state.
        """
        outcomes = self.outcomes()
        allowed = self.allowed()[self.live]
        if len(allowed) < 2 or (allowed != allowed[0]).any():
            return True
        signals = np.column_stack([outcomes.rewards, outcomes.costs])
        return shows_reward(outcomes.rows % self.action_count, signals, outcomes.ends > 0)

    def allowed(self, states: IntArray | slice = slice(None)) -> BoolArray:
        """Which rows [n, A] exist at these states. A state that showed no mask has all of them."""
        masks = self._masks[: len(self)][states]
        unmasked = ~masks.any(axis=1, keepdims=True)
        return (masks | unmasked) & self.live[states, None]

    def states_of(self, observations: FloatArray) -> IntArray:
        """The state [n] of each observation, or -1 if it is new and there is room for it."""
        states = self._look_up(keys_of(observations))
        new = states < 0
        if len(self) >= self.capacity and new.any():
            if self._neighbours is None:
                self._neighbours = QuantileNeighbours(self.observations)
            states[new] = self._neighbours.nearest(observations[new], 1)[:, 0]
        return states

    def outcomes(self) -> Outcomes:
        """The outcomes of all the steps that are counted."""
        self._merge()
        counts = self._sums[_COUNT]
        means = self._sums[_SIGNALS] / counts  # [1 + C, E]
        mean_squares = self._sums[_SQUARED_SIGNALS] / counts
        variances = mean_squares - means**2
        variances[variances < _ROUNDING * mean_squares] = 0.0
        rows, successors = _rows_and_successors(self._keys)
        return Outcomes(
            rows=rows,
            successors=successors,
            counts=counts,
            ends=self._sums[_ENDS] / counts,
            rewards=means[0],
            variances=variances[0],
            costs=means[1:].T,
            cost_variances=variances[1:].T,
        )

    def outcomes_of(self, steps: Steps) -> IntArray:
        """The place [n] of each step among the ``outcomes``, or -1 if it is none of them."""
        self._merge()
        rows = self.states_of(steps.observations) * self.action_count + steps.indices
        keys = _outcome_keys(rows, self.states_of(steps.next_observations))
        return np.where(np.isin(keys, self._keys), self._keys.searchsorted(keys), -1)

    def add_starts(self, observations: FloatArray, masks: BoolArray | None) -> IntArray:
        """Count draws [n, o] from the start distribution, and return their states [n]."""
        states = self._register(observations, masks)
        self.live[states] = True
        np.add.at(self.starts, states, 1)
        return states

    def add(self, steps: Steps) -> None:
        """Count these steps."""
        states = self._register(steps.observations, steps.masks)
        successors = self._register(steps.next_observations, steps.next_masks)
        self.live[states] = True
        self.live[successors[~steps.terminated]] = True
        np.add.at(self.starts, states[steps.first], 1)
        rows = states * self.action_count + steps.indices
        np.add.at(self.tries.reshape(-1), rows, 1)

        self._adapt_unit(steps.rewards)
        terms = self._terms_of(steps)
        self._pending_keys.append(_outcome_keys(rows, successors))
        self._pending_sums.append(terms)
        self.steps += len(steps)
        if self.steps - self._steps_merged > max(_MAX_PENDING, len(self._keys)):
            self._merge()

    def forget(self) -> None:
        """Let go of the steps, but keep the states' numbers and the starts."""
        self._keys = self._keys[:0]
        self._sums = self._sums[:, :0]
        self._pending_keys = []
        self._pending_sums = []
        self.steps = 0
        self._steps_merged = 0
        self.tries[:] = 0
        self.live[:] = self.starts > 0

    def spread(self, pooled: Counts, layers: list[FloatArray], salvage: FloatArray) -> None:
        """Count the steps of ``pooled``, and no others, as steps from each layer to the next.

        Each of the T ``layers`` gives an observation [S, o] for every state of ``pooled``. A step
        into the last layer ends the episode, and pays the ``salvage`` [E] of its outcome too.
        """
        self.forget()
        pooled._merge()
        self.unit = pooled.unit or 1.0
        self.steps = pooled.steps

        masks = pooled._masks[: len(pooled)]
        states = np.array([self._register(layer, masks) for layer in layers])  # [T, S]
        pooled_rows, pooled_successors = _rows_and_successors(pooled._keys)
        pooled_states, actions = np.divmod(pooled_rows, self.action_count)
        rows = states[:-1, pooled_states] * self.action_count + actions  # [T - 1, E]
        successors = states[1:, pooled_successors]

        sums = np.tile(pooled._sums, len(rows))
        last = sums[:, -len(pooled_rows) :]  # a view of the steps into the last layer
        extra = salvage / self.unit
        last[_SQUARED_REWARD] += extra * (2 * last[_REWARD] + extra * last[_COUNT])
        last[_REWARD] += extra * last[_COUNT]
        last[_ENDS] = last[_COUNT]

        self._pending_keys.append(_outcome_keys(rows, successors).ravel())
        self._pending_sums.append(sums)
        np.add.at(self.tries.reshape(-1), rows.ravel(), sums[_COUNT].astype(np.int64))
        self.live[states[:-1, pooled.live]] = True

    def save(self) -> Saved:
        """The arrays from which ``restore`` rebuilds these counts."""
        self._merge()
        return {
            "observations": self.observations.copy(),
            "masks": self._masks[: len(self)].copy(),
            "starts": self.starts.copy(),
            "live": self.live.copy(),
            "keys": self._keys,
            "sums": self._sums,
            "unit": self.unit,
        }

    def restore(self, saved: Saved) -> None:
        """Take back what ``save`` gave. Damaged arrays raise a ValueError, and change nothing."""
        size = len(saved["observations"])
        observations = checked(saved, "observations", float, size, self._observations.shape[1])
        masks = checked(saved, "masks", bool, size, self.action_count)
        starts = checked(saved, "starts", int, size)
        live = checked(saved, "live", bool, size)
        keys = checked(saved, "keys", int, len(saved["keys"]))
        sums = checked(saved, "sums", float, len(self._sums), len(keys))
        unit = float(checked(saved, "unit", float))

        state_by_key = {key: state for state, key in enumerate(keys_of(observations))}
        rows, successors = _rows_and_successors(keys)
        counts = sums[_COUNT]
        consistent = (
            len(state_by_key) == size <= self.capacity
            and (np.diff(keys) > 0).all()
            and ((rows >= 0) & (rows < size * self.action_count) & (successors < size)).all()
            and ((counts >= 1) & (counts < 2**53)).all()
            and ((sums[_ENDS] >= 0) & (sums[_ENDS] <= counts)).all()
            and (starts >= 0).all()
            and unit >= 0
        )
        if not consistent:
            raise ValueError("the tabular counts contradict each other")

        tries = np.bincount(rows, counts, size * self.action_count).astype(np.int64)
        self._state_by_key = state_by_key
        self._observations = observations
        self._masks = masks
        self._tries = tries.reshape(size, self.action_count)
        self._starts = starts
        self._live = live
        self._keys = keys
        self._sums = sums
        self.unit = unit
        self.steps = int(tries.sum())
        self._steps_merged = self.steps

    def _look_up(self, keys: list[bytes]) -> IntArray:
        """The state [n] whose observation has each of these keys, or -1 if there is none."""
        state_by_key = self._state_by_key
        return np.array([state_by_key.get(key, -1) for key in keys], dtype=np.int64)

    def _register(self, observations: FloatArray, masks: BoolArray | None) -> IntArray:
        """Note these observations and masks, and return their states [n].

        A new observation becomes a new state while there is room.
        """
        keys = keys_of(observations)
        states = self._look_up(keys)
        new = np.flatnonzero(states < 0)
        if len(new) and len(self) < self.capacity:
            self._make_room(min(len(self) + len(new), self.capacity))
            state_by_key = self._state_by_key
            for place in new.tolist():
                if len(state_by_key) < self.capacity:
                    state_by_key.setdefault(keys[place], len(state_by_key))
                states[place] = state_by_key.get(keys[place], -1)
            admitted = new[states[new] >= 0]
            self.observations[states[admitted]] = observations[admitted]

        in_table = states >= 0
        if masks is not None:
            places, actions = np.nonzero(masks & in_table[:, None])
            self._masks[states[places], actions] = True
        if not in_table.all():
            states[~in_table] = self.states_of(observations[~in_table])
        return states

    def _make_room(self, size: int) -> None:
        """Let the arrays hold ``size`` states. They at least double, so that copies are rare."""
        room = len(self._live)
        if size <= room:
            return
        more = min(max(size, 2 * room), self.capacity) - room
        self._observations = _with_zeros(self._observations, more)
        self._masks = _with_zeros(self._masks, more)
        self._tries = _with_zeros(self._tries, more)
        self._starts = _with_zeros(self._starts, more)
        self._live = _with_zeros(self._live, more)

    def _adapt_unit(self, rewards: FloatArray) -> None:
        """If one of these rewards dwarfs the unit, make it the unit and rescale the sums."""
        largest = float(np.abs(rewards).max(initial=0.0))
        if largest > _UNIT_RANGE * self.unit:
            self._merge()
            ratio = self.unit / largest
            factors = np.ones((len(self._sums), 1))
            factors[_REWARD] = ratio
            factors[_SQUARED_REWARD] = ratio**2
            self._sums = self._sums * factors
            self.unit = largest

    def _in_units(self, rewards: FloatArray) -> FloatArray:
        """Rewards free of their scale, to the last bit: no tie is then broken by that scale."""
        fractions, exponents = np.frexp(np.asarray(rewards, dtype=float) / (self.unit or 1.0))
        return np.ldexp(np.round(fractions * 2.0**_REWARD_BITS), exponents - _REWARD_BITS)

    def _terms_of(self, steps: Steps) -> FloatArray:
        """What each step adds [4 + 2C, n] to the sums of its outcome."""
        rewards = self._in_units(steps.rewards)
        terms = [np.ones(len(steps)), steps.terminated, rewards, rewards**2]
        if steps.costs is not None:
            for cost in steps.costs.T:
                terms += [cost, cost**2]
        return np.stack(terms[: len(self._sums)])  # Counts made without costs ignore the steps'.

    def _merge(self) -> None:
        """Add the pending steps to the sums of their outcomes."""
        if not self._pending_keys:
            return
        keys = np.concatenate([self._keys, *self._pending_keys])
        all_terms = np.hstack([self._sums, *self._pending_sums])
        self._keys, places = np.unique(keys, return_inverse=True)
        self._sums = np.array([np.bincount(places, terms) for terms in all_terms])
        self._pending_keys = []
        self._pending_sums = []
        self._steps_merged = self.steps


def _outcome_keys(rows: IntArray, successors: IntArray) -> IntArray:
    """One number for each outcome, which sorts outcomes by row and then by successor."""
    return (rows << _KEY_BITS) + successors


def _rows_and_successors(keys: IntArray) -> tuple[IntArray, IntArray]:
    """The row [E] and the successor [E] of the outcomes that have these keys."""
    return np.divmod(keys, 1 << _KEY_BITS)


def _with_zeros(array: NDArray[Any], count: int) -> NDArray[Any]:
    """The array with ``count`` more entries along its first axis, all of them zero."""
    return np.concatenate([array, np.zeros((count, *array.shape[1:]), array.dtype)])
