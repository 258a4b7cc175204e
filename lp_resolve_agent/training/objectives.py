"""What is maximised. The plain objective is here, and ``limits`` has the one with cost limits."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lp_resolve_agent.base import Result, Sampler, Saved, Steps
from lp_resolve_agent.candidates.candidate import Candidate, Shared
from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.play.player import UNLIMITED
from lp_resolve_agent.training.scoring import Heat


class Objective:
    """The return, or the reward per step, as the task says."""

    #: What the user must hear about the last proposal, if anything.
    advice: str | None = None

    def __init__(self, shared: Shared) -> None:
        self._shared = shared

    def prepare(self, sampler: Sampler) -> Iterator[Steps]:
        """Find out what must be known before the first solve."""
        return iter(())

    def observe(self, steps: Steps) -> None:
        """Learn the same from logged steps."""

    def check(self) -> None:
        """Raise unless those have shown it."""
        task, steps = self._shared.task, self._shared.steps
        if task.average and task.duration and steps and not np.any(steps.all().durations):
            raise InvalidValueError(
                f"Every step so far lasted 0 {task.duration}, so there is no reward per unit of "
                "time yet. Check the durations, or observe more steps before calling update()."
            )

    def longest(self, sampler: Sampler) -> int:
        """The most steps of an episode that is scored."""
        return sampler.horizon or UNLIMITED

    def propose(self, candidate: Candidate, final: bool) -> Result | None:
        """The candidate's best policy for this objective, which it then explores around."""
        if (result := candidate.propose(final)) is not None:
            candidate.follow(result.policy, result)
        return result

    def revise(self, heat: Heat | None) -> Result | None:
        """Another proposal in the last model, after its real episodes or for changed limits."""
        return None

    def save(self) -> Saved | None:
        """What a later run starts from."""
        return None

    def restore(self, saved: Saved) -> None:
        """Take back what ``save`` gave."""
