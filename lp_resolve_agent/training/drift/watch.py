"""When new steps are tested against the earlier ones."""

from __future__ import annotations

from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.base.drift import Change
from lp_resolve_agent.training.drift.outcomes import listed_outcomes
from lp_resolve_agent.training.drift.shift import FEWEST_STEPS, find_shift
from lp_resolve_agent.training.drift.witnesses import WINDOW
from lp_resolve_agent.training.experience import Experience

_TEST_EVERY = FEWEST_STEPS  # A test is due after so many new steps,
_BEFORE_SOLVING = 50  # and after so many if a forecast is to rest on them
_MOST_TESTS_BACK = 20  # that look for where a change began in a long batch; bounds time


class WorldChanged(Exception):
    """Ends the work of a run whose steps no longer hold, from wherever in the loop that is."""

    def __init__(self, change: Change) -> None:
        self.change = change


class Watch:
    """Raises ``WorldChanged`` if the latest steps contradict those that the last solve had."""

    def __init__(self, task: Task, experience: Experience) -> None:
        self._task = task
        self._experience = experience
        self._witnesses = experience.witnesses
        # An environment stays the same within a call of ``learn``, so its first steps suffice.
        self._steps_to_test = 0

    @property
    def is_testing_call(self) -> bool:
        """Whether a ``learn`` call is under way whose steps are not all tested yet."""
        return self._steps_to_test > 0

    def after_observing(self) -> None:
        self._test(_TEST_EVERY)

    def before_update(self) -> None:
        """Test what is new. Steps that have passed their tests become the reference."""
        self._test(_BEFORE_SOLVING)
        self._witnesses.settle(leaving=WINDOW)

    def open_call(self) -> None:
        """Begin a ``learn`` call, whose steps are tested if there are earlier ones."""
        self._witnesses.settle(leaving=WINDOW)
        self._steps_to_test = WINDOW + self._witnesses.untested if self._witnesses.earlier else 0

    def after_storing(self) -> None:
        if self.is_testing_call and self._witnesses.untested >= _TEST_EVERY:
            self._steps_to_test -= self._witnesses.untested
            self._test(_TEST_EVERY)

    def close_call(self) -> None:
        """End a ``learn`` call. If it has filled a window of tests, it becomes the reference."""
        self.after_storing()
        is_short = self.is_testing_call
        self._steps_to_test = 0
        if is_short:
            self._test(_BEFORE_SOLVING)
        self._witnesses.settle(leaving=WINDOW if is_short else 0)

    def _test(self, fewest_new: int) -> None:
        witnesses = self._witnesses
        if not witnesses.earlier or witnesses.untested < fewest_new:
            return
        witnesses.untested = 0
        store = self._experience.store
        reference = witnesses.steps(slice(witnesses.earlier), store)
        start = max(len(witnesses) - WINDOW, witnesses.earlier)
        shift = find_shift(self._task, reference, witnesses.steps(slice(start, None), store))
        if shift is None:
            return
        outcome = listed_outcomes(self._task)[shift.outcome]
        first = start + shift.first if shift.first else self._beginning(reference, start)
        since = int(witnesses.numbers[first])
        raise WorldChanged(Change(outcome, shift.size, since, noticed=self._experience.known))

    def _beginning(self, reference: Steps, changed: int) -> int:
        """The place of the first changed witness, if all from the place ``changed`` on are so."""
        witnesses = self._witnesses
        stride = max((changed - witnesses.earlier) // _MOST_TESTS_BACK, WINDOW)
        while changed > witnesses.earlier:
            start = max(changed - stride, witnesses.earlier)
            places = slice(start, min(start + WINDOW, changed))
            window = witnesses.steps(places, self._experience.store)
            shift = find_shift(self._task, reference, window)
            if shift is None:
                break
            if shift.first:
                return start + shift.first
            changed = start
        return changed
