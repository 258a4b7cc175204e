"""What a candidate is, and what the candidates of one agent share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import (
    Acting,
    Choice,
    Policy,
    ReplayBuffer,
    Result,
    Sampler,
    Simulator,
    Steps,
    Task,
)
from lp_resolve_agent.base.counts import Counts
from lp_resolve_agent.candidates.hyperparameters import Hyperparameters
from lp_resolve_agent.candidates.own_loop import OwnLoop
from lp_resolve_agent.candidates.table.rows import TableRows
from lp_resolve_agent.candidates.timing import Timing
from lp_resolve_agent.candidates.tree.rows import TreeRows
from lp_resolve_agent.play.player import Rollouts

_RECENT = 3_000  # steps in which hidden state is looked for; bounds time
_STARTS = 5_000  # more would not change their mean value


@dataclass(frozen=True, eq=False)
class Column:
    """The best policy at some prices of the costs."""

    policy: Policy
    priced: Result | None  # the solve on states behind it, which exploration follows
    settle: Callable[[], Result]  # the same basis, with the values of the reward alone


@dataclass(frozen=True)
class Planner:
    """A fitted model, and the way to plan in it at any prices [C]."""

    best: Callable[[FloatArray], Column]
    model: TableRows | TreeRows | Simulator
    usual_prices: FloatArray  # [C]
    steps: int  # that it was fitted to


class Shared:
    """The task, every step so far, and how the run stands."""

    def __init__(
        self, task: Task, settings: Hyperparameters, stages: int, rng: np.random.Generator
    ) -> None:
        self.task, self.settings, self.rng, self._stages = task, settings, rng, stages
        self.timing = Timing(task)
        self.rollouts = Rollouts(task, rng)
        self.own_loop = OwnLoop(task, settings, rng)
        #: None once a table is final, and its counts are all that is kept.
        self.steps: ReplayBuffer | None = ReplayBuffer(task)
        #: Only while a table is in use.
        self.counts: Counts | None = None
        #: [n, o] starts that cost no step.
        self.drawn: FloatArray = np.zeros((0, task.dimension))
        #: The last solve of any candidate, and the steps that it knew. The next starts from it.
        self.latest: Result | None = None
        self.solved = 0
        #: The user's rule, and the length of its episodes, which is 0 until one has ended.
        self.rule: Acting | None = None
        self.rule_length = 0.0
        #: The best policy so far, which may be the user's rule.
        self.champion: Acting | None = None
        #: The budget of this ``learn`` call, which is 0 in ``update``; the steps known before it.
        self.budget = self.began = 0
        #: Whether the newest steps are someone else's choices.
        self.logged = False
        #: Whether real episodes earned far less than the last model that played had promised.
        self.refuted = False
        #: The latest steps of episodes from resets.
        self.recent: deque[Steps] = deque()
        self._view: tuple[tuple[int, int], Steps] | None = None
        self._in_recent = 0

    @property
    def known(self) -> int:
        """The steps so far."""
        return self.counts.steps if self.steps is None and self.counts else len(self.steps or ())

    @property
    def ends(self) -> bool:
        """Whether an episode has terminated, so that a policy can change how long they last."""
        if self.steps is None:
            return bool(self.counts and self.counts.outcomes().ends.any())
        return bool(self.steps and self.steps.all().terminated.any())

    def all(self) -> Steps:
        """Those steps, as ``timing`` shows them. Only a table goes on without them."""
        assert self.steps is not None
        if self._view is None or self._view[0] != (len(self.steps), self.timing.version):
            self._view = (len(self.steps), self.timing.version), self.timing.view(self.steps.all())
        return self._view[1]

    def add(self, steps: Steps) -> None:
        """Keep these steps."""
        for store in (self.steps, self.counts):
            if store is not None and len(steps):
                store.add(steps)
        if steps.episodes is not None:
            self.recent.append(steps)
            self._in_recent += len(steps)
            while self._in_recent - len(self.recent[0]) > _RECENT:
                self._in_recent -= len(self.recent.popleft())

    def forget_recent(self) -> None:
        """Each ``learn`` call numbers its episodes anew."""
        self.recent, self._in_recent = deque(), 0

    def starts(self) -> FloatArray:
        """[n, o] where episodes began."""
        if self.counts is None:
            steps = self.all()
            return np.vstack([steps.observations[steps.first][-_STARTS:], self.drawn])
        seen = self.counts.starts
        return self.counts.observations.repeat(-(-seen // (1 + seen.sum() // _STARTS)), axis=0)

    def grown(self, before: int, left: int, growth: float, least: int) -> int:
        """The steps of a round that follows ``before`` others, with ``left`` still to come.

        Rounds grow geometrically, so that all solves together cost a few times the last one.
        """
        share = min(self.budget, 100 * (before + least)) // self._stages**2
        steps = max(least, share, int(growth * before))
        return left if left < 1.4 * steps else steps

    def round(self, left: int, growth: float) -> int:
        """The same for a model that is fitted afresh. Steps since its last solve count."""
        recipe = self.settings.recipe
        first = int(np.clip(recipe.first_round * self.budget, *recipe.first_steps))
        steps = self.grown(self.solved, left, growth, first)
        return steps if steps == left else steps - min(self.known - self.solved, steps // 2)


class Candidate(ABC):
    """One way to spend steps, and to propose a policy from all steps."""

    #: Tells its proposals from those of other candidates in the race.
    name: str

    def __init__(self, shared: Shared) -> None:
        self.shared, self.task, self.settings = shared, shared.task, shared.settings

    @abstractmethod
    def explore(self, sampler: Sampler, left: int) -> Iterator[Steps]:
        """One round of at most ``left`` steps. The caller stores each batch before the next."""

    @abstractmethod
    def propose(self, final: bool) -> Result | None:
        """The best policy for all steps so far, if they are enough. ``final`` ends a run."""

    @abstractmethod
    def plan(self, final: bool, prices: FloatArray | None, horizon: float) -> Planner | None:
        """The same under cost limits, whose last ``prices`` [C] the next are likely near."""

    def follow(self, policy: Policy, solve: Result | None) -> None:
        """Explore around this policy, which is a proposal or a column."""
        self.shared.latest, self.shared.own_loop.ready = solve, False

    def choose(self, observation: FloatArray, mask: BoolArray | None) -> Choice:
        """The action to try in the user's own loop."""
        if not self.shared.own_loop.ready:
            self.shared.own_loop.plan(self.shared.latest)
        return self.shared.own_loop.choose(observation, mask)

    def practice(self) -> int:
        """The steps for which its newest proposal should play as it is, as part of exploring."""
        return 0

    def returns(self) -> list[float]:
        """What its newest proposal scored in the last round, with the noise of exploration."""
        return []

    @property
    def rewarded(self) -> bool:
        """False if its last solve saw nothing to go for."""
        rows = self.shared.latest and self.shared.latest.rows
        model = rows.counts if isinstance(rows, TableRows) else getattr(rows, "model", None)
        return model is None or bool(model.rewarded)

    def length(self, sampler: Sampler) -> float:
        """What an episode of its policy should last: as recent ones did, or as the duals say."""
        rollouts = self.shared.rollouts
        length = rollouts.length or self._implied_length() or math.inf
        return min(length, rollouts.longest(sampler), rollouts.horizon)

    def _implied_length(self) -> float:
        task, latest = self.task, self.shared.latest
        if latest is None or latest.vertex is None or task.average or task.costs:
            return 0.0
        ending = 1 - (1 - task.gamma) * latest.solution.duals.sum()
        return max(1, math.log(max(ending, 1e-9)) / math.log(task.gamma))
