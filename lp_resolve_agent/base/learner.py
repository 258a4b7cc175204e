"""What an agent asks of a learner: the default one, or a published method on fixed rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base.drift import Change
from lp_resolve_agent.base.policy import Acting, Policy
from lp_resolve_agent.base.proposal import Proposal
from lp_resolve_agent.base.saved import Saved
from lp_resolve_agent.base.simulator import Sampler
from lp_resolve_agent.base.solution import Forecast, Solution
from lp_resolve_agent.base.standings import Placing, Role, Standings
from lp_resolve_agent.base.steps import Steps
from lp_resolve_agent.spaces import Action


class Duel(NamedTuple):
    """One line of the race's record."""

    step: int  # the steps that were known
    newer: str
    older: str
    pairs: int
    gain: float  # the newer's mean score less the older's
    winner: str


class Visits(NamedTuple):
    """States at which steps were taken."""

    states: FloatArray  # [n, o]
    weights: FloatArray  # [n] how much each should count
    masks: BoolArray | None = None  # [n, A]


class Learner(Protocol):
    """A way to spend a budget. The defaults here are those of a learner that runs no race."""

    @property
    def proposal(self) -> Proposal | None:
        """The best learned policy so far, or None before the first solve.

        It is replaced whole, so a callback can use or save the learner during any step.
        """

    @property
    def policy(self) -> Policy | None:
        return None if self.proposal is None else self.proposal.policy

    @property
    def solution(self) -> Solution | None:
        return None if self.proposal is None else self.proposal.completed().solution

    @property
    def baseline(self) -> Acting | None:
        """The user's rule, for as long as it acts in place of ``policy``.

        If it is missing, this is what its file kept of it, if anything, which acts at ``visits``.
        """
        return None

    @property
    def missing_baseline(self) -> bool:
        """Whether the policy that should act is a rule that was not given again after saving."""
        return False

    @property
    def forecast(self) -> Forecast | None:
        """What to expect of the rule or the policy, whichever acts."""
        return None

    @property
    def policy_is_from_log(self) -> bool:
        """Whether ``policy`` keeps to what a log supports, and so has no values of actions."""
        return False

    @property
    def improvement(self) -> Forecast | None:
        """The gain of whichever acts over the baseline."""
        return None

    @property
    def standings(self) -> Standings:
        """The figures of each policy that played."""
        if self.proposal is None:
            return Standings()
        return Standings((Placing("learned policy", self.forecast, None, Role.LEARNED),))

    @property
    def halfway_policy(self) -> Acting | None:
        """What it had come to after about half its steps, if that is at hand."""
        return None

    @property
    def tuned_rule(self) -> Acting | None:
        """The user's rule with values that have beaten today's, if there is such a rule."""
        return None

    @property
    def best_reward(self) -> float | None:
        """The highest reward of any step that it knows, if it has kept that."""
        return None

    @property
    def tuned(self) -> dict[str, Any] | None:
        """The best values of the rule's keywords, if any are tuned."""
        return None

    @property
    def todays(self) -> dict[str, Any] | None:
        """The values that those keywords had to begin with."""
        return None

    @property
    def tuned_rule_acts(self) -> bool:
        """Whether the user's rule acts, with other values than today's."""
        return False

    @property
    def advice(self) -> Sequence[str]:
        """The warnings that still stand."""
        return ()

    @property
    def duels(self) -> Sequence[Duel]:
        """The race's record."""
        return ()

    @property
    def change(self) -> Change | None:
        """The latest change of the environment that its steps have shown."""
        return None

    def visits(self) -> Visits | None:
        """Where its steps were taken, if it has kept that."""
        return None

    def stored_steps(self) -> Steps | None:
        """Its steps as they were taken, if it has kept them."""
        return None

    def drop_baseline(self) -> None:
        """Go on without the user's rule."""
        return None

    def learn(self, sampler: Sampler) -> Iterator[object]:
        """Spend at most the sampler's budget, going on from what is known. Yields after solves."""

    def observe(self, steps: Steps) -> None:
        """Keep steps that were taken elsewhere."""

    def note_unseen_last_steps(self) -> None:
        """Learn that each logged episode lacks its last step, as those of a table do."""
        return None

    def update(self) -> None:
        """Solve with all that is known."""

    def explore(self, observation: FloatArray, mask: BoolArray | None) -> Action:
        """The action that the learner would try here while collecting data."""

    def limit(self, limits: FloatArray) -> None:
        """Keep the task's costs within these limits [C], from the next solve on."""
        return None

    def save(self) -> Saved:
        """All that was learned."""

    def restore(self, saved: Saved) -> None:
        """Take back what ``save`` gave; raise ValueError or KeyError if it is inconsistent."""
