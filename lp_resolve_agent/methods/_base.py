"""What every way of spending a budget is given, and what it gives back.

Here an observation is a float64 vector, an action is an index into the action set, and values
are rewards, not costs.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray

if TYPE_CHECKING:
    from lp_resolve_agent.methods._solution import Solution
    from lp_resolve_agent.policy import Policy

#: Nested dictionaries with string keys, whose leaves are numeric arrays or JSON values.
Saved: TypeAlias = dict[str, Any]

#: Chooses an action for one observation [d], given its mask [A] if the environment has one.
Actor: TypeAlias = Callable[[FloatArray, BoolArray | None], int]


@dataclass(frozen=True)
class Task:
    """All that a learner is told about a problem before it takes a step."""

    low: FloatArray  # [d] declared bounds, -inf where there is none
    high: FloatArray  # [d] likewise, +inf
    integer: BoolArray  # [d] coordinates that the space declares to be whole numbers
    actions: int  # A, the size of the action set
    controls: FloatArray | None  # [A, m] each action scaled to [-1, 1], if actions are continuous
    gamma: float
    solver: str | None = None  # a cvxpy solver's name, or None for the built-in ones

    @property
    def dimension(self) -> int:
        return len(self.low)


@dataclass(frozen=True)
class Transitions:
    """A batch of steps."""

    observations: FloatArray  # [n, d]
    actions: IntArray  # [n] the nearest in the action set, for a logged continuous action
    rewards: FloatArray  # [n]
    next_observations: FloatArray  # [n, d]
    terminated: BoolArray  # [n]
    first: BoolArray  # [n] the step is known to open an episode
    controls: FloatArray | None = None  # [n, m] the action really taken, scaled as in Task
    masks: BoolArray | None = None  # [n, A] actions allowed at the observation
    next_masks: BoolArray | None = None  # [n, A] and at the next one

    def __len__(self) -> int:
        return len(self.rewards)


@dataclass(frozen=True)
class States:
    """Places from which a generative simulator can step. They cannot be saved."""

    handles: Sequence[Any]  # [n] opaque and immutable
    observations: FloatArray  # [n, d]
    masks: BoolArray | None = None  # [n, A]


class Simulator(Protocol):
    """The environment as a learner sees it, for the length of one ``learn`` call.

    ``run`` and ``query`` never pass the budget and never raise for a stop. When the budget ends,
    a callback says stop, the environment fails or the user interrupts, they return the steps
    taken so far (a prefix of those asked for, perhaps none) and ``remaining`` becomes 0.
    """

    @property
    def remaining(self) -> int:
        """Steps that may still be taken."""

    @property
    def generative(self) -> bool:
        """Whether ``starts``, ``states_at`` and ``query`` may be called."""

    @property
    def origin(self) -> object:
        """The same object in later ``learn`` calls for as long as handles stay valid."""

    @property
    def horizon(self) -> int | None:
        """The environment's time limit, if it has one."""

    def run(self, act: Actor, steps: int) -> Transitions:
        """Go on with the running episode, starting a new one whenever it ends."""

    def restart(self) -> None:
        """Give up the running episode, so that the next ``run`` starts from a reset."""

    def starts(self, count: int) -> States:
        """Fresh draws from the start distribution. Resets are not steps."""

    def states_at(self, observations: FloatArray) -> States | None:
        """The states that observations [n, d] settle, or None if they do not settle any."""

    def query(self, handles: Sequence[Any], actions: IntArray) -> tuple[Transitions, Sequence[Any]]:
        """One fresh step from each state, and the handles of the states reached.

        Large batches are the cheap way to call this, and the only work that workers can share.
        """

    def solved(self) -> None:
        """Tell the caller that the learner has a new policy and solution."""


class Learner(Protocol):
    """A way to spend a budget. It is built as ``Class(task, rng, ...)``.

    ``policy`` and ``solution`` are None until the first solve, and are replaced whole, so that
    a callback can use or save the learner during any call to the simulator.
    """

    @property
    def policy(self) -> Policy | None: ...

    @property
    def solution(self) -> Solution | None: ...

    def learn(self, simulator: Simulator) -> None:
        """Spend at most the simulator's budget, going on from what is known, and solve."""

    def observe(self, transitions: Transitions) -> None:
        """Keep steps that were taken elsewhere."""

    def update(self) -> None:
        """Solve with all that is known."""

    def explore(self, observation: FloatArray, mask: BoolArray | None) -> int:
        """The action that the learner would try here while collecting data."""

    def save(self) -> Saved:
        """All that was learned."""

    def restore(self, saved: Saved) -> None:
        """Take back what ``save`` gave; raise ValueError or KeyError if it is inconsistent."""
