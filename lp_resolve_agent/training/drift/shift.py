"""Whether later steps have other outcomes than earlier ones, at like states and actions.

Another policy visits other states, so plain means would differ although nothing has changed. Steps
are therefore compared within small cells of like ones, and a regression takes out what is left of
their differences. It is the generalised covariance measure (Shah and Peters, 2020) of an outcome
and of being late. Where only one side has steps, they count for nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    group_sums,
    parts,
    tie_breakers,
)
from lp_resolve_agent.base import NO_STEP, Linker, Steps, Task
from lp_resolve_agent.training.drift.outcomes import inputs_of, outcomes_of

#: The fewest later steps. Fewer may be one or two odd episodes, which many tests would find.
FEWEST_STEPS = 250
_FEWEST_EARLIER = 100

_CELL = 16  # the most steps in a cell
# The regression's features are the inputs and some hinges. An alarm must hold with many more.
_FEW_HINGES = 64
_MANY_HINGES = 600
_STEPS_PER_HINGE = 4  # at least
_INPUTS_PER_HINGE = 4  # at most
_MOST_LINEAR = 128  # With more inputs, the hinges alone serve.
_HINGES_AT_ONCE = 2_000_000  # bounds memory
_FEWEST_COMPARED = 30  # steps' worth of evidence that the regression must leave
_STRETCH = 100  # The steps of a longer episode count as several, or one episode could show nothing.
# Episodes may differ in something hidden, such as a rate of demand that each one draws.
_UNLIKE = 1.0  # They count as unlike if they add so many times the steps' own variance,
_FEWEST_UNLIKE_EPISODES = 7  # and so many must then show a shift
_FALSE_ALARM = 5e-5  # the chance in one test; a run of 20,000 steps makes some hundreds
_WORTH_A_TEST = 3.5  # standard errors by which the latest steps must stand out, to be tested alone
_LEAST_SHIFT = 0.1  # of an outcome's deviation. Less can come from the regression's own errors.
_TIE = 6.0  # squared standard errors, within which a change is put at the first of the later steps


class Shift(NamedTuple):
    """By how much an outcome has changed."""

    outcome: int  # its column in ``outcomes_of``
    size: float
    first: int  # the place among the later steps from which it holds


def find_shift(task: Task, earlier: Steps, later: Steps) -> Shift | None:
    """The clearest change of an outcome that holds up to the last of the later steps, if any."""
    rough = _compare(task, earlier, later, _FEW_HINGES)
    if rough is None:
        return None
    first = rough.likeliest_change()
    if not first and rough.clear_shift(0) is None:
        return None
    close = _compare(task, earlier, later[first:], _MANY_HINGES)
    return None if close is None else close.clear_shift(first)


class _Comparison(NamedTuple):
    """The n steps that share a cell with the other side, less what cells and features explain."""

    outcomes: FloatArray  # [n, K]
    lateness: FloatArray  # [n]
    cells: IntArray  # [n]
    stretches: IntArray  # [n] of episodes
    places: IntArray  # [n] among the later steps, and negative for the earlier
    deviations: FloatArray  # [K] of the outcomes of the later steps, as they were
    freedom: float  # the share of the n degrees of freedom that is left

    def clear_shift(self, first: int) -> Shift | None:
        """The shift that is furthest beyond chance, among those that are large enough."""
        from scipy.special import ndtri

        sizes = self.lateness @ self.outcomes / (self.lateness @ self.lateness)
        scores = np.abs(sizes) / self._standard_errors(sizes)
        scores[np.abs(sizes) <= _LEAST_SHIFT * self.deviations] = 0
        is_clear = scores >= -ndtri(_FALSE_ALARM / (2 * len(sizes)))
        if not is_clear.any():
            return None
        if is_clear[:-1].any():  # The last, the usual reward, would tell the user less.
            scores[-1] = 0
        outcome = int(scores.argmax())
        return Shift(outcome, float(sizes[outcome]), first)

    def likeliest_change(self) -> int:
        """The place from which later steps differ most from their cells' earlier ones, or 0."""
        is_late = self.places >= 0
        usual = _cell_means(self.outcomes[~is_late], self.cells[~is_late], self.cells.max() + 1)
        gaps = (self.outcomes - usual[self.cells])[is_late]
        to_come = np.arange(len(gaps), 0, -1)[:, None]
        sums_to_come = gaps[::-1].cumsum(axis=0)[::-1]
        noise = np.maximum(gaps.var(axis=0), np.square(_LEAST_SHIFT * self.deviations))
        scores = (np.square(sums_to_come) / to_come / (noise + 1e-300)).max(axis=1)
        best = int(scores.argmax())
        if scores[best] < max(_WORTH_A_TEST**2, scores[0] + _TIE):
            return 0
        return int(self.places[is_late][best])

    def _standard_errors(self, sizes: FloatArray) -> FloatArray:
        """[K] of the sizes [K]. They widen where the errors of a cell or an episode go together."""
        errors = self.outcomes - np.outer(self.lateness, sizes)
        terms = errors * self.lateness[:, None]
        evidence = self.lateness @ self.lateness
        if_alike = evidence * np.square(errors).mean(axis=0)
        variances = np.maximum(np.square(terms).sum(axis=0), if_alike) / self.freedom
        effects = np.maximum(_design_effects(terms, self.cells), self._episode_effects(errors))
        return np.asarray(np.sqrt((variances + 1e-300) * effects.clip(1)) / evidence)

    def _episode_effects(self, errors: FloatArray) -> FloatArray:
        """[K] by how much episodes raise the variance (Kish, 1965), given the errors [n, K].

        Few episodes tell that poorly, so what passes 1 counts twice. If they are unlike, a few odd
        ones must not decide.
        """
        is_early = self.places < 0
        larger_side = is_early if is_early.mean() > 0.5 else ~is_early
        stretches = self.stretches[larger_side]
        companions = _design_effects(np.ones((len(stretches), 1)), stretches) - 1
        correlations = (_design_effects(errors[larger_side], stretches) - 1) / max(companions[0], 1)
        excess = correlations * (_design_effects(self.lateness[:, None], self.stretches) - 1)
        is_noisy = errors.std(axis=0) > _LEAST_SHIFT * self.deviations
        are_few = len(np.unique(self.stretches[~is_early])) < _FEWEST_UNLIKE_EPISODES
        if are_few and (excess[is_noisy] > _UNLIKE).any():
            return np.full(len(excess), np.inf)
        return np.asarray(2 * excess)


def _compare(task: Task, earlier: Steps, later: Steps, hinges: int) -> _Comparison | None:
    """The two sides set against each other, or None if they have too few like steps."""
    if len(earlier) < _FEWEST_EARLIER or len(later) < FEWEST_STEPS:
        return None
    steps = Steps.joined([earlier, later])
    places = np.arange(len(steps)) - len(earlier)
    inputs = inputs_of(task, steps)
    cells = _cells(inputs.mean(axis=1))
    rows = np.flatnonzero(_is_mixed(cells, places >= 0))
    if len(rows) < 2 * _FEWEST_COMPARED:
        return None

    _, cells = np.unique(cells[rows], return_inverse=True)
    places = places[rows]
    outcomes = outcomes_of(task, steps[rows])
    hinges = min(hinges, len(rows) // _STEPS_PER_HINGE)
    features = _within(_features(inputs[rows], hinges), cells)
    targets = _within(np.column_stack([places >= 0, outcomes]), cells)
    weights, _, rank, _ = np.linalg.lstsq(features.T @ features, features.T @ targets, rcond=1e-10)
    unexplained = targets - features @ weights
    lateness = unexplained[:, 0]
    if lateness @ lateness < _FEWEST_COMPARED:
        return None
    rounding = 1e-4 * np.abs(outcomes).max(axis=0)  # A constant may be kept in single precision.
    return _Comparison(
        outcomes=unexplained[:, 1:],
        lateness=lateness,
        cells=cells,
        stretches=np.append(_stretches(earlier), len(earlier) + _stretches(later))[rows],
        places=places,
        deviations=np.maximum(outcomes[places >= 0].std(axis=0), rounding),
        freedom=1 - (cells.max() + 1 + rank) / len(rows),
    )


def _cells(points: FloatArray) -> IntArray:
    """A cell [n] for each of the points [n, d]. Each is halved along its widest coordinate."""
    count = len(points)
    ties = tie_breakers(count)  # Equal points must not be parted by their time.
    cells = np.zeros(count, dtype=np.intp)
    for depth in range(int(np.ceil(np.log2(count / _CELL)))):
        spreads = _cell_means(np.square(_within(points, cells)), cells, 2**depth)
        along = points[np.arange(count), spreads.argmax(axis=1)[cells]]
        ranks = np.lexsort((ties, along, cells)).argsort()
        sizes = np.bincount(cells)
        middles = sizes.cumsum() - sizes / 2
        cells = 2 * cells + (ranks >= middles[cells])
    return cells


def _is_mixed(cells: IntArray, is_late: BoolArray) -> BoolArray:
    """[n] whether a step's cell holds steps of both sides."""
    late = np.bincount(cells, is_late)
    return np.asarray(((late > 0) & (late < np.bincount(cells)))[cells])


def _features(inputs: FloatArray, hinges: int) -> FloatArray:
    """[n, ·] the inputs [n, N, d] and hinges of a few of them each, as means over the N units."""
    count, units, width = inputs.shape
    rng = np.random.default_rng(0)  # The hinges are part of the test, and draw on no other seed.
    directions = np.zeros((width, hinges), inputs.dtype)
    for used in range(_INPUTS_PER_HINGE):
        wider = np.arange(used * hinges // _INPUTS_PER_HINGE, hinges)
        directions[rng.integers(width, size=len(wider)), wider] = rng.normal(size=len(wider))
    knots = inputs[rng.integers(count, size=hinges), rng.integers(units, size=hinges)]
    offsets = (knots * directions.T).sum(axis=1)
    at_once = max(_HINGES_AT_ONCE // (units * hinges), 1)
    hinged = [
        np.maximum(inputs[part] @ directions - offsets, 0).mean(axis=1)
        for part in parts(count, at_once)
    ]
    linear = inputs.mean(axis=1) if width <= _MOST_LINEAR else np.zeros((count, 0))
    return np.column_stack([linear, np.vstack(hinged)]).astype(float)


def _stretches(steps: Steps) -> IntArray:
    """For each step [n], the place of the first in its stretch of an episode."""
    firsts: list[int] = []
    lengths: list[int] = []
    for place, previous in enumerate(Linker().link(steps).previous.tolist()):
        goes_on = previous != NO_STEP and lengths[previous] < _STRETCH
        firsts.append(firsts[previous] if goes_on else place)
        lengths.append(lengths[previous] + 1 if goes_on else 1)
    return np.array(firsts)


def _design_effects(terms: FloatArray, groups: IntArray) -> FloatArray:
    """[K] how many times as much sums of terms [n, K] vary as if no two were in one group [n]."""
    together = np.square(group_sums(groups, terms, groups.max() + 1)).sum(axis=0)
    return np.asarray(together / (np.square(terms).sum(axis=0) + 1e-300))


def _cell_means(values: FloatArray, cells: IntArray, count: int) -> FloatArray:
    sizes = np.bincount(cells, minlength=count).clip(1)
    return np.asarray(group_sums(cells, values, count) / sizes[:, None])


def _within(values: FloatArray, cells: IntArray) -> FloatArray:
    """The values [n, ·] less the means of their cells."""
    return np.asarray(values - _cell_means(values, cells, cells.max() + 1)[cells])
