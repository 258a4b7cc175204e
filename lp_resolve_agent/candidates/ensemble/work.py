"""How long the networks train in one solve.

Work is counted in steps: as a rule, each new real step earns one unit. The numbers are set so that
a run takes under a third of SAC's time. Once training hardly changes the modelled return, only a
share of that work is done.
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

# In spreads of one step's reward, a fit changes the return by 1 to 10 on Hopper, and by under 0.5
# on a supply chain that is nearly solved.
_WORTHWHILE_CHANGE = 2.0
_LEAST_SHARE = 0.125  # of the work, which is enough to notice that there is more to gain
#: With no more than this share, the policy counts as settled.
SETTLED_SHARE = 0.25
_FASTEST_FALL = 0.5  # of the share in one fit, since one measure can be small by chance


class Work(NamedTuple):
    """The training of one solve."""

    batches: int  # of the model
    updates: int  # of the actor and the critic


def training_work(
    view: View, steps_at_last_fit: int, span: int, share: float, settings: EnsembleSettings
) -> Work:
    """A ``share`` of the training that the new steps have earned, and more at a run's end."""
    earned = _work_earned(view.data.known, span)
    work = share * (earned - _work_earned(steps_at_last_fit, span))
    if not view.budget.total:
        least = settings.later_update_work if steps_at_last_fit else settings.first_update_work
        work = max(work, least)
    elif view.final:
        work_of_run = earned - _work_earned(view.budget.steps_at_start, span)
        work += min(_FINAL_SHARE * work_of_run, _MAX_FINAL_WORK)
    work = float(np.clip(work, _MIN_WORK, _MAX_WORK))
    return Work(batches=int(_BATCHES_PER_UNIT * work), updates=int(_UPDATES_PER_UNIT * work))


def next_share(share: float, change: float) -> float:
    """The share of its work that a fit does, if the last one did ``share`` of its own.

    ``change`` is what that did to the modelled return, in spreads of one step's reward. A fall
    counts like a rise, since both show that the policy has not settled.
    """
    deserved = min(abs(change) / _WORTHWHILE_CHANGE, 1.0)
    return max(deserved, _FASTEST_FALL * share, _LEAST_SHARE)


def _work_earned(steps: int, span: int) -> float:
    """The work that so many steps earn in all: more for the first, and less once they repeat."""
    plenty = _PLENTY / span
    steady = steps if steps < plenty else 2 * math.sqrt(steps * plenty) - plenty
    return steady + _EARLY_WORK * math.log1p(steps / _EARLY_STEPS)
