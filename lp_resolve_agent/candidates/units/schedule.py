"""How large the rounds are, how boldly they explore, and how long each fit trains."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.candidates.view import View, or_the_rest
from lp_resolve_agent.policies.units_layout import Layout

# All numbers are tuned on the development tasks with units.
_ROUND_GROWTH = 0.3  # a round, as a share of all steps before it
_SHORTEST_ROUND = 250  # steps, unless the budget would then hold fewer than _FEWEST_ROUNDS
_FEWEST_ROUNDS = 6
#: Until so many steps are known the policy is poor, and so are the scales of what it has seen.
EARLY_STEPS = 1_000
_LEAST_BOLDNESS = 0.25

_OPTIONS_PER_PASS = 70_000  # that the targets of a pass value, with forty units
_SWEEP_OPTIONS = 6  # a unit's part of a sweep takes as long as so many more options
_USUAL_UNITS = 40
_FEWEST_STEPS_PER_PASS = 64
_MOST_STEPS_PER_PASS = 512

_ROUND_PASSES = 16
_FIRST_PASSES = 30  # of new networks
_FINAL_PASSES = 200
_STEPS_PER_FINAL_PASS = 50  # of those that are new in a call, so that a small call is quick
_RATE = 0.01
_STEPS_AT_FULL_RATE = 2_000  # beyond which the rate falls with the root of the steps
_LAST_RATE = 0.3  # of a round's first

_STEPS_PER_FIT = 8_000  # that the iterations on the signals pass over, in all
_MOST_ITERATIONS = 12


class Training(NamedTuple):
    """The work of one fit."""

    iterations: int  # on the models of the signals
    rates: FloatArray  # the learning rate of each pass


def round_size(view: View, most: int) -> int:
    """The steps of the next round, which may take ``most``."""
    shortest = min(_SHORTEST_ROUND, view.budget.total // _FEWEST_ROUNDS)
    return or_the_rest(max(shortest, int(_ROUND_GROWTH * view.data.known), 1), most)


def boldness(steps: int) -> float:
    """How far exploration strays after so many steps, from 1 down."""
    return max(min(1.0, (2 * EARLY_STEPS / max(steps, 1)) ** 0.5), _LEAST_BOLDNESS)


def steps_per_pass(layout: Layout, known: int) -> int:
    """The steps that a pass draws, of so many. Its work grows with the root of the units."""
    levels, count = layout.usage.shape
    options = _OPTIONS_PER_PASS * (count / _USUAL_UNITS) ** 0.5
    steps = options / (count * (levels + _SWEEP_OPTIONS))
    return int(np.clip(min(steps, known), _FEWEST_STEPS_PER_PASS, _MOST_STEPS_PER_PASS))


def training(view: View, is_new: bool) -> Training:
    """The work of the fit that is due, on networks that may be new."""
    known = view.data.known
    iterations = int(np.clip(_STEPS_PER_FIT / known, 1 + view.final, _MOST_ITERATIONS))
    rate = _RATE * min(1.0, (_STEPS_AT_FULL_RATE / known) ** 0.5)
    rates = np.zeros(0)
    if is_new:  # They may also have missed many rounds, as after a log or another candidate.
        iterations = max(2 * iterations, _MOST_ITERATIONS)
        rates = np.full(int(_FIRST_PASSES * max(known / EARLY_STEPS, 1) ** 0.5), _RATE)
    if not view.final:
        return Training(
            iterations, np.append(rates, rate * np.linspace(1, _LAST_RATE, _ROUND_PASSES))
        )
    new_steps = view.budget.total or known - view.budget.steps_at_last_fit
    passes = int(np.clip(new_steps / _STEPS_PER_FINAL_PASS, _ROUND_PASSES, _FINAL_PASSES))
    return Training(iterations, np.append(rates, rate * np.linspace(1, 0, passes + 1)[:-1]))
