"""The candidate whose model shares the moves of a lattice among the states of a region."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.candidates.candidate import (
    BehaviourExplorer,
    Candidate,
    Decided,
    Explorer,
    Plan,
)
from lp_resolve_agent.candidates.exact import ExactPlan, solve_exactly
from lp_resolve_agent.candidates.on_states import StateProposal, guide_on
from lp_resolve_agent.candidates.traits import has_dense_rewards
from lp_resolve_agent.candidates.tree.envelope import envelope_rows, envelope_size, exit_charge
from lp_resolve_agent.candidates.tree.exploration import collect
from lp_resolve_agent.candidates.tree.lattice import StateLattice
from lp_resolve_agent.candidates.tree.model import TreeModel
from lp_resolve_agent.candidates.tree.rows import TreeRows
from lp_resolve_agent.candidates.tree.settings import TreeSettings
from lp_resolve_agent.candidates.view import View
from lp_resolve_agent.play.behaviours import bursts, greedy
from lp_resolve_agent.play.player import Player

#: A round, as a multiple of all steps before it. The model learns from any step, so few solves do.
_ROUND_GROWTH = 2.0


class _Solved(NamedTuple):
    """An envelope and its solution."""

    rows: TreeRows  # with no prices on the costs
    proposal: StateProposal[TreeRows]  # at the last prices


class Tree(Candidate):
    """Solves exactly on an envelope: the states that its policy is likely to visit."""

    name = "tree"
    most_refits = 4

    def __init__(self, task: Task, rng: np.random.Generator, settings: TreeSettings) -> None:
        super().__init__(task, rng)
        self.settings = settings
        self._model: TreeModel | None = None

    def explore(self, view: View, player: Player, most: int) -> Iterator[Steps]:
        """Take one round of steps around the last solve."""
        return collect(player, _last_solve(view), view.round_size(most, _ROUND_GROWTH), self.rng)

    def explorer(self, view: View) -> Explorer | None:
        """The last policy, with bursts of random actions."""
        guide = guide_on(TreeRows, view.guide)
        if guide is None:
            return None
        behaviour = bursts(greedy(guide.policy), len(self.task.actions), math.inf, self.rng)
        return BehaviourExplorer(self.task.actions, behaviour)

    def fit(self, view: View) -> Plan | None:
        """The LP on an envelope, or None if the steps do not keep to a lattice."""
        model = self.model_of(view.data.steps)
        if model is None:
            return None
        rows, proposal = self._solve_envelope(model, view)
        if self.task.costs:
            return ExactPlan(self.task, rows, proposal, view.limits.horizon, view.solver)
        if view.solver:
            proposal = solve_exactly(self.task, rows, proposal, view.solver)
        return Decided(proposal)

    # What the roster asks.

    def lattice_of(self, steps: Steps) -> StateLattice | None:
        """The lattice that the steps keep to, if there is one."""
        return StateLattice.of(self.task, steps, self.settings)

    def model_of(self, steps: Steps) -> TreeModel | None:
        """The model of these steps, or None if they keep to no lattice. The last one is reused."""
        if self._model is None or self._model.steps is not steps:
            lattice = self.lattice_of(steps)
            self._model = None if lattice is None else TreeModel(self.task, lattice, steps)
        return self._model

    def suits(self, steps: Steps) -> bool:
        """Whether the task is like a store or a queue, in which every step counts a little.

        On the way to a goal, a rare misfit decides all, and the test of the model misses rare ones.
        """
        if self.task.average:
            return True
        if self.task.total or self.task.dimension <= 1:
            return False
        return has_dense_rewards(steps)

    def exit_share(self, view: View) -> float:
        """The share of the steps of its last policy that leave the envelope."""
        solve = _last_solve(view)
        return float(np.average(solve.rows.exits_at(solve.vertex), weights=solve.vertex.duals))

    def _solve_envelope(self, model: TreeModel, view: View) -> _Solved:
        """An envelope around the last solution and around a hopeful one, and its solution.

        A policy that is charged for leaving never finds what is better outside. So a solve with
        free exits shows where to look, and what the slope of the values is.
        """
        task = self.task
        prices = view.limits.prices
        starts = view.data.starts
        size = envelope_size(model, view.final, self.settings)

        def solve(guides: list[StateProposal[TreeRows]], charge: float) -> _Solved:
            rows = envelope_rows(model, starts, size, guides, charge)
            priced = rows if prices is None else rows.priced(prices, task.gamma, task.average)
            return _Solved(rows, solve_exactly(task, priced, guides[0] if guides else None, None))

        guide = guide_on(TreeRows, view.guide)
        guides = [] if guide is None else [guide]
        passes = 1
        if view.final:
            passes += 1
        if not guides:
            passes += 1
        for _ in range(passes):
            hopeful = solve(guides, charge=0.0)
            if not hopeful.rows.exits[hopeful.rows.allowed].any():
                return hopeful  # No step leaves the envelope, so a charge would change nothing.
            cautious = solve([*guides, hopeful.proposal], exit_charge(model, hopeful.proposal))
            guides = [cautious.proposal]
        return cautious


def _last_solve(view: View) -> StateProposal[TreeRows]:
    """The guide, which is the tree's own whenever the tree leads."""
    guide = guide_on(TreeRows, view.guide)
    assert guide is not None
    return guide
