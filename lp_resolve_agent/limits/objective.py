"""Keeps a policy within its cost limits: first in the model, then by real episodes."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Sampler, Saved, Steps, checked
from lp_resolve_agent.candidates.candidate import Candidate, Column, Planner, Shared
from lp_resolve_agent.candidates.judges import ChainJudge, Estimate, SimulationJudge
from lp_resolve_agent.candidates.mixture import LimitedResult, excesses, mixed
from lp_resolve_agent.candidates.table.rows import TableRows
from lp_resolve_agent.candidates.tree.rows import TreeRows
from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.limits.feedback import Feedback
from lp_resolve_agent.networks import one_thread
from lp_resolve_agent.planning.frontier import Frontier, Mixture, blend, master
from lp_resolve_agent.play.behaviours import bursts
from lp_resolve_agent.play.player import UNLIMITED
from lp_resolve_agent.policies.mixed import MixedPolicy
from lp_resolve_agent.training.objectives import Objective
from lp_resolve_agent.training.scoring import Heat

_Number = TypeVar("_Number", int, float)
_PER_STEP = 'or pass criterion="average" for a limit per step.'


class _Trial(NamedTuple):
    """A mixture, whose own mean is from few episodes, and an estimate of it from many."""

    mixture: Mixture[Column]
    estimate: Estimate

    @property
    def shift(self) -> FloatArray:
        """[1 + C] by how much the estimate exceeds that mean."""
        return np.subtract(self.estimate.mean, self.mixture.mean)


class Limited(Objective):
    """Gives the master LP its right-hand sides: the limits, less the model's bias and a margin."""

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        self._task, self._rollouts = shared.task, shared.rollouts
        self._settings, count = shared.settings.limits, len(shared.task.costs)
        #: [C] as the user wants them now.
        self.limits: FloatArray = np.full(count, np.inf)
        self._aimed = self.limits  # the limits that the bias is for
        self._bias: FloatArray = np.zeros(count)
        self._prices: FloatArray | None = None  # [C] at which the last policy is best
        self._starts, self._horizon = np.zeros((0, shared.task.dimension)), 0.0
        self._final = False  # whether the last model was fitted for the end of a run
        self._trial: _Trial | None = None  # the last in that model, which corrects the next solve

    @property
    def horizon(self) -> float:
        """The most steps of an episode; infinite if episodes only terminate."""
        return self._horizon or self._rollouts.clock.horizon

    def longest(self, sampler: Sampler) -> int:
        return round(self.horizon) if math.isfinite(self.horizon) else super().longest(sampler)

    def prepare(self, sampler: Sampler) -> Iterator[Steps]:
        """Find out where episodes start, and how long they last."""
        settings, rollouts, budget = self._settings, self._rollouts, sampler.remaining
        count = min(settings.openings, 1 + budget // 4)
        drawn = sampler.openings(min(count, 32))
        if len(np.unique(drawn, axis=0)) > 1:
            drawn = np.vstack([drawn, sampler.openings(count - len(drawn))])
        self._keep(drawn)
        self._horizon = sampler.horizon or self._horizon
        if not (self._task.average or self._horizon or rollouts.clock.ended):
            random = bursts(None, self._task.actions, math.inf, self._shared.rng)
            yield from rollouts.episodes(sampler, random, 1, settings.patience, settings.patience)
            if not rollouts.clock.ended:
                raise InvalidValueError(
                    "cost_limit= limits the sum over an episode, but the environment has no time "
                    f"limit, and no episode ended in {budget - sampler.remaining:,} steps. Wrap "
                    f"it in gymnasium.wrappers.TimeLimit(env, max_episode_steps=...), {_PER_STEP}"
                )

    def observe(self, steps: Steps) -> None:
        self._keep(steps.observations[steps.first])

    def check(self) -> None:
        """Raise unless logged steps have shown what an episode is."""
        if self._task.average:
            return super().check()
        if not (self._horizon or self._rollouts.clock.ended):
            raise InvalidValueError(
                "cost_limit= limits the sum over an episode, but no episode has ended yet, so "
                f"their length is unknown. Pass truncated=True with each last step, {_PER_STEP}"
            )
        if not len(self._starts):
            raise InvalidValueError(
                "cost_limit= limits the sum over an episode, but no step is known to start one. "
                "Pass episode_start= to observe(), or pass the steps in the order of time."
            )

    def propose(self, candidate: Candidate, final: bool) -> LimitedResult | None:
        """The candidate explores around one column, drawn by its share of the occupancy."""
        horizon = math.inf if self._task.total else self.horizon  # its discount has that in it
        if (planner := candidate.plan(final, self._prices, horizon)) is None:
            return None
        with one_thread():
            self._identify(planner, final)
            result = self._solve()
        weights = self._mixture.weights
        guide = self._mixture.columns[self._shared.rng.choice(len(weights), p=weights)]
        candidate.follow(guide.policy, guide.priced)
        return result

    def revise(self, heat: Heat | None) -> LimitedResult | None:
        if not self._final or (heat is not None and not heat.episodes):
            return None
        if heat is not None:
            self._compare(heat)
        with one_thread():
            result = self._solve()
        if self._task.average and self._task.duration:  # its parts earn only what beats a rate
            return replace(result, solution=replace(result.solution, objective=result.mean[0]))
        return result

    def save(self) -> Saved:
        finite = np.isfinite(self._aimed)
        return {
            "aimed": np.where(finite, self._aimed, 0.0),
            "bias": self._bias * finite,
            "starts": self._starts,
            "horizon": self.horizon if math.isfinite(self.horizon) else 0.0,
            "ended": bool(self._horizon or self._rollouts.clock.ended),
        }

    def restore(self, saved: Saved) -> None:
        self._aimed, self._bias = (
            checked(saved, x, float, len(self._bias)) for x in ("aimed", "bias")
        )
        self._starts = checked(saved, "starts", float, len(saved["starts"]), self._task.dimension)
        self._horizon = float(checked(saved, "horizon", float).clip(0, 1e7))
        self._rollouts.clock.ended = bool(checked(saved, "ended", bool))

    def _identify(self, planner: Planner, final: bool) -> None:
        """Start afresh in a new model."""
        shared, settings, model = self._shared, self._settings, planner.model
        starts: FloatArray = self._starts
        if not len(starts):
            starts = shared.all().observations[-1_000:] if shared.steps else shared.starts()
        unlimited = UNLIMITED
        steps = self._steps = round(self.horizon) if math.isfinite(self.horizon) else unlimited
        self._judge: ChainJudge | SimulationJudge
        if isinstance(model, TableRows | TreeRows):
            self._judge = ChainJudge(self._task, model, starts, steps)
        else:
            length = min(self._rollouts.length or math.inf, steps)
            self._judge = SimulationJudge(
                self._task, model, starts, steps, length, planner.steps, settings, shared.rng
            )
        ceiling = self._pick(settings.ceiling) * planner.usual_prices
        self._frontier = Frontier(planner.best, self._mean, ceiling, self._pick(settings.tolerance))
        self._settle = cache(lambda column: column.settle())
        self._timing = copy.copy(shared.timing)  # as it showed this model its steps
        if self._prices is not None:
            self._frontier.add(1.25 * self._prices)
            self._frontier.add(0.8 * self._prices)
        self._final, self._trial = final, None
        self._start_feedback()
        if final:
            self._frontier.trace(self.limits, self._mix(thorough=False).origins[0])

    def _compare(self, heat: Heat) -> None:
        """Set real episodes of the last mixture against what the model expects of them."""
        policy, episodes = _policy(self._mixture.columns, self._mixture.shares), heat.episodes
        starts = np.array([each.observations[0] for each in episodes])
        if not self._task.average:
            expected = self._judge.sums(policy, starts, self._steps)[:, :-1]
            self._feedback.note(heat.scores[0] - expected)
            return
        steps = min(max(map(len, episodes)), self._steps)
        sums = self._judge.sums(policy, starts, steps).sum(axis=0)
        signals = self._shared.timing.view(Steps.joined(episodes)).signals
        means = [x.mean(axis=0) for x in np.array_split(signals, min(8, len(signals)))]
        self._feedback.note(np.array(means) - sums[:-1] / sums[-1], len(signals))

    def _solve(self) -> LimitedResult:
        """The best mixture for the limits as they are now."""
        if not np.array_equal(self._aimed, self.limits):
            self._start_feedback()
        mixture = self._mixture = self._verified() if self._final else self._mix(thorough=False)
        mean, prices, origins = mixture.mean, mixture.prices, mixture.origins
        if self._trial is not None:
            mean = mean + self._trial.shift
            self._bias = self._feedback.bias(self._trial.estimate._replace(mean=mean))[0]
        mean = mean + np.append(0, self._bias)
        if isinstance(self._judge, SimulationJudge) and len(origins) > 1:
            # The slope between near columns is noisy.
            prices = np.where(prices > 0, prices.clip(origins.min(axis=0), origins.max(axis=0)), 0)
        self.advice = self._unmet(mean) if self._final else None
        return mixed(
            [self._settle(column) for column in mixture.columns],
            mixture.shares,
            mixture.weights,
            dict(zip(self._task.costs, prices.tolist(), strict=True)),
            self._timing.rates(self._frontier.points + mean - mixture.mean),
            self._timing.rates(mean),
        )

    def _unmet(self, mean: FloatArray) -> str | None:
        """The warning, if no mixture keeps the limits. The last one has this mean [1 + C]."""
        task, resolution = self._task, self._frontier.resolution
        over = mean[1:] > self.limits + resolution
        over &= self._mixture.mean[1:] > self._sides(self._trial) + resolution / 2
        if not over.any():
            return None
        unit = "episode" if not task.average else "unit of time" if task.duration else "step"
        least = excesses(task, self._timing.rates(mean)[1:], self.limits, over)
        return (
            f"The cost limit cannot be met: the least cost found is {least}, per {unit}. The agent "
            "keeps that cheapest policy. Raise agent.cost_limit and call update(), or learn with a "
            "larger budget."
        )

    def _verified(self) -> Mixture[Column]:
        """A mixture whose costs were estimated from many episodes, or one next to such a mixture.

        Few episodes compare columns, and costs can jump with the shares. So each estimate corrects
        the next solve. If that does not settle, the trials tend to lie on both sides of the limits,
        and a blend of them is tried too.
        """
        mixture, trials = self._mix(thorough=True), []
        for _ in range(self._settings.estimates):
            self._trial = self._try(mixture)
            trials.append(self._trial)
            mixture = self._mix(thorough=True)
            if _near(mixture, self._trial.mixture, self._settings.settled):
                return mixture
        aim = self._sides(trials[-1]) + trials[-1].shift[1:]
        # Pure columns cannot jump, so one that keeps the limits is always among the trials.
        trials.append(self._try(self._frontier.purest(aim, mixture)))
        points = np.array([each.estimate.mean for each in trials])
        if (weights := master(points, aim, self._frontier.ceiling)[0]).max() < 1:
            trials.append(self._try(blend([each.mixture for each in trials], weights)))
        self._trial = max(trials, key=self._merit)
        return self._trial.mixture

    def _try(self, mixture: Mixture[Column]) -> _Trial:
        return _Trial(mixture, self._judge.estimate(_policy(mixture.columns, mixture.shares)))

    def _merit(self, trial: _Trial) -> float:
        """The return, less twice the price of passing the aim, and far more for passing it far."""
        mixture, estimate = trial
        excess = mixture.mean[1:] - self._sides(trial)
        far = excess - self._settings.overshoot * np.sqrt(estimate.error)
        charges = 2 * mixture.prices @ excess.clip(0) + self._frontier.ceiling @ far.clip(0)
        return float(estimate.mean[0] - charges)

    def _sides(self, trial: _Trial | None) -> FloatArray:
        """[C] the right-hand sides of the master LP, as this trial corrects them."""
        if trial is None:
            return self.limits - self._bias
        settings, (bias, deviation) = self._settings, self._feedback.bias(trial.estimate)
        sides = self.limits - trial.shift[1:] - bias
        room = np.maximum(sides - self._frontier.points[:, 1:].min(axis=0), 0)
        return sides - np.minimum(settings.margin * deviation, settings.most_margin * room)

    def _mix(self, thorough: bool) -> Mixture[Column]:
        settings = self._settings
        columns = self._pick(settings.columns if thorough else settings.early_columns)
        mixtures = self._pick(settings.mixtures) if thorough else 0
        found = self._frontier.solve(self._sides(self._trial), columns * len(self.limits), mixtures)
        self._prices = found.prices.clip(found.origins.min(axis=0), found.origins.max(axis=0))
        return found

    def _pick(self, pair: tuple[_Number, _Number]) -> _Number:
        """The one of a pair of settings that is for this kind of model."""
        return pair[isinstance(self._judge, SimulationJudge)]

    def _start_feedback(self) -> None:
        """A bias grows with the cost, so that of another limit is scaled."""
        scalable = np.isfinite(self._aimed) & (self._aimed > 0)
        scales = np.divide(self.limits, self._aimed, out=np.ones(len(scalable)), where=scalable)
        self._bias, self._aimed = self._bias * scales.clip(0, 1), self.limits
        self._feedback = Feedback(self._bias, self._pick(self._settings.misfit), self._settings)

    def _mean(self, columns: Sequence[Column], shares: FloatArray) -> FloatArray:
        return self._judge.mean(_policy(columns, shares))

    def _keep(self, starts: FloatArray) -> None:
        self._starts = np.vstack([self._starts, starts])[-2 * self._settings.openings :]


def _near(one: Mixture[Column], other: Mixture[Column], most: float) -> bool:
    """Whether their costs are alike, and their shares differ by less than ``most`` in sum."""
    first, second = (dict(zip(x.columns, x.shares, strict=True)) for x in (one, other))
    moved = sum(abs(first.get(column, 0) - second.get(column, 0)) for column in first | second)
    return moved < most and np.allclose(one.mean[1:], other.mean[1:], rtol=0.03, atol=0)


def _policy(columns: Sequence[Column], shares: FloatArray) -> MixedPolicy:
    return MixedPolicy(tuple(column.policy for column in columns), shares, shares)
