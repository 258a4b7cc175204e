"""A Dirichlet prior that rows share, as far as held-out likelihood supports it.

An LP on a few samples a row chases lucky jumps. So each row is given, beside its own samples,
pseudo-counts that move as the rows of its region do (MacKay and Peto, 1995). A move is measured
from an *origin*: either the row's state (a queue grows by one wherever it stands) or the row's
commonest successor (noise scatters around an intended step). Where coordinates are only labels,
there are no pseudo-counts.

In shapes, R counts the rows that have a sample, and M the kinds of move.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base.counts import Outcomes
from lp_resolve_agent.features import Tree, by_moves, linear_hash

# The choice of a region's concentration, which is the sum of the pseudo-counts of each of its rows.
_CONCENTRATIONS = tuple(4.0**power for power in range(-2, 11))  # the candidates
_MIN_CONCENTRATION = 4.0  # less is no sign that rows are alike
_LIKELIHOOD_TIE = 2.0  # within this log-likelihood of the best, the greatest concentration is taken
_LIKELIHOOD_GAIN = 3.0  # that a region's prior must bring; odds of 20 to 1
_MAX_SURPRISE = 1e-3  # the most chance, when scoring, of a move that is new to its region

#: Moves are also measured from the commonest successor if it gets more than this share of the
#: samples. The share is a judgement.
_INTENDED_SHARE = 0.6

# Bounds on time and memory.
_MAX_KINDS_OF_MOVE = 512  # rarer moves get no pseudo-counts
_MAX_REGIONS = 128  # leaves of the tree
_MAX_TREE_WORK = 20_000_000  # outcomes × coordinates looked at in one fit
_MAX_ENTRIES = 3_000_000  # of the pseudo-counts; the rows sampled most are served first


class PseudoCounts(NamedTuple):
    """What the prior adds to the counts of each row."""

    seen: sparse.csr_array  # [S·A, S] for the successors that are states of the table
    unseen: FloatArray  # [S·A] for all other successors together

    @staticmethod
    def none(states: int, actions: int) -> PseudoCounts:
        """The pseudo-counts of a prior that adds nothing."""
        rows = states * actions
        return PseudoCounts(sparse.csr_array((rows, states)), np.zeros(rows))


@dataclass(frozen=True)
class _Sample:
    """The outcomes, with rows renumbered from 0 to R - 1."""

    rows: IntArray  # [E]
    successors: IntArray  # [E]
    counts: FloatArray  # [E]
    first_outcomes: IntArray  # [R] where each row's outcomes begin
    tries: FloatArray  # [R]
    actions: IntArray  # [R]
    ranks: IntArray  # [S, o] each state's place among the values of each coordinate
    codes: IntArray  # [S] linear in the ranks, so that equal moves have equal differences


@dataclass(frozen=True)
class _Prior:
    """The prior that was fitted for one choice of origins."""

    score: float  # the leave-one-out log-likelihood
    origins: IntArray  # [R] the state from which each row's moves are measured
    regions: IntArray  # [R]
    concentrations: FloatArray  # [R] the sum of each row's pseudo-counts
    moves: IntArray  # [M] differences of codes
    shares: FloatArray  # [regions, M] how often each region makes each move


def pseudo_counts(observations: FloatArray, actions: int, outcomes: Outcomes) -> PseudoCounts:
    """The pseudo-counts for these outcomes, at states that have these observations [S, o]."""
    states = len(observations)
    table_rows, first_outcomes, rows = np.unique(
        outcomes.rows, return_index=True, return_inverse=True
    )
    if len(table_rows) == len(rows):  # No row has two successors.
        return PseudoCounts.none(states, actions)

    ranks = np.column_stack([np.unique(axis, return_inverse=True)[1] for axis in observations.T])
    sample = _Sample(
        rows=rows,
        successors=outcomes.successors,
        counts=outcomes.counts,
        first_outcomes=first_outcomes,
        tries=np.bincount(rows, outcomes.counts).astype(float),
        actions=table_rows % actions,
        ranks=ranks,
        codes=linear_hash(ranks),
    )
    prior = _fit(sample, table_rows // actions, sample.counts, np.ones(len(rows), dtype=bool))
    scatter = _fit_around_commonest(sample)
    if scatter is not None and scatter.score > prior.score:
        prior = scatter

    receivers, successors, amounts = _entries(sample, prior)
    seen = sparse.csr_array(
        (amounts, (table_rows[receivers], successors)), shape=(states * actions, states)
    )
    given = np.bincount(receivers, amounts, len(table_rows))
    unseen = np.zeros(states * actions)
    unseen[table_rows] = np.where(given > 0, prior.concentrations - given, 0.0)
    return PseudoCounts(seen, unseen)


def _fit_around_commonest(sample: _Sample) -> _Prior | None:
    """The prior whose origins are the commonest successors, or None if those are not dominant."""
    commonest = np.lexsort((-sample.counts, sample.rows))[sample.first_outcomes]  # [R] outcomes
    top_counts = sample.counts[commonest]
    repeated = sample.tries > 1
    if top_counts[repeated].sum() <= _INTENDED_SHARE * sample.tries[repeated].sum():
        return None

    other_counts = sample.counts.copy()
    other_counts[commonest] = 0
    leads = top_counts - np.maximum.reduceat(other_counts, sample.first_outcomes)  # [R]
    steady = (other_counts > 0) | (leads[sample.rows] > 1)
    prior = _fit(
        sample, sample.successors[commonest], sample.counts * repeated[sample.rows], steady
    )
    # A row whose commonest successors tie has no origin to scatter around.
    return replace(prior, concentrations=np.where(leads == 0, 0.0, prior.concentrations))


def _fit(sample: _Sample, origins: IntArray, weights: FloatArray, steady: BoolArray) -> _Prior:
    """The prior that pools the moves from ``origins`` [R] within regions of like rows.

    ``weights`` [E] are the counts that are pooled. ``steady`` [E] marks the outcomes whose row
    would keep its origin if one of their samples were left out.
    """
    rows = sample.rows
    moves, kinds = _kinds_of_move(sample, origins, weights)
    regions = _regions(sample, origins, weights, kinds)
    outcome_regions = regions[rows]
    size = int(regions.max()) + 1
    width = len(moves) + 1
    pools = np.bincount(outcome_regions * width + kinds, weights, size * width).reshape(size, width)
    totals = pools.sum(axis=1)

    # The chance of each outcome, as the other rows of its region predict it.
    states = len(sample.codes)
    elsewhere = np.maximum(totals[outcome_regions] - np.bincount(rows, weights)[rows], 1)
    predictable = steady & (kinds < len(moves))
    frequencies = (pools[outcome_regions, kinds] - weights) / elsewhere * predictable
    surprise = np.minimum(_MAX_SURPRISE, 1 / elsewhere)  # A fixed one would bias large samples.
    predicted = (1 - surprise) * frequencies + surprise / states

    shared = _held_out(sample, outcome_regions, size, predicted)
    alone = _held_out(sample, outcome_regions, size, np.full(len(rows), 1 / states))
    concentrations, score = _choose_concentrations(shared, alone)
    return _Prior(
        score=score,
        origins=origins,
        regions=regions,
        concentrations=concentrations[regions],
        moves=moves,
        shares=pools[:, :-1] / totals[:, None],
    )


def _kinds_of_move(
    sample: _Sample, origins: IntArray, weights: FloatArray
) -> tuple[IntArray, IntArray]:
    """The commonest moves [M], and each outcome's place [E] among them, which is M if rare."""
    differences = sample.codes[sample.successors] - sample.codes[origins][sample.rows]
    moves, places = np.unique(differences, return_inverse=True)
    common = np.argsort(-np.bincount(places, weights), kind="stable")[:_MAX_KINDS_OF_MOVE]
    kind_by_place = np.full(len(moves), len(common))
    kind_by_place[common] = np.arange(len(common))
    return moves[common], kind_by_place[places]


def _regions(sample: _Sample, origins: IntArray, weights: FloatArray, kinds: IntArray) -> IntArray:
    """Each row's leaf [R] in a tree that predicts the kind of move from the action and origin."""
    coordinates = np.column_stack([sample.actions, sample.ranks[origins]])
    pooled = weights > 0
    splitter = by_moves(kinds[pooled], weights[pooled])
    tree = Tree().grown(coordinates[sample.rows[pooled]], splitter, _MAX_REGIONS, _MAX_TREE_WORK)
    return tree.regions(coordinates)


def _held_out(sample: _Sample, regions: IntArray, size: int, predicted: FloatArray) -> FloatArray:
    """The leave-one-out log-likelihood [concentrations, size] of the samples in each region.

    Each sample is predicted by the others of its row, and by pseudo-counts in proportion to the
    chances ``predicted`` [E]. ``regions`` [E] says where each outcome lies.
    """
    other_tries = sample.tries[sample.rows] - 1
    scored = sample.counts * (other_tries > 0)
    likelihoods = []
    for concentration in _CONCENTRATIONS:
        chances = (sample.counts - 1 + concentration * predicted) / (other_tries + concentration)
        likelihoods.append(np.bincount(regions, scored * np.log(chances), size))
    return np.array(likelihoods)


def _choose_concentrations(shared: FloatArray, alone: FloatArray) -> tuple[FloatArray, float]:
    """Each region's concentration, which is 0 if sharing does not help, and the total likelihood.

    The arguments are log-likelihoods [concentrations, regions]: ``shared`` under the region's
    moves, and ``alone`` under a prior that favours no successor.
    """
    best_shared = shared.max(axis=0)
    best_alone = alone.max(axis=0)
    tied = shared >= best_shared - _LIKELIHOOD_TIE
    concentrations = (np.array(_CONCENTRATIONS)[:, None] * tied).max(axis=0)
    helps = (best_shared > best_alone + _LIKELIHOOD_GAIN) & (concentrations >= _MIN_CONCENTRATION)
    score = float(np.where(helps, best_shared, best_alone).sum())
    return np.where(helps, concentrations, 0.0), score


def _entries(sample: _Sample, prior: _Prior) -> tuple[IntArray, IntArray, FloatArray]:
    """The row, the successor and the amount of each pseudo-count that leads to a seen state."""
    shares = sparse.csr_array(prior.shares)
    rows = _rows_served(sample, prior, np.diff(shares.indptr))

    # Rows with the same origin and region get the same moves, so each such group is looked up once.
    size = len(prior.shares)
    groups, group_of_row = np.unique(
        prior.origins[rows] * size + prior.regions[rows], return_inverse=True
    )
    origins, regions = np.divmod(groups, size)
    moves = shares[regions].tocoo()  # [groups, M]
    target_codes = sample.codes[origins][moves.row] + prior.moves[moves.col]
    by_code = np.argsort(sample.codes)
    successors = by_code[np.searchsorted(sample.codes[by_code], target_codes) % len(by_code)]
    seen = sample.codes[successors] == target_codes
    by_group = sparse.csr_array(
        (moves.data[seen], (moves.row[seen], successors[seen])), shape=(len(groups), len(by_code))
    )

    by_row = by_group[group_of_row].tocoo()
    receivers = rows[by_row.row]
    return receivers, by_row.col, by_row.data * prior.concentrations[receivers]


def _rows_served(sample: _Sample, prior: _Prior, moves_in_region: IntArray) -> IntArray:
    """The rows that get pseudo-counts, in order. If room is short, those sampled most do."""
    rows = np.flatnonzero(prior.concentrations)
    rows = rows[np.argsort(-sample.tries[rows], kind="stable")]
    entries = moves_in_region[prior.regions[rows]].cumsum()
    return np.sort(rows[entries <= _MAX_ENTRIES])
