"""The handles from which the states of a table can be stepped again."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lp_resolve_agent._arrays import BoolArray, IntArray
from lp_resolve_agent.base import States
from lp_resolve_agent.base.counts import Counts

#: The most handles for a state that its observation does not determine. It was tuned on the
#: toy-text tasks, the queues and the noisy car.
MAX_POOL = 32


class Held(NamedTuple):
    """One handle of the sampler, and what was seen with it."""

    handle: Any
    mask: BoolArray | None
    age: int  # the steps from a reset to here

    def permits(self, action: int) -> bool:
        """Whether the handle's own mask allows the action. An empty mask allows every action."""
        return self.mask is None or bool(self.mask[action]) or not self.mask.any()


class Handles:
    """A pool of handles for each state that can be queried.

    If an observation does not determine the state, each pool keeps the latest handles that showed
    it, and a query takes one at random, so that its row averages over what is hidden. Otherwise a
    pool keeps only its youngest handle.
    """

    def __init__(self, counts: Counts) -> None:
        self._counts = counts
        self.pools: dict[int, list[Held]] = {}
        #: The states that got their first handle since this list was last cleared.
        self.new_states: list[int] = []
        #: Whether an observation is known to determine the state.
        self.determined = False

    def clear(self) -> None:
        """Let go of every handle."""
        self.pools.clear()
        self.new_states.clear()

    def states(self) -> IntArray:
        """The states that have a handle, in order."""
        return np.array(sorted(self.pools))

    def draw(self, states: IntArray, rng: np.random.Generator) -> list[Held]:
        """A random handle for each of these states [n]."""
        pools = [self.pools[state] for state in states.tolist()]
        draws = rng.integers(2**30, size=len(pools)).tolist()
        return [pool[draw % len(pool)] for pool, draw in zip(pools, draws, strict=True)]

    def keep_fresh(self, states: IntArray, shown: States, capacity: int) -> None:
        """Keep handles that no step led to: those of resets, or of states that were set."""
        ages = np.zeros(len(states), dtype=int)
        self.keep(states, shown, ages, np.ones(len(states), dtype=bool), capacity)

    def keep(
        self, states: IntArray, shown: States, ages: IntArray, usable: BoolArray, capacity: int
    ) -> None:
        """Put the ``usable`` [n] handles of ``shown`` into the pools of their ``states`` [n].

        ``capacity`` is the number of handles that the sampler has room for.
        """
        pool_size = 1
        if not self.determined:
            pool_size = int(np.clip(capacity // len(self._counts), 1, MAX_POOL))
        places = np.flatnonzero(usable)
        if pool_size == 1:  # Only the first handle of each state is looked at.
            _, firsts = np.unique(states[places], return_index=True)
            places = places[np.sort(firsts)]

        for place, state in zip(places.tolist(), states[places].tolist(), strict=True):
            pool = self.pools.get(state)
            if pool is None:
                if len(self.pools) >= capacity and not self.determined:
                    continue
                pool = []
                self.pools[state] = pool
                self.new_states.append(state)
            elif self.determined and pool[-1].age <= ages[place]:
                continue
            mask = None if shown.masks is None else shown.masks[place].copy()
            pool.append(Held(shown.handles[place], mask, int(ages[place])))
            del pool[:-pool_size]
