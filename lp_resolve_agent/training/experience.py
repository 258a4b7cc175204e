"""All steps of an agent, in the forms that the loop and the candidates read."""

from __future__ import annotations

from collections import deque

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Links, Saved, Steps, Store, Task, Visits
from lp_resolve_agent.base.counts import Counts
from lp_resolve_agent.candidates.view import Data
from lp_resolve_agent.planning.timing import Timing
from lp_resolve_agent.training.drift.witnesses import Witnesses

_RECENT_STEPS = 3_000  # in which hidden state is looked for; bounds time
_EXTREMES = 250  # distinct steps that are kept at each end of the reward and of each cost
_MOST_UNSORTED = 10_000  # steps that may gather among those
_MOST_STARTS = 5_000  # more would not change their mean value


class Experience(Data):
    """Keeps each step in the store, and in a table's counts while a table leads."""

    def __init__(self, task: Task, timing: Timing) -> None:
        #: None once a table is final, and its counts are all that is kept.
        self.store: Store | None = Store(task)
        self.counts: Counts | None = None
        #: [n, o] starts that were drawn from a simulator, and cost no step.
        self.drawn_starts: FloatArray = np.zeros((0, task.dimension))
        #: Once the store is let go, the steps whose rewards and costs were the most extreme.
        self.extremes = Store(task)
        self.witnesses = Witnesses(task)
        self._task = task
        self._timing = timing
        self._recent: deque[Steps] = deque()
        self._recent_count = 0
        self._rewritten: Steps | None = None
        self._rewritten_version = timing.version

    def add(self, steps: Steps, observed: bool = False) -> None:
        """Keep these steps, which were ``observed`` if the user has handed them in."""
        if not len(steps):
            return
        self.witnesses.add(steps, self.known, observed)
        if self.store is not None:
            self.store.add(steps)
            self._rewritten = None
        else:
            self._keep_extremes(steps)
        if self.counts is not None:
            self.counts.add(steps)
        if steps.episodes is not None:
            self._recent.append(steps)
            self._recent_count += len(steps)
            while self._recent_count - len(self._recent[0]) > _RECENT_STEPS:
                self._recent_count -= len(self._recent.popleft())

    def let_go_of_steps(self) -> None:
        """From now on keep only the counts, the ``extremes`` and the ``witnesses``."""
        if self.has_steps:
            self._keep_extremes(self.real_steps)
        if self.store is not None:
            self.witnesses.hold(self.store)
        self.store = None

    def steps_since(self, number: int) -> Steps:
        """The steps from the witness of this number on, as far as they are kept."""
        if self.store is not None:
            return self.real_steps[number:]
        place = int(self.witnesses.numbers.searchsorted(number))
        return self.witnesses.steps(slice(place, None), None)

    def save_before(self, number: int) -> Saved:
        """The record of the steps before this number. Counts cannot be parted, and stay whole."""
        if self.store is None:
            assert self.counts is not None
            return {"steps": None, "counts": self.counts.save()}
        columns = self.store.save()
        return {"steps": {name: columns[name][:number] for name in columns}, "counts": None}

    def _keep_extremes(self, steps: Steps) -> None:
        """Add the steps, and from time to time thin out all but the extreme ones."""
        self.extremes.add(steps)
        if len(self.extremes) > _MOST_UNSORTED:
            extremes = _extreme_steps(self.extremes.all())
            self.extremes = Store(self._task)
            self.extremes.add(extremes)

    @property
    def known(self) -> int:
        if self.store is not None:
            return len(self.store)
        return 0 if self.counts is None else self.counts.steps

    @property
    def has_steps(self) -> bool:
        return bool(self.store)

    @property
    def real_steps(self) -> Steps:
        """The stored steps as they were taken."""
        assert self.store is not None
        return self.store.all()

    @property
    def steps(self) -> Steps:
        if self._rewritten is None or self._rewritten_version != self._timing.version:
            self._rewritten = self._timing.rewritten(self.real_steps)
            self._rewritten_version = self._timing.version
        return self._rewritten

    @property
    def is_rewritten(self) -> bool:
        return self._timing.active

    @property
    def links(self) -> Links:
        assert self.store is not None
        return self.store.links()

    @property
    def starts(self) -> FloatArray:
        if self.counts is None:
            seen = self.steps.observations[self.steps.first]
            return np.vstack([seen[-_MOST_STARTS:], self.drawn_starts])
        thinning = 1 + self.counts.starts.sum() // _MOST_STARTS
        repeats = -(-self.counts.starts // thinning)  # rounded up, so that no start is lost
        return self.counts.observations.repeat(repeats, axis=0)

    @property
    def any_terminated(self) -> bool:
        """Whether an episode has terminated, so that a policy can change how long they last."""
        if self.store is not None:
            return bool(self.real_steps.terminated.any())
        return self.counts is not None and bool(self.counts.outcomes().ends.any())

    def visits(self) -> Visits | None:
        """Where steps were taken. Of stored steps, the later count for more."""
        if self.has_steps:
            steps = self.real_steps
            return Visits(steps.observations, 1.0 + np.arange(len(steps)), steps.masks)
        counts = self.counts
        if counts is None or not counts.tries.any():
            return None
        tries = counts.tries[counts.live].sum(axis=1)
        return Visits(counts.observations[counts.live], tries, counts.allowed()[counts.live])

    def recent(self) -> Steps | None:
        """The latest steps of numbered episodes, if this ``learn`` call has played any."""
        return Steps.joined(list(self._recent)) if self._recent else None

    def forget_recent(self) -> None:
        """Begin a ``learn`` call, which numbers its episodes anew."""
        self._recent.clear()
        self._recent_count = 0


def _extreme_steps(steps: Steps) -> Steps:
    """The steps with the lowest and highest of each signal, one for each state and action."""
    places = np.hstack([steps.observations, steps.actions])
    kept = []
    for signal in np.hstack([steps.signals, -steps.signals]).T:
        order = np.argsort(signal, kind="stable")
        _, firsts = np.unique(places[order], axis=0, return_index=True)
        kept.append(order[np.sort(firsts)[:_EXTREMES]])
    return steps[np.unique(np.concatenate(kept))]
