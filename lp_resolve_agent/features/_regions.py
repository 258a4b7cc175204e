"""Regions of rows that behave alike, found by a decision tree on their coordinates."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray

#: From some outcomes and their ranks [n, m]: the loss of the best split, which is negative if it
#: is worth making; its coordinate; and the rank from which rows go to the new region.
Splitter: TypeAlias = Callable[[IntArray, IntArray], tuple[float, int, int]]

_CUTS = 24  # tried on each coordinate of a region, besides those next to its two ends
_SPLIT_ERRORS = 4.0  # standard errors between the mean rewards of two sides of a split


@dataclass(frozen=True)
class Tree:
    """Split k moves the rows of a region that reach a cut on a coordinate to region k + 1."""

    splits: tuple[tuple[int, int, int], ...] = ()

    def __len__(self) -> int:
        return len(self.splits) + 1

    def regions(self, ranks: IntArray) -> IntArray:
        """The region [R] of each row, from its place [R, m] on each coordinate."""
        members, columns = [np.arange(len(ranks))], np.ascontiguousarray(ranks.T)
        for region, coordinate, cut in self.splits:
            above = columns[coordinate][members[region]] >= cut
            members.append(members[region][above])
            members[region] = members[region][~above]
        regions = np.empty(len(ranks), dtype=np.int64)
        regions[np.concatenate(members)] = np.repeat(range(len(members)), [*map(len, members)])
        return regions

    def grown(self, ranks: IntArray, splitter: Splitter, regions: int, work: float) -> Tree:
        """The tree after the best splits for outcomes at ``ranks`` [E, m], within these bounds."""

        def best(region: int, outcomes: IntArray) -> _Split:
            nonlocal work
            work -= len(outcomes) * ranks.shape[1]
            loss, coordinate, cut = splitter(outcomes, ranks[outcomes])
            return _Split(loss, region, coordinate, cut, outcomes)

        splits, homes = list(self.splits), self.regions(ranks)
        offers = sorted(best(home, np.flatnonzero(homes == home)) for home in np.unique(homes))
        while offers[0].loss < 0 and len(splits) + 1 < regions and work > 0:
            split = heapq.heappop(offers)
            splits.append((split.region, split.coordinate, split.cut))
            moved = ranks[split.outcomes, split.coordinate] >= split.cut
            heapq.heappush(offers, best(split.region, split.outcomes[~moved]))
            heapq.heappush(offers, best(len(splits), split.outcomes[moved]))
        return Tree(tuple(splits))


@dataclass(frozen=True, order=True)
class _Split:
    loss: float
    region: int
    coordinate: int = field(compare=False)
    cut: int = field(compare=False)
    outcomes: IntArray = field(compare=False)


def by_moves(moves: IntArray, counts: FloatArray) -> Splitter:
    """Splits by the likelihood of each outcome's kind of move [E], seen ``counts`` [E] times."""

    def split(outcomes: IntArray, ranks: IntArray) -> tuple[float, int, int]:
        kinds, seen = _renumbered(moves[outcomes]), counts[outcomes]
        cuts = [_best_cut(column, kinds, seen, _CUTS) for column in ranks.T]
        coordinate = max(range(len(cuts)), key=lambda axis: cuts[axis][0])
        gain, cut = cuts[coordinate]
        # By chance alone, the gain is about half the number of free shares.
        price = 0.75 * kinds.max() + np.log(_CUTS * len(cuts)) + 1
        return price - gain, coordinate, cut

    return split


def by_means(targets: FloatArray, least: float) -> Splitter:
    """Splits by Welch's test on ``targets`` [E]. A spread under ``least`` is rounding."""

    def split(outcomes: IntArray, ranks: IntArray) -> tuple[float, int, int]:
        centred, best = targets[outcomes] - targets[outcomes].mean(), (1.0, 0, 0)
        pooled = centred.var() + least**2
        for coordinate, column in enumerate(ranks.T):
            below = np.array([np.bincount(column, x).cumsum() for x in (None, centred, centred**2)])
            sides = np.stack([below[:, :-1], below[:, -1:] - below[:, :-1]], axis=1)
            counts = sides[0].clip(1e-9)
            means = sides[1] / counts
            # A side's own variance counts only if it is larger, so that one outlier makes no split.
            noise = (np.maximum(sides[2] / counts - means**2, pooled) / counts).sum(axis=0)
            gaps = (means[0] - means[1]) ** 2
            gains = np.where(gaps > _SPLIT_ERRORS**2 * noise, gaps / (1 / counts).sum(0), 0)
            if gains.max(initial=0) > 0:
                best = min(best, (-float(gains.max()), coordinate, int(gains.argmax()) + 1))
        return best

    return split


def _best_cut(ranks: IntArray, moves: IntArray, counts: FloatArray, most: int) -> tuple[float, int]:
    """The largest gain in log-likelihood from one cut of this coordinate, and that cut."""
    cuts = np.flatnonzero(np.bincount(ranks))[1:]
    kinds = int(moves.max()) + 1
    if not len(cuts) or kinds == 1:
        return 0.0, 0
    if len(cuts) > most + 2:  # walls and empty queues are found at the ends
        cuts = cuts[np.r_[0, np.linspace(1, len(cuts) - 2, most).astype(int), -1]]
    bins = np.searchsorted(cuts, np.arange(ranks.max() + 1), side="right")[ranks]
    table = np.bincount(bins * kinds + moves, counts, (len(cuts) + 1) * kinds).reshape(-1, kinds)
    below = table.cumsum(axis=0)
    fits = _log_likelihood(below)
    gains = fits[:-1] + _log_likelihood(below[-1] - below[:-1]) - fits[-1]
    return float(gains.max()), int(cuts[gains.argmax()])


def _log_likelihood(tables: FloatArray) -> FloatArray:
    """Of each row of counts, under its own shares."""
    shares = np.maximum(tables, 1) / tables.sum(axis=1, keepdims=True)
    return (tables * np.log(shares)).sum(axis=1)


def _renumbered(labels: IntArray) -> IntArray:
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def linear_hash(ranks: IntArray) -> IntArray:
    """A linear hash, modulo 2⁶⁴, with a fixed odd multiplier for each coordinate."""
    words = np.random.SeedSequence(0).generate_state(ranks.shape[1], np.uint64)
    return ranks.astype(np.int64) @ (words.view(np.int64) | 1)
