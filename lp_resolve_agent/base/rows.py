"""The LP with one weight for each state, and its vertices."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from scipy import sparse

from lp_resolve_agent._arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Prediction:
    """What each of A actions would do at each of n points of an embedding."""

    moves: FloatArray  # [n, A, z] the mean move, given that the episode goes on
    rewards: FloatArray  # [n, A] likewise
    termination: FloatArray  # [n, A] the chance that it does not
    final_rewards: FloatArray  # [n, A] that chance times the reward of ending
    noise: FloatArray  # [n, A or 1, D] the chance of each of the model's D departures from the mean
    distance: FloatArray  # [n] to the nearest real steps
    costs: FloatArray  # [n, A, C] the mean, with that of an ending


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
