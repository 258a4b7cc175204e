"""Episodes that run side by side, in an environment whose states can be set or in a model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import NO_EPISODE, Acting, Memory, Simulator, States, Steps
from lp_resolve_agent.spaces import Actions


@dataclass(frozen=True)
class Lanes:
    """Where each of n episodes stands."""

    handles: Sequence[Any]  # [n] of the simulator's states
    observations: FloatArray  # [n, o]
    masks: BoolArray | None  # [n, A]
    numbers: IntArray  # [n] of the episodes; NO_EPISODE for one that began at a kept state
    ages: IntArray  # [n] the steps since a reset
    limits: FloatArray  # [n] the ages at which the episodes are given up

    @staticmethod
    def at_starts(starts: States, longest: float, first_number: int = 0) -> Lanes:
        """New episodes of at most ``longest`` steps, numbered in turn."""
        count = len(starts.observations)
        numbers = first_number + np.arange(count)
        ages = np.zeros(count, dtype=np.intp)
        limits = np.full(count, float(longest))
        return Lanes(starts.handles, starts.observations, starts.masks, numbers, ages, limits)

    def __len__(self) -> int:
        return len(self.ages)

    def __getitem__(self, places: IntArray) -> Lanes:
        return Lanes(
            [self.handles[place] for place in places.tolist()],
            self.observations[places],
            None if self.masks is None else self.masks[places],
            self.numbers[places],
            self.ages[places],
            self.limits[places],
        )

    def __add__(self, other: Lanes) -> Lanes:
        if not len(self):
            return other
        if not len(other):
            return self
        return Lanes(
            [*self.handles, *other.handles],
            np.concatenate([self.observations, other.observations]),
            _joined_masks(self, other),
            np.concatenate([self.numbers, other.numbers]),
            np.concatenate([self.ages, other.ages]),
            np.concatenate([self.limits, other.limits]),
        )

    def split(self, count: int) -> tuple[Lanes, Lanes]:
        """The first so many lanes, and the others."""
        if count >= len(self):
            return self, NO_LANES
        return self[np.arange(count)], self[np.arange(count, len(self))]


NO_LANES = Lanes(
    [], np.zeros((0, 0)), None, np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0)
)


def advance(
    simulator: Simulator, lanes: Lanes, actions: Actions, keys: IntArray | None = None
) -> tuple[Steps, Lanes, IntArray]:
    """Take one step in each lane, or in the first few if the budget ends.

    Returns:
        The steps, the lanes whose episodes go on, and the places of those among the steps.
    """
    steps, reached = simulator.query(lanes.handles, actions, keys)
    numbers = lanes.numbers[: len(steps)]
    ages = lanes.ages[: len(steps)] + 1
    limits = lanes.limits[: len(steps)]
    truncated = ages >= (simulator.horizon or math.inf)  # a query has no time limit around it
    if steps.truncated is not None:
        truncated |= steps.truncated
    first = (ages == 1) & (numbers != NO_EPISODE)
    steps = replace(steps, first=first, truncated=truncated, episodes=numbers)
    going = np.flatnonzero(~steps.over & (ages < limits))
    moved = Lanes(reached, steps.next_observations, steps.next_masks, numbers, ages, limits)
    return steps, moved[going], going


def play_out(
    simulator: Simulator,
    policy: Acting,
    lanes: Lanes,
    rng: np.random.Generator,
    keys: IntArray | None = None,
    most: float = math.inf,
) -> Iterator[Steps]:
    """The steps of a policy, one age at a time, until all episodes are over.

    Args:
        keys: For each episode's number, the key of its noise. Each age then has a key of its own.
        most: Play stops before an age whose steps would pass this number in all.
    """
    memories = [Memory() for _ in range(len(lanes))]
    while 0 < len(lanes) <= most:
        actions = policy.act_in_episodes(lanes.observations, lanes.masks, rng, memories)
        noise = None if keys is None else keys[lanes.numbers] + 1 + lanes.ages
        asked = len(lanes)
        steps, lanes, going = advance(simulator, lanes, actions, noise)
        if len(going) < asked:
            memories = [memories[place] for place in going.tolist()]
        most -= len(steps)
        if len(steps):
            yield steps
        if len(steps) < asked:
            return


def _joined_masks(*groups: Lanes) -> BoolArray | None:
    """The masks of all groups. A group that has none allows every action."""
    widths = [group.masks.shape[1] for group in groups if group.masks is not None]
    if not widths:
        return None
    return np.concatenate(
        [
            np.ones((len(group), widths[0]), dtype=bool) if group.masks is None else group.masks
            for group in groups
        ]
    )
