"""How long the networks train in one solve.

Work is counted in steps: as a rule, each new real step earns one unit. The numbers are set so that
a run takes under a third of SAC's time.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lp_resolve_agent.candidates.ensemble.settings import EnsembleSettings
from lp_resolve_agent.candidates.view import View

_BATCHES_PER_UNIT = 0.28  # of the model
_UPDATES_PER_UNIT = 0.1  # of the actor and the critic
_PLENTY = 15_000  # past so many steps, divided by the span, work grows as the root of the steps
_EARLY_WORK = 1_000  # is added each time the steps grow e-fold past _EARLY_STEPS
_EARLY_STEPS = 500
_FINAL_SHARE = 0.35  # of a run's work is added for its last solve,
_MAX_FINAL_WORK = 3_000  # up to this much
_MIN_WORK = 20  # of one solve, so that every network takes a few steps
_MAX_WORK = 30_000  # of one solve; bounds time


class Work(NamedTuple):
    """The training of one solve."""

    batches: int  # of the model
    updates: int  # of the actor and the critic


def training_work(
    view: View, steps_at_last_fit: int, span: int, settings: EnsembleSettings
) -> Work:
    """The training that the steps since the last fit have earned, and more at a run's end."""
    earned = _work_earned(view.data.known, span)
    work = earned - _work_earned(steps_at_last_fit, span)
    if not view.budget.total:
        least = settings.later_update_work if steps_at_last_fit else settings.first_update_work
        work = max(work, least)
    elif view.final:
        work_of_run = earned - _work_earned(view.budget.steps_at_start, span)
        work += min(_FINAL_SHARE * work_of_run, _MAX_FINAL_WORK)
    work = float(np.clip(work, _MIN_WORK, _MAX_WORK))
    return Work(batches=int(_BATCHES_PER_UNIT * work), updates=int(_UPDATES_PER_UNIT * work))


def _work_earned(steps: int, span: int) -> float:
    """The work that so many steps earn in all: more for the first, and less once they repeat."""
    plenty = _PLENTY / span
    steady = steps if steps < plenty else 2 * math.sqrt(steps * plenty) - plenty
    return steady + _EARLY_WORK * math.log1p(steps / _EARLY_STEPS)
