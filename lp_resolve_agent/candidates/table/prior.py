"""A Dirichlet prior that rows share, as far as held-out likelihood supports it.

An LP on a few samples a row chases lucky jumps. So each row is given, beside its own samples,
pseudo-counts that move as the rows of its region do (MacKay and Peto, 1995). A move is measured
either from the row's state (a queue grows by one wherever it stands) or from the row's commonest
successor (noise scatters around an intended step). Where coordinates are only labels, there are
none.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base.counts import Outcomes
from lp_resolve_agent.candidates.table.settings import TableSettings
from lp_resolve_agent.features import Tree, by_moves, linear_hash


@dataclass(frozen=True)
class _Sample:
    """The outcomes, with rows renumbered to those that have any."""

    rows: IntArray  # [E]
    successors: IntArray  # [E]
    counts: FloatArray  # [E]
    tries: FloatArray  # [R]
    actions: IntArray  # [R]
    ranks: IntArray  # [S, d] each state's place among the values of each coordinate
    codes: IntArray  # [S] linear in the ranks, so that equal moves have equal differences
    settings: TableSettings


@dataclass(frozen=True)
class _Prior:
    """One way to measure moves, fitted."""

    score: float  # the leave-one-out log-likelihood
    origins: IntArray  # [R] the state from which each row's moves are measured
    regions: IntArray  # [R]
    concentrations: FloatArray  # [R] the sum of each row's pseudo-counts
    moves: IntArray  # [M] differences of codes
    shares: FloatArray  # [regions, M]


def pseudo_counts(
    observations: FloatArray, actions: int, outcomes: Outcomes, settings: TableSettings
) -> tuple[sparse.csr_array, FloatArray]:
    """Pseudo-counts [S·A, S] to add to the outcomes, and those [S·A] that led to no seen state."""
    shape = (len(observations) * actions, len(observations))
    unseen = np.zeros(shape[0])
    sampled, firsts, rows = np.unique(outcomes.rows, return_index=True, return_inverse=True)
    if len(sampled) == len(rows):  # no row has two successors
        return sparse.csr_array(shape), unseen
    ranks = np.column_stack([np.unique(axis, return_inverse=True)[1] for axis in observations.T])
    counts = outcomes.counts
    tries = np.bincount(rows, counts).astype(float)
    taken, codes = sampled % actions, linear_hash(ranks)
    sample = _Sample(rows, outcomes.successors, counts, tries, taken, ranks, codes, settings)
    everywhere = np.ones(len(rows), dtype=bool)
    fit = _fit(sample, sampled // actions, counts, everywhere)

    commonest = np.lexsort((-counts, rows))[firsts]
    others = counts.copy()
    others[commonest] = 0
    lead = counts[commonest] - np.maximum.reduceat(others, firsts)
    repeated = tries > 1
    if counts[commonest][repeated].sum() > 0.6 * tries[repeated].sum():
        steady = (others > 0) | (lead[rows] > 1)
        scatter = _fit(sample, outcomes.successors[commonest], counts * repeated[rows], steady)
        if scatter.score > fit.score:
            fit = scatter
            fit.concentrations[lead == 0] = 0.0
    receivers, successors, amounts = _spread(sample, fit)
    given = np.bincount(receivers, amounts, len(sampled))
    unseen[sampled] = np.where(given > 0, fit.concentrations - given, 0.0)
    return sparse.csr_array((amounts, (sampled[receivers], successors)), shape=shape), unseen


def _fit(sample: _Sample, origins: IntArray, pooled: FloatArray, steady: BoolArray) -> _Prior:
    """Pool the ``pooled`` counts [E] by region, and choose each region's concentration.

    ``steady`` [E] marks outcomes whose row would keep its origin if one of them were left out.
    """
    rows, states, settings = sample.rows, len(sample.codes), sample.settings
    differences = sample.codes[sample.successors] - sample.codes[origins][rows]
    moves, kinds = np.unique(differences, return_inverse=True)
    common = np.argsort(-np.bincount(kinds, pooled), kind="stable")[: settings.kinds_of_move]
    places = np.full(len(moves), len(common))
    places[common] = np.arange(len(common))
    kinds, width = places[kinds], len(common) + 1  # the last kind holds all the rare moves

    coordinates = np.column_stack([sample.actions, sample.ranks[origins]])
    used = pooled > 0
    splitter = by_moves(kinds[used], pooled[used])
    tree = Tree().grown(coordinates[rows[used]], splitter, settings.regions, settings.tree_work)
    regions = tree.regions(coordinates)
    size, homes = int(regions.max()) + 1, regions[rows]
    pools = np.bincount(homes * width + kinds, pooled, size * width).reshape(size, width)
    totals = pools.sum(axis=1)

    elsewhere = np.maximum(totals[homes] - np.bincount(rows, pooled)[rows], 1)
    guesses = (pools[homes, kinds] - pooled) / elsewhere * (steady & (kinds < len(common)))
    surprise = np.minimum(settings.surprise, 1 / elsewhere)  # a fixed one would bias large samples
    shared = _held_out(sample, homes, size, (1 - surprise) * guesses + surprise / states)
    alone = _held_out(sample, homes, size, np.full(len(rows), 1 / states)).max(axis=0)
    tied = shared >= shared.max(axis=0) - settings.likelihood_tie
    concentrations = (np.array(settings.concentrations)[:, None] * tied).max(axis=0)
    helps = shared.max(axis=0) > alone + settings.likelihood_gain
    helps &= concentrations >= settings.least_concentration
    return _Prior(
        score=float(np.where(helps, shared.max(axis=0), alone).sum()),
        origins=origins,
        regions=regions,
        concentrations=np.where(helps, concentrations, 0.0)[regions],
        moves=moves[common],
        shares=pools[:, :-1] / totals[:, None],
    )


def _held_out(sample: _Sample, homes: IntArray, size: int, guesses: FloatArray) -> FloatArray:
    """Log-likelihoods [concentrations, regions] of each sample, given the others and a guess."""
    counts, others = sample.counts, sample.tries[sample.rows] - 1
    weights = counts * (others > 0)
    chances = ((counts - 1 + k * guesses) / (others + k) for k in sample.settings.concentrations)
    return np.array([np.bincount(homes, weights * np.log(each), size) for each in chances])


def _spread(sample: _Sample, fit: _Prior) -> tuple[IntArray, IntArray, FloatArray]:
    """Rows, successors and amounts. A move to a state that was never seen gets none."""
    shares = sparse.csr_array(fit.shares)
    rows = np.flatnonzero(fit.concentrations)
    rows = rows[np.argsort(-sample.tries[rows], kind="stable")]
    entries = np.diff(shares.indptr)[fit.regions[rows]].cumsum()
    rows = np.sort(rows[entries <= sample.settings.pseudo_entries])

    # Rows with the same origin and region get the same moves, so look those up once.
    size = len(fit.shares)
    groups, members = np.unique(fit.origins[rows] * size + fit.regions[rows], return_inverse=True)
    pooled = shares[groups % size].tocoo()
    targets = sample.codes[groups // size][pooled.row] + fit.moves[pooled.col]
    order = np.argsort(sample.codes)
    successors = order[np.searchsorted(sample.codes[order], targets) % len(order)]
    seen = sample.codes[successors] == targets
    entries = (pooled.data[seen], (pooled.row[seen], successors[seen]))
    given = sparse.csr_array(entries, shape=(len(groups), len(order)))[members].tocoo()
    return rows[given.row], given.col, given.data * fit.concentrations[rows][given.row]
