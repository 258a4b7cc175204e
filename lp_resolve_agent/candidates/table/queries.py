"""Generative exploration of a table: untried rows breadth first, then those in doubt."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base import Sampler, States, Steps
from lp_resolve_agent.base.counts import Counts
from lp_resolve_agent.candidates.table.handles import MAX_POOL, Handles, Held
from lp_resolve_agent.candidates.table.rows import TableRows
from lp_resolve_agent.candidates.table.scores import TableScores
from lp_resolve_agent.play.allocation import batches, top_up, turns
from lp_resolve_agent.spaces import ActionSet

# These were tuned on the toy-text tasks, the queues and the noisy car.
_COMMON_SAMPLES = 4  # of each row share their noise; sharing all loses on the noisy car
_BROAD_ROWS = 15_000  # up to this many rows, breadth comes before repeats
_MAX_REPEATS = 8  # the most samples of one row in one breadth-first layer
_MAX_PROBES = 200  # the most trials for hidden state in one round
_HIDDEN_STATE_ERRORS = 4.0  # the standard errors by which the sign test must show hidden state

# How a round is divided. These are judgements.
_STEPS_PER_PROBE = 16  # a round makes one trial for hidden state, of three steps, for so many steps
_EXPANDING_SHARE = 0.8  # the most of the remaining steps that go to untried rows at first
_RESAMPLING_SHARE = 0.9  # of the steps after that; the rest are for the states that these find
_NOISY_STEPS_PER_NEW_SAMPLE = 2  # with noise, untried rows get one step in so many at most
_LARGE_MIN_REPEATS = 4  # the fewest samples of a new row, once the table is past ``_BROAD_ROWS``
_TRICKLE = 4  # rows opened where optimism sees no need, times the round's steps / √(all samples)

# Draws from the start distribution, which cost time though no budget. These are judgements.
_STEPS_PER_START = 4  # a round opens with one start for so many of its steps,
_MIN_STARTS = 8  # but no fewer than this,
_MAX_STARTS = 1_000  # and no more
_RENEWAL_INTERVAL = 1_024  # queries between two draws of new starts within a round
_QUERIES_PER_RENEWED_START = 2
_MAX_RENEWED_STARTS = 4_096

# The search for states that have no handle. These are judgements.
_SEARCH_FAILURE = 0.05  # the chance of missing such a state that a row's repeats aim for
_MIN_SEARCH_CHANCE = 0.02  # a row that is less likely to reach such a state is not worth querying


class _Breadth(NamedTuple):
    """How far a breadth-first search may go."""

    new_rows: int  # the most untried rows that it opens
    repeats: int  # the samples that each of those gets


class TableQueries:
    """Spends a round's share of the budget on steps from chosen states.

    Whoever takes a batch of steps from these generators must add it to the counts before asking
    for the next batch.
    """

    def __init__(self, action_set: ActionSet, counts: Counts, rng: np.random.Generator) -> None:
        self._action_set = action_set
        self._counts = counts
        self._rng = rng
        self._handles = Handles(counts)
        self._origin: object = None  # the environment that the handles belong to
        self._first_key: int | None = None  # keys of noise count up from it; drawn on first use
        #: [2] the probes whose move was repeated only from the same handle, and only from another.
        self.repeats_seen: FloatArray = np.zeros(2)

    @property
    def hidden_state(self) -> bool:
        """Whether hidden state is known, by a sign test, to decide where steps lead.

        It then matters how a state was reached, as momentum does within a coarse cell, and only
        whole episodes reach states as the policy will.
        """
        same, other = self.repeats_seen
        return bool(same - other > _HIDDEN_STATE_ERRORS * np.sqrt(same + other))

    def collect(self, sampler: Sampler, scores: TableScores | None, steps: int) -> Iterator[Steps]:
        """Take a round of at most ``steps`` steps, guided by the ``scores`` of the last solve."""
        handles = self._handles
        end = self._counts.steps + steps

        def steps_left() -> int:
            return end - self._counts.steps

        if sampler.origin is not self._origin:
            self._origin = sampler.origin
            handles.clear()
        self._draw_starts(sampler, min(max(steps // _STEPS_PER_START, _MIN_STARTS), _MAX_STARTS))
        self._set_states(sampler)
        if scores is not None and scores.noisy and not handles.determined:
            yield from self._probe(sampler, min(steps // _STEPS_PER_PROBE, _MAX_PROBES))
            if self.hidden_state:
                return

        states = self._states_by_promise(scores)
        breadth = _breadth(scores, steps)
        expanding_steps = int(_EXPANDING_SHARE * steps_left())
        yield from self._expand(sampler, scores, states, breadth, expanding_steps)
        handles.new_states.clear()
        yield from self._resample(sampler, scores, int(_RESAMPLING_SHARE * steps_left()))

        # Sampling finds states too, and the next solve should not be left without their rows.
        states = np.array(handles.new_states, dtype=int)
        breadth = _Breadth(len(states) * self._counts.action_count, breadth.repeats)
        yield from self._expand(sampler, scores, states, breadth, steps_left())
        yield from self._resample(sampler, scores, steps_left())

    def _draw_starts(self, sampler: Sampler, most: int) -> None:
        """Count and keep up to ``most`` resets. Few are drawn where they show few states."""
        start_states = max(int(np.count_nonzero(self._counts.starts)), 1)
        starts = sampler.starts(min(most, MAX_POOL * start_states))
        states = self._counts.add_starts(starts.observations, starts.masks)
        self._handles.keep_fresh(states, starts, sampler.capacity)

    def _set_states(self, sampler: Sampler) -> None:
        """Get handles from observations, if that is possible, for the states that have none.

        A state that was never stepped from may lie past the end of an episode, so it is left out.
        """
        counts = self._counts
        held = list(self._handles.pools)
        wanted = np.asarray(counts.tries.any(axis=1))
        wanted[held] = False
        wanted[held[0]] = True  # so that there is always a state to ask about
        states = np.flatnonzero(wanted)
        shown = sampler.states_at(counts.observations[states])
        self._handles.determined = shown is not None and len(counts) < counts.capacity
        if shown is not None:
            self._handles.keep_fresh(states, shown, sampler.capacity)

    def _probe(self, sampler: Sampler, trials: int) -> Iterator[Steps]:
        """Test for hidden state, and add the results to ``repeats_seen``.

        Each trial takes an action twice from one handle, and once from another of the same state.
        """
        pools = [(state, pool) for state, pool in self._handles.pools.items() if len(pool) > 1]
        if not pools:
            return
        held: list[Held] = []
        actions = []
        for place in self._rng.integers(len(pools), size=trials):
            state, pool = pools[place]
            first, second = self._rng.choice(len(pool), 2, replace=False)
            action = self._rng.choice(np.flatnonzero(self._counts.allowed(np.array([state]))))
            if pool[first].permits(action) and pool[second].permits(action):
                held += [pool[first], pool[first], pool[second]]
                actions += [action] * 3

        successors = yield from self._query(sampler, held, np.array(actions, dtype=int))
        whole_trials = len(successors) // 3  # The budget may have run out.
        original, by_same, by_other = successors[: 3 * whole_trials].reshape(-1, 3).T
        same_repeats = by_same == original
        other_repeats = by_other == original
        self.repeats_seen[0] += np.count_nonzero(same_repeats & ~other_repeats)
        self.repeats_seen[1] += np.count_nonzero(other_repeats & ~same_repeats)

    def _states_by_promise(self, scores: TableScores | None) -> IntArray:
        """The states that have a handle, with those that an optimist would visit most first."""
        states = self._handles.states()
        if scores is None:
            return states
        states_since_solve = len(self._counts) - len(scores.rows.mu)
        visits = np.pad(scores.optimism.occupancy, (0, states_since_solve))
        return states[np.argsort(-visits[states], kind="stable")]

    def _expand(
        self,
        sampler: Sampler,
        scores: TableScores | None,
        states: IntArray,
        breadth: _Breadth,
        steps: int,
    ) -> Iterator[Steps]:
        """Breadth first from ``states``, try untried rows, and find states that lack a handle."""
        counts = self._counts
        missing = counts.live.astype(float)  # [S] 1 at the states that lack a handle
        missing[list(self._handles.pools)] = 0.0
        searching = missing.any()
        rows_to_open = breadth.new_rows
        while len(states) and steps > 0 and sampler.remaining:
            rows = self._rows_at(states)
            untried = (counts.allowed(states) & (counts.tries[states] == 0)).ravel()
            opened = untried & (untried.cumsum() <= rows_to_open)
            rows_to_open -= int(opened.sum())
            samples = opened * breadth.repeats
            if scores is not None and searching:
                samples += _searches(scores.rows, rows, missing)
            queried_rows = np.repeat(rows, samples)[:steps]
            steps -= len(queried_rows)

            self._handles.new_states.clear()
            yield from self._sample(sampler, queried_rows)
            states = np.array(self._handles.new_states, dtype=int)
            missing[states[states < len(missing)]] = 0.0

    def _resample(
        self, sampler: Sampler, scores: TableScores | None, steps: int
    ) -> Iterator[Steps]:
        """Sample the rows that were tried before, towards the shares that the scores ask for."""
        counts = self._counts
        states = self._handles.states()
        tried = counts.allowed(states) & (counts.tries[states] > 0)
        rows = self._rows_at(states)[tried.ravel()]
        if not len(rows) or not sampler.remaining:
            return
        allocation = np.zeros(counts.tries.size)
        if scores is not None:
            allocation[: scores.allocation.size] = scores.allocation.ravel()
        shares = allocation[rows]
        shares[shares == 0] = shares[shares > 0].min(initial=1.0)  # rows newer than the scores
        samples = top_up(counts.tries.ravel()[rows], shares, steps, self._rng)
        yield from self._sample(sampler, self._rng.permutation(np.repeat(rows, samples)))

    def _rows_at(self, states: IntArray) -> IntArray:
        """All rows [n·A] of these states [n]."""
        actions = self._counts.action_count
        return (states[:, None] * actions + np.arange(actions)).ravel()

    def _sample(self, sampler: Sampler, rows: IntArray) -> Iterator[Steps]:
        """Query each of these rows [n] once, unless the handle drawn for it forbids its action."""
        renewed_at = 0
        for part in batches(len(rows), self._counts.steps, sampler.capacity):
            if not sampler.remaining:
                return
            since_renewal = part.start - renewed_at
            if not self._handles.determined and since_renewal >= _RENEWAL_INTERVAL:
                # The start is where hidden state is drawn anew.
                starts = min(since_renewal // _QUERIES_PER_RENEWED_START, _MAX_RENEWED_STARTS)
                self._draw_starts(sampler, starts)
                renewed_at = part.start

            states, actions = np.divmod(rows[part], self._counts.action_count)
            drawn = self._handles.draw(states, self._rng)
            pairs = enumerate(zip(drawn, actions.tolist(), strict=True))
            permitted = [place for place, (held, action) in pairs if held.permits(action)]
            keys = self._noise_keys(rows[part][permitted])
            usable = [drawn[place] for place in permitted]
            yield from self._query(sampler, usable, actions[permitted], keys)

    def _noise_keys(self, rows: IntArray) -> IntArray | None:
        """A key of noise [n] for a query of each row, or None if no query needs to share noise.

        The first few samples of all rows meet the same noise, so that no row is the lucky one (Ng
        and Jordan, 2000). Later ones are independent, since so few outcomes can miss a rare event.
        """
        if self._first_key is None:
            self._first_key = int(self._rng.integers(1, 2**60))
        earlier_samples = turns(rows, self._counts.tries.ravel())
        shares_noise = earlier_samples < _COMMON_SAMPLES
        if not shares_noise.any():
            return None
        streams = np.where(shares_noise, 0, rows + 1)  # Stream 0 is common to all rows.
        return self._first_key + (streams << 32) + earlier_samples

    def _query(
        self, sampler: Sampler, held: list[Held], indices: IntArray, keys: IntArray | None = None
    ) -> Generator[Steps, None, IntArray]:
        """Query, keep the handles that may be stepped from, and return the states reached."""
        if not held:
            return np.zeros(0, dtype=int)
        actions = self._action_set.at(indices)
        steps, next_handles = sampler.query([each.handle for each in held], actions, keys)
        if not len(steps):
            return np.zeros(0, dtype=int)
        yield steps
        successors = self._counts.states_of(steps.next_observations)
        ages = np.array([each.age for each in held[: len(steps)]]) + 1
        goes_on = ~steps.over & (ages < (sampler.horizon or np.inf))
        shown = States(next_handles, steps.next_observations, steps.next_masks)
        self._handles.keep(successors, shown, ages, goes_on, sampler.capacity)
        return successors


def _breadth(scores: TableScores | None, steps: int) -> _Breadth:
    """How many untried rows a round of ``steps`` may open, and with how many samples each."""
    if scores is None:
        return _Breadth(new_rows=steps, repeats=1)
    new_rows = steps
    repeats = 1
    if scores.noisy:
        # Breadth comes first, until the table is so large that it may well have no end.
        sampled_rows = int(scores.rows.sampled.sum())
        min_repeats = 1 if sampled_rows < _BROAD_ROWS else _LARGE_MIN_REPEATS
        repeats = int(np.clip(steps // sampled_rows, min_repeats, _MAX_REPEATS))
        new_rows = steps // (_NOISY_STEPS_PER_NEW_SAMPLE * repeats)
    if not scores.optimism.reaches_untried:
        # A trickle of rows is still opened, in case the unknown is better than was hoped.
        new_rows = min(new_rows, int(_TRICKLE * steps / scores.rows.tries.sum() ** 0.5))
    return _Breadth(max(new_rows, 1), repeats)


def _searches(table: TableRows, rows: IntArray, missing: FloatArray) -> IntArray:
    """How often [n] to query each row so that it is likely to reach a ``missing`` [S] state."""
    table_rows, table_states = table.all_successors.shape
    sampled = rows < table_rows
    sampled[sampled] = table.sampled.ravel()[rows[sampled]]
    chances = np.zeros(len(rows))
    chances[sampled] = table.all_successors[rows[sampled]] @ missing[:table_states]
    log_miss = np.log1p(-np.clip(chances, 0.01, 0.99))  # Clipping keeps it finite and below zero.
    needed = np.ceil(np.log(_SEARCH_FAILURE) / log_miss)
    return np.where(chances > _MIN_SEARCH_CHANCE, np.minimum(needed, _MAX_REPEATS), 0).astype(int)
