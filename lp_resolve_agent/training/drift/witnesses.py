"""The steps by which a change of the environment could be told.

Each must have met noise of its own. That holds for observed steps and for numbered episodes, but
not for a rival on another policy's noise, nor for queries.
"""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import IntArray
from lp_resolve_agent.base import NO_EPISODE, Saved, Steps, Store, Task, checked

WINDOW = 1_000  # the latest steps, which are tested
_REFERENCE = 3_000  # the earlier steps, against which they are
_KEPT = WINDOW + _REFERENCE


class Witnesses:
    """Some earlier steps as the reference, and then those that have come since.

    They go by their numbers among all of a run's steps.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self._numbers: list[IntArray] = []
        self._count = 0
        #: How many are the reference. Until there are some, nothing is tested.
        self.earlier = 0
        #: How many have come since the last test.
        self.untested = 0
        self._held: Store | None = None  # their steps, if the run keeps none

    def __len__(self) -> int:
        return self._count

    @property
    def numbers(self) -> IntArray:
        self._numbers = [np.concatenate([np.zeros(0, dtype=np.intp), *self._numbers])]
        return self._numbers[0]

    def add(self, steps: Steps, first_number: int, observed: bool) -> None:
        """Take those that can serve. The last batch is always kept whole, however large."""
        if observed:
            rows = np.arange(len(steps))
        elif steps.episodes is None:
            return
        else:
            rows = np.flatnonzero(steps.episodes != NO_EPISODE)
        if len(self) - self.earlier > 2 * _KEPT:
            self._keep(np.r_[: self.earlier, len(self) - _KEPT : len(self)])
        self._numbers.append(first_number + rows)
        self._count += len(rows)
        self.untested += len(rows)
        if self._held is not None:
            self._held.add(steps[rows])

    def steps(self, places: slice, store: Store | None) -> Steps:
        """The steps of some of them, from the run's store if it has one."""
        if self._held is not None:
            return self._held.all()[places]
        assert store is not None
        return store.all()[self.numbers[places]]

    def hold(self, store: Store) -> None:
        """Keep their steps from now on, since the run lets go of this store."""
        self._hold(self.steps(slice(None), store))

    def _hold(self, steps: Steps) -> None:
        self._held = Store(self._task)
        self._held.add(steps)

    def settle(self, leaving: int) -> None:
        """Make the latest ones the reference, but for so many that are still to be tested."""
        end = max(len(self) - leaving, self.earlier) if self.earlier else len(self)
        start = max(end - _REFERENCE, 0)
        self._keep(np.arange(start, len(self)))
        self.earlier = end - start
        self.untested = min(self.untested, len(self) - self.earlier)

    def _keep(self, places: IntArray) -> None:
        self._numbers = [self.numbers[places]]
        self._count = len(places)
        if self._held is not None:
            self._hold(self._held.all()[places])

    def save(self) -> Saved:
        return {
            "numbers": self.numbers,
            "earlier": self.earlier,
            "untested": self.untested,
            "steps": None if self._held is None else self._held.save(),
        }

    def restore(self, saved: Saved, store: Store | None, steps_known: int) -> None:
        """Take back what ``save`` gave, for a run with this store and so many steps."""
        numbers = checked(saved, "numbers", int, len(saved["numbers"]))
        self._numbers = [numbers]
        self._count = len(numbers)
        self.earlier = int(checked(saved, "earlier", int))
        self.untested = int(checked(saved, "untested", int))
        self._held = Store(self._task) if store is None else None
        if self._held is not None and saved["steps"] is not None:
            self._held.restore(saved["steps"])
        are_held = self._held is None or len(self._held) == len(self)
        exist = ((numbers >= 0) & (numbers < steps_known)).all()
        if not (are_held and exist and 0 <= self.earlier <= len(self)):
            raise ValueError("the steps that it watches for drift do not exist")
