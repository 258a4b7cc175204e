"""A policy that a candidate puts forward, with the LP's solution behind it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base.policy import Policy
from lp_resolve_agent.base.solution import Forecast, Solution
from lp_resolve_agent.base.steps import Steps


class TradeOff(NamedTuple):
    """What cost limits take from the return."""

    frontier: FloatArray  # [K, 1 + C] the return and the costs of each policy that was considered
    chosen: FloatArray  # [1 + C] those of the policy that was proposed


@dataclass(frozen=True, eq=False)
class Proposal:
    """The fields here are all that a file keeps. A subclass adds what its solve knew."""

    solution: Solution
    policy: Policy
    model: str | None  # what ``agent.model`` says; fixed rows have none
    forecast: Forecast | None = field(default=None, kw_only=True)

    @property
    def is_complete(self) -> bool:
        """False while its solution is only a stand-in, which ``completed`` replaces."""
        return len(self.solution.row_actions) > 0

    @property
    def rewarded(self) -> bool:
        """False if the steps behind it showed nothing to go for."""
        return True

    def implied_length(self, gamma: float) -> float | None:
        """The steps that an episode of the policy lasts, if the duals tell."""
        return None

    def trade_off(self) -> TradeOff | None:
        """The returns and costs among which the policy was chosen, if there are cost limits."""
        return None

    def likeliest(self) -> Proposal:
        """The deterministic proposal that acts most often, which is this one but for a mixture."""
        return self

    def completed(self) -> Proposal:
        """The proposal with the rows and duals of its solution, if finding those was put off."""
        return self

    def resolved(self, fresh: Steps, gamma: float) -> Proposal:
        """The proposal with the same actions, and the values that fresh steps of them give."""
        return self
