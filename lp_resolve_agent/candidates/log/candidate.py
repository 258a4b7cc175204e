"""The candidate that learns from an operator's log alone, and takes no step."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Policy, Proposal, Steps, Store, Task
from lp_resolve_agent.candidates.candidate import Candidate, Plan
from lp_resolve_agent.candidates.log.study import Assessment, Study
from lp_resolve_agent.candidates.view import View
from lp_resolve_agent.play.player import Player


class Log(Candidate):
    """Keeps the operator's usual actions, but for the departures that the log supports."""

    name = "log"

    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        super().__init__(task, rng)
        #: The logged steps, as they were taken. The agent's later ones are no part of the log.
        self.store = Store(task)

    def explore(self, view: View, player: Player, most: int) -> Iterator[Steps]:
        return iter(())

    def fit(self, view: View) -> LogPlan:
        seed = int(self.rng.integers(2**62))
        unseen = view.episodes.unseen_last_steps
        return LogPlan(Study(self.task, self.store.all(), view.limits.levels, unseen, seed))


class LogPlan(Plan):
    """A studied log. Its policy keeps any cost limits itself, so prices play no part."""

    def __init__(self, study: Study) -> None:
        self._study = study

    @property
    def is_broad(self) -> bool:
        """Whether the log tries every action everywhere, so that there is no habit to keep to."""
        return self._study.broad

    def best(self, prices: FloatArray) -> Proposal:
        proposal, _ = self._improved
        return proposal

    @property
    def assessment(self) -> Assessment:
        """What the log says of the ``best`` policy."""
        _, assessment = self._improved
        return assessment

    def assess(self, policy: Policy) -> Assessment | None:
        """What the log says of another candidate's policy, or None if that is clearly worse."""
        return self._study.judge(policy)

    @cached_property
    def _improved(self) -> tuple[Proposal, Assessment]:
        return self._study.improve()
