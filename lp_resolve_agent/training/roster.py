"""Which candidates propose a policy: by the user's ``model=``, or by the evidence so far."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lp_resolve_agent.base import Result, Sampler, Saved, Steps
from lp_resolve_agent.candidates.anchors.candidate import Anchors
from lp_resolve_agent.candidates.anchors.diagnosis import anchors_fail
from lp_resolve_agent.candidates.anchors.rows import AnchorRows
from lp_resolve_agent.candidates.candidate import Candidate, Shared
from lp_resolve_agent.candidates.ensemble.candidate import MAX_COORDINATES, Ensemble
from lp_resolve_agent.candidates.paired.candidate import Paired
from lp_resolve_agent.candidates.table.candidate import Table
from lp_resolve_agent.candidates.table.deadline import Deadline
from lp_resolve_agent.candidates.traits import table_size
from lp_resolve_agent.candidates.tree.candidate import Tree
from lp_resolve_agent.candidates.tree.model import StateLattice
from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.training.evidence import Evidence, weigh_model
from lp_resolve_agent.training.probe import noisy, suits

#: The candidates that keep networks from one solve to the next, and so keep the lead.
NETWORKS = ("ensemble", "paired")


def source_of(result: Result) -> str:
    """The name of the candidate that proposed a result."""
    return "anchors" if result.model in ("smooth", "local", "smooth-table") else str(result.model)


class Roster:
    """Solves take time, so prediction error shortlists. ``left`` counts the steps to come."""

    def __init__(self, shared: Shared, model: str) -> None:
        self._shared, self._model, self._recipe = shared, model, shared.settings.recipe
        self.anchors, self.tree = Anchors(shared), Tree(shared)
        self.table = (Deadline if shared.task.total else Table)(shared)
        self._evidence, self._weighed_at = Evidence(np.inf, 0.0), 0
        self._tree_at = 0.0  # the steps at which a tree is next tried
        self._on_lattice = False  # and too large for a table
        self._may_pair = model == "auto" and shared.settings.paired.pivoting
        self._probed = -1  # the steps known before the last run that weighed that
        #: The candidate that explores.
        self.lead: Candidate = self.anchors
        if model == "paired" or (shared.task.factored and self._may_pair):
            self.lead = self.paired
        elif model == "ensemble" or not shared.task.gridded:
            self.lead = self.ensemble
        if model == "table":
            shared.steps = shared.steps if shared.timing.active else None
            self._appoint(self.table)

    @cached_property
    def ensemble(self) -> Ensemble:
        return Ensemble(self._shared)

    @cached_property
    def paired(self) -> Paired:
        return Paired(self._shared)

    def __getitem__(self, source: str) -> Candidate:
        return getattr(self, source)  # type: ignore[no-any-return]

    def probe(self, sampler: Sampler) -> Iterator[Steps]:
        """Once in a run, hand the lead to paired rows if the task is large and noisy."""
        shared = self._shared
        due = self._may_pair and self._probed != shared.began and self.lead.name != "paired"
        if not (due and sampler.generative and shared.steps):
            return
        self._probed = shared.began
        if self.table.pools(shared.known + sampler.remaining):
            return
        if suits(shared, sampler.remaining, self.tree) and (yield from noisy(shared, sampler)):
            self._appoint(self.paired)

    def shortlist(self, left: int) -> Iterator[Candidate]:
        """Those to solve now, and in this order: each solve can show the need for the next."""
        shared = self._shared
        if shared.steps is None or self._model == "table" or self.lead.name in NETWORKS:
            yield self.lead
            return
        if on_tree := self._wants_tree(left):
            yield self._appoint(self.tree)
            judged = self._model == "auto" and shared.known >= self._recipe.tree_budget
            if judged and self.tree.exits > self._recipe.tree_exits:
                self._tree_at, on_tree = np.inf, False
        if not on_tree:
            if self._wants_table(left):
                if (
                    self.lead is self.table
                    and not shared.timing.active
                    and shared.all().observations.size > self._recipe.buffered
                ):
                    shared.steps = None
                yield self._appoint(self.table)
            else:
                if shared.latest is None and not left:
                    self._earlier(left)  # anchors follow a policy, and no other will come
                if not self._wants_ensemble(left):
                    self.anchors.concentration = self._concentration()
                    yield self._appoint(self.anchors)
        if self._wants_ensemble(left):
            yield self._appoint(self.ensemble)

    def restore(
        self, table: Saved | None, steps: Saved | None, result: Result | None, bundles: Saved | None
    ) -> None:
        """Go on as the learner did that left these."""
        shared = self._shared
        shared.counts, shared.latest = None, result
        if table is not None or steps is None:
            self.table.restore(table or {})
            self.lead = self.table
        if shared.steps is not None and steps is not None:
            shared.steps.restore(steps)
        else:
            shared.steps = None
        name = "paired" if bundles else str(result and result.model)
        if (name := name if name in NETWORKS else self.lead.name) in NETWORKS:
            if shared.steps is None:
                raise ValueError(f"the {name} candidate has no steps")
            vars(self).pop(name, None)  # a new one starts from the saved networks
            self._appoint(self[name])
        if bundles:
            self.paired.restore(bundles)

    def _appoint(self, candidate: Candidate) -> Candidate:
        self.lead = candidate
        if candidate is self.table:
            self.table.open()
        else:
            self._shared.counts = None
        return candidate

    def _wants_tree(self, left: int) -> bool:
        """Whether states keep to a lattice too large for a table, and the tree model fits."""
        shared, recipe, steps = self._shared, self._recipe, self._shared.all()
        in_use, budget = (
            shared.latest is not None and shared.latest.model == "tree",
            len(steps) + left,
        )
        if self._model == "tree":
            self._on_lattice = self.tree.fit() is not None
            most, seen = shared.settings.tree.tree_coordinates, steps.observations
            plain = np.count_nonzero(np.ptp(seen, axis=0)) > most or any(
                len(np.unique(x)) > max(20, 0.95 * len(x)) and (x != np.rint(x)).any()
                for x in seen.T
            )
            if not self._on_lattice and (plain or len(steps) > min(left, recipe.first_steps[1])):
                raise InvalidValueError(
                    'model="tree" needs observations that keep to even levels, such as counts, on '
                    f"at most {most} coordinates. Leave model= out."
                )
            return self._on_lattice
        due = self._tree_at < np.inf and (in_use or len(steps) >= self._tree_at or not left)
        if not (
            self._model == "auto" and due and budget >= recipe.tree_budget and self.tree.suits()
        ):
            return False
        self._tree_at, self._on_lattice = 2 * len(steps), in_use
        if not in_use and StateLattice.of(shared.task, steps, shared.settings.tree):
            rows = table_size(steps[-recipe.sized_steps :], shared.task.actions, recipe)[0]
            self._on_lattice = rows > max(budget / recipe.samples_per_row, recipe.tree_rows)
        model = self.tree.fit() if self._on_lattice else None
        return model is not None and model.rewarded and model.adequate()

    def _wants_table(self, left: int) -> bool:
        """A table is used if it predicts no worse than the model, or if the budget gives each row
        more samples than the model is worth, or is large, or the model was refuted."""
        shared, recipe, steps = self._shared, self._recipe, self._shared.all()
        in_use = self.lead is self.table
        if self._model == "auto" and self.table.pools(len(steps) + left):
            return True
        if self._model in ("smooth", "local", "tree") or (
            in_use and left and len(steps) < 2 * self._weighed_at
        ):
            return in_use
        self._weighed_at = len(steps)
        rows, noisy = table_size(steps[-recipe.sized_steps :], shared.task.actions, recipe)
        # A model stops improving past the steps that it is fitted to, and anchors blur the states
        # however well it predicts. A table does neither, and puts its samples where they count.
        saturated = (
            self._model == "auto" and len(steps) > shared.settings.anchors.model.fitted_steps
        )
        if saturated and len(steps) + left >= max(
            rows, 0 if shared.refuted else recipe.large_budget
        ):
            self._evidence = Evidence(0.0, 0.0)

        def table() -> bool:
            worth, filled = self._evidence.concentration, recipe.samples_per_row if noisy else 1
            budget = max(len(steps) + left, recipe.first_steps[0])  # fewer fit no other model
            enough = not worth or budget >= rows * max(min(worth, filled), 1)
            return self._model == "auto" and enough and math.isfinite(rows)

        if not table() and np.isfinite(rows) and (found := self._earlier(left)):
            result, known = found
            self._evidence = weigh_model(
                shared.task, result, steps[:known], steps[known:], shared.settings
            )
        return table()

    def _earlier(self, left: int) -> tuple[Result, int] | None:
        """A solve on anchors that knows only the first of the steps, and their number."""
        shared, last = self._shared, self._shared.latest
        if last is not None and isinstance(last.rows, AnchorRows):
            return (last, shared.solved) if shared.solved < shared.known else None
        if shared.known < 3 or (left and self.lead is not self.table):
            return None
        known = 2 * shared.known // 3
        shared.latest, shared.solved = self.anchors.on_first(known), known
        return shared.latest, known

    def _wants_ensemble(self, left: int) -> bool:
        shared, recipe, last = self._shared, self._recipe, self._shared.latest
        if self._model != "auto" or shared.task.dimension > MAX_COORDINATES or not shared.steps:
            return False
        if (
            last is None
            or shared.known + left < recipe.ensemble_budget[0]
            or not self.anchors.rewarded
        ):
            return False
        waiting = bool(self._on_lattice and left and shared.known < recipe.tree_budget)
        return anchors_fail(shared.task, shared.all(), last, waiting, recipe)

    def _concentration(self) -> float | None:
        """The weight of the model as a prior, if a row's own samples are to count beside it.

        The LP favours rows whose samples were lucky, so a small gain is not worth having.
        """
        (worth, gain), recipe = self._evidence, self._recipe
        if self._model == "smooth-table" or (self._model == "auto" and gain >= recipe.least_gain):
            return float(np.clip(worth, recipe.concentrations[-1], recipe.concentrations[0]))
        return None
