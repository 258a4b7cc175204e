"""The table under the total criterion, which plans for the time that is left."""

from __future__ import annotations

from lp_resolve_agent.base.counts import Counts
from lp_resolve_agent.candidates.exact import proposal_at
from lp_resolve_agent.candidates.on_states import StateProposal
from lp_resolve_agent.candidates.table import pooling
from lp_resolve_agent.candidates.table.ascent import ascend
from lp_resolve_agent.candidates.table.candidate import Table, without_starts
from lp_resolve_agent.candidates.table.rows import TableRows
from lp_resolve_agent.candidates.traits import table_size
from lp_resolve_agent.candidates.view import View

#: The samples that the budget must give each row without the clock. With fewer, a model that
#: generalises does better than pooling.
_POOLED_SAMPLES = 15
#: The most rows, times the horizon, for which the ascent is run. It bounds time and memory.
_MAX_ASCENT_CELLS = 20_000_000


class DeadlineTable(Table):
    """A table for episodes that end at a deadline.

    If the observation shows a clock that does not move the other coordinates, a step at one time
    tells of all times, so the steps are pooled. If it shows no clock, a policy cannot tell early
    from late, and the last proposal searches for the best policy that acts alike at all times.
    """

    def pools(self, view: View) -> bool:
        return self._steps_to_pool(view, view.data.known + view.budget.steps_left) is not None

    def _refined(self, optimum: StateProposal[TableRows], view: View) -> StateProposal[TableRows]:
        """At the end of a run, the optimum is improved for a deadline that is not shown."""
        horizon = view.deadline.horizon
        if not (view.final and view.deadline.is_hidden):
            return optimum
        if horizon * optimum.rows.rewards.size > _MAX_ASCENT_CELLS:
            return optimum
        vertex = ascend(optimum.rows, optimum.vertex, round(horizon))
        return proposal_at(self.task, optimum.rows, vertex)

    def _recount(self, view: View) -> None:
        """Count all steps afresh: at every time if they can be pooled, and else as they are."""
        steps_in_all = max(view.budget.steps_at_end, view.data.known)
        timeless = self._steps_to_pool(view, steps_in_all)
        if timeless is None:
            super()._recount(view)
            return
        pooled = Counts(self.task.dimension, len(self.task.actions), len(self.task.costs))
        pooled.add(timeless.early)
        if not pooling.fits(pooled, timeless, self.counts.capacity):
            super()._recount(view)
            return
        layers = pooling.layers(pooled, timeless)
        self.counts.spread(pooled, layers, pooling.salvage(pooled, timeless))
        self.counts.add(without_starts(view.data.steps[pooling.left_out(pooled, timeless)]))

    def _steps_to_pool(self, view: View, steps_in_all: int) -> pooling.TimelessSteps | None:
        """All steps without their clock, or None if pooling them is unsound or does not pay."""
        if view.deadline.clock is None:
            return None
        timeless = pooling.without_clock(view.data.steps, view.deadline.clock)
        if timeless is None:
            return None
        rows = table_size(timeless.early, len(self.task.actions)).rows
        if _POOLED_SAMPLES * rows > steps_in_all or pooling.time_matters(timeless):
            return None
        return timeless
