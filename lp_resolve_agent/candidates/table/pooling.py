"""Pooling steps over a clock that moves nothing else.

The steps are counted with their clock set to zero, and those counts are then copied to every
reading of the clock. The last step of an episode is kept apart, because it may also pay a *salvage*
value for what remains at the deadline.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, group_sums
from lp_resolve_agent.base import Steps
from lp_resolve_agent.base.counts import Counts
from lp_resolve_agent.features import keys_of

_MAX_OUTCOMES = 1_000_000  # pooled outcomes times readings of the clock; bounds time and memory
_MAX_CAPACITY_SHARE = 0.5  # of a table's capacity, that the copies of the pooled states may fill
_TICK_TOLERANCE = 0.1  # the most that the gaps between readings may differ, in ticks; a judgement
_PERIODS = 8  # into which an episode is cut to see whether time matters; a judgement
_SIGNIFICANCE = 1e-5  # the p-value below which an effect is taken to be beyond all doubt


@dataclass(frozen=True)
class TimelessSteps:
    """Steps whose clock is set to zero, and what the clock showed."""

    steps: Steps
    clock: int  # the coordinate that is the clock
    readings: FloatArray  # [T] all that the clock shows, from the start to the deadline
    times: FloatArray  # [n] the reading before each step
    is_last: BoolArray  # [n] whether the step reached the deadline

    @cached_property
    def early(self) -> Steps:
        """The steps that did not reach the deadline."""
        return self.steps[~self.is_last]


def without_clock(steps: Steps, clock: int) -> TimelessSteps | None:
    """The steps with the coordinate ``clock`` set to zero.

    It is None unless the clock ticks evenly, its last reading ends every episode that gets there,
    and some step comes earlier than that.
    """
    if steps.durations is not None:
        return None
    before = steps.observations[:, clock]
    after = steps.next_observations[:, clock]
    tick = after[0] - before[0]
    readings = np.unique([before, after])
    if tick <= 0:
        readings = readings[::-1]

    is_last = after == readings[-1]
    if is_last.all() or not steps.terminated[is_last].all():
        return None
    if np.ptp(np.diff(readings)) > _TICK_TOLERANCE * abs(tick):
        return None

    not_clock = np.arange(steps.observations.shape[1]) != clock
    timeless = replace(
        steps,
        observations=steps.observations * not_clock,
        next_observations=steps.next_observations * not_clock,
    )
    return TimelessSteps(timeless, clock, readings, before, is_last)


def time_matters(timeless: TimelessSteps) -> bool:
    """Whether what a row does before the deadline clearly depends on the time."""
    start = timeless.readings[0]
    span = timeless.readings[-1] - start
    periods = (_PERIODS * (timeless.times[~timeless.is_last] - start) / span).astype(int)
    residuals = _residuals(timeless.early)
    return any(_clear_means(column, periods, _PERIODS).any() for column in residuals.T)


def fits(pooled: Counts, timeless: TimelessSteps, capacity: int) -> bool:
    """Whether a table of ``capacity`` states has room for the pooled counts at every reading."""
    states = len(timeless.readings) * len(pooled)
    outcomes = len(timeless.readings) * len(pooled.outcomes().rows)
    return states <= _MAX_CAPACITY_SHARE * capacity and outcomes <= _MAX_OUTCOMES


def layers(pooled: Counts, timeless: TimelessSteps) -> list[FloatArray]:
    """For each reading of the clock, the observations [S, o] of the pooled states at that time."""
    is_clock = np.arange(pooled.observations.shape[1]) == timeless.clock
    return [np.where(is_clock, reading, pooled.observations) for reading in timeless.readings]


def left_out(pooled: Counts, timeless: TimelessSteps) -> BoolArray:
    """Which steps [n] the pooled counts say nothing of.

    They are those of rows that were only ever tried at the last step of an episode.
    """
    steps = timeless.steps
    states = pooled.states_of(steps.observations)
    untried = (states < 0) | (pooled.tries[states, steps.indices] == 0)
    return np.asarray(timeless.is_last & untried)


def salvage(pooled: Counts, timeless: TimelessSteps) -> FloatArray:
    """What each pooled outcome [E] pays at the deadline, beyond its usual reward.

    Each last step is set against earlier steps with the same outcome. Otherwise a lucky sale, which
    raises the reward and lowers the stock, would look like a charge on stock. The difference is
    linear in the successor's observation, but for the successors and rows that clearly depart from
    that.
    """
    outcomes = pooled.outcomes()
    last_steps = timeless.steps[timeless.is_last]
    places = pooled.outcomes_of(last_steps)
    seen_earlier = places >= 0
    places = places[seen_earlier]
    extra = last_steps.rewards[seen_earlier] - outcomes.rewards[places] * pooled.unit

    constant = np.ones(len(outcomes.rows))
    design = np.column_stack([pooled.observations[outcomes.successors], constant])  # [E, o + 1]
    slopes, _, rank, _ = np.linalg.lstsq(design[places], extra, rcond=None)
    payments: FloatArray = np.zeros(len(design))
    if _is_significant(extra, design[places] @ slopes, int(rank)):
        payments = design @ slopes

    for groups in (outcomes.successors, outcomes.rows):
        departures = _clear_means(extra - payments[places], groups[places], groups.max() + 1)
        payments += departures[groups]
    return payments


def _residuals(steps: Steps) -> FloatArray:
    """How far [n, ·] each step's reward, costs, ending and successor are from its row's mean."""
    row_by_pair: dict[tuple[bytes, int], int] = {}
    pairs = zip(keys_of(steps.observations), steps.indices.tolist(), strict=True)
    rows = np.array([row_by_pair.setdefault(pair, len(row_by_pair)) for pair in pairs])
    results = np.column_stack([steps.signals, steps.terminated, steps.next_observations])
    means = group_sums(rows, results, len(row_by_pair)) / np.bincount(rows)[:, None]
    return np.asarray(results - means[rows])


def _clear_means(values: FloatArray, groups: IntArray, size: int) -> FloatArray:
    """The mean [size] of the values [n] in each of their groups [n], or zeros if it is chance."""
    counts = np.bincount(groups, minlength=size)
    means = np.bincount(groups, values, size) / counts.clip(1)
    if _is_significant(values, means[groups], int(np.count_nonzero(counts))):
        return means
    return np.zeros(size)


def _is_significant(values: FloatArray, fitted: FloatArray, parameters: int) -> bool:
    """Whether a fit with so many parameters explains the values [n], by the F-test."""
    from scipy.special import fdtrc

    total = values @ values
    unexplained = np.square(values - fitted).sum()
    freedom = len(values) - parameters
    if total < 1e-18 or freedom <= 0:
        return False
    statistic = (total - unexplained) / parameters / (unexplained / freedom + 1e-300)
    return bool(fdtrc(parameters, freedom, statistic) < _SIGNIFICANCE)
