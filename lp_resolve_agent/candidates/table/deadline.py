"""The table under the total criterion, which plans for the time that is left."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, group_sums
from lp_resolve_agent.base import Result, Steps
from lp_resolve_agent.base.counts import Counts
from lp_resolve_agent.candidates.exact import result_of
from lp_resolve_agent.candidates.table.candidate import Table
from lp_resolve_agent.candidates.table.rows import TableRows
from lp_resolve_agent.candidates.traits import table_size
from lp_resolve_agent.features import keys_of
from lp_resolve_agent.planning.discounted import basic_successors

_SAMPLES = 15  # for each row without the clock; a model that generalises does better with fewer
_CELLS = 1_000_000  # outcomes or rows, times the horizon; bounds time and memory
_ASCENTS = 60


class Deadline(Table):
    """With a clock that does not move the other coordinates, a step at one time tells of all.

    With no clock, a policy cannot tell early from late, and the best such is searched for.
    """

    def pools(self, budget: int) -> bool:
        return self._pooled(budget) is not None

    def propose(self, final: bool) -> Result | None:
        result, timing = super().propose(final), self.shared.timing
        if result is None or not (final and timing.blind):
            return result
        rows = result.rows
        assert isinstance(rows, TableRows) and result.vertex is not None
        if timing.horizon * rows.rewards.size > 20 * _CELLS:
            return result
        actions, worth = _ascend(rows, result.vertex.actions, round(timing.horizon))
        values = np.where(rows.known, worth.max(axis=1), 0.0)
        vertex = replace(result.vertex, actions=actions, values=values, action_values=worth)
        return result_of(self.task, rows, vertex, self.settings)

    def _recount(self, counts: Counts) -> None:
        shared, clock = self.shared, self.shared.timing.clock
        if (found := self._pooled(max(shared.began + shared.budget, shared.known))) is None:
            return super()._recount(counts)
        steps, times, last = found
        pooled = Counts(self.task.dimension, self.task.actions, len(self.task.costs))
        pooled.add(steps[~last])
        states, outcomes = len(times) * len(pooled), len(times) * len(pooled.outcomes().rows)
        if states > counts.capacity / 2 or outcomes > _CELLS:
            return super()._recount(counts)
        place = np.arange(self.task.dimension) == clock
        layers = [np.where(place, time, pooled.observations) for time in times]
        counts.spread(pooled, layers, _salvage(pooled, steps[last]))
        # A row that was only ever tried at the last step has nothing but its own steps.
        known = pooled.states_of(steps.observations)
        own = shared.all()[last & ((known < 0) | (pooled.tries[known, steps.actions] == 0))]
        counts.add(replace(own, first=np.zeros(len(own), dtype=bool)))

    def _pooled(self, budget: int) -> tuple[Steps, FloatArray, BoolArray] | None:
        """The steps without their clock, its readings, and which [n] steps were the last."""
        clock, steps = self.shared.timing.clock, self.shared.all()
        if clock < 0 or steps.durations is not None:
            return None
        now, then = steps.observations[:, clock], steps.next_observations[:, clock]
        times = np.unique([now, then])[:: 1 if then[0] > now[0] else -1]
        last, others = then == times[-1], np.arange(self.task.dimension) != clock
        if not steps.terminated[last].all() or np.ptp(np.diff(times)) > 0.1 * abs(then[0] - now[0]):
            return None
        steps = replace(
            steps,
            observations=steps.observations * others,
            next_observations=steps.next_observations * others,
        )
        early = steps[~last]
        if not len(early):
            return None
        if _SAMPLES * table_size(early, self.task.actions, self.settings.recipe)[0] > budget:
            return None
        periods = (8 * (now[~last] - times[0]) / (times[-1] - times[0])).astype(int)
        if any(_effects(column, periods, 8).any() for column in _departures(early).T):
            return None
        return steps, times, last


def _departures(steps: Steps) -> FloatArray:
    """[n, ·] by how much each step's reward, costs, ending and successor differ from its row's."""
    numbers: dict[tuple[bytes, int], int] = {}
    pairs = zip(keys_of(steps.observations), steps.actions.tolist(), strict=True)
    rows = np.array([numbers.setdefault(pair, len(numbers)) for pair in pairs])
    outcomes = np.column_stack([steps.signals, steps.terminated, steps.next_observations])
    means = group_sums(rows, outcomes, len(numbers)) / np.bincount(rows)[:, None]
    return np.asarray(outcomes - means[rows])


def _salvage(pooled: Counts, last: Steps) -> FloatArray:
    """[E] what each pooled outcome pays besides at the deadline, as the ``last`` steps show.

    Each is set against earlier steps with the same outcome. Otherwise a lucky sale, which raises
    the reward and lowers the stock, would look like a charge on stock. The difference is linear in
    what is left, but for the successors and the rows that clearly depart from that.
    """
    seen, places = pooled.outcomes(), pooled.outcomes_of(last)
    known, places = places >= 0, places[places >= 0]
    extra = last.rewards[known] - seen.rewards[places] * pooled.unit
    left = np.column_stack([pooled.observations[seen.successors], np.ones(len(seen.rows))])
    fit, _, rank, _ = np.linalg.lstsq(left[places], extra, rcond=None)
    salvage: FloatArray = left @ fit * _explained(extra, left[places] @ fit, int(rank))
    for groups in (seen.successors, seen.rows):
        salvage += _effects(extra - salvage[places], groups[places], groups.max() + 1)[groups]
    return salvage


def _effects(values: FloatArray, groups: IntArray, size: int) -> FloatArray:
    """The mean [size] of values [n] in each of their groups [n], or zeros if it may be chance."""
    counts = np.bincount(groups, minlength=size)
    means = np.bincount(groups, values, size) / counts.clip(1)
    return means * _explained(values, means[groups], int(np.count_nonzero(counts)))


def _explained(values: FloatArray, fitted: FloatArray, rank: int) -> bool:
    """Whether a fit of so many numbers explains the values [n] beyond all doubt, by the F-test."""
    from scipy.special import fdtrc

    left, whole, freedom = np.square(values - fitted).sum(), values @ values, len(values) - rank
    if whole < 1e-18 or freedom <= 0:
        return False
    return bool(fdtrc(rank, freedom, (whole - left) / rank / (left / freedom + 1e-300)) < 1e-5)


def _ascend(rows: TableRows, actions: IntArray, horizon: int) -> tuple[IntArray, FloatArray]:
    """A local optimum of the sum over ``horizon`` steps, and its action values [S, A].

    An action's value is its mean over the times at which the state is met, which gives the policy
    gradient. The states that gain most switch, and fewer do if the sum would fall.
    """
    every, paid = np.arange(len(actions)), np.where(rows.sampled, rows.mean_rewards, 0.0)

    def judged(actions: IntArray) -> tuple[float, FloatArray, FloatArray]:
        arrivals, visits = basic_successors(rows, actions).T, [rows.mu + 1e-9 / len(every)]
        for _ in range(horizon - 1):
            visits.append(arrivals @ visits[-1])
        values, sums = np.zeros(len(every)), np.zeros(paid.shape)
        for here in reversed(visits):
            worth = paid + (rows.successors @ values).reshape(paid.shape)
            values, sums = worth[every, actions], sums + here[:, None] * worth
        sums[~rows.sampled] = -np.inf
        return float(rows.mu @ values), sums, np.sum(visits, axis=0)

    (best, sums, visits), share = judged(actions), 1.0
    for _ in range(_ASCENTS):
        offers = np.where(rows.known[:, None], sums, 0.0)
        gains = offers.max(axis=1) - offers[every, actions]
        movers = np.argsort(-gains)[: int(np.ceil(share * np.count_nonzero(gains > 0)))]
        trial = actions.copy()
        trial[movers] = sums[movers].argmax(axis=1)
        if (found := judged(trial))[0] > best:
            actions, (best, sums, visits) = trial, found
        elif len(movers) > 1:
            share /= 2
        else:
            break
    worth = sums / visits[:, None]
    own = worth[every, actions][:, None]
    rivals = np.minimum(worth, own - 1e-9 * (1 + np.abs(np.nan_to_num(own, neginf=0))))
    return actions, np.where(np.arange(worth.shape[1]) == actions[:, None], own, rivals)
