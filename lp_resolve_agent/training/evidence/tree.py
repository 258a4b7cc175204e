"""Whether the states keep to a lattice that is too large for a table, and the tree model fits."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent.base import Steps
from lp_resolve_agent.candidates.tree.candidate import Tree
from lp_resolve_agent.candidates.view import LONGEST_FIRST_ROUND, View
from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.training.evidence.table import SAMPLES_PER_NOISY_ROW, size_of_table

_LEAST_BUDGET = 4_000  # with fewer steps, a smooth prior is worth more
_LEAST_ROWS = 500  # a smaller table has too little to pool; tuned on Ridge
_MOST_EXITS = 0.05  # the share of its policy's steps that may leave the envelope
_FEW_VALUES = 20  # of a coordinate can be levels, even if each was seen only once
_NEARLY_ALL_NEW = 0.95  # of a coordinate's values: it is then continuous, unless they are whole


class TreeEvidence:
    """Tries the tree model whenever the steps have doubled, until it is ruled out."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._ruled_out = False
        self._next_trial = 0  # in steps
        self._too_large_for_table = False

    def is_for(self, view: View) -> bool:
        """Whether the tree model should be solved now."""
        steps = view.data.steps
        steps_left = view.budget.steps_left
        budget = len(steps) + steps_left
        in_use = view.guide is not None and view.guide.model == self._tree.name
        due = in_use or len(steps) >= self._next_trial or not steps_left
        if self._ruled_out or not due or budget < _LEAST_BUDGET or not self._tree.suits(steps):
            return False
        self._next_trial = 2 * len(steps)
        self._too_large_for_table = in_use or self._outgrows_table(view, budget)
        model = self._tree.model_of(steps) if self._too_large_for_table else None
        return model is not None and model.rewarded and model.adequate()

    def survives_solve(self, view: View) -> bool:
        """Whether the policy just solved for keeps to its envelope, or it is too early to tell."""
        if view.data.known >= _LEAST_BUDGET and self._tree.exit_share(view) > _MOST_EXITS:
            self._ruled_out = True
        return not self._ruled_out

    def is_awaited(self, view: View) -> bool:
        """Whether the tree model may yet fit, once there are more steps."""
        too_early = view.data.known < _LEAST_BUDGET and view.budget.steps_left > 0
        return self._too_large_for_table and too_early

    def _outgrows_table(self, view: View, budget: int) -> bool:
        if self._tree.lattice_of(view.data.steps) is None:
            return False
        return size_of_table(view).rows > max(budget / SAMPLES_PER_NOISY_ROW, _LEAST_ROWS)


def can_use_forced_tree(tree: Tree, view: View) -> bool:
    """Whether ``model="tree"`` can be solved yet. It raises if more steps would not help."""
    steps = view.data.steps
    if tree.model_of(steps) is not None:
        return True
    most = tree.settings.max_coordinates
    too_wide = np.count_nonzero(np.ptp(steps.observations, axis=0)) > most
    had_its_chance = len(steps) > min(view.budget.steps_left, LONGEST_FIRST_ROUND)
    if too_wide or had_its_chance or _has_continuous_coordinate(steps):
        raise InvalidValueError(
            'model="tree" needs observations that keep to even levels, such as counts, on '
            f"at most {most} coordinates. Leave model= out."
        )
    return False


def _has_continuous_coordinate(steps: Steps) -> bool:
    most_values = max(_FEW_VALUES, _NEARLY_ALL_NEW * len(steps))
    return any(
        len(np.unique(column)) > most_values and (column != np.rint(column)).any()
        for column in steps.observations.T
    )
