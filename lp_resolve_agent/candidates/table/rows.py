"""Rows from counts: one weight for each state, and no optimism about states that have no row."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Rows, Vertex
from lp_resolve_agent.base.counts import Counts, Outcomes
from lp_resolve_agent.candidates.table.prior import pseudo_counts
from lp_resolve_agent.candidates.table.settings import TableSettings
from lp_resolve_agent.features import sparse_rows
from lp_resolve_agent.planning.support import RIVALRY


@dataclass(frozen=True)
class TableRows(Rows):
    """The LP that the counts give at one moment. Rewards are in the counts' unit.

    A state is *known* if one of its allowed actions was tried. The others have no rows.
    """

    counts: Counts
    outcomes: Outcomes
    tries: IntArray  # [S, A]
    allowed: BoolArray  # [S, A]
    sampled: BoolArray  # [S, A] allowed and tried
    known: BoolArray  # [S]
    edge: BoolArray  # [S] a row has too few samples, or often leaves the known states
    all_successors: sparse.csr_array  # [S·A, S] unknown states included
    mean_rewards: FloatArray  # [S, A] with no charge for reaching those
    lost: FloatArray  # [S, A] the chance of reaching those, where it is charged for
    pooled_samples: int

    @property
    def unit(self) -> float:
        return self.counts.unit or 1.0

    def charged(self, gamma: float, average: bool) -> TableRows:
        """The rows with their ``rewards``, in which the unknown is as bad as the worst state.

        Under the ``average`` criterion a new episode follows, so what is missed is charged too.
        """
        rewards = np.where(self.sampled, self.mean_rewards, -np.inf)
        best = rewards.max(axis=1)[self.known]
        worst = (-np.ptp(best) if average else min(best.min(), 0.0)) / (1 - gamma)
        return replace(self, rewards=rewards + gamma * worst * self.lost)

    def priced(self, prices: FloatArray, gamma: float, average: bool) -> TableRows:
        """The rows whose rewards are less their costs, at these prices [C]."""
        weights = np.append(1, -prices / self.unit)
        means, outcomes = self.mean_rewards + self.costs @ weights[1:], self.outcomes
        rows = replace(self, mean_rewards=means, outcomes=outcomes.paying(weights))
        return rows.charged(gamma, average)

    def cost_noise(self, cost: int, values: FloatArray, visits: FloatArray) -> tuple[float, float]:
        """The variance of a cost's sum over ``visits`` [S, A], and that of its estimated mean.

        ``values`` [S] are that cost's own.
        """
        if not self.outcomes.noisy:
            return 0.0, 0.0
        outcomes = self.outcomes.paying(np.eye(1 + self.costs.shape[2])[1 + cost])
        variances = visits * replace(self, outcomes=outcomes).deviations(values, 1.0) ** 2
        return float(variances.sum()), float((visits * variances / self.tries.clip(1)).sum())

    def features(self, observations: FloatArray) -> sparse.csr_array:
        states = self.counts.states_of(observations)
        states[states >= len(self.mu)] = -1
        known = (states >= 0) & self.known[states]
        return sparse_rows(states.clip(0)[:, None], known[:, None].astype(float), len(self.mu))

    def deviations(self, values: FloatArray, gamma: float) -> FloatArray:
        """[S, A] the standard deviation of one sample of each row's r + γ V′."""
        seen, size = self.outcomes, self.tries.size
        states = seen.rows // self.tries.shape[1]
        later = gamma * values[np.where(self.known[seen.successors], seen.successors, states)]
        returns = seen.rewards + (1 - seen.ends) * later
        tries = self.tries.ravel()
        means = np.bincount(seen.rows, seen.counts * returns, size) / np.maximum(tries, 1)
        within = seen.variances + seen.ends * (1 - seen.ends) * later**2
        squares = seen.counts * ((returns - means[seen.rows]) ** 2 + within)
        sums, freedom = np.bincount(seen.rows, squares, size), np.maximum(tries - 1, 0)
        repeated = freedom > 0
        pooled = (sums[repeated] / freedom[repeated]).mean() if repeated.any() else 0.0
        pooled = max(pooled, (1e-8 * (np.abs(values).max() or 1.0)) ** 2)
        variances = (sums + self.pooled_samples * pooled) / (freedom + self.pooled_samples)
        return np.sqrt(variances).reshape(self.tries.shape)

    def slacks(self, vertex: Vertex, deviations: FloatArray) -> FloatArray:
        """[S, A] each row's slack in standard errors; infinite where there is no row."""
        errors = deviations**2 / np.maximum(self.tries, 1)
        basic = np.take_along_axis(errors, vertex.actions[:, None], axis=1)
        gaps = vertex.values[:, None] - vertex.action_values
        return np.maximum(gaps, 0.0) / np.sqrt(errors + basic)


def table_rows(
    counts: Counts, gamma: float, settings: TableSettings, average: bool = False
) -> TableRows | None:
    """The rows of the counts, or None if no allowed action was ever tried.

    A row that mostly leads to known states is conditioned on doing so. For any other, the unknown
    is worth no more than the worst known state can be.
    """
    tries, allowed, outcomes = counts.tries.copy(), counts.allowed(), counts.outcomes()
    sampled = allowed & (tries > 0)
    known = np.asarray(sampled.any(axis=1))
    if not known.any():
        return None
    weights = counts.starts * known if (counts.starts * known).any() else known
    successors, signals, unseen = _posterior_means(counts, outcomes, settings)
    lost = successors @ (~known).astype(float)  # [S·A]
    leaky = (lost + unseen > settings.leak).reshape(tries.shape)
    unending = leaky.any(axis=1)[known].mean() > settings.unending
    thin = tries < (settings.firm if unending else 1)
    closed, mostly_known = successors, lost <= 0.5
    if lost.any():
        closed, scales = successors.copy(), 1 / (1 - lost * mostly_known)
        closed.data *= known[closed.indices] * np.repeat(scales, np.diff(closed.indptr))
    rows = TableRows(
        observations=counts.observations,
        successors=closed,
        rewards=signals[0],
        durations=np.ones(len(known)),
        mu=weights / weights.sum(),
        costs=signals[1:].transpose(1, 2, 0),
        counts=counts,
        outcomes=outcomes,
        tries=tries,
        allowed=allowed,
        sampled=sampled,
        known=known,
        edge=(allowed & (leaky | thin)).any(axis=1) & outcomes.noisy,
        all_successors=successors,
        mean_rewards=signals[0],
        lost=(lost * ~mostly_known).reshape(tries.shape),
        pooled_samples=settings.pooled_samples,
    )
    return rows.charged(gamma, average)


def _posterior_means(
    counts: Counts, seen: Outcomes, settings: TableSettings
) -> tuple[sparse.csr_array, FloatArray, FloatArray]:
    """Each row's successors [S·A, S], reward and costs [1 + C, S, A], from samples and
    pseudo-counts; and the share [S·A] of its samples that led to no state ever seen.

    An outcome of the prior that the row has had itself pays and terminates as it did there. Any
    other pays the row's mean reward, and terminates as often as arrivals at that successor do.
    """
    states, size, paid = len(counts), counts.tries.size, [seen.rewards, *seen.costs.T]
    tries = np.maximum(counts.tries.ravel(), 1)
    means = [np.bincount(seen.rows, seen.counts * each, size) / tries for each in paid]
    prior, unseen = pseudo_counts(counts.observations, counts.actions, seen, settings)
    totals = tries + prior.sum(axis=1)
    onward = seen.counts * (1 - seen.ends)
    if prior.nnz:
        again = prior[seen.rows, seen.successors]
        for mean, each in zip(means, paid, strict=True):
            mean += np.bincount(seen.rows, again * (each - mean[seen.rows]), size) / totals
        arrivals = np.maximum(np.bincount(seen.successors, seen.counts, states), 1)
        ends = np.bincount(seen.successors, seen.counts * seen.ends, states) / arrivals
        prior.data *= 1 - ends[prior.indices]
        onward += again * (ends[seen.successors] - seen.ends)
    own = sparse.csr_array((onward, (seen.rows, seen.successors)), shape=prior.shape)
    successors = own + prior
    successors.data = np.maximum(successors.data, 0) / np.repeat(totals, np.diff(successors.indptr))
    return successors, np.reshape(means, (-1, *counts.tries.shape)), unseen / (totals + unseen)


def table_support(rows: TableRows, vertex: Vertex, gamma: float) -> float:
    """The share of the occupancy at which the basic row is clear of its rivals.

    An untried action is a rival. In a problem without noise, an exact tie is not.
    """
    doubtful = np.asarray((rows.allowed & ~rows.sampled).any(axis=1))
    if rows.outcomes.noisy:
        slacks = rows.slacks(vertex, rows.deviations(vertex.values, gamma))
        doubtful |= (slacks < RIVALRY).sum(axis=1) > 1
    return float(np.average(~doubtful[rows.known], weights=vertex.duals[rows.known]))
