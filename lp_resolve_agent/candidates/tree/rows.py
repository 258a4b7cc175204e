"""The LP that a tree model gives on an envelope of states."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Task, Vertex
from lp_resolve_agent.candidates.exact_rows import ITERATIVE_TOLERANCE, ExactRows
from lp_resolve_agent.candidates.on_states import StateProposal
from lp_resolve_agent.candidates.tree.lattice import places_among
from lp_resolve_agent.candidates.tree.model import TreeModel
from lp_resolve_agent.features import sparse_rows
from lp_resolve_agent.planning.average import Criterion, criterion_of
from lp_resolve_agent.planning.support import RIVALRY

_MAX_EXITS = 0.08  # a state whose basic row leaves more often lies at the edge; tuned on the queues
_VISITED_SHARE = 0.5  # of all steps are taken to be in the regions that a policy visits


@dataclass(frozen=True)
class TreeRows(ExactRows):
    """The rows of every allowed action in the envelope."""

    model_name = "tree"

    model: TreeModel
    states: IntArray  # [S] their numbers in the lattice, in order
    exits: FloatArray  # [S, A] the chance of leaving the envelope
    drops: FloatArray  # [S, A] what the values are taken to lose by leaving

    @property
    def rewarded(self) -> bool:
        return self.model.rewarded

    @property
    def steps_known(self) -> int:
        """The number of steps that the model was fitted to."""
        return len(self.model.steps)

    @property
    def usual_prices(self) -> FloatArray:
        """The price [C] at which each cost would vary as much as the reward."""
        return self.model.steps.usual_prices

    def criterion(self, task: Task) -> Criterion:
        return criterion_of(task, ITERATIVE_TOLERANCE)

    def start_from(self, previous: StateProposal[TreeRows]) -> FloatArray:
        return previous.policy.value(self.observations)

    def exits_at(self, vertex: Vertex) -> FloatArray:
        """The chance [S] that the basic row of each state leaves the envelope."""
        return self.exits[np.arange(len(self.mu)), vertex.actions]

    def edge_at(self, vertex: Vertex) -> BoolArray:
        """Which states [S] have a basic row that often leaves the envelope."""
        return self.exits_at(vertex) > _MAX_EXITS

    def support(self, vertex: Vertex, gamma: float) -> float:
        """The share of the occupancy at which the basic row leads by more than a region's error.

        That error is reckoned without the discount, so ``gamma`` is not used.
        """
        noise = self._variances(0, vertex.values)[np.arange(len(self.mu)), vertex.actions]
        errors = np.sqrt(noise * self.model.region_count / self.steps_known)
        close = vertex.action_values > (vertex.values - RIVALRY * errors)[:, None]
        return float(np.average(close.sum(axis=1) <= 1, weights=vertex.duals))

    def features(self, observations: FloatArray) -> sparse.csr_array:
        """φ [n, S], which is 1 at an observation's state if that is in the envelope, or else 0."""
        places, inside = places_among(self.states, self.model.lattice.states_of(observations))
        return sparse_rows(places[:, None], inside[:, None].astype(float), len(self.mu))

    def charged(self) -> TreeRows:
        """The rows with their ``rewards``, which are less a charge for leaving the envelope.

        Leaving costs the drop in value, and the whole range of the rewards besides.
        """
        reward_range = np.ptp(self.mean_rewards[self.allowed])
        rewards = self.mean_rewards - self.drops - self.exits * reward_range
        return replace(self, rewards=np.where(self.allowed, rewards, -np.inf))

    def priced(self, prices: FloatArray, gamma: float, average: bool) -> TreeRows:
        """The rows whose rewards are less their costs, at these prices [C].

        The charge for leaving depends neither on ``gamma`` nor on the criterion.
        """
        return replace(self, mean_rewards=self.mean_rewards - self.costs @ prices).charged()

    def cost_noise(self, cost: int, values: FloatArray, visits: FloatArray) -> tuple[float, float]:
        """The variance of a cost's sum over ``visits`` [S, A], and that of its estimated mean.

        ``values`` [S] are the expected sums of that cost.
        """
        variance = float((visits * self._variances(1 + cost, values)).sum())
        return variance, variance * float(visits.sum()) / (_VISITED_SHARE * self.steps_known)

    def _variances(self, signal: int, values: FloatArray) -> FloatArray:
        """The variance [S, A] of a signal plus the next of the ``values`` [S], as if independent.

        Signal 0 is the reward, and the costs follow it.
        """
        centred = values - self.mu @ values
        later = self.successors @ centred**2 - (self.successors @ centred) ** 2
        return np.maximum(later, 0).reshape(self.rewards.shape) + self.model.variances[signal]
