"""From a log to a policy, an estimate of its gain, and what the user must hear about both."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base import (
    Forecast,
    Policy,
    Result,
    Solution,
    Steps,
    Task,
    forecast_of,
    solution_on_states,
)
from lp_resolve_agent.candidates.log.cells import Cells, partition
from lp_resolve_agent.candidates.log.clone import Clone
from lp_resolve_agent.candidates.mixture import excesses, mixed
from lp_resolve_agent.features import Neighbours
from lp_resolve_agent.lp import Basis
from lp_resolve_agent.planning.frontier import Frontier, Mixture
from lp_resolve_agent.play.clock import Clock
from lp_resolve_agent.policies.mixed import MixedPolicy
from lp_resolve_agent.policies.network import NetworkPolicy

_FOLDS = 5
_DOUBT = 1.0  # standard errors by which left-out steps may speak against the departures; tuned
_REACH = 2.6  # standard errors; more than 1.96, since the folds share most of their steps
_FEW = 100  # steps, of which none can be left out
_LONGEST = 1_000  # steps of an episode, if the log shows no time limit

_HELP = (
    "A log in which about one decision in ten tries another action, chosen at random, would show "
    "what is better; so would learn() with a simulator."
)


@dataclass(frozen=True)
class Findings:
    """What a log showed. There is no ``result`` if the model's own proposal stands."""

    result: Result | None = None
    forecast: Forecast | None = None
    improvement: Forecast | None = None
    advice: str | None = None


class _Estimate(NamedTuple):
    """What a policy earns and costs."""

    mean: FloatArray  # [1 + C]
    sways: FloatArray  # [·, 1 + C] of each step on that; their squares add up to its variance

    def less(self, other: _Estimate) -> _Estimate:
        return _Estimate(self.mean - other.mean, self.sways - other.sways)

    @property
    def error(self) -> FloatArray:
        return np.asarray(np.linalg.norm(self.sways, axis=0))


class Study:
    """One log, under the task's cost ``limits`` [C]. ``unseen`` is as for a ``Clock``."""

    def __init__(
        self, task: Task, steps: Steps, limits: FloatArray, unseen: int, seed: int
    ) -> None:
        self._task, self._steps, self._limits = task, steps, limits
        seen, last = steps.observations, steps.next_observations[steps.over & ~steps.terminated]
        clocks = ((last < seen.min(axis=0)) | (last > seen.max(axis=0))).all(axis=0)
        if not task.average and len(last) > 1 and clocks.any():  # the deadline is then an ending
            steps = self._steps = replace(steps, terminated=steps.over)
        rng, clock = np.random.default_rng(seed), Clock()
        clone = self._clone = Clone(task, steps, rng)
        #: Whether the log tries every action everywhere, so that there is no habit to keep to.
        self.broad = self._broad()
        clone.fit(habits=not self.broad)
        clock.unseen = unseen
        clock.note(steps)
        self._timed = math.isfinite(clock.horizon)
        horizon = self._horizon = round(clock.horizon) if self._timed else _LONGEST
        cells = self._cells = Cells(task, steps, clone, horizon, rng)
        self._folds = rng.permutation(len(cells.rows)) % _FOLDS
        *self._models, self._model = (cells.model(self._folds != x) for x in range(_FOLDS + 1))
        self._usual = self._chances([np.zeros(cells.size, dtype=np.intp)], np.ones(1))
        own = cells.outlook(cells.plain, cells.operator)
        ratios = cells.ratios(own, cells.operator.flat[cells.rows], pooled=False)
        self._operator = _Estimate(own.mean[:-1], ratios[:, None] * own.errors[:, :-1])

    def improve(self) -> Findings:
        """The operator's usual actions, but for the departures that the log supports."""
        cells, model, limits = self._cells, self._model, self._limits
        departed = model.support.flat[cells.rows] & (cells.rows % cells.width > 0)
        varied = departed.sum() > (0 if self._clone.recurring else 0.01 * len(self._steps))
        exact = not varied and self._clone.kinds.astype(bool).mean() < 0.03
        kept = self._operator if exact else self._estimate([self._usual] * _FOLDS)
        judged, notes = len(self._steps) >= _FEW, []
        mixture, points = self._solve(limits, varied)
        found = self._estimate(self._left_out(mixture)) if varied else kept
        if varied and len(limits):  # what luck hid of the costs, and a margin
            hidden = (found.mean - mixture.mean)[1:].clip(0) + found.error[1:] / 2
            mixture, points = self._solve(limits - hidden * judged, varied)
            found = self._estimate(self._left_out(mixture))
        gain = found.less(kept)
        if judged and (kept.mean[1:] <= limits).all() and gain.mean[0] < -_DOUBT * gain.error[0]:
            (mixture, points), found = self._solve(limits, False), kept
        chances = self._chances(mixture.columns, mixture.shares)
        forecast, improvement, reason = self._forecasts(chances, found, 0 * found.mean)
        if not varied and self._task.actions > 1:
            notes.append(
                "The log holds one action for each state, or too few steps of any other, so it "
                f"cannot show a better one. The policy is the operator's own. {_HELP}"
            )
        notes += filter(None, [reason, self._on_limits(mixture.mean[1:])])
        result = self._result(mixture, points, found.mean if judged else mixture.mean)
        return Findings(result, forecast, improvement, " ".join(notes) or None)

    def judge(self, policy: Policy) -> Findings | None:
        """The worth of a model's policy, or None if the log shows it to be clearly worse.

        The model saw every step. That flatters it by up to as much as it does the LP on cells.
        """
        steps, cells = self._steps, self._cells
        parts = policy.parts if isinstance(policy, MixedPolicy) else (policy,)
        chances, own = self._usual * 1e-9, cells.here[: len(steps)]
        for part, share in zip(parts, getattr(policy, "shares", [1.0]), strict=True):
            kinds = self._clone.kinds_of(part.act(steps.observations, steps.masks))
            np.add.at(chances, (own, kinds), share)
        chances /= chances.sum(axis=1, keepdims=True)
        mixture = self._solve(self._limits, True)[0]
        flattered = self._estimate([self._chances(mixture.columns, mixture.shares)] * _FOLDS)
        luck = flattered.mean - self._estimate(self._left_out(mixture)).mean
        forecast, gain, reason = self._forecasts(chances, self._estimate([chances] * _FOLDS), luck)
        if gain is not None and gain.high < 0 and not self._task.costs:
            return None
        return Findings(None, forecast, gain, reason)

    def _broad(self) -> bool:
        task, steps, clone = self._task, self._steps, self._clone
        columns, width = [steps.actions], task.actions
        states = np.unique(steps.observations, axis=0, return_inverse=True)[1].ravel()
        tries = np.unique(states * width + steps.actions, return_counts=True)[1]
        complete = len(tries) == (states.max() + 1) * width
        if complete and not np.ptp(tries.reshape(-1, width), axis=1).any():
            return True  # a designed experiment, however small, has no operator to keep to
        if task.continuous:
            width = min(4, *task.levels or (4,))
            columns = list(((np.asarray(steps.controls).T + 1) * width / 2).clip(0, width - 1))
        cells = partition(clone, steps, 24 * width)[clone.here]
        allowed = np.ones((len(steps), width)) if task.continuous else clone.allowed[clone.here]
        even = np.zeros((cells.max() + 1, width))
        np.add.at(even, cells, allowed / allowed.sum(axis=1, keepdims=True))
        chance = np.mean(1 / allowed.sum(axis=1))
        for labels in (column.astype(np.intp) for column in columns):
            counts = np.bincount(cells * width + labels, minlength=even.size)
            covered = even.ravel() @ (counts >= even.ravel() / 4) / len(steps)
            if covered < 0.99 or clone.vote(labels, width)[1] > chance + 0.15:
                return False
        return len(steps) >= 10 * width

    def _solve(self, limits: FloatArray, free: bool) -> tuple[Mixture[IntArray], FloatArray]:
        """The best mixture of departures [cells], and its frontier. Unless ``free``, of none."""
        cells, model = self._cells, self._model

        def best(prices: FloatArray) -> IntArray:
            return cells.best(model, prices) if free else np.zeros(cells.size, dtype=np.intp)

        def mean(columns: Sequence[IntArray], shares: FloatArray) -> FloatArray:
            return cells.outlook(model, self._chances(columns, shares)).mean[:-1]

        if not len(limits):
            only, one = [best(limits)], np.ones(1)
            return Mixture(only, one, one, mean(only, one), limits, limits[None]), limits
        frontier = Frontier(best, mean, 100 * self._steps.usual_prices, 1e-3)
        return frontier.solve(limits, 8 * len(limits), 4), frontier.points

    def _chances(self, columns: Sequence[IntArray], shares: FloatArray) -> FloatArray:
        """[cells, K] of a mixture of departures."""
        return np.tensordot(shares, np.eye(self._cells.width)[np.array(columns)], 1)

    def _left_out(self, mixture: Mixture[IntArray]) -> list[FloatArray]:
        """The chances of the same solve without each fold of the steps."""
        return [
            self._chances([self._cells.best(model, x) for x in mixture.origins], mixture.shares)
            for model in self._models
        ]

    def _estimate(self, policies: Sequence[FloatArray]) -> _Estimate:
        """Doubly robust, with a policy [cells, K] for each fold (Kallus and Uehara, 2020).

        A fold's steps correct the model of the others, by the ratio of its duals to their counts.
        """
        cells, means = self._cells, []
        sways = np.zeros((len(cells.rows), 1 + len(self._limits)))
        for fold, (model, chances) in enumerate(zip(self._models, policies, strict=True)):
            outlook, unseen = cells.outlook(model, chances), self._folds == fold
            ratios = cells.ratios(outlook, chances.flat[cells.rows])
            sways[unseen] = (ratios[:, None] * outlook.errors[:, :-1])[unseen]
            means.append(outlook.mean[:-1])
        return _Estimate(np.mean(means, axis=0) + sways.sum(axis=0), sways)

    def _forecasts(
        self, chances: FloatArray, found: _Estimate, luck: FloatArray
    ) -> tuple[Forecast | None, Forecast | None, str | None]:
        """A policy's worth and its gain, or why there are none. It may owe up to ``luck``."""
        task, steps, cells = self._task, self._steps, self._cells
        reason, ends, outlook = None, int(steps.over.sum()), cells.outlook(self._model, chances)
        blind = outlook.visits @ (chances * (self._model.counts < 1)).sum(axis=1)
        paid = np.append(steps.rewards, [0.0] * int(steps.terminated.any()))
        count = outlook.visits[:-1].sum() if task.average else self._horizon
        least, most = np.array([paid.min(), paid.max()]) * count
        slack = 0.1 * (most - least) + 1e-6 * abs(most)
        off = 0.0
        if steps.controls is not None and task.controls is not None and not task.continuous:
            off = np.abs(steps.controls - task.controls[steps.actions]).mean()
        if not task.average and (ends < 2 or not steps.first.any()):
            reason = (
                "it does not show where two episodes start and end. Mark them, or pass "
                'criterion="average" for a process that never ends'
            )
        elif blind > 0.2 * outlook.visits.sum() or len(steps) < _FEW:
            reason = "too few of its steps act as the policy does. Log more steps"
        elif not self._timed and outlook.lasting > 0.05:
            reason = "the policy's episodes would outlast all that it holds. Log the policy's steps"
        elif not least - slack <= found.mean[0] <= most + slack or found.error[0] > 2.5 * slack:
            reason = "the policy goes where it has few steps. Log the policy's own steps"
        elif off > 0.02:
            reason = "its actions lie between those of agent.actions. Leave out actions= and model="
        if reason:
            return None, None, f"The log gives no forecast and no improvement, since {reason}."
        gain = found.less(self._operator)
        # Folds solve with fewer steps than the policy did, and a clone has slips of its own.
        doubt = np.abs(outlook.mean[:-1] - found.mean) / 3 + np.abs(luck) / 2
        if (chances == self._usual).all():
            doubt += self._clone.slips * math.sqrt(len(steps)) * found.error

        def forecast(each: _Estimate, gain: bool) -> Forecast:
            mean = each.mean - luck / 2
            reach = np.hypot(_REACH * each.error, doubt) + 1e-6 * abs(found.mean)
            table = np.column_stack([mean, mean - reach, mean + reach])
            return forecast_of(task, table, max(ends, 1), gain)

        return forecast(found, False), forecast(gain, True), None

    def _on_limits(self, costs: FloatArray) -> str | None:
        if not (over := costs > self._limits + np.abs(self._limits) / 20).any():
            return None
        return (
            "The cost limit cannot be met with the actions that the log supports: the least cost "
            f"found is {excesses(self._task, costs, self._limits, over)}. Raise agent.cost_limit, "
            "or log cheaper actions."
        )

    def _result(self, mixture: Mixture[IntArray], points: FloatArray, mean: FloatArray) -> Result:
        """The values are the model's, less what left-out steps show that it owes to luck."""
        task, clone, cells, model = self._task, self._clone, self._cells, self._model
        chances, mu = self._chances(mixture.columns, mixture.shares), np.bincount(clone.here)
        signals, duals = cells.values(model, chances)[cells.of], cells.duals(model, chances)
        luck = max(mixture.mean[0] - mean[0], 0) / (cells.outlook(model, chances).mean[-1] or 1)
        values, mu = signals[:, 0] - luck * signals[:, -1], mu / mu.sum()
        objective, parts = mixture.mean[0] - luck if task.average else mu @ values, []
        if task.average:
            values, duals = values - mu @ values, duals / duals.sum()
        support = float(mu @ model.support[cells.of, 1:].any(axis=1))
        for kinds in mixture.columns:
            policy, states = clone.policy(kinds[cells.of], values), clone.states
            actions: Any = policy.act(states, None if task.continuous else clone.allowed)
            if actions.ndim > 1:
                actions = Neighbours(np.asarray(task.controls)).nearest(actions, 1)[1][:, 0]
            if isinstance(policy, NetworkPolicy):
                kind, basis = "ensemble", Basis(np.arange(len(policy.weights)), np.arange(len(mu)))
                solution = Solution(policy.weights, basis, 0, duals, support, states, actions)
            else:
                kind, vertex = "table", (actions, values, duals, mu)
                solution = solution_on_states(states, task.actions, *vertex, support)
            parts.append(Result(replace(solution, objective=float(objective)), policy, kind))
        if not task.costs:
            return parts[0]
        prices = dict(zip(task.costs, mixture.prices.tolist(), strict=True))
        return mixed(parts, mixture.shares, mixture.weights, prices, points, mixture.mean)
