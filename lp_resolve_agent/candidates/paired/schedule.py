"""How large the rounds are, how far the fit looks ahead, and how long it trains."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lp_resolve_agent.base import Task
from lp_resolve_agent.candidates.paired.bundles import MAX_BUNDLES
from lp_resolve_agent.candidates.paired.settings import PairedSettings
from lp_resolve_agent.candidates.view import View
from lp_resolve_agent.policies.axes import Axes

# Rounds are many, since a greedy policy soon leaves the states that Q has seen.
_ROUND_GROWTH = 0.09  # a round, as a share of all steps before it
_MIN_ROUND = 400  # steps, unless the budget would then hold fewer than _MIN_ROUNDS
_MIN_ROUNDS = 8
_STEPS_PER_BUNDLE = 80  # A round has one bundle for so many of its steps.
_MIN_BUNDLES = 8
_GUIDED_SHARE = 0.3  # of the budget, in which another champion leads half of the bundles
_SET_ASIDE_SHARE = 0.2  # the most of a run's steps that may be known when a survey begins
_SURVEY_SHARE = 0.2  # the most of the budget that a survey may take

# The look-ahead grows with the square of the steps. A pace is the steps that double it at first.
_PACE_PER_INPUT = 150.0  # for each coordinate and each axis
_MIN_PACES = 7.0  # in a run; a small budget shortens the pace to fit them
_LONG_RUN_GAMMA = 0.995  # stands for the long run, unless the user chose a discount

# In the tail of the budget the learning rate falls, so that samples try a settled policy.
_TAIL_SHARE = 0.2
_MIN_TAIL_RATE = 0.5  # the least share of the full rate at which a training begins


class Training(NamedTuple):
    """One stretch of the fit. Its two learning rates are shares of the full rate."""

    gamma: float
    passes: int
    first_rate: float = 1.0
    last_rate: float = 1.0


def usual_round(view: View) -> int:
    """The steps of a round that is not the last."""
    smallest = min(_MIN_ROUND, view.budget.total // _MIN_ROUNDS)
    return max(smallest, int(_ROUND_GROWTH * view.data.known), 1)


def bundles_per_step(view: View) -> int:
    """How many bundles should step together in the next round."""
    return int(np.clip(usual_round(view) // _STEPS_PER_BUNDLE, _MIN_BUNDLES, MAX_BUNDLES))


def is_early(view: View) -> bool:
    """Whether the run is in its first part, in which another candidate's champion guides it."""
    return view.data.known - view.budget.steps_at_start < _GUIDED_SHARE * view.budget.total


def can_start_over(view: View) -> bool:
    """Whether the steps so far are so few that the run could do without them."""
    return view.data.known <= _SET_ASIDE_SHARE * view.budget.steps_at_end


def most_for_survey(view: View, most: int) -> int:
    """The steps that a survey may take, in a round that may take ``most``."""
    return min(int(_SURVEY_SHARE * view.budget.total), most // 2)


def look_ahead(axes: Axes, view: View, steps: int) -> float:
    """How many steps ahead a fit to so many ``steps`` looks.

    With few data, a long look would only add up the errors of Q.
    """
    inputs = axes.task.dimension + len(axes.sizes)
    steps_at_end = max(view.budget.steps_at_end, view.data.known)
    pace = min(_PACE_PER_INPUT * inputs, steps_at_end / _MIN_PACES)
    return 1 + (steps / max(pace, 1)) ** 2


def mean_life(axes: Axes, view: View) -> float:
    """The mean steps after which an exploring episode is cut: about twice the look-ahead."""
    return 2 * look_ahead(axes, view, view.data.known) + 2


def trainings(
    axes: Axes, view: View, steps_at_last_fit: int, settings: PairedSettings
) -> list[Training]:
    """The trainings that bring the fit up to date, in order."""

    def gamma_at(steps: int) -> float:
        return min(_largest_gamma(axes.task), 1 - 1 / look_ahead(axes, view, steps))

    # Steps from elsewhere get the rounds that they missed: one for each doubling of their number.
    missed = []
    steps = 2 * max(steps_at_last_fit, _MIN_ROUND)
    while steps < view.data.known:
        missed.append(Training(gamma_at(steps), settings.tail_passes))
        steps *= 2

    gamma = gamma_at(view.data.known)
    rate = _tail_rate(view)
    if view.final:
        newest = Training(gamma, settings.final_passes, first_rate=rate, last_rate=0.0)
    elif rate < 1:
        newest = Training(gamma, settings.tail_passes, first_rate=rate, last_rate=0.0)
    else:
        newest = Training(gamma, settings.round_passes)
    return [*missed, newest]


def _largest_gamma(task: Task) -> float:
    return _LONG_RUN_GAMMA if task.average or task.default_gamma else task.gamma


def _tail_rate(view: View) -> float:
    """The share of the full learning rate, which is 1 until the tail of the budget."""
    if not view.budget.total:
        return 1.0
    share_left = 1 - (view.data.known - view.budget.steps_at_start) / view.budget.total
    return float(np.clip(share_left / _TAIL_SHARE, _MIN_TAIL_RATE, 1))
