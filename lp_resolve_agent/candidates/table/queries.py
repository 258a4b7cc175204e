"""Generative exploration of a table: untried rows breadth first, then those in doubt."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Sampler, States, Steps
from lp_resolve_agent.base.counts import Counts
from lp_resolve_agent.candidates.table.rows import TableRows
from lp_resolve_agent.candidates.table.scores import TableScores
from lp_resolve_agent.candidates.table.settings import TableSettings
from lp_resolve_agent.play.allocation import batches, top_up, turns

_RENEWAL = 1_024  # queries between two draws of new starts


class _Held(NamedTuple):
    handle: Any
    mask: BoolArray | None
    age: int  # the steps from a reset to here

    def permits(self, action: int) -> bool:
        return self.mask is None or bool(self.mask[action]) or not self.mask.any()


class TableQueries:
    """Spends a round's share of the budget, and keeps the handles that this needs.

    If an observation does not determine the state, each state keeps the latest handles that showed
    it, and a query takes one at random, so that its row averages over what is hidden.
    """

    def __init__(self, counts: Counts, settings: TableSettings, rng: np.random.Generator) -> None:
        self._counts, self._settings, self._rng = counts, settings, rng
        self._handles: dict[int, list[_Held]] = {}
        self._found: list[int] = []  # states first held since the last layer
        self._determined, self._salt = False, 0
        self._origin: object = None
        #: [2] probes in which a move was repeated only from the same handle; only from another.
        self.repeats_seen: FloatArray = np.zeros(2)

    @property
    def hidden_state(self) -> bool:
        """Whether hidden state is known, by a sign test, to decide where steps lead.

        It then matters how a state was reached, as momentum does within a coarse cell, and only
        whole episodes reach states as the policy will.
        """
        same, other = self.repeats_seen
        return bool(same - other > self._settings.hidden_state_errors * np.sqrt(same + other))

    def collect(self, sampler: Sampler, scores: TableScores | None, steps: int) -> Iterator[Steps]:
        """Take at most ``steps`` steps."""
        if sampler.origin is not self._origin:  # the handles are another environment's
            self._origin, self._handles, self._found = sampler.origin, {}, []
        counts = self._counts
        end = counts.steps + steps
        self._start(sampler, min(max(steps // 4, 8), 1_000))
        self._set_states(sampler)
        if scores is not None and scores.noisy and not self._determined:
            yield from self._probe(sampler, min(steps // 16, self._settings.probes))
            if self.hidden_state:
                return
        states = np.array(sorted(self._handles))
        if scores is not None:
            visits = np.pad(scores.optimistic[0], (0, len(counts) - len(scores.rows.mu)))
            states = states[np.argsort(-visits[states], kind="stable")]
        new_rows, repeats = _openings(scores, steps, self._settings)
        most = int(0.8 * (end - counts.steps))
        yield from self._expand(sampler, scores, states, new_rows, repeats, most)
        # Sampling finds states too, and the next solve should not be left without their rows.
        self._found = []
        yield from self._resample(sampler, scores, int(0.9 * (end - counts.steps)))
        states = np.array(self._found, dtype=int)
        new_rows = len(states) * counts.actions
        yield from self._expand(sampler, scores, states, new_rows, repeats, end - counts.steps)
        yield from self._resample(sampler, scores, end - counts.steps)

    def _probe(self, sampler: Sampler, trials: int) -> Iterator[Steps]:
        """Take an action twice from one handle, and once from another of the same state."""
        pools = [(state, pool) for state, pool in self._handles.items() if len(pool) > 1]
        handles, actions = [], []
        for place in self._rng.integers(len(pools), size=trials) if pools else ():
            state, pool = pools[place]
            first, second = (pool[i] for i in self._rng.choice(len(pool), 2, replace=False))
            action = self._rng.choice(np.flatnonzero(self._counts.allowed(np.array([state]))))
            if first.permits(action) and second.permits(action):
                handles += [first, first, second]
                actions += [action] * 3
        reached = yield from self._ask(sampler, handles, np.array(actions, dtype=int))
        reached = reached[: len(reached) // 3 * 3].reshape(-1, 3)
        repeated = reached[:, 1:] == reached[:, :1]
        self.repeats_seen += (repeated & ~repeated[:, ::-1]).sum(axis=0)

    def _resample(
        self, sampler: Sampler, scores: TableScores | None, steps: int
    ) -> Iterator[Steps]:
        """Sample the rows that were tried before, toward the shares that the scores ask."""
        counts = self._counts
        held = np.array(sorted(self._handles))
        rows = self._rows_at(held)[(counts.allowed(held) & (counts.tries[held] > 0)).ravel()]
        if len(rows) and sampler.remaining:
            allocation = np.zeros(counts.tries.size)
            if scores is not None:
                allocation[: scores.allocation.size] = scores.allocation.ravel()
            shares = allocation[rows]
            shares[shares == 0] = shares[shares > 0].min(initial=1.0)
            extra = top_up(counts.tries.ravel()[rows], shares, steps, self._rng)
            yield from self._sample(sampler, self._rng.permutation(np.repeat(rows, extra)))

    def _expand(
        self,
        sampler: Sampler,
        scores: TableScores | None,
        states: IntArray,
        new_rows: int,
        repeats: int,
        steps: int,
    ) -> Iterator[Steps]:
        """Breadth first from ``states``, try untried rows, and find states that lack a handle."""
        counts = self._counts
        missing = counts.live.astype(float)
        missing[list(self._handles)] = 0.0
        searching = missing.any()
        while len(states) and steps > 0 and sampler.remaining:
            rows = self._rows_at(states)
            untried = (counts.allowed(states) & (counts.tries[states] == 0)).ravel()
            untried &= untried.cumsum() <= new_rows
            new_rows -= int(untried.sum())
            wanted = untried * repeats
            if scores is not None and searching:
                wanted += _searches(scores.rows, rows, missing, self._settings.repeats)
            queries = np.repeat(rows, wanted)[:steps]
            steps -= len(queries)
            self._found = []
            yield from self._sample(sampler, queries)
            states = np.array(self._found, dtype=int)
            missing[states[states < len(missing)]] = 0.0

    def _rows_at(self, states: IntArray) -> IntArray:
        actions = self._counts.actions
        return (states[:, None] * actions + np.arange(actions)).ravel()

    def _sample(self, sampler: Sampler, rows: IntArray) -> Iterator[Steps]:
        renewed = 0
        for part in batches(len(rows), self._counts.steps, sampler.capacity):
            if not sampler.remaining:
                return
            if not self._determined and part.start - renewed >= _RENEWAL:
                self._start(sampler, min(part.start - renewed, 8 * _RENEWAL) // 2)
                renewed = part.start  # the start is where hidden state is drawn anew
            yield from self._ask(sampler, *self._choose(rows[part]))

    def _ask(
        self, sampler: Sampler, held: list[_Held], actions: IntArray, keys: IntArray | None = None
    ) -> Generator[Steps, None, IntArray]:
        """Query, keep the handles that may be stepped from, and return the states reached."""
        if not held:
            return np.zeros(0, dtype=int)
        steps, reached = sampler.query([each.handle for each in held], actions, keys)
        if not len(steps):
            return np.zeros(0, dtype=int)
        yield steps
        states = self._counts.states_of(steps.next_observations)
        ages = np.array([each.age for each in held[: len(steps)]]) + 1
        going = ~steps.over & (ages < (sampler.horizon or np.inf))
        found = States(reached, steps.next_observations, steps.next_masks)
        self._keep(sampler, states, found, ages, going)
        return states

    def _choose(self, rows: IntArray) -> tuple[list[_Held], IntArray, IntArray | None]:
        """A handle and a key for each row, less the rows that their handle's own mask forbids.

        The first few samples of all rows meet the same noise, so that no row is the lucky one (Ng
        and Jordan, 2000). Later ones are independent, since so few outcomes can miss a rare event.
        """
        states, actions = np.divmod(rows, self._counts.actions)
        pools = [self._handles[state] for state in states.tolist()]
        draws = self._rng.integers(2**30, size=len(rows)).tolist()
        chosen = [pool[draw % len(pool)] for pool, draw in zip(pools, draws, strict=True)]
        pairs = enumerate(zip(chosen, actions.tolist(), strict=True))
        fits = [place for place, (held, action) in pairs if held.permits(action)]
        rows, before = rows[fits], turns(rows[fits], self._counts.tries.ravel())
        self._salt = self._salt or int(self._rng.integers(1, 2**60))
        early = before < self._settings.common_samples
        keys = self._salt + (np.where(early, 0, rows + 1) << 32) + before if early.any() else None
        return [chosen[place] for place in fits], actions[fits], keys

    def _start(self, sampler: Sampler, most: int) -> None:
        """Resets cost time though no budget, so few are drawn where they show few states."""
        openings = max(int(np.count_nonzero(self._counts.starts)), 1)
        starts = sampler.starts(min(most, self._settings.handles * openings))
        states = self._counts.add_starts(starts.observations, starts.masks)
        self._keep(sampler, states, starts, 0 * states, states >= 0)

    def _set_states(self, sampler: Sampler) -> None:
        """Get handles from observations, if that is possible, for the states that have none.

        A state that was never stepped from may lie past the end of an episode, so it is left out.
        """
        counts = self._counts
        lacking = np.asarray(counts.tries.any(axis=1))
        lacking[list(self._handles)] = False
        lacking[next(iter(self._handles))] = True  # so that there is always one to ask about
        states = np.flatnonzero(lacking)
        found = sampler.states_at(counts.observations[states])
        self._determined = found is not None and len(counts) < counts.capacity
        if found is not None:
            self._keep(sampler, states, found, 0 * states, states >= 0)

    def _keep(
        self, sampler: Sampler, states: IntArray, found: States, ages: IntArray, live: BoolArray
    ) -> None:
        places, masks = np.flatnonzero(live), found.masks
        room = int(np.clip(sampler.capacity // len(self._counts), 1, self._settings.handles))
        if room == 1 or self._determined:
            places = places[np.sort(np.unique(states[places], return_index=True)[1])]
        for place, state in zip(places.tolist(), states[places].tolist(), strict=True):
            if (pool := self._handles.get(state)) is None:
                if len(self._handles) >= sampler.capacity and not self._determined:
                    continue
                pool = self._handles[state] = []
                self._found.append(state)
            elif self._determined and pool[-1].age <= ages[place]:
                continue
            mask = None if masks is None else masks[place].copy()
            pool.append(_Held(found.handles[place], mask, int(ages[place])))
            del pool[: -1 if self._determined else -room]


def _openings(scores: TableScores | None, steps: int, settings: TableSettings) -> tuple[int, int]:
    """How many untried rows a round of ``steps`` may open, and with how many samples each."""
    if scores is None:
        return steps, 1
    new_rows, repeats = steps, 1
    if scores.noisy:
        rows = int(scores.rows.sampled.sum())
        # Breadth comes first, until the table is so large that it may well have no end.
        repeats = int(np.clip(steps // rows, 1 if rows < settings.broad else 4, settings.repeats))
        new_rows = steps // (2 * repeats)
    if not scores.optimistic[1]:  # a trickle, in case the unknown is better still
        new_rows = min(new_rows, int(4 * steps / scores.rows.tries.sum() ** 0.5))
    return max(new_rows, 1), repeats


def _searches(table: TableRows, rows: IntArray, missing: FloatArray, most: int) -> IntArray:
    """How often to query each row so that it is likely to reach a state that is missing."""
    successors = table.all_successors
    known = rows < successors.shape[0]
    known[known] = table.sampled.ravel()[rows[known]]
    chances = np.zeros(len(rows))
    chances[known] = successors[rows[known]] @ missing[: successors.shape[1]]
    needed = np.ceil(np.log(0.05) / np.log1p(-np.clip(chances, 0.01, 0.99)))
    return np.where(chances > 0.02, np.minimum(needed, most), 0).astype(int)
