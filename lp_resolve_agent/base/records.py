"""The records that pass from one stage to the next.

Here an observation is a float64 vector, an action is an index into the action set, and values
are rewards, not costs. docs/glossary.md has the letters of the shapes.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.sampling import DurationKey

#: An action: an index into the action set, or continuous controls [m] in [-1, 1].
Choice: TypeAlias = int | FloatArray
#: A batch of either kind: indices [n], or controls [n, m].
Choices: TypeAlias = IntArray | FloatArray

#: Nested dictionaries with string keys, whose leaves are numeric arrays or JSON values.
Saved: TypeAlias = dict[str, Any]

#: What the fields of ``Steps`` hold for steps that lack them.
BLANKS = {"masks": True, "next_masks": True, "truncated": False, "episodes": -1}


@dataclass(frozen=True)
class Task:
    """All that a learner is told about a problem before it takes a step."""

    low: FloatArray  # [o] declared bounds, -inf where there is none
    high: FloatArray  # [o] likewise, +inf
    integer: BoolArray  # [o] coordinates that the space declares to be whole numbers
    actions: int  # A, the size of the action set
    controls: FloatArray | None  # [A, m] each action scaled to [-1, 1], if actions are continuous
    gamma: float
    solver: str | None = None  # a cvxpy solver's name, or None for the built-in ones
    parts: FloatArray | None = None  # [A, m] the numbers that make up each action, if not its index
    continuous: bool = False  # whether any control in [-1, 1] is an action, and not only the A
    default_gamma: bool = False  # then a policy may be planned for another discount
    gridded: bool = True  # False if the A are a mere sample, since no grid would be small enough
    costs: tuple[str, ...] = ()  # the names of the C costs that have limits
    average: bool = False  # whether reward per step is maximised; then gamma only guides exploring
    total: bool = False  # whether an episode's plain sum is; then the learner chooses gamma
    duration: str | None = None  # the key of ``info`` that says how long a step lasted
    #: The values of each axis, if the actions are all combinations of whole numbers on the axes.
    levels: tuple[int, ...] | None = None

    @property
    def keys(self) -> tuple[str, ...]:
        """What is read from a step's ``info``: the costs, and then any duration."""
        return self.costs if self.duration is None else (*self.costs, DurationKey(self.duration))

    @property
    def factored(self) -> bool:
        """Whether those combinations are too many to list, so that the A are a mere sample.

        An action is then its controls, and a mask has an entry for each value of each axis.
        """
        return self.levels is not None and not self.gridded

    @property
    def mask_width(self) -> int:
        """The entries of one mask."""
        return sum(self.levels or ()) if self.factored else self.actions

    @property
    def dimension(self) -> int:
        return len(self.low)

    @property
    def outputs(self) -> int:
        """The numbers that a network gives to choose an action: m if they are continuous, or A."""
        if self.continuous and self.controls is not None:
            return int(self.controls.shape[1])
        return self.actions


@dataclass(frozen=True)
class Steps:
    """A batch of steps."""

    observations: FloatArray  # [n, o]
    actions: IntArray  # [n] the nearest in the action set, for a continuous action
    rewards: FloatArray  # [n]
    next_observations: FloatArray  # [n, o]
    terminated: BoolArray  # [n]
    first: BoolArray  # [n] the step is known to open an episode
    controls: FloatArray | None = None  # [n, m] the action really taken, scaled as in Task
    masks: BoolArray | None = None  # [n, A] actions allowed at the observation
    next_masks: BoolArray | None = None  # [n, A] and at the next one
    truncated: BoolArray | None = None  # [n] the episode was cut here
    costs: FloatArray | None = None  # [n, C] if there are limits
    durations: FloatArray | None = None  # [n] if the task has them
    episodes: IntArray | None = None  # [n] numbers the episodes from resets; only in fresh steps

    def __len__(self) -> int:
        return len(self.rewards)

    @property
    def signals(self) -> FloatArray:
        """[n, 1 + C] the reward, then the costs."""
        return np.column_stack([self.rewards, *([] if self.costs is None else [self.costs])])

    @property
    def over(self) -> BoolArray:
        """[n] the episode ends here, in either way."""
        return self.terminated if self.truncated is None else self.terminated | self.truncated

    def with_info(self, task: Task, table: Any) -> Steps:
        """The steps with their costs and durations, from what they had under ``task.keys``."""
        if not task.keys:
            return self
        table, count = np.reshape(table, (len(self), len(task.keys))), len(task.costs)
        durations = None if task.duration is None else table[:, count]
        return replace(self, costs=table[:, :count] if count else None, durations=durations)

    def by_episode(self) -> dict[int, IntArray]:
        """The places of the steps of each numbered episode, in the order of time."""
        if self.episodes is None or not len(self):
            return {}
        order = np.argsort(self.episodes, kind="stable")
        numbers, begins = np.unique(self.episodes[order], return_index=True)
        return dict(zip(numbers.tolist(), np.split(order, begins[1:]), strict=True))

    def whole_episodes(self) -> list[Steps]:
        """The numbered episodes that are here from their reset to their end."""
        over, found = self.over, self.by_episode().items()
        return [self[x] for key, x in found if key >= 0 and self.first[x[0]] and over[x[-1]]]

    @property
    def usual_prices(self) -> FloatArray:
        """[C] what each cost would have to be priced at to vary as much as the reward."""
        return usual_prices(self.signals, np.ones(len(self)))

    @property
    def rewarded(self) -> bool:
        """Whether the steps show something to go for."""
        if self.masks is not None and (self.masks != self.masks[:1]).any() and np.ptp(self.rewards):
            return True  # the state decides which rewards can be had
        return shows_reward(self.actions, self.signals, self.terminated)

    @staticmethod
    def joined(batches: Sequence[Steps]) -> Steps:
        """The batches as one. Steps with no mask allow every action, and have no episode."""
        columns: dict[str, Any] = {}
        for name in vars(batches[0]):
            parts = [getattr(batch, name) for batch in batches]
            if (like := next((part for part in parts if part is not None), None)) is None:
                continue
            for place, batch in enumerate(batches):
                if parts[place] is None:
                    shape = len(batch), *like.shape[1:]
                    parts[place] = np.full(shape, BLANKS.get(name), like.dtype)
            columns[name] = np.concatenate(parts)
        return Steps(**columns)

    def __getitem__(self, which: Any) -> Steps:
        return Steps(**{name: a[which] for name, a in vars(self).items() if a is not None})


@dataclass(frozen=True)
class States:
    """Places from which a generative simulator can step. They cannot be saved."""

    handles: Sequence[Any]  # [n] opaque and immutable
    observations: FloatArray  # [n, o]
    masks: BoolArray | None = None  # [n, A]


@dataclass(frozen=True)
class Prediction:
    """What each of A actions would do at each of n points of an embedding."""

    moves: FloatArray  # [n, A, z] the mean move, given that the episode goes on
    rewards: FloatArray  # [n, A] likewise
    termination: FloatArray  # [n, A] the chance that it does not
    final_rewards: FloatArray  # [n, A] that chance times the reward of ending
    noise: FloatArray  # [n, A or 1, D] the chance of each of the model's D departures from the mean
    distance: FloatArray  # [n] to the nearest real steps
    costs: FloatArray  # [n, A, C] the mean, with that of an ending


@dataclass(frozen=True)
class Rows(ABC):
    """The LP in which each weight is one state's value. Row s·A + a is action a at state s."""

    observations: FloatArray  # [S, o]
    successors: sparse.csr_array  # [S·A, S] E[φ(s′)], discounted for each step but the first
    rewards: FloatArray  # [S, A] -inf where there is no row
    durations: FloatArray  # [S] the steps that the rows of a state span
    mu: FloatArray  # [S]
    costs: FloatArray = field(kw_only=True)  # [S, A, C] over the same steps as the rewards

    @abstractmethod
    def features(self, observations: FloatArray) -> sparse.csr_array:
        """φ [n, S], which is zero where the rows know nothing."""


@dataclass(frozen=True)
class Vertex:
    """A basis of ``Rows``: one action at each state."""

    actions: IntArray  # [S]
    values: FloatArray  # [S] the weights
    action_values: FloatArray  # [S, A] -inf where there is no row
    duals: FloatArray  # [S] the discounted occupancy of the basic rows


def best_allowed(preferences: FloatArray, masks: BoolArray | None) -> IntArray:
    """The allowed action [n] of the highest preference [n, A]."""
    return (preferences if masks is None else np.where(masks, preferences, -np.inf)).argmax(axis=1)


def usual_prices(signals: FloatArray, counts: FloatArray) -> FloatArray:
    """[C] the size of the reward over that of each cost, for signals [n, 1 + C] seen so often."""
    shares = counts / counts.sum()
    sizes = np.sqrt(shares @ (signals - shares @ signals) ** 2) + 0.1 * shares @ np.abs(signals)
    sizes[sizes == 0] = 1.0
    return np.asarray(sizes[0] / sizes[1:])


def shows_reward(actions: IntArray, signals: FloatArray, ended: BoolArray) -> bool:
    """Whether steps show something to go for: an ending that matters, or a reward that depends
    on more than the action, or has a cost that does. ``signals`` are [n, 1 + C]."""
    order, rewards = np.argsort(actions, kind="stable"), signals[:, 0]
    changes = np.abs(np.diff(signals[order], axis=0))[np.diff(actions[order]) == 0]
    varied = (changes > 1e-9 * np.abs(signals).max(axis=0)).any()
    return bool((ended.any() and rewards.any()) or (varied and np.ptp(rewards) > 0))
