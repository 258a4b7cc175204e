"""What each stage promises the others."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base.policy import Acting, Policy
from lp_resolve_agent.base.records import (
    Choice,
    Choices,
    Rows,
    Saved,
    States,
    Steps,
    Vertex,
)
from lp_resolve_agent.base.solution import Forecast, Solution

#: Chooses an action for one observation [o], given its mask [A] if the environment has one.
Actor: TypeAlias = Callable[[FloatArray, BoolArray | None], Choice]
#: The same for a batch: observations [n, o] and masks [n, A].
BatchActor: TypeAlias = Callable[[FloatArray, BoolArray | None], Choices]


class Simulator(Protocol):
    """A model in which a policy can play, at no cost in budget."""

    @property
    def span(self) -> int:
        """The real steps in one of its own."""

    def simulate(
        self, observations: FloatArray, act: BatchActor, rng: np.random.Generator
    ) -> tuple[FloatArray, BoolArray, FloatArray]:
        """A random step: the next observations [n, o], the endings [n], and signals [n, 1 + C]."""


class Sampler(Protocol):
    """The environment as a learner sees it, for the length of one ``learn`` call.

    ``run`` and ``query`` never pass the budget and never raise for a stop. When the budget ends,
    a callback says stop, the environment fails or the user interrupts, they return the steps
    taken so far (a prefix of those asked for, perhaps none) and ``remaining`` becomes 0.
    """

    @property
    def remaining(self) -> int:
        """Steps that may still be taken."""

    @property
    def stopped(self) -> bool:
        """Whether something other than the budget has ended the run."""

    @property
    def generative(self) -> bool:
        """Whether ``starts``, ``states_at`` and ``query`` may be called."""

    @property
    def origin(self) -> object:
        """The same object in later ``learn`` calls for as long as handles stay valid."""

    @property
    def horizon(self) -> int | None:
        """The environment's time limit, if it has one."""

    @property
    def endless(self) -> bool:
        """Whether the task is known to have no end of data, so that steps may pass ``horizon``."""

    @property
    def capacity(self) -> int:
        """The most handles that a collector may keep, given the memory that each takes."""

    @property
    def lanes(self) -> int:
        """The episodes that ``run`` plays side by side."""

    def run(self, act: Actor, steps: int, to_end: bool = False) -> Steps:
        """Go on with the running episodes, starting new ones. ``to_end`` stops when one ends."""

    def restart(self, key: int | None = None) -> int:
        """Give up the running episodes, and return the next one's number. A key seeds it."""

    def stop(self, failure: BaseException | None = None) -> None:
        """Take no more steps. The ``failure`` is raised once the learner has solved."""

    def starts(self, count: int, keys: IntArray | None = None) -> States:
        """Draws from the start distribution, equal for equal ``keys`` [n]. Resets are not steps."""

    def openings(self, count: int) -> FloatArray:
        """The observations [n, o] of about so many resets, with either kind of access."""

    def states_at(self, observations: FloatArray) -> States | None:
        """The states that observations [n, o] determine, or None if they determine none."""

    def query(
        self, handles: Sequence[Any], actions: Choices, keys: IntArray | None = None
    ) -> tuple[Steps, Sequence[Any]]:
        """One fresh step from each state, and the handles of the states reached.

        Steps with equal ``keys`` [n] meet equal noise, in this call or in another.
        Large batches are the cheap way to call this, and the only work that workers can share.
        """


@dataclass(frozen=True)
class Result:
    """What one solve leaves behind: the only thing that goes back to a collector."""

    solution: Solution
    policy: Policy
    model: str | None  # the name of the model behind the rows; fixed rows have none
    rows: Rows | None = None  # these two are not saved, and fixed rows have neither
    vertex: Vertex | None = None
    forecast: Forecast | None = None


class Learner(Protocol):
    """A way to spend a budget.

    ``result`` is None until the first solve, and is replaced whole, so that a callback can use or
    save the learner during any call to the sampler.
    """

    @property
    def result(self) -> Result | None: ...

    @property
    def policy(self) -> Policy | None:
        return None if self.result is None else self.result.policy

    @property
    def solution(self) -> Solution | None:
        return None if self.result is None else self.result.solution

    @property
    def baseline(self) -> Acting | None:
        """The user's rule, for as long as it acts in place of ``policy``."""
        return None

    @property
    def missing_baseline(self) -> bool:
        """Whether a rule acted when it was saved, and was not given again."""
        return False

    @property
    def forecast(self) -> Forecast | None:
        """Of whichever acts."""
        return None if self.result is None else self.result.forecast

    @property
    def improvement(self) -> Forecast | None:
        """Its gain over the baseline."""
        return None

    def learn(self, sampler: Sampler) -> Iterator[object]:
        """Spend at most the sampler's budget, going on from what is known. Yields after solves."""

    def observe(self, transitions: Steps) -> None:
        """Keep steps that were taken elsewhere."""

    def update(self) -> None:
        """Solve with all that is known."""

    def explore(self, observation: FloatArray, mask: BoolArray | None) -> Choice:
        """The action that the learner would try here while collecting data."""

    def limit(self, limits: FloatArray) -> None:
        """Keep the task's costs within these [C], from the next solve on, if it has any."""
        return None

    def save(self) -> Saved:
        """All that was learned."""

    def restore(self, saved: Saved) -> None:
        """Take back what ``save`` gave; raise ValueError or KeyError if it is inconsistent."""
