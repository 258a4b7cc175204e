"""The proposal of an LP with one weight for each state: of a table, a tree model or anchors."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Policy, Proposal, Rows, Steps, Vertex
from lp_resolve_agent.planning.correction import bellman_residuals, correction
from lp_resolve_agent.planning.discounted import Discounted
from lp_resolve_agent.planning.settings import ResolvingSettings

_ROUNDING = 1e-8  # of the largest value: a smaller residual is the solver's own error

RowsT = TypeVar("RowsT", bound=Rows)


class StatePolicy(Policy, Protocol):
    """A policy that keeps one value for each state of its LP."""

    @property
    def values(self) -> FloatArray: ...

    def with_values(self, values: FloatArray) -> StatePolicy: ...


@dataclass(frozen=True, eq=False)
class StateProposal(Proposal, Generic[RowsT]):
    """A proposal with its rows and its basis, which exploration and resolving go by."""

    policy: StatePolicy
    rows: RowsT
    vertex: Vertex

    @property
    def rewarded(self) -> bool:
        return self.rows.rewarded

    def implied_length(self, gamma: float) -> float:
        """The duals add up to (1 − γⁿ) / (1 − γ) for episodes of n steps."""
        discount_at_end = 1 - (1 - gamma) * self.solution.duals.sum()
        return max(1, math.log(max(discount_at_end, 1e-9)) / math.log(gamma))

    def resolved(self, fresh: Steps, gamma: float) -> StateProposal[RowsT]:
        settings = ResolvingSettings()
        residuals = bellman_residuals(self.policy, fresh, gamma)
        residuals[np.abs(residuals) < _ROUNDING * np.abs(self.policy.values).max()] = 0.0
        criterion = Discounted(gamma, settings.tolerance)
        change = correction(criterion, self.rows, self.vertex, fresh, residuals, settings)
        has_rows = np.isfinite(self.rows.rewards).any(axis=1)
        values = self.policy.values + change[has_rows]
        objective = self.solution.objective + float(self.rows.mu @ change)
        solution = replace(self.solution, weights=values, objective=objective)
        return replace(self, solution=solution, policy=self.policy.with_values(values))


def guide_on(kind: type[RowsT], guide: Proposal | None) -> StateProposal[RowsT] | None:
    """The guide if it was solved on this kind of rows, and not elsewhere or before a load."""
    if isinstance(guide, StateProposal) and isinstance(guide.rows, kind):
        return guide
    return None
