"""A model for states on a lattice: a whole-number linear map, plus moves that a tree predicts.

In a store or a queue, the next state is this one with its orders shifted along, and a random
change that depends on few coordinates. A decision tree finds those (Hester and Stone, 2013), and so
gives rows for states that were never seen.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.candidates.tree.settings import TreeSettings
from lp_resolve_agent.features import (
    QuantileNeighbours,
    Tree,
    by_means,
    by_moves,
    lattice_gaps,
    least_squares,
    linear_hash,
)

#: In place of a state's number: what is not among the lattice's points.
OUTSIDE = -1
_SURVEYED = 20_000  # steps that choose the linear map


@dataclass(frozen=True)
class StateLattice:
    """The even levels that observations keep to, as far again as they were seen to reach."""

    low: FloatArray  # [o]
    gaps: FloatArray  # [o]
    sizes: IntArray  # [o]
    walls: BoolArray  # [2, o] whether the least and the greatest level are declared bounds

    @staticmethod
    def of(task: Task, steps: Steps, settings: TreeSettings) -> StateLattice | None:
        """None if some coordinate has no levels, or if the lattice is too large."""
        seen = np.vstack([steps.observations, steps.next_observations[~steps.terminated]])
        low, high = seen.min(axis=0), seen.max(axis=0)
        if np.count_nonzero(high > low) > settings.tree_coordinates:
            return None
        whole = (seen == np.rint(seen)).all(axis=0) & (high - low < 100)
        gaps = np.where(whole | (high == low), 1.0, 0.0)
        gaps[gaps == 0] = lattice_gaps(seen[:, gaps == 0])
        if not gaps.all():
            return None
        rooms = np.floor(np.array([low - task.low, task.high - high]) / gaps + 0.5).clip(0)
        below, above = np.minimum(rooms, np.rint((high - low) / gaps))
        low, high = low - below * gaps, high + above * gaps
        sizes = np.rint((high - low) / gaps) + 1
        if sizes.max() > settings.tree_levels or math.prod(sizes.tolist()) > 2**50:
            return None
        walls = np.array([low - gaps / 2 < task.low, high + gaps / 2 > task.high])
        return StateLattice(low, gaps, sizes.astype(np.int64), walls)

    def ranks(self, observations: FloatArray) -> IntArray:
        """The levels [n, o] of observations."""
        return np.rint(((observations - self.low) / self.gaps).clip(-2, 2**40)).astype(np.int64)

    def numbers(self, ranks: IntArray) -> IntArray:
        """A number [n] for each state. One past a wall stops there, and any other is outside."""
        numbers, inside = np.zeros(len(ranks), dtype=np.int64), np.ones(len(ranks), dtype=bool)
        for column, size, (floor, ceiling) in zip(ranks.T, self.sizes, self.walls.T, strict=True):
            inside &= (floor | (column >= 0)) & (ceiling | (column < size))
            numbers = numbers * size + column.clip(0, size - 1)
        return np.where(inside, numbers, OUTSIDE)

    def ranks_of(self, numbers: IntArray) -> IntArray:
        """The levels [n, o] of states."""
        return np.column_stack(np.unravel_index(numbers, self.sizes.tolist()))

    def observations(self, numbers: IntArray) -> FloatArray:
        """[n, o] of states."""
        return self.low + self.gaps * self.ranks_of(numbers)


class Branches(NamedTuple):
    """All that may follow the rows of n states, unless the episode ends."""

    rows: IntArray  # [E] state · A + action, in order
    successors: IntArray  # [E] numbers in the lattice
    chances: FloatArray  # [E]


class _Signal:
    """A reward or a cost: a linear function, plus a mean for each region of a finer tree."""

    def __init__(
        self, inputs: IntArray, targets: FloatArray, tree: Tree, settings: TreeSettings
    ) -> None:
        some = slice(None, None, 1 + len(targets) // settings.tree_steps)
        self._slopes = _slopes_within(inputs[some], targets[some], tree.regions(inputs[some]))
        left = targets - inputs @ self._slopes
        splitter = by_means(left[some], 1e-6 * np.abs(targets).max() + 1e-300)
        self._tree = tree.grown(inputs[some], splitter, len(tree) + settings.regions, np.inf)
        regions, size = self._tree.regions(inputs), len(self._tree)
        self._means = np.bincount(regions, left, size) / np.bincount(regions, None, size).clip(1)
        self._range = targets.min(), targets.max()
        #: [n] what it misses on each step.
        self.residuals = left - self._means[regions]

    def __call__(self, inputs: IntArray) -> FloatArray:
        means = inputs @ self._slopes + self._means[self._tree.regions(inputs)]
        return np.asarray(means.clip(*self._range))


def _fit_signal(
    inputs: IntArray, targets: FloatArray, tree: Tree, settings: TreeSettings
) -> _Signal:
    """On the regions of the moves, unless a tree of its own fits far better."""
    shared = _Signal(inputs, targets, tree, settings)
    if shared.residuals.var() <= 1e-12 * targets.var():
        return shared
    own = _Signal(inputs, targets, Tree(), settings)
    return own if own.residuals.var() < shared.residuals.var() / 2 else shared


class TreeModel:
    """Fitted to all real steps. ``adequate`` says whether they bear it out."""

    def __init__(
        self, task: Task, lattice: StateLattice, steps: Steps, settings: TreeSettings
    ) -> None:
        self.lattice, self.steps, self._settings = lattice, steps, settings
        self.rewarded, self.actions = steps.rewarded, task.actions
        parts = np.arange(task.actions)[:, None] if task.parts is None else task.parts
        self._actions = np.column_stack([np.unique(x, return_inverse=True)[1] for x in parts.T])
        self._tried = np.bincount(steps.actions, minlength=task.actions) > 0
        here, there = lattice.ranks(steps.observations), lattice.ranks(steps.next_observations)
        #: [n] the state of each step.
        self.visited = lattice.numbers(here)
        inputs = np.hstack([here, self._actions[steps.actions]])
        going = np.flatnonzero(~steps.terminated)
        surveyed = going[:: 1 + len(going) // _SURVEYED]
        self._map = _linear_map(inputs[surveyed], there[surveyed])
        moves: IntArray = (there - inputs @ self._map)[going].astype(np.int64)
        _, firsts, found = np.unique(linear_hash(moves), True, True)
        self._moves, self._kinds = moves[firsts], np.full(len(steps), len(firsts))
        self._kinds[going] = found  # the last kind is the end of an episode

        some, common = slice(None, None, 1 + len(steps) // settings.tree_steps), self._common()
        splitter = by_moves(common[some], np.ones(len(common))[some])
        self._tree = Tree().grown(inputs[some], splitter, settings.regions, np.inf)
        self._regions, self.regions = self._tree.regions(inputs), len(self._tree)
        shape = len(self._tree), len(firsts) + 1
        self._counts = sparse.csr_array((np.ones(len(steps)), (self._regions, self._kinds)), shape)
        self._shares = sparse.csr_array(self._counts / self._counts.sum(axis=1)[:, None])
        self._signals = [_fit_signal(inputs, x, self._tree, settings) for x in steps.signals.T]
        #: [1 + C] the variance of the reward and of each cost, given a row.
        self.variances = np.array([signal.residuals.var() for signal in self._signals])
        #: How many successors a row has, on average.
        self.branching = float(np.diff(self._counts.indptr)[self._regions].mean())
        self._masks: QuantileNeighbours | None = None

    def adequate(self) -> bool:
        """Whether steps are noisy, and the tree leaves little that a table could find.

        Then the recent samples of one row are hardly more alike than any two of its region.
        """
        settings, recent = self._settings, slice(len(self.steps) // 2, None)
        rows = self.visited * len(self._actions) + self.steps.actions
        regions, kinds = self._regions[recent], self._kinds[recent]
        agreeing = (self._shares * self._shares).sum(axis=1)[regions]
        if (
            agreeing.mean() > 1 - settings.unexplained
            or (self._counts[regions, kinds] == 1).mean() > settings.novel_moves
            or len(np.unique(rows)) < settings.rows_per_region * len(self._tree)
        ):
            return False
        order = np.argsort(rows[recent], kind="stable")
        repeated = np.flatnonzero(np.diff(rows[recent][order]) == 0)
        first, second = order[repeated], order[repeated + 1]
        tests = [((kinds[first] == kinds[second]) - agreeing[first], 1 - agreeing.mean())]
        for signal, paid in zip(self._signals, self.steps.signals.T, strict=True):
            left = signal.residuals[recent]
            tests.append((left[first] * left[second], left.var() + paid[recent].var() / 8 + 1e-12))
        return len(first) < 2 or all(
            alike.mean() <= settings.unexplained * scale + 3 * alike.std() / np.sqrt(len(alike))
            for alike, scale in tests
        )

    def branches(self, states: IntArray) -> Branches:
        """What every action does at these states [n]."""
        inputs = self._rows_at(states)
        shares = self._shares[:, :-1][self._tree.regions(inputs)]
        rows = np.repeat(np.arange(len(inputs)), np.diff(shares.indptr))
        reached = (inputs @ self._map)[rows] + self._moves[shares.indices]
        return Branches(rows, self.lattice.numbers(reached), shares.data)

    def signals(self, states: IntArray) -> FloatArray:
        """The mean reward and costs [n, A, 1 + C] at these states."""
        inputs = self._rows_at(states)
        means = np.column_stack([signal(inputs) for signal in self._signals])
        return means.reshape(len(states), len(self._actions), -1)

    def allowed(self, states: IntArray) -> BoolArray:
        """The actions [n, A] that were ever tried, and that the nearest real step allowed."""
        allowed, steps = np.tile(self._tried, (len(states), 1)), self.steps
        if steps.masks is not None:
            distinct = np.unique(self.visited, return_index=True)[1]
            self._masks = self._masks or QuantileNeighbours(steps.observations[distinct])
            nearest = distinct[self._masks.nearest(self.lattice.observations(states), 1)[:, 0]]
            allowed &= steps.masks[nearest]
            allowed[np.arange(len(states)), steps.actions[nearest]] = True
        return allowed

    def _rows_at(self, states: IntArray) -> IntArray:
        ranks = self.lattice.ranks_of(states).repeat(len(self._actions), axis=0)
        return np.hstack([ranks, np.tile(self._actions, (len(states), 1))])

    def _common(self) -> IntArray:
        """Each step's kind of move [n], with all the rare ones as one."""
        order = np.argsort(-np.bincount(self._kinds), kind="stable")
        return np.minimum(np.argsort(order), self._settings.kinds_of_move)[self._kinds]


def _linear_map(inputs: IntArray, targets: IntArray) -> IntArray:
    """Whole numbers [o + m, o] that leave moves of the least entropy.

    The search starts from least squares on the steps that no bound has cut off, or from no change.
    """
    found = np.eye(inputs.shape[1], targets.shape[1], dtype=np.int64)
    changes = np.vstack([sign * np.eye(inputs.shape[1], dtype=np.int64) for sign in (1, -1)])
    for axis, target in enumerate(targets.T):

        def entropy(slopes: IntArray, target: IntArray = target) -> float:
            counts = np.unique(target - inputs @ slopes, return_counts=True)[1]
            return float(-counts @ np.log(counts))

        free = (target > target.min(initial=2**40)) & (target < target.max(initial=0))
        offers = [found[:, axis].copy()]
        if free.sum() > 2 * inputs.shape[1]:
            slopes = least_squares(inputs[free].astype(float), target[free].astype(float))[:-1]
            offers.append(np.rint(slopes.clip(-100, 100)).astype(np.int64))
        best = min(offers, key=entropy)
        while entropy(near := min(best + changes, key=entropy)) < entropy(best) - len(target) / 20:
            best = near
        found[:, axis] = best
    return found


def _slopes_within(inputs: IntArray, targets: FloatArray, regions: IntArray) -> FloatArray:
    """The least-squares slopes [m] within regions, less those that noise could explain."""
    table, counts = np.column_stack([inputs, targets]), np.bincount(regions).clip(1)
    table -= np.column_stack([np.bincount(regions, column) / counts for column in table.T])[regions]
    design, left, slopes = table[:, :-1], table[:, -1], np.zeros(inputs.shape[1])
    inverse = np.linalg.pinv(design.T @ design, 1e-10, hermitian=True)
    fit = inverse @ (design.T @ left)
    kept = fit**2 > 9 * np.diag(inverse) * (left - design @ fit).var()
    slopes[kept] = np.linalg.lstsq(design[:, kept], left, rcond=None)[0]
    return slopes
