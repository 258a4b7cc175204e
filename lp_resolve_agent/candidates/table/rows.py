"""Rows from counts: one weight for each state, and no optimism about states that have no row."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Task, Vertex, usual_prices
from lp_resolve_agent.base.counts import Counts, Outcomes
from lp_resolve_agent.candidates.exact_rows import ITERATIVE_TOLERANCE, ExactRows
from lp_resolve_agent.candidates.on_states import StateProposal
from lp_resolve_agent.candidates.table.prior import PseudoCounts, pseudo_counts
from lp_resolve_agent.candidates.table.settings import TableSettings
from lp_resolve_agent.features import sparse_rows
from lp_resolve_agent.planning.average import Criterion, criterion_of
from lp_resolve_agent.planning.support import RIVALRY

# Which states lie at the edge of a table. These were tuned on the queues.
_MAX_LEAK = 0.08  # the share of a row that may leave the known states without distorting it
_UNENDING_SHARE = 0.1  # with a larger share of states that leak, a table has no end in sight
_UNENDING_MIN_TRIES = 4  # the samples that a row of such a table needs to be trusted

_MOST_DIRECT_STATES = 1_000  # past this, the average criterion is solved by iteration
_MOSTLY_KNOWN = 0.5  # a row that reaches unknown states more often than this is charged for it
_POOLED_SAMPLES = 2  # the weight, in samples, of the mean variance in a row's own variance
_MIN_DEVIATION = 1e-8  # of the largest value; it keeps slacks finite where no noise was seen


@dataclass(frozen=True)
class TableRows(ExactRows):
    """The LP that the counts give at one moment. Rewards are in the counts' unit.

    A state is *known* if one of its allowed actions was tried. The others have no rows, and
    ``successors`` leaves them out.
    """

    model_name = "table"

    counts: Counts
    outcomes: Outcomes
    tries: IntArray  # [S, A]
    sampled: BoolArray  # [S, A] allowed and tried
    edge: BoolArray  # [S] a row has too few samples, or often leaves the known states
    all_successors: sparse.csr_array  # [S·A, S] unknown states included
    lost: FloatArray  # [S, A] the chance of reaching unknown states, where that is charged for

    @property
    def unit(self) -> float:
        """The true reward for which a reward of 1 in these rows stands."""
        return self.counts.unit or 1.0

    @property
    def rewarded(self) -> bool:
        return self.counts.rewarded

    @property
    def usual_prices(self) -> FloatArray:
        """The price [C] at which each cost would vary as much as the reward."""
        signals = np.column_stack([self.outcomes.rewards * self.unit, self.outcomes.costs])
        return usual_prices(signals, self.outcomes.counts)

    def criterion(self, task: Task) -> Criterion:
        if task.average and len(self.mu) > _MOST_DIRECT_STATES:
            return criterion_of(task, ITERATIVE_TOLERANCE)
        return criterion_of(task)

    def start_from(self, previous: StateProposal[TableRows]) -> FloatArray:
        """The earlier values, and 0 for the states that were found since, which come last."""
        return np.pad(previous.vertex.values, (0, len(self.mu) - len(previous.vertex.values)))

    def edge_at(self, vertex: Vertex) -> BoolArray:
        """Which states [S] lie at the edge of what is known. Every vertex has the same edge."""
        return self.edge

    def support(self, vertex: Vertex, gamma: float) -> float:
        """The share of the occupancy at which the basic row is clear of its rivals.

        An untried action is a rival. In a problem without noise, an exact tie is not.
        """
        doubtful = np.asarray((self.allowed & ~self.sampled).any(axis=1))
        if self.outcomes.noisy:
            slacks = self.slacks(vertex, self.deviations(vertex.values, gamma))
            doubtful |= (slacks < RIVALRY).sum(axis=1) > 1  # The basic row has no slack itself.
        return float(np.average(~doubtful[self.known], weights=vertex.duals[self.known]))

    def features(self, observations: FloatArray) -> sparse.csr_array:
        """φ [n, S], which is 1 at an observation's state if that is known, and else zero."""
        states = self.counts.states_of(observations)
        states[states >= len(self.mu)] = -1  # The counts have grown since these rows were made.
        known = (states >= 0) & self.known[states]
        return sparse_rows(states.clip(0)[:, None], known[:, None].astype(float), len(self.mu))

    def charged(self, gamma: float, average: bool) -> TableRows:
        """The rows with their ``rewards``, in which the unknown is as bad as the worst state.

        Under the ``average`` criterion a new episode follows, so what is missed is charged too.
        """
        rewards = np.where(self.sampled, self.mean_rewards, -np.inf)
        best_rewards = rewards.max(axis=1)[self.known]
        worst_reward = -np.ptp(best_rewards) if average else min(best_rewards.min(), 0.0)
        worst_value = worst_reward / (1 - gamma)
        return replace(self, rewards=rewards + gamma * worst_value * self.lost)

    def priced(self, prices: FloatArray, gamma: float, average: bool) -> TableRows:
        """The rows whose rewards are less their costs, at these prices [C]."""
        weights = np.append(1, -prices / self.unit)
        mean_rewards = self.mean_rewards + self.costs @ weights[1:]
        rows = replace(self, mean_rewards=mean_rewards, outcomes=self.outcomes.paying(weights))
        return rows.charged(gamma, average)

    def cost_noise(self, cost: int, values: FloatArray, visits: FloatArray) -> tuple[float, float]:
        """The variance of a cost's sum over ``visits`` [S, A], and that of its estimated mean.

        ``values`` [S] are the expected sums of that cost.
        """
        if not self.outcomes.noisy:
            return 0.0, 0.0
        only_this_cost = np.eye(1 + self.costs.shape[2])[1 + cost]
        cost_rows = replace(self, outcomes=self.outcomes.paying(only_this_cost))
        variances = visits * cost_rows.deviations(values, 1.0) ** 2
        return float(variances.sum()), float((visits * variances / self.tries.clip(1)).sum())

    def deviations(self, values: FloatArray, gamma: float) -> FloatArray:
        """The standard deviation [S, A] of one sample of each row's r + γ V′, for values [S].

        Each row's variance is drawn towards the mean variance of the rows with several samples.
        """
        squares = self._squared_residuals(values, gamma)
        freedom = np.maximum(self.tries.ravel() - 1, 0)
        repeated = freedom > 0
        pooled = (squares[repeated] / freedom[repeated]).mean() if repeated.any() else 0.0
        largest_value = np.abs(values).max() or 1.0
        pooled = max(pooled, (_MIN_DEVIATION * largest_value) ** 2)
        variances = (squares + _POOLED_SAMPLES * pooled) / (freedom + _POOLED_SAMPLES)
        return np.sqrt(variances).reshape(self.tries.shape)

    def slacks(self, vertex: Vertex, deviations: FloatArray) -> FloatArray:
        """Each row's slack [S, A] in standard errors. It is infinite where there is no row."""
        variances = deviations**2 / np.maximum(self.tries, 1)  # of each row's mean
        basic_variances = np.take_along_axis(variances, vertex.actions[:, None], axis=1)
        gaps = vertex.values[:, None] - vertex.action_values
        return np.maximum(gaps, 0.0) / np.sqrt(variances + basic_variances)

    def _squared_residuals(self, values: FloatArray, gamma: float) -> FloatArray:
        """The sum [S·A] over each row's samples of the square of r + γ V′ less its mean.

        A successor that is not known is given the value of the state that the step left.
        """
        outcomes = self.outcomes
        size = self.tries.size
        origins = outcomes.rows // self.tries.shape[1]
        successors = np.where(self.known[outcomes.successors], outcomes.successors, origins)
        later = gamma * values[successors]
        returns = outcomes.rewards + (1 - outcomes.ends) * later
        totals = np.bincount(outcomes.rows, outcomes.counts * returns, size)
        means = totals / np.maximum(self.tries.ravel(), 1)

        between_outcomes = (returns - means[outcomes.rows]) ** 2
        within_outcomes = outcomes.variances + outcomes.ends * (1 - outcomes.ends) * later**2
        squares = outcomes.counts * (between_outcomes + within_outcomes)
        return np.asarray(np.bincount(outcomes.rows, squares, size))


class _Estimates(NamedTuple):
    """The posterior mean of each row."""

    successors: sparse.csr_array  # [S·A, S] they sum to the chance that the episode goes on
    signals: FloatArray  # [1 + C, S, A] the reward and the costs
    unseen: FloatArray  # [S·A] the chance, by the prior, of a successor that was never seen


def table_rows(
    counts: Counts, gamma: float, settings: TableSettings, average: bool = False
) -> TableRows | None:
    """The rows of the counts, or None if no allowed action was ever tried.

    A row that mostly leads to known states is conditioned on doing so. For any other, the unknown
    is worth no more than the worst known state can be.
    """
    tries = counts.tries.copy()
    allowed = counts.allowed()
    outcomes = counts.outcomes()
    sampled = allowed & (tries > 0)
    known = np.asarray(sampled.any(axis=1))
    if not known.any():
        return None

    if settings.prior:
        prior = pseudo_counts(counts.observations, counts.action_count, outcomes)
    else:
        prior = PseudoCounts.none(len(counts), counts.action_count)
    estimates = _posterior_means(tries, outcomes, prior)
    to_unknown = estimates.successors @ (~known).astype(float)  # [S·A]
    mostly_known = to_unknown <= _MOSTLY_KNOWN
    successors = estimates.successors
    if to_unknown.any():
        successors = _among_known(successors, known, 1 / (1 - to_unknown * mostly_known))

    edge = np.zeros(len(known), dtype=bool)
    if outcomes.noisy:
        leaks = (to_unknown + estimates.unseen).reshape(tries.shape)
        edge = _edge(leaks, tries, allowed, known)

    rows = TableRows(
        observations=counts.observations,
        successors=successors,
        rewards=estimates.signals[0],
        durations=np.ones(len(known)),
        mu=_start_distribution(counts.starts, known),
        costs=estimates.signals[1:].transpose(1, 2, 0),
        counts=counts,
        outcomes=outcomes,
        tries=tries,
        allowed=allowed,
        sampled=sampled,
        known=known,
        edge=edge,
        all_successors=estimates.successors,
        mean_rewards=estimates.signals[0],
        lost=(to_unknown * ~mostly_known).reshape(tries.shape),
    )
    return rows.charged(gamma, average)


def _start_distribution(starts: IntArray, known: BoolArray) -> FloatArray:
    """μ [S]: the starts that were seen at known states, or all known states alike if none was."""
    known_starts = starts * known
    if known_starts.any():
        return np.asarray(known_starts / known_starts.sum())
    return np.asarray(known / known.sum())


def _among_known(
    successors: sparse.csr_array, known: BoolArray, scales: FloatArray
) -> sparse.csr_array:
    """The successors [S·A, S] without the unknown states, and each row times its scale [S·A]."""
    scaled = successors.copy()
    scaled.data *= known[scaled.indices] * np.repeat(scales, np.diff(scaled.indptr))
    return scaled


def _edge(leaks: FloatArray, tries: IntArray, allowed: BoolArray, known: BoolArray) -> BoolArray:
    """Which states [S] have a row with too few samples, or one that often leaves the known states.

    ``leaks`` [S, A] is each row's chance of leaving.
    """
    leaky = leaks > _MAX_LEAK
    unending = leaky[known].any(axis=1).mean() > _UNENDING_SHARE
    min_tries = _UNENDING_MIN_TRIES if unending else 1
    return np.asarray((allowed & (leaky | (tries < min_tries))).any(axis=1))


def _posterior_means(tries: IntArray, outcomes: Outcomes, prior: PseudoCounts) -> _Estimates:
    """What each row does on average, by its ``tries`` [S, A] samples and its pseudo-counts.

    An outcome of the prior that the row has had itself pays and terminates as it did there. Any
    other pays the row's mean reward, and terminates as often as arrivals at that successor do.
    """
    rows = outcomes.rows
    samples = np.maximum(tries.ravel(), 1)
    totals = samples + prior.seen.sum(axis=1)
    signals = [outcomes.rewards, *outcomes.costs.T]
    means = [np.bincount(rows, outcomes.counts * paid, tries.size) / samples for paid in signals]

    # The counts and the pseudo-counts of steps after which the episode goes on.
    onward = outcomes.counts * (1 - outcomes.ends)
    prior_onward = prior.seen.copy()
    if prior.seen.nnz:
        repeats = prior.seen[rows, outcomes.successors]  # [E] pseudo-counts of the row's outcomes
        for mean, paid in zip(means, signals, strict=True):
            mean += np.bincount(rows, repeats * (paid - mean[rows]), tries.size) / totals
        ends = _ending_chances(outcomes, len(tries))
        prior_onward.data *= 1 - ends[prior_onward.indices]
        onward += repeats * (ends[outcomes.successors] - outcomes.ends)

    sampled_onward = sparse.csr_array((onward, (rows, outcomes.successors)), shape=prior.seen.shape)
    successors = sampled_onward + prior_onward
    successors.data = np.maximum(successors.data, 0) / np.repeat(totals, np.diff(successors.indptr))
    return _Estimates(
        successors=successors,
        signals=np.reshape(means, (-1, *tries.shape)),
        unseen=prior.unseen / (totals + prior.unseen),
    )


def _ending_chances(outcomes: Outcomes, states: int) -> FloatArray:
    """The share [S] of the arrivals at each state that terminated the episode."""
    arrivals = np.bincount(outcomes.successors, outcomes.counts, states)
    endings = np.bincount(outcomes.successors, outcomes.counts * outcomes.ends, states)
    return np.asarray(endings / np.maximum(arrivals, 1))
