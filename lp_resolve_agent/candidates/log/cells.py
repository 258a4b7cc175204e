"""A log as a small MDP on cells of states: its LP, and off-policy evaluation in it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, group_sums
from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.candidates.log.clone import Clone, pools
from lp_resolve_agent.features import QuantileNeighbours
from lp_resolve_agent.lp import solve_interpolating

# Tuned on the tasks of the benchmark of logs, with seeds from 100 up.
_STEPS, _CELLS = 16, 1_000  # in a cell, unless that makes more cells than this
_FINE = 4  # cells, as a multiple of the number that suits a histogram
_POOLS = 150, 600, 2_400  # the steps nearest to a cell, whose departures it may borrow
_BORROWED = 150_000  # the most in all
_LEAST = 3  # steps that support a departure, unless the usual action has as few
_LEAST_BORROWED = 8  # or so many with borrowed ones, whose luck many cells share
_IMBALANCE = 0.15  # the squared distance, in deviations, of those steps from their pool's middle
_CHARGES = 0.1, 0.4, 1.5  # standard errors that a departure may be charged
_RARE = 0.25  # of that rate, what any row is charged for the error of its cell's usual row
_FEW = 1.5  # deviations over its steps, which a departure is always charged
_BOUND = 1.0  # standard errors of a whole policy's value, when those are compared
_PATIENT = 0.998  # the discount that stands for none
_TRACE = 1e-7  # the weight of a cell's other steps in its usual row, which so is never empty


def partition(clone: Clone, steps: Steps, size: float) -> IntArray:
    """The cell [S] of each state. A cell has at most ``size`` steps, or one state.

    Cells are halved on the coordinate that best tells what is paid, done and reached.
    """
    targets = np.column_stack([steps.signals, clone.moves, steps.next_observations[:, :32]])
    targets = (targets - targets.mean(axis=0)) / (targets.std(axis=0) + 1e-300)
    sums, visits = group_sums(clone.here, targets, len(clone.states)), np.bincount(clone.here)
    labels, count, waiting = 0 * visits, 0, [np.arange(len(visits))]
    while waiting:
        part = waiting.pop()
        total, points = visits[part].sum(), clone.states[part]
        if total <= size or len(part) == 1:
            labels[part], count = count, count + 1
            continue
        middle = np.sort(points.repeat(visits[part], axis=0), axis=0)[total // 2]
        lower = (points < middle) | (points == points.min(axis=0))
        share = visits[part] @ lower / total
        gaps = lower.T @ sums[part] - share[:, None] * sums[part].sum(axis=0)
        gains = np.square(gaps).sum(axis=1) / (share * (1 - share) + 1e-12)
        side = lower[:, np.where(share < 1, gains, -1).argmax()]
        waiting += [part[side], part[~side]]
    return labels


def _leaves(clone: Clone, steps: Steps) -> IntArray:
    """The same, at a size that suits the log. A few states that recur have a cell each."""
    if clone.recurring and len(clone.states) <= 2 * _CELLS:
        return np.arange(len(clone.states))
    axes = np.count_nonzero(np.ptp(clone.states, axis=0))
    most = min(_FINE * len(steps) ** (axes / (axes + 2)), _CELLS)
    return partition(clone, steps, max(_STEPS, len(steps) / most))


class _Samples(NamedTuple):
    """What stands for the outcomes of the rows: a cell's own steps, and borrowed ones."""

    rows: IntArray  # [p]
    steps: IntArray  # [p] that each comes from
    weights: FloatArray  # [p]
    signals: FloatArray  # [p, 2 + C]
    there: IntArray  # [p] the cell that is reached
    strange: BoolArray  # [p] whether that lies at the edge of the log, or past it


class Model(NamedTuple):
    """Row c·K + k is departure k in cell c."""

    paid: FloatArray  # [rows, 2 + C] the reward, the costs and the time
    moves: sparse.csr_array  # [rows, cells]
    discounted: sparse.csr_array  # the same, by each step's discount as a share of the largest
    shares: sparse.csr_array  # [rows, ·] the weight of each step
    counts: FloatArray  # [cells, K]
    support: BoolArray  # [cells, K]


class Outlook(NamedTuple):
    """What a model expects of a policy."""

    mean: FloatArray  # [2 + C] the sums over an episode, or the long-run rates
    visits: FloatArray  # [cells]
    errors: FloatArray  # [·, 2 + C] by how much each step beat its row, with what follows it
    lasting: float  # the chance that an episode outlasts the horizon


class Cells:
    """One more cell leads to each logged start in no time. Those steps follow the log's n."""

    def __init__(
        self, task: Task, steps: Steps, clone: Clone, horizon: int, rng: np.random.Generator
    ) -> None:
        self._task, self._clone, self._horizon, self._steps = task, clone, horizon, steps
        # The states of a cell also have the same mask and, if actions are few, the same usual one.
        usual = [] if task.continuous and not task.factored else [clone.usual]
        labels = np.column_stack([_leaves(clone, steps), np.packbits(clone.allowed, 1), *usual])
        _, members, cells = np.unique(labels, return_index=True, return_inverse=True, axis=0)
        self._usual = np.unique(labels[members, 1:], axis=0, return_inverse=True)[1].ravel()
        #: [S] the cell of each state; the number of cells, and of kinds of departure.
        self.of, self.size, self.width = cells.ravel(), cells.max() + 2, len(clone.departures) + 1
        opening = steps.first.any() and (steps.terminated.any() or not task.average)
        starts = clone.here[steps.first] if opening else clone.here[:: 1 + len(steps) // 500]

        def padded(column: np.ndarray, blank: float) -> np.ndarray:
            return np.concatenate([column, np.full((len(starts), *column.shape[1:]), blank)])

        times = np.ones(len(steps)) if steps.durations is None else steps.durations
        self.here = padded(self.of[clone.here], self.size - 1)
        self.rows = self.here * self.width + padded(clone.kinds, 0)
        there = np.where(steps.terminated, self.size - 1, self.of[clone.there])
        self._there, self._visits = np.append(there, self.of[starts]), np.bincount(self.here)
        self._going = padded(~steps.terminated | task.average, True)
        self._signals = padded(np.column_stack([steps.signals, times]), 0)
        self._points = padded(steps.observations - steps.observations.mean(axis=0), 0)
        plain = task.average or task.total
        gamma = _PATIENT ** (1 / (times.mean() or 1)) if plain else task.gamma
        self._gamma = gamma ** max(times.min(), 0.05 * times.mean(), 1e-3)
        self._later = self._going * np.minimum(gamma ** self._signals[:, -1] / self._gamma, 1)
        #: The discount of the LP. Unless the user chose one, it looks no further than an episode.
        free = task.default_gamma and not task.average and not task.costs
        self._planning = min(self._gamma, 1 - 1 / max(horizon, 4)) if free else self._gamma
        every, strange = np.arange(len(self.here)), clone.strange & ~steps.terminated
        strange = padded(strange & clone.recurring, False)
        ones = np.ones(len(every))
        self._samples = _Samples(self.rows, every, ones, self._signals, self._there, strange)
        self._pool = sparse.eye_array(self.size, format="csr")
        self._least = _LEAST
        self._possible = np.zeros((self.size, self.width), dtype=bool)
        self._possible[:-1, :-1] = clone.possible(members)
        #: The model of each cell's own steps, and the operator's chances [cells, K] in it.
        self.plain = self.model(every >= 0)
        self.operator = self.plain.counts / self.plain.counts.sum(axis=1, keepdims=True)
        self._values = self.values(self.plain, self.operator)
        self._borrow(rng)

    def model(self, taught: BoolArray) -> Model:
        """From the ``taught`` steps [·]. A row has support if it has enough, from all over."""
        some = _Samples._make(column[taught[self._samples.steps]] for column in self._samples)
        shape, size = (self.size, self.width), self.size * self.width
        rows = np.append(some.rows, self.here * self.width)
        steps = np.append(some.steps, np.arange(len(taught)))
        weights = np.append(some.weights, np.full(len(taught), _TRACE))
        weights /= np.bincount(rows, weights)[rows]
        paid = group_sums(rows, weights[:, None] * np.vstack([some.signals, self._signals]), size)
        places = rows, np.append(some.there, self._there)
        moves, discounted = (
            sparse.csr_array((weights * each[steps], places), (size, self.size))
            for each in (self._going, self._later)
        )
        counts = np.bincount(some.rows, minlength=size).reshape(shape).astype(float)
        counts[:, 0] += _TRACE
        shares = sparse.csr_array((weights, (rows, steps)), (size, len(taught)))
        support = self._balanced(shares, counts)
        support &= np.bincount(some.rows, some.strange, size).reshape(shape) < 0.2 * counts
        own = np.bincount(self.rows[taught], minlength=size).reshape(shape)
        support &= (own >= (own[:, :1] / 2).clip(1, self._least)) | (counts >= _LEAST_BORROWED)
        support &= self._possible
        support[:, 0] = True
        return Model(paid, moves, discounted, shares, counts, support)

    def best(self, model: Model, prices: FloatArray) -> IntArray:
        """The departures [cells] of the LP with supported rows alone (Laroche and others, 2019).

        The LP favours rows that were lucky, so each is charged for its standard error. Of several
        rates, that one is used whose policy has the best lower bound: many rows with small errors
        cost less in it than a few that the policy rests on.
        """
        worth, support = np.append(1, -prices), model.support
        rewards, noise = (model.paid[:, :-1] @ worth).reshape(support.shape), self._noise(worth)
        errors, values = noise**2 / model.counts.clip(1), self._values[:, :-1] @ worth
        charges = np.sqrt((errors - errors[:, :1]).clip(0)) + _RARE * np.sqrt(errors[:, :1])
        few = _FEW * noise * (1 / model.counts.clip(1) - 1 / model.counts[:, :1].clip(1)).clip(0)
        found, cells = [], np.arange(self.size)
        for rate in _CHARGES:
            charged = np.where(support, rewards - few - rate * charges, -np.inf)
            solved = solve_interpolating(model.discounted, charged, self._planning, values, 1e-6)
            rows, values = cells * self.width + solved.actions, solved.values
            duals = _solved(self._planning * model.discounted[rows].T, self._visits * 1.0)
            error = np.linalg.norm(duals @ model.shares[rows] * noise.flat[self.rows])
            found.append((duals @ rewards.flat[rows] - _BOUND * error, solved.actions))
        return max(found, key=lambda each: each[0])[1]

    def values(self, model: Model, chances: FloatArray) -> FloatArray:
        """The discounted signals [cells, 2 + C] of a policy with these chances [cells, K]."""
        choice = self._choice(chances)
        return _solved(self._gamma * choice @ model.discounted, choice @ model.paid)

    def duals(self, model: Model, chances: FloatArray) -> FloatArray:
        """Its discounted occupancy [S], from the states of the log."""
        moves, visits = self._choice(chances) @ model.discounted, np.bincount(self._clone.here)
        found = _solved(self._gamma * moves.T, self._visits / self._visits.sum())
        return np.asarray((found / self._visits)[self.of] * visits).clip(0)

    def outlook(self, model: Model, chances: FloatArray) -> Outlook:
        """Its plain sums. What follows a step is taken over half an episode."""
        choice, lasting = self._choice(chances), 0.0
        moves, paid, excess = choice @ model.moves, choice @ model.paid, self._signals.copy()
        excess -= model.paid[self.rows]
        if self._task.average:
            visits = _solved((1 - 1e-5) * moves.T, self._visits * 1.0)
            visits /= visits @ paid[:, -1] or 1.0
            excess -= excess[:, -1:] * (visits @ paid)
            ahead = _solved((1 - 1e-5) * moves, paid - paid[:, -1:] * (visits @ paid))
        else:
            now, visits, ahead = np.eye(1, self.size, self.size - 1)[0], 0 * paid[:, 0], 0 * paid
            back = sparse.csr_array(moves.T)
            for age in range(self._horizon + 1):
                visits, now = visits + now, back @ now
                ahead = ahead if age % 2 else paid + moves @ ahead
                if (lasting := now.sum()) < 1e-9:
                    break
        excess += self._going[:, None] * ahead[self._there] - (model.moves @ ahead)[self.rows]
        return Outlook(visits @ paid, visits, excess, float(lasting))

    def ratios(self, outlook: Outlook, chances: FloatArray, pooled: bool = True) -> FloatArray:
        """[·] a policy's occupancy of each step's row, over the steps that the log should have."""
        counts = self.plain.counts
        taken = self._pool @ counts if pooled else counts
        taken = taken / taken.sum(axis=1, keepdims=True) * self._visits[:, None]
        return np.asarray(outlook.visits[self.here] * chances / taken.ravel()[self.rows])

    def _balanced(self, shares: sparse.csr_array, counts: FloatArray) -> BoolArray:
        """[cells, K] whether the steps of a row are from all over its pool.

        If they lie to one side, the operator told them from the rest, and they do not speak for it.
        """
        points, total = self._points, (self._pool @ self._visits)[:, None]
        middle = self._pool @ group_sums(self.here, points, self.size) / total
        squares = self._pool @ group_sums(self.here, points**2, self.size) / total
        spread = squares - middle**2
        spread[spread <= 1e-12 * (points.var(axis=0) + squares)] = np.inf
        means = (shares @ points).reshape(*counts.shape, -1)
        gaps = ((means - middle[:, None]) ** 2 / spread[:, None]).sum(axis=2)
        axes = np.isfinite(spread).sum(axis=1, keepdims=True)
        return np.asarray(gaps <= _IMBALANCE + (axes + 2.5 * np.sqrt(2 * axes)) / counts.clip(1))

    def _borrow(self, rng: np.random.Generator) -> None:
        """Let cells share their departures, in the pools that best predict a left-out one.

        A borrowed step is shifted by how the usual action's mean outcome differs in the two cells.
        """
        steps, clone, own = self._steps, self._clone, self._samples
        if not self._noise(np.ones(1 + len(self._task.costs))).any():
            self._least = 1
        if not len(departed := np.flatnonzero(self.rows % self.width)) or self._least == 1:
            return
        count, cells = len(steps), self.size - 1
        here, usual = self.here[:count], np.where(clone.kinds, _TRACE, 1.0)[:, None]
        outcomes = np.hstack([steps.next_observations, self._signals[:count, :-1]])
        means = group_sums(here, usual * outcomes, cells) / group_sums(here, usual, cells)
        centres = group_sums(here, steps.observations, cells) / self._visits[:-1, None]
        near = QuantileNeighbours(centres).nearest(centres, 160)
        ends = np.quantile(steps.observations, [0, 0.002, 0.998, 1], axis=0, method="nearest")
        lent = sparse.csr_array((departed >= 0, (here[departed], departed)), (cells, count))
        least = self._misfit(own, departed)
        for size in _POOLS:
            pool = pools(near, self._visits[:-1], size)
            pool = sparse.diags_array(1.0 * (self.plain.counts[:-1, 0] >= _LEAST)) @ pool
            pool = pool.tocoo()
            pool.data *= (pool.row != pool.col) & (self._usual[pool.row] == self._usual[pool.col])
            pairs = sparse.coo_array(pool @ lent)
            kept = (pairs.data > 0) & (rng.random(pairs.nnz) * pairs.nnz < _BORROWED)
            cell, step = pairs.row[kept], pairs.col[kept]
            if not len(step):
                continue
            shifted = outcomes[step] + means[cell] - means[here[step]]
            reached, signals = np.hsplit(shifted, [self._task.dimension])
            signals = signals.clip(steps.signals.min(axis=0), steps.signals.max(axis=0))
            whole = np.floor(reached + rng.random(reached.shape))
            reached = np.where(self._task.integer, whole, reached).clip(ends[0], ends[3])
            ended, there = steps.terminated[step], self.of[clone.nearest(reached)]
            more = (
                cell * self.width + clone.kinds[step],
                step,
                pairs.data[kept],
                np.hstack([signals, self._signals[step, -1:]]),
                np.where(ended, cells, there),
                ((reached < ends[1]) | (reached > ends[2])).any(axis=1) & ~ended,
            )
            samples = _Samples._make(map(np.concatenate, zip(own, more, strict=True)))
            if (misfit := self._misfit(samples, departed)) > least:
                break
            least, self._samples = misfit, samples
            self._pool = sparse.block_diag([pool, [[0]]], "csr") + sparse.eye_array(self.size)

    def _misfit(self, samples: _Samples, departed: IntArray) -> float:
        """The squared error with which the other samples of its row predict a departure's worth."""
        scales = np.append(1, -self._steps.usual_prices)
        worth, rows = self._worth(samples, scales), self.rows[departed]
        sums, counts = (np.bincount(samples.rows, samples.weights * x) for x in (worth, 1))
        usual = (sums / counts.clip(1))[rows - rows % self.width]
        guesses = (sums[rows] - worth[departed] + 0.1 * usual) / (counts[rows] - 0.9)
        return float(np.square(guesses - worth[departed]).sum())

    def _worth(self, samples: _Samples, scales: FloatArray) -> FloatArray:
        """[p] each sample's signals and what follows it, summed at these ``scales`` [1 + C]."""
        values = self._values[:, :-1] @ scales
        later = self._gamma * self._later[samples.steps] * values[samples.there]
        return np.asarray(samples.signals[:, :-1] @ scales + later)

    def _noise(self, scales: FloatArray) -> FloatArray:
        """[cells, K] the deviation of one sample's worth: its row's, or if more, its cell's."""
        worth = self._worth(self._samples, scales)
        rows, size = self._samples.rows, self.size * self.width
        counts = np.bincount(rows, minlength=size)
        errors = worth - (np.bincount(rows, worth, size) / counts.clip(1))[rows]
        errors[(np.abs(errors) < 1e-9 * np.abs(worth).max()) | (rows >= size - self.width)] = 0
        squares = np.bincount(rows, errors**2, size).reshape(self.size, -1)
        free = (counts - 1).clip(0).reshape(self.size, -1)
        overall = squares.sum() / max(free.sum(), 1)
        cells = (squares.sum(axis=1) + 4 * overall) / (free.sum(axis=1) + 4)
        return np.asarray(np.sqrt(np.maximum(squares / free.clip(1), cells[:, None])))

    def _choice(self, chances: FloatArray) -> sparse.csr_array:
        """[cells, rows] the chance with which each cell takes each of its rows."""
        rows = np.flatnonzero(chances)
        entries = chances.flat[rows], (rows // self.width, rows)
        return sparse.csr_array(entries, (self.size, chances.size))


def _solved(moves: sparse.csr_array, terms: FloatArray) -> FloatArray:
    """The sum of movesᵗ · terms over all t."""
    from scipy.sparse.linalg import splu

    return np.asarray(splu(sparse.csc_array(sparse.eye_array(len(terms)) - moves)).solve(terms))
