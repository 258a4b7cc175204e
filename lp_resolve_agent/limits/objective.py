"""What is maximised, where the loop need not mix policies to keep cost limits."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Proposal, Saved, Steps, Task
from lp_resolve_agent.candidates.candidate import NO_PRICES, Plan
from lp_resolve_agent.candidates.view import Limits, View
from lp_resolve_agent.play.player import UNLIMITED, Player
from lp_resolve_agent.play.scores import Scores


class Decision(NamedTuple):
    """What an objective makes of a plan."""

    proposal: Proposal  # for the race
    guide: Proposal  # the deterministic solve to explore around


class Objective:
    """The return, or the reward per step, as the task says. ``Limited`` adds cost limits."""

    def __init__(self, task: Task) -> None:
        #: What the user must hear about the last proposal, if anything.
        self.advice: str | None = None
        self._task = task
        self._levels: FloatArray = np.full(len(task.costs), np.inf)

    @property
    def limits(self) -> Limits:
        """The limits, as candidates see them."""
        return Limits(self._levels, prices=None, horizon=np.inf)

    def limit(self, levels: FloatArray) -> None:
        """Keep the costs within these levels [C], from the next solve on."""
        self._levels = levels

    def prepare(self, player: Player) -> Iterator[Steps]:
        """Find out what must be known before the first solve."""
        return iter(())

    def notice(self, steps: Steps) -> None:
        """Learn from observed steps what ``prepare`` would find out."""

    def check(self) -> None:
        """Raise unless the observed steps have shown all that a solve must know."""

    def longest_episode(self, time_limit: int | None) -> int:
        """The most steps of an episode that is scored."""
        return time_limit or UNLIMITED

    def choose(self, plan: Plan, view: View) -> Decision:
        """The plan's best policy for this objective."""
        proposal = plan.best(NO_PRICES)
        self.advice = plan.advice
        return Decision(proposal, guide=proposal)

    def correct(self, scores: Scores) -> Proposal | None:
        """Another proposal from the last plan, if the last one's real episodes call for it."""
        return None

    def reconsider(self) -> Proposal | None:
        """A proposal for changed limits, if the last plan can give one without a new fit."""
        return None

    def save(self) -> Saved | None:
        """What a later run starts from."""
        return None

    def restore(self, saved: Any) -> None:
        """Take back what ``save`` gave."""
