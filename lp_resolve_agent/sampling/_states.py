"""What a generative model hands out: states and steps, singly and in batches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, overload

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.errors import SamplingError
from lp_resolve_agent.sampling._values import detached


def _guarded(value: Any) -> Any:
    """``value`` in a form through which it cannot be changed."""
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
        return value
    return detached(value)


class State:
    """A place from which a model can step. It never changes."""

    __slots__ = ("_held", "_kind", "_mask", "_observation")

    def __init__(self, kind: str, held: Any, observation: Any, mask: BoolArray | None) -> None:
        self._kind = kind  # models of the same kind can read each other's states
        self._held = held
        self._observation = observation  # None if it is not known
        self._mask = mask

    @property
    def observation(self) -> Any:
        """What the agent sees here."""
        if self._observation is None:
            raise SamplingError(
                "This state was captured from an environment whose observation cannot be read "
                "without a step; call capture(env, observation) with the one that you hold."
            )
        return _guarded(self._observation)

    @property
    def action_mask(self) -> BoolArray | None:
        """The actions that are allowed here, if the environment says."""
        return _guarded(self._mask)

    def __repr__(self) -> str:
        return f"State(observation={self._observation!r})"


class Step(NamedTuple):
    """One sampled transition."""

    state: State
    reward: float
    terminated: bool
    truncated: bool  # the environment cut itself off; a TimeLimit wrapper never does

    @property
    def observation(self) -> Any:
        """The observation of the state reached."""
        return self.state.observation


def _taken(column: Any, index: Any) -> Any:
    """Some rows of a column, which is an array, a list or None."""
    if column is None:
        return None
    if isinstance(column, np.ndarray) or isinstance(index, slice):
        return column[index]
    return [column[row] for row in index.tolist()]


def _python_row(column: Any, index: int | np.integer) -> Any:
    """One row of a column, with a Python number in place of NumPy's."""
    if isinstance(column, np.ndarray) and column.ndim == 1:
        return column[index].item()
    return column[index]


def python_rows(column: Any) -> Any:
    """A column's rows, with Python numbers in place of NumPy's."""
    return column.tolist() if isinstance(column, np.ndarray) and column.ndim == 1 else column


class StateBatch(Sequence[State]):
    """States kept as columns. A slice or an index array gives a batch, and makes no ``State``."""

    __slots__ = ("_held", "_kind", "_masks", "_observations")

    def __init__(self, kind: str, held: Any, observations: Any, masks: BoolArray | None) -> None:
        self._kind = kind
        self._held = held  # a list, or an array for an environment that steps in batches
        self._observations = observations
        self._masks = masks

    @property
    def observations(self) -> Any:
        """An array [n, ...], or a list where observations are tuples or dictionaries."""
        return _guarded(self._observations)

    @property
    def action_masks(self) -> BoolArray | None:
        """The allowed actions [n, A], if the environment says."""
        return _guarded(self._masks)

    def __len__(self) -> int:
        return len(self._held)

    @overload
    def __getitem__(self, index: int) -> State: ...

    @overload
    def __getitem__(self, index: slice | Sequence[int] | np.ndarray) -> StateBatch: ...

    def __getitem__(self, index: Any) -> State | StateBatch:
        if isinstance(index, int | np.integer):
            return State(
                self._kind,
                _python_row(self._held, index),
                _python_row(self._observations, index),
                _taken(self._masks, index),
            )
        if not isinstance(index, slice):
            index = np.asarray(index)
            index = np.flatnonzero(index) if index.dtype == bool else index.astype(int, copy=False)
        return StateBatch(
            self._kind,
            _taken(self._held, index),
            _taken(self._observations, index),
            _taken(self._masks, index),
        )

    def __iter__(self) -> Iterator[State]:
        count = len(self)
        kinds = [self._kind] * count
        masks = [None] * count if self._masks is None else self._masks
        return map(State, kinds, python_rows(self._held), python_rows(self._observations), masks)


@dataclass(frozen=True, eq=False)
class Steps:
    """Sampled transitions, as arrays. ``steps[i]`` is one ``Step``."""

    states: StateBatch  # [n] the states reached
    rewards: FloatArray  # [n]
    terminated: BoolArray  # [n]
    truncated: BoolArray  # [n]
    _costs: FloatArray | None = None  # [n, C] for an agent with limits

    @property
    def observations(self) -> Any:
        """The observations of the states reached."""
        return self.states.observations

    @property
    def action_masks(self) -> BoolArray | None:
        """The actions allowed in the states reached."""
        return self.states.action_masks

    def __len__(self) -> int:
        return len(self.rewards)

    def __getitem__(self, index: Any) -> Any:
        reached = self.states[index]
        rewards = self.rewards[index]
        terminated = self.terminated[index]
        truncated = self.truncated[index]
        if isinstance(reached, State):
            return Step(reached, rewards.item(), terminated.item(), truncated.item())
        return Steps(reached, rewards, terminated, truncated)

    def __iter__(self) -> Iterator[Step]:
        rewards = self.rewards.tolist()
        return map(Step, self.states, rewards, self.terminated.tolist(), self.truncated.tolist())
