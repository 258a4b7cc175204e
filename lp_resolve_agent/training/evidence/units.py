"""Whether ``"auto"`` should learn one set of weights for all units.

The spaces decide the first round. Its steps then show whether their shapes match only by chance.
"""

from __future__ import annotations

import math

import numpy as np

from lp_resolve_agent.base import Task
from lp_resolve_agent.candidates.units.candidate import ManyUnits, refusal
from lp_resolve_agent.candidates.units.diagnosis import Doubt
from lp_resolve_agent.candidates.view import View

_FEWEST_UNITS = 6  # The other candidates serve fewer well, and see all that links them.
_MOST_FOR_OTHERS = 12  # units; with more, the others do worse even than a model with a flaw
_SMALL_TABLE = 20_000  # rows, which a usual budget fills


def suggests_units(task: Task) -> bool:
    """Whether the spaces show so many units that they should lead from the first step."""
    if task.units is None or len(task.units) < _FEWEST_UNITS:
        return False
    if task.actions.narrowed or refusal(task) is not None:
        return False
    if task.actions.continuous or not task.integer.all():
        return True
    rows = np.log(task.high - task.low + 1).sum() + math.log(len(task.actions))
    return bool(rows > math.log(_SMALL_TABLE))


def speaks_against_units(candidate: ManyUnits, view: View) -> bool:
    """Whether the steps show that another candidate, which can take the task, would do better."""
    task = view.task
    if task.needs_units or task.units is None:
        return False
    doubt = candidate.doubt(view)
    return doubt is Doubt.LINKED or (doubt is not None and len(task.units) <= _MOST_FOR_OTHERS)
