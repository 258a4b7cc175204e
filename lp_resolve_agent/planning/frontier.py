"""The best return within cost limits, by Dantzig–Wolfe decomposition (1960) of the dual LP.

A *column* is the best policy for the reward less the costs at some prices. The master LP mixes
columns within the limits, and its duals are the next prices. Columns that are best at the same
prices differ in few states, so drawing one at each step randomises only there.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.errors import SolverError

_Column = TypeVar("_Column")
_NUDGE = 1e-4  # of a cost's range: a price is that of one more unit, also at a corner
_STALLS = 3  # columns in a row that gain nothing
_SHORTFALL, _BISECTIONS = 0.03, 5  # of the range of returns: past it, nearer columns are sought


@dataclass(frozen=True)
class Mixture(Generic[_Column]):
    """K columns, the likeliest first."""

    columns: list[_Column]
    shares: FloatArray  # [K] the chance that each chooses a step's action
    weights: FloatArray  # [K] its share of the occupancy
    mean: FloatArray  # [1 + C] the return and the costs
    prices: FloatArray  # [C] the master's duals
    origins: FloatArray  # [K, C] the prices at which each column is best


def master(
    points: FloatArray, limits: FloatArray, ceiling: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The weights [K] of columns with these returns and costs [K, 1 + C], and the prices [C].

    A limit may be passed at its ``ceiling`` price, so one that is too low gives the least cost.
    """
    scales, least = _ranges(points), points.min(axis=0)
    room = ((limits - least[1:]) / scales[1:]).clip(-1, 2)
    charges = np.minimum(ceiling * scales[1:] / scales[0], 1e7)
    weights, excess, duals = scaled_master((points - least) / scales, room, charges)
    return _cleaned(weights), np.where(excess > 1e-7, ceiling, duals * scales[0] / scales[1:])


def scaled_master(
    points: FloatArray, limits: FloatArray, ceiling: FloatArray, **options: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The same for points of size 1, with nothing rounded off: the weights [K], by how much each
    limit is passed [C], and the prices [C]. The ``options`` are for HiGHS."""
    count = len(limits)
    matrix = np.hstack([points[:, 1:].T, -np.eye(count)])
    summed = np.append(np.ones(len(points)), np.zeros(count))
    found = _simplex(np.append(-points[:, 0], ceiling), matrix, limits, summed, **options)
    return found.x[:-count], found.x[-count:], np.maximum(-found.ineqlin.marginals, 0)


def blend(mixtures: Sequence[Mixture[_Column]], weights: FloatArray) -> Mixture[_Column]:
    """The mixture that draws one of these by their ``weights``, and then one of its columns."""
    sums: dict[_Column, FloatArray] = {}  # of each column's share and weight
    origins: dict[_Column, FloatArray] = {}
    for place in np.flatnonzero(weights).tolist():
        one = mixtures[place]
        origins.update(zip(one.columns, one.origins, strict=True))
        for column, *pair in zip(one.columns, one.shares, one.weights, strict=True):
            sums[column] = sums.get(column, 0.0) + weights[place] * np.array(pair)
    columns = sorted(sums, key=lambda column: -sums[column][0])
    shares, occupancy = np.array([sums[column] for column in columns]).T
    mean, prices = weights @ [one.mean for one in mixtures], mixtures[-1].prices
    return Mixture(columns, shares, occupancy, mean, prices, np.array([*map(origins.get, columns)]))


class Frontier(Generic[_Column]):
    """Keeps the columns found so far.

    Args:
        best: The column for prices [C].
        mean: The return and the costs [1 + C] of columns that are drawn with these shares.
        ceiling: [C] the highest prices.
        tolerance: Differences under this share of a range do not count.
    """

    def __init__(
        self,
        best: Callable[[FloatArray], _Column],
        mean: Callable[[Sequence[_Column], FloatArray], FloatArray],
        ceiling: FloatArray,
        tolerance: float,
    ) -> None:
        self._best, self._mean, self.ceiling, self._tolerance = best, mean, ceiling, tolerance
        self._columns: list[_Column] = []
        self._tried = self._origins = np.zeros((0, len(ceiling)))
        #: [K, 1 + C] the return and the costs of each column.
        self.points: FloatArray = np.zeros((0, 1 + len(ceiling)))

    @property
    def resolution(self) -> FloatArray:
        """[C] the least difference in each cost that counts."""
        return self._tolerance * _ranges(self.points)[1:]

    def add(self, prices: FloatArray) -> bool:
        """Find the column for these prices, unless they have been tried. Say whether it was new."""
        prices = np.minimum(prices, self.ceiling)
        if np.isclose(self._tried, prices, 3 * self._tolerance, 0).all(axis=1).any():
            return False
        column, self._tried = self._best(prices), np.vstack([self._tried, prices])
        point = self._mean([column], np.ones(1))
        for place in np.flatnonzero(np.isclose(self.points, point, 1e-9, 0).all(axis=1)):
            self._columns[place], self._origins[place] = column, prices  # it is nearer the end
            return True
        self._columns.append(column)
        self.points = np.vstack([self.points, point])
        self._origins = np.vstack([self._origins, prices])
        return True

    def trace(self, limits: FloatArray, prices: FloatArray) -> None:
        """Add a few columns along each limit in turn, from no limit to the least cost."""
        for cost, one in enumerate(np.eye(len(limits), dtype=bool)):
            self.add(np.where(one, 0, prices))
            self.add(np.where(one, self.ceiling, prices))
            for share in (0.5, 0.2, 0.8):
                level = self.points[:, 1 + cost].min() + share * np.ptp(self.points[:, 1 + cost])
                self._generate(np.where(one, level, limits), 1)

    def solve(self, limits: FloatArray, columns: int, mixtures: int) -> Mixture[_Column]:
        """The best mixture, after at most so many new columns and evaluations of mixtures."""
        if not self._columns:
            self.add(0 * self.ceiling)
        columns -= self._generate(limits, columns)
        weights, prices = self._master(limits)
        reached = np.maximum(limits, weights @ self.points[:, 1:])
        nudged = reached + _NUDGE * _ranges(self.points)[1:]
        if not np.allclose(prices, self._master(nudged)[1]):
            self._generate(nudged, columns)
        prices = self._master(nudged)[1]
        mixture, shortfall = self._mix(np.arange(len(self.points)), limits, prices, mixtures)
        if shortfall > _SHORTFALL * _ranges(self.points)[0]:
            other = self._mix(self._bracket(mixture, limits), limits, prices, mixtures)[0]
            return max(mixture, other, key=lambda each: self._merit(each.mean, limits))
        return mixture

    def purest(self, limits: FloatArray, like: Mixture[_Column]) -> Mixture[_Column]:
        """The best single column within the limits, with the prices of another mixture."""
        best = np.argmax([self._merit(point, limits) for point in self.points])
        return self._mix(np.array([best]), limits, like.prices, 0)[0]

    def _master(self, limits: FloatArray) -> tuple[FloatArray, FloatArray]:
        return master(self.points, limits, self.ceiling)

    def _mix(
        self, among: IntArray, limits: FloatArray, prices: FloatArray, most: int
    ) -> tuple[Mixture[_Column], float]:
        """The master's choice among some columns, and how much less it earns than promised."""
        weights, duals = master(self.points[among], limits, self.ceiling)
        active, weights = among[weights > 0], weights[weights > 0]
        shares, mean = self._shares(active, weights, limits, duals > 0, most)
        order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        columns, origins = [self._columns[x] for x in active[order]], self._origins[active[order]]
        mixture = Mixture(columns, shares[order], _cleaned(weights[order]), mean, prices, origins)
        return mixture, float(weights @ self.points[active, 0] - mean[0])

    def _bracket(self, mixture: Mixture[_Column], limits: FloatArray) -> IntArray:
        """Two columns at nearly the same prices, on either side of the limits.

        Drawing between columns that are not both best at one price can earn far less than either.
        """

        def place(prices: FloatArray) -> int:
            return int(np.abs((self._origins - prices) / self.ceiling).sum(axis=1).argmin())

        low, high = mixture.origins.min(axis=0), mixture.origins.max(axis=0)
        ends = [place(origin) for origin in mixture.origins]
        ends.sort(key=lambda end: ((self.points[end, 1:] - limits) * self.ceiling).max())
        within, beyond = ends[0], ends[-1]
        for _ in range(_BISECTIONS):
            middle = np.minimum((low + high) / 2, np.maximum(2 * low, 2 * mixture.prices))
            self.add(middle)
            if (self.points[place(middle), 1:] <= limits).all():
                high, within = middle, place(middle)
            else:
                low, beyond = middle, place(middle)
        return np.unique([within, beyond])

    def _generate(self, limits: FloatArray, most: int) -> int:
        """Add columns at the master's prices, and return their number.

        A column is planned with a discount and judged by episodes, so those prices may give nothing
        new although others would. Then the prices of the mixed columns are bisected.
        """
        stalls = 0
        for count in range(most):
            weights, prices = self._master(limits)
            before, origins = self._merit(weights @ self.points, limits), self._origins[weights > 0]
            middle = np.minimum(origins.mean(axis=0), 2 * np.maximum(origins.min(axis=0), prices))
            if stalls == _STALLS or not (self.add(prices) or self.add(middle)):
                return count
            gain = self._merit(self._master(limits)[0] @ self.points, limits) - before
            stalls = 0 if gain > self._tolerance * _ranges(self.points)[0] / 3 else stalls + 1
        return most

    def _merit(self, mean: FloatArray, limits: FloatArray) -> float:
        return float(mean[0] - self.ceiling @ np.maximum(mean[1:] - limits - self.resolution, 0))

    def _shares(
        self,
        active: IntArray,
        weights: FloatArray,
        limits: FloatArray,
        binding: BoolArray,
        most: int,
    ) -> tuple[FloatArray, FloatArray]:
        """The chances [K] with which the costs are those of the ``weights`` [K], and the means.

        Costs are not linear in the chances, so these are found by regula falsi on a simplex.
        """
        columns = [self._columns[place] for place in active]
        points, tried = self.points[active], np.eye(len(active))
        aim, scales = weights @ points[:, 1:], _ranges(self.points)[1:]
        aim = np.where(binding, aim, np.maximum(aim, np.minimum(limits, aim + scales)))
        for count in range(most if len(active) > 1 else 0):
            halving = count > 2 and count % 2  # against a bracket that closes from one side only
            shares = _cleaned(weights + halving * (weights > 0)) @ tried
            points = np.vstack([points, self._mean(columns, shares)])
            tried = np.vstack([tried, shares])
            gaps = (points[:, 1:] - aim) / scales
            sizes = np.square(np.where(binding, gaps, gaps.clip(0))).sum(axis=1)
            sides = np.vstack([gaps.T, -gaps.T[binding]])
            found = _simplex(np.sqrt(sizes), sides, np.full(len(sides), 1e-7), np.ones(len(sizes)))
            weights = _cleaned(found.x)
            if sizes[-1] < (10 * self._tolerance) ** 2:
                break
        return weights @ tried, weights @ points


def _ranges(points: FloatArray) -> FloatArray:
    ranges = np.maximum(np.ptp(points, axis=0), 1e-4 * np.abs(points).max(axis=0))
    return np.where(ranges > 0, ranges, 1.0)


def _cleaned(weights: FloatArray) -> FloatArray:
    weights = np.where(weights > 1e-6, weights, 0.0)
    return weights / weights.sum()


def _simplex(
    costs: FloatArray, matrix: FloatArray, bounds: FloatArray, summed: FloatArray, **options: float
) -> Any:
    """Minimise costs·x over x ≥ 0 with matrix·x ≤ bounds and summed·x = 1."""
    from scipy.optimize import linprog

    for slack in (0, 1e-5):  # weights that were cleaned may miss by a rounding error
        found = linprog(
            costs, matrix, bounds + slack, summed[None], [1], method="highs-ds", options=options
        )
        if found.success:
            return found
    raise SolverError(
        f"The solver failed on the cost limits ({found.message}). Change the unit of the costs and "
        "their limits, so that they are nearer the size of the rewards."
    )
