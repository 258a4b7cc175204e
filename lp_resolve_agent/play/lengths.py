"""How long episodes last, as far as the steps so far show."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from lp_resolve_agent.base import UNKNOWN_AGE, Linker, Steps, Task

_RECENT_EPISODES = 3  # that the running mean of the length rests on; policies change quickly
_LATE_END_MARGIN = 2  # times the one episode that was followed to its end, since others may differ
_UNKNOWN_LENGTH = UNKNOWN_AGE + 1


class EpisodeLengths:
    """What the episodes from resets have shown of their length."""

    def __init__(self, task: Task) -> None:
        #: The mean length of recent episodes, once one has ended.
        self.recent: float | None = None
        #: The time limit as the steps show it. Only cost limits and deadlines need it so exactly.
        self.time_limit = TimeLimitEstimate()
        #: The most steps for which an episode was followed, to see whether it ever ends.
        self.followed = 0
        self._late_end: int | None = None
        self._needs_time_limit = bool(task.costs) or task.total
        self._steps = 0
        self._truncations = 0
        self._terminations = 0

    @property
    def any_ended(self) -> bool:
        """Whether the environment has ended an episode that the agent played."""
        return self._truncations + self._terminations > 0

    @property
    def room_for_late_end(self) -> int | None:
        """The steps to allow a whole episode, if one has ended later than they are given up."""
        return None if self._late_end is None else _LATE_END_MARGIN * self._late_end

    def when_whole(self, length: float) -> float:
        """The steps of a whole episode, given a guess from episodes that may have been given up."""
        if self._late_end is None:
            return length
        steps_per_end = self._steps / max(self._truncations + self._terminations, 1)
        return max(length, min(self._late_end, steps_per_end))

    @property
    def steps_per_truncation(self) -> float:
        """The played steps for each episode that the environment cut; infinite if it cut none."""
        return self._steps / self._truncations if self._truncations else math.inf

    def note_played(self, steps: Steps) -> None:
        """Count steps that the agent played in episodes from resets."""
        self.note_observed(steps)
        self._steps += len(steps)
        self._terminations += int(steps.terminated.sum())
        if steps.truncated is not None:
            self._truncations += int(steps.truncated.sum())

    def note_observed(self, steps: Steps) -> None:
        """Count steps that were taken elsewhere."""
        if self._needs_time_limit:
            self.time_limit.note(steps)

    def note_late_end(self, length: int) -> None:
        """Note that an episode has ended after more steps than they are given up at."""
        self._late_end = length

    def note_length(self, length: float) -> None:
        """Count an episode that has ended."""
        if self.recent is None:
            self.recent = float(length)
        else:
            self.recent += (length - self.recent) / _RECENT_EPISODES


class TimeLimitEstimate:
    """Follows episodes from their first steps, and notes the lengths at which they end."""

    def __init__(self) -> None:
        #: Whether any episode has ended.
        self.ended = False
        #: The last steps of a truncated episode that are never seen, such as a table's last row.
        self.unseen = 0
        self._linker = Linker()
        self._terminations = Counter[int]()  # by the episode's length
        self._truncations = Counter[int]()

    @property
    def horizon(self) -> float:
        """The length at which episodes are truncated; infinite if none was.

        Steps in no order of time give no lengths that agree. Then it is the length at which a
        constant chance of terminating would leave as many episodes to be truncated as were.
        """
        steps = self._linker.steps_linked
        truncations = self._truncations.total()
        terminations = self._terminations.total()
        if not truncations:
            return math.inf
        longest = max(self._truncations)
        outlasting = sum(
            count for length, count in self._terminations.items() if length > longest + self.unseen
        )
        lengths_agree = 2 * self._truncations[longest] > truncations + outlasting
        if longest != _UNKNOWN_LENGTH and lengths_agree:
            return min(longest, steps / truncations) + self.unseen
        if not terminations:
            return steps * (1 / truncations) + self.unseen
        return steps * (math.log1p(terminations / truncations) / terminations) + self.unseen

    def note(self, steps: Steps) -> None:
        """Count steps of episodes from resets. The very first is taken to open an episode."""
        if not self._linker.steps_linked:
            steps = replace(steps, first=steps.first | (np.arange(len(steps)) == 0))
        lengths = self._linker.link(steps).ages + 1
        self._terminations.update(lengths[steps.terminated].tolist())
        self._truncations.update(lengths[steps.over & ~steps.terminated].tolist())
        self.ended |= bool(steps.over.any())

    def restart(self) -> None:
        """Forget the episodes that are running."""
        self._linker.forget()
