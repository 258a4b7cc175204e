"""The steps from before a change. No learner reads them, and a saved file keeps them."""

from __future__ import annotations

from typing import NamedTuple

from lp_resolve_agent.base import Saved, Store, Task, checked
from lp_resolve_agent.base.counts import Counts
from lp_resolve_agent.base.drift import Change, Outcome, OutcomeKind
from lp_resolve_agent.training.drift.outcomes import listed_outcomes


class Past(NamedTuple):
    change: Change  # the latest
    records: tuple[Saved, ...]  # for each change, the "steps" before it or a table's "counts"

    def save(self) -> Saved:
        change = self.change
        return {
            "quantity": change.outcome.kind.value,
            "place": change.outcome.place,
            "shift": change.shift,
            "since": change.since,
            "noticed": change.noticed,
            "records": list(self.records),
        }

    @staticmethod
    def restore(saved: Saved, task: Task) -> Past:
        """What ``save`` described, after checking that it fits the task."""
        outcome = Outcome(OutcomeKind(saved["quantity"]), int(checked(saved, "place", int)))
        if outcome not in listed_outcomes(task):
            raise ValueError("its drift names what does not exist")
        for record in saved["records"]:
            if record["steps"] is None:
                Counts(task.dimension, len(task.actions), len(task.costs)).restore(record["counts"])
            else:
                Store(task).restore(record["steps"])
        change = Change(
            outcome,
            shift=float(checked(saved, "shift", float)),
            since=int(checked(saved, "since", int)),
            noticed=int(checked(saved, "noticed", int)),
        )
        return Past(change, tuple(saved["records"]))
