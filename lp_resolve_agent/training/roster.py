"""Which candidate explores and proposes: by the user's ``model=``, or by the evidence so far.

Solves take time, so the error of prediction picks the candidates, and the race then judges them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from lp_resolve_agent.base import Proposal, Sampler, Saved, Steps, Task
from lp_resolve_agent.candidates.anchors.diagnosis import anchors_fail
from lp_resolve_agent.candidates.anchors.rows import AnchorRows
from lp_resolve_agent.candidates.arrays.mdp import KnownMDP
from lp_resolve_agent.candidates.candidate import Candidate, Explorer
from lp_resolve_agent.candidates.ensemble.candidate import MAX_COORDINATES, new_scale
from lp_resolve_agent.candidates.on_states import StateProposal, guide_on
from lp_resolve_agent.candidates.paired.candidate import Paired
from lp_resolve_agent.candidates.traits import has_dense_rewards
from lp_resolve_agent.candidates.view import View
from lp_resolve_agent.play.player import Player
from lp_resolve_agent.policies.axes import long_axes
from lp_resolve_agent.training.candidates import NAMES, Candidates
from lp_resolve_agent.training.evidence.paired import calls_for_pairs
from lp_resolve_agent.training.evidence.table import EarlierSolve, TableEvidence
from lp_resolve_agent.training.evidence.tree import TreeEvidence, can_use_forced_tree
from lp_resolve_agent.training.evidence.units import speaks_against_units, suggests_units
from lp_resolve_agent.training.experience import Experience
from lp_resolve_agent.training.settings import Hyperparameters

_GLANCE = 50  # steps, after which model="tree" is refused if it cannot take the task
_LEAST_ENSEMBLE_BUDGET = 500  # fewer steps do not train its networks
# With more numbers than this in the stored observations, a leading table is final; bounds memory.
_MOST_STORED_NUMBERS = 2_000_000
_UNITS_ON_TRIAL = 1_000  # steps, after which the evidence for units no longer changes
_EARLY_IN_CALL = 0.75  # With this share of the budget left, the last fit is still to come.
_FEWEST_TO_HOLD_OUT = 3  # steps, of which the last third judges a model of the others


class Roster:
    """Names the lead, and keeps what the last fit left for the next one.

    Args:
        model: What the user passed as ``model=``.
        view: Gives the view of the run as it stands.
        arrays: The MDP, if it is known.
    """

    #: The candidate that explores, and whose proposal counts.
    lead: Candidate

    def __init__(
        self,
        task: Task,
        rng: np.random.Generator,
        model: str,
        settings: Hyperparameters,
        experience: Experience,
        view: Callable[[], View],
        arrays: KnownMDP | None = None,
    ) -> None:
        self._rng = rng
        self._model = model
        self._settings = settings
        self._experience = experience
        self._view = view
        self._arrays = arrays
        self._may_pair = model == "auto" and settings.pivoting
        #: The last solve of any candidate. Exploration follows it, and the next fit starts from it.
        self.guide: Proposal | None = None
        self.steps_at_last_fit = 0
        self._next_challenge = 0  # in steps
        #: Whether real episodes earned far less than the last model that played had promised.
        self.refuted = False
        if model == "table" and not experience.is_rewritten:
            experience.let_go_of_steps()  # No other candidate will need the steps themselves.
        self._make_candidates(task)

    def start_afresh(self, task: Task) -> None:
        """Begin with new candidates for this task. The steps stay, and so do paired rows' links."""
        earlier = self.lead
        self._make_candidates(task)
        if isinstance(earlier, Paired) and self._experience.known:
            self.candidates.paired.take_over(earlier)
            self._appoint(self.candidates.paired)

    def _make_candidates(self, task: Task) -> None:
        self.candidates = Candidates(task, self._rng, self._model, self._settings, self._arrays)
        self._for_tree = TreeEvidence(self.candidates.tree)
        self._for_table = TableEvidence(self._settings, may_choose=self._model == "auto")
        self._probed_at: int | None = None  # the steps known before the last call that probed
        self.guide = None
        self._experience.counts = None
        self._appoint(self._first_lead(task))

    def shortlist(self) -> Iterator[Candidate]:
        """The candidates to fit now, each of which becomes the lead.

        The caller fits one before it asks for the next, since a solve can call for another.
        """
        if self._units_fail():
            self._appoint(self._lead_without_units(self.lead.task))
            budget = self._view().budget
            if self.lead.name == "paired" and budget.steps_left > _EARLY_IN_CALL * budget.total:
                return  # A fit before it has any paired rows would learn the noise by heart.
        if self._is_catalogue():
            self._appoint(self.candidates.ensemble)
        if self.lead.keeps_lead or self._table_is_final:
            yield self.lead
            return
        stays_on_tree = False
        if self._wants_tree():
            yield self._appoint(self.candidates.tree)
            stays_on_tree = self._model == "tree" or self._for_tree.survives_solve(self._view())
        if not stays_on_tree:
            yield from self._table_or_anchors()
        if self._wants_ensemble():
            yield self._appoint(self.candidates.ensemble)

    def probe(self, player: Player) -> Iterator[Steps]:
        """Once in a call, hand the lead to paired rows if the task is of their kind."""
        view = self._view()
        candidates = self.candidates
        due = self._may_pair and self._probed_at != view.budget.steps_at_start
        if not (due and view.data.has_steps):
            return
        if self.lead.name in ("paired", "units"):
            return
        self._probed_at = view.budget.steps_at_start
        if candidates.table.pools(view):
            return
        if (yield from calls_for_pairs(view, player, candidates)):
            self._appoint(candidates.paired)

    def challenge(self, sampler: Sampler) -> bool:
        """Hand the lead to a challenger if one is due, and say whether one was."""
        challenger = self._challenger(sampler)
        if challenger is None or challenger is self.lead:
            return False
        self._appoint(challenger)
        self.refuted = False
        return True

    def reinstate(self, name: str, guide: Proposal) -> None:
        """Give the lead back to a candidate whose challenger has lost, until the steps double."""
        self._appoint(self.candidates[name])
        self.guide = guide
        self._next_challenge = 2 * self._experience.known

    def capped(self, steps: int) -> int:
        """The most that the next round may take, of so many steps."""
        if self._model == "tree" and not self._experience.known:
            return min(steps, _GLANCE)
        return steps

    def explorer(self) -> Explorer:
        """What explores in the user's own loop. A table's walk serves until the lead can."""
        view = self._view()
        return self.lead.explorer(view) or self.candidates.table.explorer(view)

    def recalled(self, name: str) -> Candidate:
        """A candidate that no longer leads, made ready for one more fit."""
        candidate = self.candidates[name]
        if candidate is self.candidates.table:
            self.candidates.table.open(self._experience)
        return candidate

    def restore_lead(self, name: str, state: Saved) -> None:
        """Go on with a saved lead. One that keeps nothing between fits is chosen afresh."""
        candidate = self.candidates[name]
        candidate.restore(state, self._view())
        if candidate is self.candidates.table:
            self.lead = candidate
            self._experience.counts = self.candidates.table.counts
        elif self._experience.store is None and candidate.needs_steps:
            raise ValueError(f"the {name} candidate has no steps")
        elif candidate.keeps_lead:
            self._appoint(candidate)
        elif self.lead.name == "units" and not self.lead.task.needs_units:
            self._appoint(self._lead_without_units(self.lead.task))

    def _challenger(self, sampler: Sampler) -> Candidate | None:
        """What may do better than a model that has settled, or that real episodes have refuted.

        Where steps are noisy and each one counts, a model's errors can hold its policy back, and
        paired rows need no model. Online they have no pairs, and only quantities are worth it.
        """
        view = self._view()
        if not (self._may_pair and self.lead.name in ("anchors", "ensemble")):
            return None
        if view.data.known <= self._next_challenge or self._for_tree.is_awaited(view):
            return None
        if not (self.refuted or self.lead.has_settled(view)):
            return None
        if not (sampler.draws and has_dense_rewards(view.data.steps)):
            return None
        if sampler.generative or long_axes(view.task.actions).any():
            return self.candidates.paired
        if self.refuted and view.task.dimension <= MAX_COORDINATES:
            return self.candidates.ensemble
        return None

    def _first_lead(self, task: Task) -> Candidate:
        if self._arrays is not None:
            return self.candidates.arrays
        if self._model == "table":
            return self.candidates.table
        if self._model in NAMES and self.candidates[self._model].keeps_lead:
            return self.candidates[self._model]
        if task.needs_units or (self._model == "auto" and suggests_units(task)):
            return self.candidates.units
        return self._lead_without_units(task)

    def _lead_without_units(self, task: Task) -> Candidate:
        if task.actions.factored and self._may_pair:
            return self.candidates.paired
        # Anchors begin with random steps, which are also the evidence for a tree or a table.
        return self.candidates.anchors if task.actions.gridded else self.candidates.ensemble

    def _appoint(self, candidate: Candidate) -> Candidate:
        """Make a candidate the lead. Steps are counted only while the table is."""
        self.lead = candidate
        if candidate is not self.candidates.table:
            self._experience.counts = None
        elif self._experience.counts is None:
            self._experience.counts = self.candidates.table.open(self._experience)
        return candidate

    @property
    def _table_is_final(self) -> bool:
        """Whether the user chose a table, or only its counts are left of the steps."""
        return self._model == "table" or self._experience.store is None

    def _table_or_anchors(self) -> Iterator[Candidate]:
        """The table if the evidence is for it, and else anchors, unless they have failed."""
        if self._wants_table():
            self._let_go_of_many_steps()
            yield self._appoint(self.candidates.table)
            return
        if self.guide is None and not self._view().budget.steps_left:
            self._earlier_solve()  # Anchors are placed along a policy, and no other will come.
        if not self._wants_ensemble():
            anchors = self.candidates.anchors
            anchors.prior_weight = self._for_table.prior_weight(self._model == "smooth-table")
            yield self._appoint(anchors)

    def _units_fail(self) -> bool:
        """Whether the spaces made the units the lead, and the first steps speak against that."""
        is_on_trial = self.guide is None or self.steps_at_last_fit < _UNITS_ON_TRIAL
        if self._model != "auto" or self.lead.name != "units" or not is_on_trial:
            return False
        return speaks_against_units(self.candidates.units, self._view())

    def _is_catalogue(self) -> bool:
        """Whether episodes are products of unlike scale, which only the ensemble takes as alike."""
        view = self._view()
        may_switch = self._model == "auto" and self.lead.name in ("anchors", "paired")
        return may_switch and view.task.dimension <= MAX_COORDINATES and new_scale(view) is not None

    def _wants_tree(self) -> bool:
        if self._model == "tree":
            return can_use_forced_tree(self.candidates.tree, self._view())
        return self._model == "auto" and self._for_tree.is_for(self._view())

    def _wants_table(self) -> bool:
        view = self._view()
        in_use = self.lead is self.candidates.table
        if self._model == "auto" and self.candidates.table.pools(view):
            return True
        if self._model not in ("auto", "smooth-table"):
            return in_use
        return self._for_table.is_for(view, in_use, self.refuted, self._earlier_solve)

    def _wants_ensemble(self) -> bool:
        view = self._view()
        if self._model != "auto" or view.task.dimension > MAX_COORDINATES:
            return False
        guide = self.guide
        if not (isinstance(guide, StateProposal) and guide.rewarded and view.data.has_steps):
            return False
        if view.data.known + view.budget.steps_left < _LEAST_ENSEMBLE_BUDGET:
            return False
        return anchors_fail(view.task, view.data.steps, guide, self._for_tree.is_awaited(view))

    def _let_go_of_many_steps(self) -> None:
        """Keep only the counts, if the table already leads and the steps take much memory."""
        experience = self._experience
        if self.lead is not self.candidates.table or experience.is_rewritten:
            return
        if experience.steps.observations.size > _MOST_STORED_NUMBERS:
            experience.let_go_of_steps()

    def _earlier_solve(self) -> EarlierSolve | None:
        """A solve on anchors without the latest steps, if one is at hand or worth making."""
        view = self._view()
        known = view.data.known
        solve = guide_on(AnchorRows, self.guide)
        if solve is not None:
            is_earlier = self.steps_at_last_fit < known
            return EarlierSolve(solve, self.steps_at_last_fit) if is_earlier else None
        anchors_will_solve = view.budget.steps_left > 0 and self.lead is not self.candidates.table
        if known < _FEWEST_TO_HOLD_OUT or anchors_will_solve:
            return None
        self.steps_at_last_fit = 2 * known // 3
        solve = self.candidates.anchors.solve_on_first(view, self.steps_at_last_fit)
        self.guide = solve
        return EarlierSolve(solve, self.steps_at_last_fit)
