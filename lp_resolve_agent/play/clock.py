"""How long episodes last, where no time limit says so."""

from __future__ import annotations

import math
from collections import Counter

from lp_resolve_agent.base import Steps
from lp_resolve_agent.features import keys_of

_FOLLOWED = 10_000  # episodes at once


class Clock:
    """Follows episodes from their first steps, in any order, and notes how they end."""

    def __init__(self) -> None:
        self._ages: dict[bytes, list[int]] = {}  # of the episodes that wait at an observation
        self._steps = 0
        self._ends = Counter[int]()  # terminations by the age
        self._cuts = Counter[int]()  # truncations by the age, which is 0 if it is unknown
        #: Whether any episode has ended.
        self.ended = False
        #: The last steps of a truncated episode that are never seen: a table's last row.
        self.unseen = 0

    @property
    def horizon(self) -> float:
        """The age at which episodes are truncated; infinite if none was.

        Steps in no order of time give no ages that agree. Then it is the age at which a constant
        chance of terminating would leave as many episodes to be truncated as were.
        """
        if not (cuts := self._cuts.total()):
            return math.inf
        oldest, ends = max(self._cuts), self._ends.total()
        longer = sum(count for age, count in self._ends.items() if age > oldest + self.unseen)
        if oldest and 2 * self._cuts[oldest] > cuts + longer:
            return min(oldest, self._steps / cuts) + self.unseen
        return self._steps * (math.log1p(ends / cuts) / ends if ends else 1 / cuts) + self.unseen

    def note(self, steps: Steps) -> None:
        """Steps of episodes from resets."""
        keys = keys_of(steps.observations), keys_of(steps.next_observations)
        flags = steps.first.tolist(), steps.terminated.tolist(), steps.over.tolist()
        for here, there, first, ended, over in zip(*keys, *flags, strict=True):
            waiting = [0] if first or not self._steps else self._ages.pop(here, [])
            self._steps, age = self._steps + 1, waiting.pop(0) + 1 if waiting else 0
            if waiting:
                self._ages[here] = waiting
            if over and not ended:
                self._cuts[age] += 1
            elif age and not over and len(self._ages) < _FOLLOWED:
                self._ages.setdefault(there, []).append(age)
            self._ends[age] += ended
            self.ended |= over

    def restart(self) -> None:
        """Forget the episodes that are running."""
        self._ages = {}
