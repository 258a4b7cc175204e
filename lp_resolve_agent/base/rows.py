"""The LP with one weight for each state, and its vertices."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from scipy import sparse

from lp_resolve_agent._arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Rows(ABC):
    """The LP in which each weight is one state's value. Row s·A + a is action a at state s."""

    observations: FloatArray  # [S, o]
    successors: sparse.csr_array  # [S·A, S] E[φ(s′)], discounted for each step but the first
    rewards: FloatArray  # [S, A] -inf where there is no row
    durations: FloatArray  # [S] the steps that the rows of a state span
    mu: FloatArray  # [S]
    costs: FloatArray = field(kw_only=True)  # [S, A, C] over the same steps as the rewards

    @property
    def rewarded(self) -> bool:
        """False if the steps behind the rows show nothing to go for."""
        return True

    @abstractmethod
    def features(self, observations: FloatArray) -> sparse.csr_array:
        """φ [n, S], which is zero where the rows know nothing."""


@dataclass(frozen=True)
class Vertex:
    """A basis of ``Rows``: one action at each state."""

    actions: IntArray  # [S]
    values: FloatArray  # [S] the weights
    action_values: FloatArray  # [S, A] -inf where there is no row
    duals: FloatArray  # [S] the discounted occupancy of the basic rows
