"""The objective under cost limits: they are kept first in the model, and then by real episodes."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Proposal, Saved, Steps, Task, TradeOff, checked
from lp_resolve_agent.candidates.candidate import Plan, PricedPlan
from lp_resolve_agent.candidates.judges import Trials
from lp_resolve_agent.candidates.mixture import excesses, mixed
from lp_resolve_agent.candidates.view import Limits, View
from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.limits.objective import Decision, Objective
from lp_resolve_agent.limits.search import MixtureSearch, policy_of
from lp_resolve_agent.networks import one_thread
from lp_resolve_agent.planning.timing import Timing
from lp_resolve_agent.play.behaviours import bursts
from lp_resolve_agent.play.lengths import EpisodeLengths
from lp_resolve_agent.play.player import UNLIMITED, Player
from lp_resolve_agent.play.scores import Scores

_MOST_RESETS = 1_000  # that show where episodes start; twice as many starts are kept
_STEPS_PER_RESET = 4  # of the budget, so that a slow reset does not outweigh the steps
_FIRST_RESETS = 32  # if these are all alike, no more are drawn
_PATIENCE = 2_000  # steps within which an episode with no time limit must end
_STRETCHES = 8  # of a long run, each of which is set against the model
_LONGEST_HORIZON = 1e7  # that a file may state; bounds time
_CLEAR_EXCESS = 2  # standard errors over a limit, for the least cost to show that it is too low
_PER_STEP = 'or pass criterion="average" for a limit per step.'


class _Fit(NamedTuple):
    """The work on one fitted model."""

    search: MixtureSearch
    unpriced: Callable[[Proposal], Proposal]
    timing: Timing  # as it showed this model its steps
    final: bool  # whether the model was fitted for the end of a run
    real_costs: list[FloatArray]  # the mean [C] of each of its mixtures that real episodes played


class Limited(Objective):
    """Mixes a plan's policies at several prices of the costs, into one that keeps the limits."""

    def __init__(
        self, task: Task, timing: Timing, lengths: EpisodeLengths, rng: np.random.Generator
    ) -> None:
        super().__init__(task)
        self._timing = timing
        self._lengths = lengths
        self._rng = rng
        self._bias: FloatArray = np.zeros(len(task.costs))  # real costs less the last model's
        self._levels_of_bias = self._levels
        self._starts: FloatArray = np.zeros((0, task.dimension))
        self._time_limit: float | None = None
        self._fit: _Fit | None = None

    @property
    def limits(self) -> Limits:
        prices = None if self._fit is None else self._fit.search.prices
        # The discount of the total criterion has the horizon in it already.
        return Limits(self._levels, prices, math.inf if self._task.total else self._horizon)

    def longest_episode(self, time_limit: int | None) -> int:
        if math.isfinite(self._horizon):
            return round(self._horizon)
        return time_limit or UNLIMITED

    def prepare(self, player: Player) -> Iterator[Steps]:
        """Find out where episodes start, and how long they last."""
        sampler = player.sampler
        budget = sampler.remaining
        resets = min(_MOST_RESETS, 1 + budget // _STEPS_PER_RESET)
        starts = sampler.openings(min(resets, _FIRST_RESETS))
        if len(np.unique(starts, axis=0)) > 1:
            starts = np.vstack([starts, sampler.openings(resets - len(starts))])
        self._keep_starts(starts)
        self._time_limit = sampler.horizon or self._time_limit
        if self._task.average or self._episodes_end:
            return
        at_random = bursts(None, len(self._task.actions), math.inf, self._rng)
        yield from player.explore_whole_episodes(at_random, 1, _PATIENCE, _PATIENCE)
        if not self._episodes_end:
            raise InvalidValueError(
                "cost_limit= limits the sum over an episode, but the environment has no time "
                f"limit, and no episode ended in {budget - sampler.remaining:,} steps. Wrap "
                f"it in gymnasium.wrappers.TimeLimit(env, max_episode_steps=...), {_PER_STEP}"
            )

    def notice(self, steps: Steps) -> None:
        self._keep_starts(steps.observations[steps.first])

    def check(self) -> None:
        """Raise unless logged steps have shown what an episode is."""
        if self._task.average:
            return
        if not self._episodes_end:
            raise InvalidValueError(
                "cost_limit= limits the sum over an episode, but no episode has ended yet, so "
                f"their length is unknown. Pass truncated=True with each last step, {_PER_STEP}"
            )
        if not len(self._starts):
            raise InvalidValueError(
                "cost_limit= limits the sum over an episode, but no step is known to start one. "
                "Pass episode_start= to observe(), or pass the steps in the order of time."
            )

    def choose(self, plan: Plan, view: View) -> Decision:
        """The best mixture. The guide is one of its parts, drawn by its share of the occupancy."""
        assert isinstance(plan, PricedPlan)
        with one_thread():
            search = MixtureSearch(plan, plan.judge(self._trials(view)), self.limits.prices)
            self._fit = _Fit(
                search, cache(plan.unpriced), copy.copy(self._timing), view.final, real_costs=[]
            )
            self._aim(search)
            if view.final:
                search.trace()
            proposal = self._solve(self._fit)
        mixture = search.mixture
        drawn = self._rng.choice(len(mixture.weights), p=mixture.weights)
        return Decision(proposal, guide=mixture.columns[drawn])

    def correct(self, scores: Scores) -> Proposal | None:
        if self._fit is None or not self._fit.final or not scores.episodes:
            return None
        self._note_real_costs(self._fit.search, scores)
        if scores.earned.size:
            self._fit.real_costs.append(scores.earned[0, :, 1:].mean(axis=0))
        return self.reconsider()

    def reconsider(self) -> Proposal | None:
        if self._fit is None or not self._fit.final:
            return None
        if not np.array_equal(self._levels_of_bias, self._levels):
            self._aim(self._fit.search)
        with one_thread():
            proposal = self._solve(self._fit)
        trade_off = proposal.trade_off()
        if self._task.average and self._task.duration and trade_off is not None:
            # Its parts earn only what beats a rate, so their objectives are not the user's.
            solution = replace(proposal.solution, objective=trade_off.chosen[0])
            return replace(proposal, solution=solution)
        return proposal

    def save(self) -> Saved:
        finite = np.isfinite(self._levels_of_bias)
        return {
            "aimed": np.where(finite, self._levels_of_bias, 0.0),
            "bias": self._bias * finite,
            "starts": self._starts,
            "horizon": self._horizon if math.isfinite(self._horizon) else 0.0,
            "ended": self._episodes_end,
        }

    def restore(self, saved: Saved) -> None:
        self._levels_of_bias = checked(saved, "aimed", float, len(self._levels))
        self._bias = checked(saved, "bias", float, len(self._levels))
        self._starts = checked(saved, "starts", float, len(saved["starts"]), self._task.dimension)
        self._time_limit = float(checked(saved, "horizon", float).clip(0, _LONGEST_HORIZON)) or None
        self._lengths.time_limit.ended = bool(checked(saved, "ended", bool))

    @property
    def _horizon(self) -> float:
        """The most steps of an episode; infinite if episodes only terminate."""
        return self._time_limit or self._lengths.time_limit.horizon

    @property
    def _episodes_end(self) -> bool:
        return self._time_limit is not None or self._lengths.time_limit.ended

    def _keep_starts(self, starts: FloatArray) -> None:
        self._starts = np.vstack([self._starts, starts])[-2 * _MOST_RESETS :]

    def _trials(self, view: View) -> Trials:
        """The episodes by which a model judges policies. A long run may begin anywhere."""
        starts = self._starts
        if not len(starts) and view.data.has_steps:
            starts = view.data.steps.observations[-_MOST_RESETS:]
        elif not len(starts):
            starts = view.data.starts
        horizon = self.longest_episode(None)
        return Trials(starts, horizon, min(view.episodes.recent or math.inf, horizon))

    def _aim(self, search: MixtureSearch) -> None:
        """Give the search the present limits. A bias grows with the cost, so it is rescaled."""
        before = self._levels_of_bias
        scalable = np.isfinite(before) & (before > 0)
        scales = np.divide(self._levels, before, out=np.ones(len(before)), where=scalable)
        self._bias = self._bias * scales.clip(0, 1)
        self._levels_of_bias = self._levels
        search.aim_at(self._levels, self._bias)

    def _solve(self, fit: _Fit) -> Proposal:
        """The best mixture in a model, for the limits that its search was last given."""
        search = fit.search
        mean = search.solve(thorough=fit.final)
        self._bias = search.bias
        self.advice = self._on_unmet_limits(fit, mean) if fit.final else None
        mixture = search.mixture
        frontier = search.frontier.points + mean - mixture.mean
        return mixed(
            [fit.unpriced(column) for column in mixture.columns],
            mixture.shares,
            mixture.weights,
            dict(zip(self._task.costs, search.shadow_prices().tolist(), strict=True)),
            TradeOff(fit.timing.rates(frontier), fit.timing.rates(mean)),
        )

    def _note_real_costs(self, search: MixtureSearch, scores: Scores) -> None:
        """Set real episodes of the last mixture against what the model expects of them."""
        policy = policy_of(search.mixture.columns, search.mixture.shares)
        starts = np.array([episode.observations[0] for episode in scores.episodes])
        if not self._task.average:
            expected = search.judge.sums(policy, starts, search.judge.horizon)[:, :-1]
            search.feedback.note(scores.earned[0] - expected)
            return
        steps = min(max(map(len, scores.episodes)), search.judge.horizon)
        sums = search.judge.sums(policy, starts, steps).sum(axis=0)
        expected = sums[:-1] / sums[-1]
        signals = self._timing.rewritten(Steps.joined(scores.episodes)).signals
        stretches = np.array_split(signals, min(_STRETCHES, len(signals)))
        means = np.array([stretch.mean(axis=0) for stretch in stretches])
        search.feedback.note(means - expected, len(signals))

    def _on_unmet_limits(self, fit: _Fit, mean: FloatArray) -> str | None:
        """The warning, if no mixture keeps the limits. The last one has this mean [1 + C].

        It blames the limits only if neither real episodes nor the model's errors leave a doubt.
        """
        unmet = fit.search.unmet(mean)
        if not unmet.any():
            return None
        unit = "episode"
        if self._task.average:
            unit = "unit of time" if self._task.duration else "step"
        least = excesses(self._task, fit.timing.rates(mean)[1:], self._levels, unmet)
        within_limits = [costs for costs in fit.real_costs if (costs <= self._levels).all()]
        if within_limits:
            real = excesses(self._task, within_limits[-1], self._levels, unmet)
            return (
                f"The model is too rough to plan within the cost limit: its least cost is {least}, "
                f"per {unit}, while real episodes cost {real}. The agent keeps its cheapest "
                "policy, which may earn much less than the limit allows. Learn with a larger "
                "budget."
            )
        is_clear = mean[1:] - _CLEAR_EXCESS * fit.search.doubt() > self._levels
        if not (unmet & is_clear).any():
            return (
                f"The steps are too few to tell whether the cost limit can be kept: the least cost "
                f"found is {least}, per {unit}, which is within its error of the limit. The agent "
                "keeps that cheapest policy. Learn from more steps."
            )
        return (
            f"The cost limit cannot be met: the least cost found is {least}, per {unit}. The agent "
            "keeps that cheapest policy. Raise agent.cost_limit and call update(), or learn with a "
            "larger budget."
        )
