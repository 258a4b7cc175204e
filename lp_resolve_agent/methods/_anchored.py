"""The default learner where observations do not repeat: the LP on anchors placed from experience.

Each round identifies the basis from all steps so far, then spends the next share of the budget
where that basis leads. Rounds grow geometrically, so that all the solves together cost a few
times the last one.
"""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.methods._anchor_collect import Collector, choose
from lp_resolve_agent.methods._anchor_plan import Plan, make_plan
from lp_resolve_agent.methods._base import Saved, Simulator, Task, Transitions
from lp_resolve_agent.methods._experience import Experience
from lp_resolve_agent.methods._solution import Solution
from lp_resolve_agent.policy import AnchorPolicy

GROWTH = 0.3
_LEAST_ROUND = 150
_MOST_ROWS = 200_000
MID = 20
FIN = 80


class AnchoredLearner:
    """Implements ``Learner`` with interpolating features on scattered anchors."""

    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        self._task, self._rng = task, rng
        self.experience = Experience(task)
        self._collector = Collector(task, self.experience, rng)
        self._plan: Plan | None = None

    @property
    def policy(self) -> AnchorPolicy | None:
        return None if self._plan is None else self._plan.policy

    @property
    def solution(self) -> Solution | None:
        return None if self._plan is None else self._plan.solution

    def learn(self, simulator: Simulator) -> None:
        while self.round(simulator):
            pass

    def round(self, simulator: Simulator) -> bool:
        """Take one round of steps and solve. Says whether there is budget for another."""
        before = len(self.experience)
        if before and self._plan is None and simulator.remaining:
            self._solve(final=False)
        steps = max(_LEAST_ROUND, int(GROWTH * before))
        if simulator.remaining < 1.4 * steps:
            steps = simulator.remaining
        self._collector.collect(simulator, self._plan, steps)
        more = simulator.remaining > 0 and len(self.experience) > before
        if len(self.experience):
            self._solve(final=not more)
            simulator.solved()
        return more

    def observe(self, transitions: Transitions) -> None:
        self.experience.add(transitions)

    def update(self) -> None:
        if len(self.experience):
            self._solve(final=True)

    def explore(self, observation: FloatArray, mask: BoolArray | None) -> int:
        allowed = np.ones((1, self._task.actions), dtype=bool) if mask is None else mask[None]
        seeking, randomness = np.array([False]), np.array([0.15])
        return int(
            choose(self._plan, observation[None], allowed, seeking, randomness, self._rng)[0]
        )

    def save(self) -> Saved:
        plan = None if self._plan is None else self._plan.save()
        return {"experience": self.experience.save(), "plan": plan}

    def restore(self, saved: Saved) -> None:
        self.experience.restore(saved["experience"])
        self._plan = None if saved["plan"] is None else Plan.restore(saved["plan"], self._task)

    def _solve(self, final: bool) -> None:
        task, steps = self._task, self.experience.all()
        count = min(int((FIN if final else MID) * len(steps) ** 0.5), _MOST_ROWS // task.actions)
        solver = task.solver if final else None
        self._plan = make_plan(task, steps, count, self._plan, solver, self._rng)
