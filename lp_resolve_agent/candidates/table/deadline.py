"""The table under the total criterion, which plans for the time that is left."""

from __future__ import annotations

from lp_resolve_agent.base import Result
from lp_resolve_agent.base.counts import Counts
from lp_resolve_agent.candidates.exact import result_of
from lp_resolve_agent.candidates.table import pooling
from lp_resolve_agent.candidates.table.ascent import ascend
from lp_resolve_agent.candidates.table.candidate import Table, without_starts
from lp_resolve_agent.candidates.table.rows import TableRows
from lp_resolve_agent.candidates.traits import table_size

#: The samples that the budget must give each row without the clock. With fewer, a model that
#: generalises does better than pooling.
_POOLED_SAMPLES = 15
#: The most rows, times the horizon, for which the ascent is run. It bounds time and memory.
_MAX_ASCENT_CELLS = 20_000_000


class Deadline(Table):
    """A table for episodes that end at a deadline.

    If the observation shows a clock that does not move the other coordinates, a step at one time
    tells of all times, so the steps are pooled. If it shows no clock, a policy cannot tell early
    from late, and the last proposal searches for the best policy that acts alike at all times.
    """

    def pools(self, budget: int) -> bool:
        """Whether steps at different times would be pooled, given ``budget`` steps in all."""
        return self._steps_to_pool(budget) is not None

    def propose(self, final: bool) -> Result | None:
        """The optimum of the table's LP, improved at the end if the deadline is not shown."""
        result = super().propose(final)
        timing = self.shared.timing
        if result is None or not (final and timing.blind):
            return result
        rows = result.rows
        assert isinstance(rows, TableRows) and result.vertex is not None
        if timing.horizon * rows.rewards.size > _MAX_ASCENT_CELLS:
            return result
        vertex = ascend(rows, result.vertex, round(timing.horizon))
        return result_of(self.task, rows, vertex, self.settings)

    def _recount(self, counts: Counts) -> None:
        """Count all steps afresh: at every time if they can be pooled, and else as they are."""
        shared = self.shared
        timeless = self._steps_to_pool(max(shared.began + shared.budget, shared.known))
        if timeless is None:
            super()._recount(counts)
            return
        pooled = Counts(self.task.dimension, self.task.actions, len(self.task.costs))
        pooled.add(timeless.early)
        if not pooling.fits(pooled, timeless, counts.capacity):
            super()._recount(counts)
            return
        counts.spread(pooled, pooling.layers(pooled, timeless), pooling.salvage(pooled, timeless))
        counts.add(without_starts(shared.all()[pooling.left_out(pooled, timeless)]))

    def _steps_to_pool(self, budget: int) -> pooling.TimelessSteps | None:
        """All steps without their clock, or None if pooling them is unsound or does not pay."""
        timeless = pooling.without_clock(self.shared.all(), self.shared.timing.clock)
        if timeless is None:
            return None
        rows = table_size(timeless.early, self.task.actions, self.settings.recipe)[0]
        if _POOLED_SAMPLES * rows > budget or pooling.time_matters(timeless):
            return None
        return timeless
