"""Regions of rows that behave alike, found by a decision tree on their coordinates.

A row's *rank* on a coordinate is a small whole number that orders it there. An *outcome* is one
observed result of a row, of which there are E.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray

_CUTS = 24  # tried on each coordinate of a region, besides those next to its two ends
_SPLIT_ERRORS = 4.0  # standard errors between the mean rewards of two sides of a split
#: The log-likelihood that a split must gain for each free share of a kind of move. By chance alone
#: it gains about half.
_PRICE_PER_SHARE = 0.75


class Cut(NamedTuple):
    """The best way to split one region."""

    loss: float  # negative if the split is worth making
    coordinate: int
    rank: int  # rows from this rank up go to the new region


#: Finds the best cut for some outcomes [n], given their ranks [n, m].
Splitter: TypeAlias = Callable[[IntArray, IntArray], Cut]

_NO_CUT = Cut(loss=1.0, coordinate=0, rank=0)


@dataclass(frozen=True)
class Tree:
    """A sequence of splits, each a region, a coordinate and a rank.

    All rows start in region 0. Split k moves those rows of its region that reach its rank on its
    coordinate to region k + 1.
    """

    splits: tuple[tuple[int, int, int], ...] = ()

    def __len__(self) -> int:
        """The number of regions."""
        return len(self.splits) + 1

    def regions(self, ranks: IntArray) -> IntArray:
        """The region [R] of each row, from its ranks [R, m]."""
        members = [np.arange(len(ranks))]  # the rows of each region
        columns = np.ascontiguousarray(ranks.T)
        for region, coordinate, rank in self.splits:
            above = columns[coordinate][members[region]] >= rank
            members.append(members[region][above])
            members[region] = members[region][~above]
        sizes = [len(rows) for rows in members]
        regions = np.empty(len(ranks), dtype=np.int64)
        regions[np.concatenate(members)] = np.repeat(range(len(members)), sizes)
        return regions

    def grown(self, ranks: IntArray, splitter: Splitter, regions: int, work: float) -> Tree:
        """The tree after the best further splits for outcomes at ``ranks`` [E, m].

        It stops at ``regions`` regions, or once the splitter has read ``work`` ranks.
        """

        def offer(region: int, outcomes: IntArray) -> _Offer:
            cut = splitter(outcomes, ranks[outcomes])
            return _Offer(cut.loss, region, cut, outcomes)

        splits = list(self.splits)
        homes = self.regions(ranks)
        offers = sorted(offer(home, np.flatnonzero(homes == home)) for home in np.unique(homes))
        work -= ranks.size
        while offers[0].loss < 0 and len(splits) + 1 < regions and work > 0:
            best = heapq.heappop(offers)
            splits.append((best.region, best.cut.coordinate, best.cut.rank))
            moved = ranks[best.outcomes, best.cut.coordinate] >= best.cut.rank
            heapq.heappush(offers, offer(best.region, best.outcomes[~moved]))
            heapq.heappush(offers, offer(len(splits), best.outcomes[moved]))
            work -= len(best.outcomes) * ranks.shape[1]
        return Tree(tuple(splits))


@dataclass(frozen=True, order=True)
class _Offer:
    """A region's best cut, waiting in a heap that gives the least loss first."""

    loss: float
    region: int
    cut: Cut = field(compare=False)
    outcomes: IntArray = field(compare=False)  # those in the region


def by_moves(moves: IntArray, counts: FloatArray) -> Splitter:
    """A splitter by the likelihood of each outcome's kind of move [E], given its count [E]."""

    def best_cut(outcomes: IntArray, ranks: IntArray) -> Cut:
        kinds = _renumbered(moves[outcomes])
        seen = counts[outcomes]
        cuts = [_likeliest_cut(column, kinds, seen) for column in ranks.T]
        gains = [gain for gain, _ in cuts]
        coordinate = gains.index(max(gains))
        gain, rank = cuts[coordinate]
        # The best of many cuts also gains by chance, by about the logarithm of their number.
        price = _PRICE_PER_SHARE * kinds.max() + np.log(_CUTS * len(cuts)) + 1
        return Cut(price - gain, coordinate, rank)

    return best_cut


def by_means(targets: FloatArray, least: float) -> Splitter:
    """A splitter by Welch's test on ``targets`` [E]. A spread under ``least`` is rounding."""

    def best_cut(outcomes: IntArray, ranks: IntArray) -> Cut:
        centred = targets[outcomes] - targets[outcomes].mean()
        pooled_variance = centred.var() + least**2
        best = _NO_CUT
        for coordinate, column in enumerate(ranks.T):
            gains = _significant_gains(column, centred, pooled_variance)
            if gains.max(initial=0) > 0:
                best = min(best, Cut(-float(gains.max()), coordinate, int(gains.argmax()) + 1))
        return best

    return best_cut


def _significant_gains(ranks: IntArray, targets: FloatArray, pooled_variance: float) -> FloatArray:
    """The squared error that a cut above each rank saves, or 0 where chance could explain it."""

    def on_each_side(weights: FloatArray | None) -> FloatArray:
        """The sums [2, cuts] of the weights [n] below and above each cut. The default is 1."""
        below = np.bincount(ranks, weights).cumsum()
        return np.array([below[:-1], below[-1] - below[:-1]], dtype=float)

    counts = on_each_side(None).clip(1e-9)
    means = on_each_side(targets) / counts
    variances = on_each_side(targets**2) / counts - means**2
    # A side's own variance counts only if it is larger, so that one outlier makes no split.
    noise = (np.maximum(variances, pooled_variance) / counts).sum(axis=0)
    squared_gaps = (means[0] - means[1]) ** 2
    significant = squared_gaps > _SPLIT_ERRORS**2 * noise
    return np.where(significant, squared_gaps / (1 / counts).sum(axis=0), 0)


def _likeliest_cut(ranks: IntArray, moves: IntArray, counts: FloatArray) -> tuple[float, int]:
    """The largest gain in log-likelihood from one cut of a coordinate, and the rank of that cut."""
    cuts = np.flatnonzero(np.bincount(ranks))[1:]
    kinds = int(moves.max()) + 1
    if not len(cuts) or kinds == 1:
        return 0.0, 0
    if len(cuts) > _CUTS + 2:  # Both ends stay, since walls and empty queues are found there.
        cuts = cuts[np.r_[0, np.linspace(1, len(cuts) - 2, _CUTS).astype(int), -1]]
    bins = np.searchsorted(cuts, np.arange(ranks.max() + 1), side="right")[ranks]
    table = np.bincount(bins * kinds + moves, counts, (len(cuts) + 1) * kinds).reshape(-1, kinds)
    below = table.cumsum(axis=0)  # [cuts + 1, kinds], of which the last row is the whole region
    fits_below = _log_likelihood(below)
    fits_above = _log_likelihood(below[-1] - below[:-1])
    gains = fits_below[:-1] + fits_above - fits_below[-1]
    return float(gains.max()), int(cuts[gains.argmax()])


def _log_likelihood(counts: FloatArray) -> FloatArray:
    """The log-likelihood [r] of each row of counts [r, kinds], under that row's own shares."""
    shares = np.maximum(counts, 1) / counts.sum(axis=1, keepdims=True)
    return (counts * np.log(shares)).sum(axis=1)


def _renumbered(labels: IntArray) -> IntArray:
    """The labels [n] numbered from 0 with no gap, in the same order."""
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def linear_hash(ranks: IntArray) -> IntArray:
    """A hash [n] of ranks [n, m] that is linear modulo 2⁶⁴, with fixed odd multipliers."""
    words = np.random.SeedSequence(0).generate_state(ranks.shape[1], np.uint64)
    return ranks.astype(np.int64) @ (words.view(np.int64) | 1)
