"""The rare outcomes that a policy's scored episodes may have missed, but the run has met.

A step of the run counts if its state is like the policy's own, and its outcome was rare for its
action there. For a challenger any action counts, since it was chosen for having been lucky so far.
For the baseline only its own actions do. A loss that follows an action as a rule does not count, as
the policy's episodes would show it, and neither does one in states that only random policies reach.
On an axis with many levels, such as an order, a step must also be near the policy's own amounts.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, parts
from lp_resolve_agent.base import Policy, Steps, Task
from lp_resolve_agent.base.links import NO_STEP
from lp_resolve_agent.planning.timing import Timing
from lp_resolve_agent.policies.axes import long_axes
from lp_resolve_agent.spaces import Units
from lp_resolve_agent.training.experience import Experience

# Distances are in units of the range that the policy's own states cover on each coordinate.
_NEAR = 0.25  # a state as near as this to one of them is like them,
_USUAL_GAP = 0.95  # and so is one as near as this quantile of them are to other episodes' states
_FAR = 0.5  # a step that lands so far outside their range has jumped, and not drifted
_LEAST_AMOUNT_RANGE = 0.5  # of its mean amount, since a policy may always order much the same
_MOST_OWN_STATES = 2_000  # that a state is compared with; bounds time
_NEIGHBOURS = 12  # the nearest steps with the same action, which show what usually follows it
_FEWEST_NEIGHBOURS = 3
_COMMON = 0.75  # an outcome is rare as far as it passes this quantile of theirs
_MOST_VALUED_STEPS = 20_000  # the latest, whose change of value is looked at; bounds time
_MOST_VALUED_UNITS = 1_000_000  # in those steps together, since each unit is valued by itself
_STEPS_AT_ONCE = 512


def behind_scores(task: Task, episodes: list[Steps], count: int) -> list[Steps]:
    """The steps behind each of so many scores: the episodes, or stretches of them for a rate."""
    if not (task.average and count):
        return episodes[:count]
    steps = Steps.joined(episodes)
    return [steps[rows] for rows in np.array_split(np.arange(len(steps)), count)]


class Surprises:
    """Finds how much worse or better than usual a score of a policy can be."""

    def __init__(self, task: Task, experience: Experience, timing: Timing) -> None:
        self._task = task
        self._experience = experience
        self._timing = timing
        self._is_amount = long_axes(task.actions)  # [m]

    def of(
        self, scored: Sequence[Steps], values: Policy | None, is_baseline: bool = False
    ) -> FloatArray:
        """[2, 1 + C] how far below and above the usual one step can put a score.

        Args:
            scored: The steps behind each of a policy's scores.
            values: With these, a step also counts with what it does to later rewards, as when a
                breakdown costs little at once and much in all.
            is_baseline: Whether the policy was given, and not chosen by the run's steps.
        """
        found = np.zeros((2, 1 + len(self._task.costs)))
        if not scored:
            return found
        own = Steps.joined(scored)
        ends = np.cumsum([len(steps) for steps in scored])[:-1]
        met = self._steps_met()
        spread_of_rewards = np.ptp(np.append(met.rewards, 0))
        longest = max(map(len, scored))
        region = _Region(self._placed(own).observations, self._least_ranges(own))
        placed = self._placed(met)
        signals = met.signals + self._aftermath(placed, region, own.signals.mean(axis=0), longest)
        rows = np.arange(len(met))
        if is_baseline:
            rows = rows[np.isin(met.indices, own.indices)]
        search = _Search(placed[rows] if is_baseline else placed, region)
        for column, (of_own, of_met) in enumerate(zip(own.signals.T, signals[rows].T, strict=True)):
            found[:, column] = search.beyond_usual(np.split(of_own, ends), of_met)
        if values is not None:
            unit_count = 1 if self._task.units is None else len(self._task.units)
            latest = rows[-min(_MOST_VALUED_STEPS, _MOST_VALUED_UNITS // unit_count) :]
            of_own = self._changes_of_value(own, values)
            of_latest = self._changes_of_value(met[latest], values)
            search = _Search(placed[latest], region)
            lasting = search.beyond_usual(np.split(of_own, ends), of_latest)
            # Values may look further ahead than a score does.
            most = longest * spread_of_rewards
            found[:, 0] = np.maximum(found[:, 0], np.minimum(lasting, most))
        if self._task.average:  # A score is then a rate.
            time = len(own) if own.durations is None else own.durations.sum()
            found *= len(scored) / (time or np.inf)
        return found

    def in_pairs(
        self, challengers: Sequence[Steps], baselines: Sequence[Steps], values: Policy | None
    ) -> FloatArray:
        """[2, 1 + C] how far below and above the usual a challenger's gain in a pair can lie.

        It gains less if it suffers a rare loss, or if the baseline has a rare windfall.
        """
        of_baseline = self.of(baselines, values, is_baseline=True)
        return np.maximum(self.of(challengers, values), of_baseline[::-1])

    def _placed(self, steps: Steps) -> Steps:
        """The steps, with the observations by which states are compared.

        No two states of very many units are near on all coordinates. So those are compared by the
        mean of each column over the units, and by the coordinates that they share.
        """
        units = self._task.units
        if units is None or not self._task.needs_units:
            return self._with_amounts(steps)
        return replace(
            steps,
            observations=_summary(steps.observations, units),
            next_observations=_summary(steps.next_observations, units),
            actions=steps.actions[:, :0],  # Their indices stand for them, and are small.
        )

    def _with_amounts(self, steps: Steps) -> Steps:
        """The steps, with the action's amounts as further coordinates of both observations."""
        if not self._is_amount.any():
            return steps
        amounts = steps.actions[:, self._is_amount]
        return replace(
            steps,
            observations=np.hstack([steps.observations, amounts]),
            next_observations=np.hstack([steps.next_observations, amounts]),
            indices=np.zeros_like(steps.indices) if self._is_amount.all() else steps.indices,
        )

    def _least_ranges(self, own: Steps) -> FloatArray | float:
        """The least range [·] that counts for each coordinate of a policy's ``_placed`` steps."""
        if self._task.needs_units:
            return 0.0
        amounts = (own.actions - self._task.actions.codec.low)[:, self._is_amount].mean(axis=0)
        return np.append(np.zeros(self._task.dimension), _LEAST_AMOUNT_RANGE * amounts)

    def _steps_met(self) -> Steps:
        """All steps, or what is left of them: a table's outcomes and the most extreme steps."""
        experience = self._experience
        if experience.store is not None:
            return experience.real_steps
        counts = experience.counts
        assert counts is not None
        outcomes = counts.outcomes()
        states, indices = np.divmod(outcomes.rows, counts.action_count)
        counted = Steps(
            observations=counts.observations[states],
            actions=self._task.actions.at(indices),
            indices=indices,
            rewards=outcomes.rewards * counts.unit,
            next_observations=counts.observations[outcomes.successors],
            terminated=outcomes.ends > 0,
            first=np.zeros(len(states), dtype=bool),
            costs=outcomes.costs if self._task.costs else None,
        )
        return Steps.joined([counted, experience.extremes.all()])

    def _aftermath(self, met: Steps, region: _Region, usual: FloatArray, most: int) -> FloatArray:
        """[n, 1 + C] what followed each step that jumped far out of the region, beyond the usual.

        It adds up at most so many steps, until their episode came back. Values would show this too,
        but a model that misses a breakdown is just the one whose policy risks it.
        """
        aftermath = np.zeros((len(met), len(usual)))
        is_inside = region.gaps(met.observations) <= _NEAR
        jumps = np.flatnonzero(is_inside & (region.gaps(met.next_observations) > _FAR))
        if self._experience.store is None or not len(jumps):
            return aftermath
        following = self._experience.links.following
        signals = met.signals
        reached: IntArray = jumps
        for _ in range(most):
            reached = following[reached]
            goes_on = (reached != NO_STEP) & ~is_inside[reached]
            jumps = jumps[goes_on]
            reached = reached[goes_on]
            if not len(jumps):
                break
            aftermath[jumps] += signals[reached] - usual
        return aftermath

    def _changes_of_value(self, steps: Steps, values: Policy) -> FloatArray:
        """[n] the Bellman residuals r + γ V(s′) − V(s)."""
        steps = self._timing.rewritten(steps)
        before = values.value(steps.observations)
        after = values.value(steps.next_observations)
        if self._task.average:  # An ending leads to a start, whose value is an ordinary one.
            return np.asarray(steps.rewards + np.where(steps.terminated, 0, after - before))
        later = self._timing.task.gamma * np.where(steps.terminated, 0, after)
        return np.asarray(steps.rewards + later - before)


class _Region:
    """The states that are like some observations [n, o] of a policy, in the order of time."""

    def __init__(self, observations: FloatArray, least_ranges: FloatArray | float) -> None:
        from scipy.spatial import KDTree

        self._low = observations.min(axis=0)
        self._high = observations.max(axis=0)
        ranges = np.maximum(self._high - self._low, least_ranges)
        self.units = np.where(ranges > 0, ranges, 1.0)
        halves = [_thinned(half) for half in np.array_split(observations / self.units, 2)]
        self._radius = _NEAR
        if len(observations) > 1:
            gaps, _ = KDTree(halves[0]).query(halves[1])
            self._radius = max(_NEAR, float(np.quantile(gaps, _USUAL_GAP)))
        self._tree = KDTree(np.vstack(halves))

    def gaps(self, observations: FloatArray) -> FloatArray:
        """[n] how far each observation lies outside the policy's range, on its farthest axis."""
        outside = np.maximum(self._low - observations, observations - self._high)
        return np.asarray((outside / self.units).max(axis=1))

    def holds(self, observations: FloatArray) -> BoolArray:
        distances, _ = self._tree.query(observations / self.units)
        return np.asarray(distances <= self._radius)


class _Search:
    """Looks for rare outcomes among those of the ``steps`` that lie in a region."""

    def __init__(self, steps: Steps, region: _Region) -> None:
        self._steps = steps
        self._region = region
        self._trees: dict[int, Any] = {}  # of the states at which each action was taken

    def beyond_usual(self, own: list[FloatArray], signal: FloatArray) -> FloatArray:
        """[2] how far the steps' ``signal`` [n] can be below and above that behind a usual score.

        ``own`` has the signal in the steps behind each score. What most of them have, such as a
        daily purchase or the reward at the goal, is no surprise.
        """
        below = self._above_usual([-part for part in own], -signal)
        above = self._above_usual(own, signal)
        return np.array([below, above])

    def _above_usual(self, own: list[FloatArray], signal: FloatArray) -> float:
        peaks = [part.max() for part in own]
        usual = np.median(peaks)
        largest = max(peaks) - usual
        order = np.argsort(-signal)
        for start in range(0, len(order), _STEPS_AT_ONCE):
            rows = order[start : start + _STEPS_AT_ONCE]
            rows = rows[signal[rows] - usual > largest]
            if not len(rows):
                break
            rows = rows[self._region.holds(self._steps.observations[rows])]
            excess = signal[rows] - np.maximum(self._common(rows, signal), usual)
            largest = excess.max(initial=largest)
        return float(largest)

    def _common(self, rows: IntArray, signal: FloatArray) -> FloatArray:
        """The signal that is still common for each row's action near its state, or else its own."""
        from scipy.spatial import KDTree

        steps = self._steps
        units = self._region.units
        common = signal[rows]
        for action in np.unique(steps.indices[rows]).tolist():
            takers = np.flatnonzero(steps.indices == action)
            if len(takers) <= _FEWEST_NEIGHBOURS:
                continue
            if action not in self._trees:
                self._trees[action] = KDTree(steps.observations[takers] / units)
            places = steps.indices[rows] == action
            count = min(1 + _NEIGHBOURS, len(takers))
            _, nearest = self._trees[action].query(steps.observations[rows[places]] / units, count)
            around = signal[takers[nearest]]
            common[places] = np.quantile(around, _COMMON, axis=1, method="lower")
        return common


def _summary(observations: FloatArray, units: Units) -> FloatArray:
    """[n, u + s] the mean of each column over the units, and the shared coordinates."""
    chunks = (observations[part] for part in parts(len(observations), _STEPS_AT_ONCE))
    means = np.vstack([chunk[:, units.columns].mean(axis=1) for chunk in chunks])
    return np.hstack([means, observations[:, units.shared]])


def _thinned(points: FloatArray) -> FloatArray:
    """The distinct points, or an even share of them if they are many."""
    distinct = np.unique(points, axis=0)
    return distinct[:: 1 + 2 * len(distinct) // _MOST_OWN_STATES]
