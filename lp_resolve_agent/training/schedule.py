"""How one ``learn`` call divides its budget.

Exploring comes first, with short duels between its rounds. A reserve is held back for the end: for
real costs that correct the limits, for the last duels, and for the fresh episodes of the forecast.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from lp_resolve_agent.base import Sampler
from lp_resolve_agent.training.race import Race
from lp_resolve_agent.training.verdicts import FEWEST_PAIRS

# Shares are of the budget. All numbers are tuned on the development tasks.

# The forecast.
_FORECAST_MIN_SHARE = 0.04  # this much serves resolving, even if no two episodes fit
_FORECAST_EXTRA_STEPS = 600  # on top of that share, which matters to a small budget
_FORECAST_MAX_SHARE = 0.2
_FULL_FORECAST_EPISODES = 12  # that no duel may take from it,
_FULL_FORECAST_SHARE = 0.125  # up to this share
_FORECAST_MARGIN = 1.75  # times two episodes, since episodes may turn out longer

# Duels of learned policies.
_RUNNING_DUELS_SHARE = 0.08  # of the steps so far
# The last duels get one step for so many steps of the forecast, and on top of those.
_FORECAST_PER_DUEL_STEP = 3
_SHORT_RUN_EPISODES = 100  # a run with fewer gets one last duel even at the forecast's expense

# A challenger. Its duel takes the place of those between rounds.
_CHALLENGE_SHARE = 0.08
_FEWEST_FOR_CHALLENGER = 5_000  # steps of exploring; neither kind of network does well with fewer

# Pairs with the baseline.
_BASELINE_SHARE = 0.3  # as a rule,
_BASELINE_MAX_SHARE = 0.5  # and if a clear win needs more
_DUEL_AND_CONFIRMATION = 2.2  # times two pairs: two for each, and a margin
_MOST_CONFIRMING = 0.6  # of those steps go to the fresh pairs, unless the forecast needs more

# Real costs, under cost limits.
_FEEDBACK_SHARE = 0.24  # as a rule,
_LIMITS_MAX_SHARE = 0.45  # and with the forecast, if two episodes need more
_FEEDBACK_EPISODES = 300  # are enough,
_SHORTEST_EPISODE = 10  # counting each as so many steps at least
_FEEDBACK_MARGIN = 1.1  # times two episodes, for each round
_FEEDBACK_ROUNDS = 3

_PRACTICE_MARGIN = 1.3  # times its planned steps, so that the last episode of practice can end


class Pace(NamedTuple):
    """What scoring a policy costs, in steps."""

    episode: float  # one scored episode
    batch: float  # the smallest batch of episodes that run side by side
    pair_factor: float  # a pair with the baseline, as a multiple of one episode

    def steps_for(self, scores: int) -> float:
        """The fewest steps that give so many scores of one policy."""
        return max(scores * self.episode, self.batch)

    def steps_for_pairs(self, pairs: int) -> float:
        """The fewest steps that give so many pairs with the baseline."""
        return self.pair_factor * self.steps_for(pairs)


class BaselineState(Enum):
    ABSENT = auto()
    UNBEATEN = auto()
    BEATEN = auto()

    @staticmethod
    def in_race(race: Race) -> BaselineState:
        if race.baseline is None:
            return BaselineState.ABSENT
        return BaselineState.UNBEATEN if race.baseline.unbeaten else BaselineState.BEATEN


class Reserve(NamedTuple):
    """The steps that follow the last proposal, in the order in which they are taken."""

    feedback: int = 0  # whose real costs correct the limits
    challenge: int = 0  # for the duel of a challenger with the champion
    duels: int = 0
    fresh: int = 0  # for the forecast, and for resolving


class Allowance(NamedTuple):
    """How much a policy may play."""

    scores: float  # infinite for as many as fit
    steps_to_leave: int


class Schedule:
    """Says how many steps each part of the loop may take, as the call goes on.

    Args:
        pace: Tells what scoring costs now. That changes as policies improve and episodes grow.
        resolving: False holds nothing back, unless there is a baseline to beat.
    """

    def __init__(
        self,
        sampler: Sampler,
        budget: int,
        race: Race,
        pace: Callable[[], Pace],
        *,
        resolving: bool,
        has_limits: bool,
    ) -> None:
        self._sampler = sampler
        self._budget = budget
        self._race = race
        self._pace = pace
        self._resolving = resolving
        self._has_limits = has_limits
        self._settled_reserve: Reserve | None = None
        self._steps_in_duels = 0

    def reserve(self) -> Reserve:
        """The steps to hold back. Their number no longer changes once half the budget is spent."""
        if self._settled_reserve is not None:
            return self._settled_reserve
        if not self._resolving and self._race.baseline is None:
            return Reserve()
        reserve = final_reserve(
            self._budget,
            self._pace(),
            baseline=BaselineState.in_race(self._race),
            duel_due=self._race.duel_due,
            has_limits=self._has_limits,
        )
        if self._race.defender is not None:
            reserve = reserve._replace(challenge=int(_CHALLENGE_SHARE * self._budget))
        if self._sampler.remaining <= max(self._budget / 2, sum(reserve)):
            self._settled_reserve = reserve
        return reserve

    def steps_for_exploring(self) -> int:
        """The steps that exploration may still take."""
        return max(self._sampler.remaining - sum(self.reserve()), 0)

    def has_room_for_challenge(self) -> bool:
        """Whether a challenger could still learn, and then play a duel that tells something."""
        if self._has_limits or not self._resolving or self._settled_reserve is not None:
            return False
        steps = _CHALLENGE_SHARE * self._budget
        fits_duel = steps >= 2 * self._pace().steps_for(FEWEST_PAIRS)
        is_early = self._sampler.remaining > self._budget / 2
        can_learn = self.steps_for_exploring() - steps >= _FEWEST_FOR_CHALLENGER
        return is_early and fits_duel and can_learn

    def steps_to_save_up(self) -> float:
        """The steps that this call owes to pairs with the baseline, if none fit in its reserve."""
        if _fits_pairs(self._budget, self._pace(), self._has_limits):
            return 0.0
        share = _BASELINE_SHARE if self._race.baseline_unbeaten else _RUNNING_DUELS_SHARE
        return share * self._budget

    def for_practice(self, steps: int) -> Allowance | None:
        """The allowance for so many steps of practice, or None if they do not fit."""
        pace = self._pace()
        if not pace.steps_for(2) <= steps <= self.steps_for_exploring() / 2:
            return None
        steps_to_leave = self._sampler.remaining - int(_PRACTICE_MARGIN * steps)
        return Allowance(max(steps // pace.episode, 2), steps_to_leave)

    def steps_to_leave_after_running_duels(self) -> int | None:
        """What duels between rounds must leave, or None until their share pays for a few pairs."""
        remaining = self._sampler.remaining
        saved_up = _RUNNING_DUELS_SHARE * (self._budget - remaining) - self._steps_in_duels
        steps = min(saved_up, self.steps_for_exploring() / 2)
        if steps < 2 * self._pace().steps_for(FEWEST_PAIRS):
            return None
        return remaining - int(steps)

    @contextmanager
    def charging_duels(self) -> Iterator[None]:
        """A context whose steps count against the share of the duels between rounds."""
        remaining_before = self._sampler.remaining
        yield
        self._steps_in_duels += remaining_before - self._sampler.remaining

    def for_cost_feedback(self, reserve: Reserve) -> Iterator[Allowance]:
        """Yields the allowance of each round that measures real costs. The last takes the rest."""
        if not reserve.feedback:
            return
        fitting = reserve.feedback // (_FEEDBACK_MARGIN * self._pace().steps_for(2))
        steps_to_leave = reserve.duels + reserve.fresh
        for rounds_to_go in range(int(np.clip(fitting, 1, _FEEDBACK_ROUNDS)), 1, -1):
            steps = (self._sampler.remaining - steps_to_leave) // rounds_to_go
            yield Allowance(max(steps // self._pace().episode, 2), steps_to_leave)
        yield Allowance(math.inf, steps_to_leave)

    def steps_to_leave_after_last_duels(self, reserve: Reserve, episodes_can_grow: bool) -> int:
        """The forecast's steps, less what one pair needs if episodes have outgrown the reserve."""
        after_one_pair = self._sampler.remaining - math.ceil(2 * self._pace().steps_for(1))
        if reserve.duels and episodes_can_grow and after_one_pair >= 0:
            return min(reserve.fresh, after_one_pair)
        return reserve.fresh


def final_reserve(
    budget: int, pace: Pace, *, baseline: BaselineState, duel_due: bool, has_limits: bool
) -> Reserve:
    """The steps to hold back for cost feedback, the last duels and the forecast."""
    two_scores = pace.steps_for(2)  # the fewest steps that give an interval
    feedback = _feedback_steps(budget, pace) if has_limits else 0.0
    smallest = _FORECAST_MIN_SHARE * budget
    largest = _FORECAST_MAX_SHARE * budget
    if feedback:  # Feedback and the forecast then share one allowance.
        largest = min(largest, _LIMITS_MAX_SHARE * budget - feedback)

    full_forecast = min(_FULL_FORECAST_EPISODES * pace.episode, _FULL_FORECAST_SHARE * budget)
    needed = min(max(full_forecast, _FORECAST_MARGIN * two_scores), largest)
    if two_scores > largest:  # No interval fits, so these steps only serve resolving.
        forecast = 0 if feedback else smallest
    else:
        forecast = min(max(smallest + _FORECAST_EXTRA_STEPS, needed), largest)

    baseline_cap = _BASELINE_MAX_SHARE * budget - feedback / 2
    if baseline is not BaselineState.ABSENT and _fits_pairs(budget, pace, has_limits):
        usual = _BASELINE_SHARE * budget - feedback / 2
        paired_forecast = pace.pair_factor * forecast
        if baseline is BaselineState.BEATEN:
            usual = min(usual, paired_forecast)
        confirming = min(pace.pair_factor * max(needed, two_scores), baseline_cap)
        both_stages = min(_DUEL_AND_CONFIRMATION * pace.pair_factor * two_scores, baseline_cap)
        total = max(usual, both_stages, confirming)
        duels = total - max(confirming, min(paired_forecast, _MOST_CONFIRMING * total))
    elif duel_due and forecast > smallest:
        total = min(forecast + max(two_scores, forecast / _FORECAST_PER_DUEL_STEP), largest)
        duels = min(total - max(full_forecast, two_scores), total / 2)
        if budget < _SHORT_RUN_EPISODES * pace.episode and total >= 2 * two_scores:
            duels = max(duels, two_scores)
    else:
        total = forecast
        duels = 0

    duel_steps = max(int(duels), 0)
    return Reserve(feedback=int(feedback), duels=duel_steps, fresh=int(total) - duel_steps)


def budget_to_test_baseline(pace: Pace) -> float:
    """About the smallest budget whose reserve lets a policy play the baseline."""
    return pace.steps_for_pairs(FEWEST_PAIRS + 1) / _BASELINE_MAX_SHARE


def _fits_pairs(budget: int, pace: Pace, has_limits: bool) -> bool:
    """Whether a call can hold back enough steps for a duel with the baseline."""
    feedback = _feedback_steps(budget, pace) if has_limits else 0.0
    return pace.steps_for_pairs(FEWEST_PAIRS) <= _BASELINE_MAX_SHARE * budget - feedback / 2


def _feedback_steps(budget: int, pace: Pace) -> float:
    """The steps that measure real costs, or 0 if two episodes do not fit."""
    fewest = _FEEDBACK_MARGIN * pace.steps_for(2)
    if fewest > _LIMITS_MAX_SHARE * budget:
        return 0.0
    enough = _FEEDBACK_EPISODES * max(pace.episode, _SHORTEST_EPISODE)
    return max(min(_FEEDBACK_SHARE * budget, enough), fewest + 1)
