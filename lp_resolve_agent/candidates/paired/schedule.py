"""How large the rounds are, how far the fit looks ahead, and how long it trains."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lp_resolve_agent.base import Task
from lp_resolve_agent.candidates.paired.bundles import MAX_BUNDLES
from lp_resolve_agent.candidates.paired.settings import PairedSettings
from lp_resolve_agent.policies.axes import Axes

# Rounds are many, since a greedy policy soon leaves the states that Q has seen.
_ROUND_GROWTH = 0.09  # a round, as a share of all steps before it
_MIN_ROUND = 400  # steps, unless the budget would then hold fewer than _MIN_ROUNDS
_MIN_ROUNDS = 8
_LAST_ROUND_STRETCH = 1.4  # A round grows by up to this factor, so as not to leave a tiny last one.
_STEPS_PER_BUNDLE = 80  # A round has one bundle for so many of its steps.
_MIN_BUNDLES = 8
_GUIDED_SHARE = 0.3  # of the budget, in which another champion leads half of the bundles

# The look-ahead grows with the square of the steps. A pace is the steps that double it at first.
_PACE_PER_INPUT = 150.0  # for each coordinate and each axis
_MIN_PACES = 7.0  # in a run; a small budget shortens the pace to fit them
_LONG_RUN_GAMMA = 0.995  # stands for the long run, unless the user chose a discount

# In the tail of the budget the learning rate falls, so that samples try a settled policy.
_TAIL_SHARE = 0.2
_MIN_TAIL_RATE = 0.5  # the least share of the full rate at which a training begins


class Progress(NamedTuple):
    """How far the run has come, in steps."""

    known: int  # all that are stored
    began: int  # those that were stored before this ``learn`` call
    budget: int  # of this ``learn`` call; 0 in ``update``


class Training(NamedTuple):
    """One stretch of the fit. Its two learning rates are shares of the full rate."""

    gamma: float
    passes: int
    first_rate: float = 1.0
    last_rate: float = 1.0


def usual_round(progress: Progress) -> int:
    """The steps of a round that is not the last."""
    smallest = min(_MIN_ROUND, progress.budget // _MIN_ROUNDS)
    return max(smallest, int(_ROUND_GROWTH * progress.known), 1)


def next_round(progress: Progress, steps_left: int) -> int:
    """The steps of the next round, which takes all that are left if few would remain."""
    usual = usual_round(progress)
    return steps_left if steps_left < _LAST_ROUND_STRETCH * usual else usual


def bundles_per_step(progress: Progress) -> int:
    """How many bundles should step together in the next round."""
    return int(np.clip(usual_round(progress) // _STEPS_PER_BUNDLE, _MIN_BUNDLES, MAX_BUNDLES))


def is_early(progress: Progress) -> bool:
    """Whether the run is in its first part, in which another candidate's champion guides it."""
    return progress.known - progress.began < _GUIDED_SHARE * progress.budget


def look_ahead(axes: Axes, progress: Progress, steps: int) -> float:
    """How many steps ahead a fit to so many ``steps`` looks.

    With few data, a long look would only add up the errors of Q.
    """
    inputs = axes.task.dimension + len(axes.sizes)
    steps_at_end = max(progress.began + progress.budget, progress.known)
    pace = min(_PACE_PER_INPUT * inputs, steps_at_end / _MIN_PACES)
    return 1 + (steps / max(pace, 1)) ** 2


def mean_life(axes: Axes, progress: Progress) -> float:
    """The mean steps after which an exploring episode is cut: about twice the look-ahead."""
    return 2 * look_ahead(axes, progress, progress.known) + 2


def trainings(
    axes: Axes, progress: Progress, steps_at_last_fit: int, final: bool, settings: PairedSettings
) -> list[Training]:
    """The trainings that bring the fit up to date, in order. ``final`` ends a run."""

    def gamma_at(steps: int) -> float:
        return min(_largest_gamma(axes.task), 1 - 1 / look_ahead(axes, progress, steps))

    # Steps from elsewhere get the rounds that they missed: one for each doubling of their number.
    missed = []
    steps = 2 * max(steps_at_last_fit, _MIN_ROUND)
    while steps < progress.known:
        missed.append(Training(gamma_at(steps), settings.tail_passes))
        steps *= 2

    gamma = gamma_at(progress.known)
    rate = _tail_rate(progress)
    if final:
        newest = Training(gamma, settings.final_passes, first_rate=rate, last_rate=0.0)
    elif rate < 1:
        newest = Training(gamma, settings.tail_passes, first_rate=rate, last_rate=0.0)
    else:
        newest = Training(gamma, settings.round_passes)
    return [*missed, newest]


def _largest_gamma(task: Task) -> float:
    return _LONG_RUN_GAMMA if task.average or task.default_gamma else task.gamma


def _tail_rate(progress: Progress) -> float:
    """The share of the full learning rate, which is 1 until the tail of the budget."""
    if not progress.budget:
        return 1.0
    share_left = 1 - (progress.known - progress.began) / progress.budget
    return float(np.clip(share_left / _TAIL_SHARE, _MIN_TAIL_RATE, 1))
