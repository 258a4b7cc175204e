"""The candidate for an MDP that is given as arrays. It takes no step."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import (
    Proposal,
    Saved,
    Solution,
    Steps,
    Task,
    TradeOff,
    checked,
    checked_indices,
)
from lp_resolve_agent.candidates.arrays.mdp import KnownMDP
from lp_resolve_agent.candidates.arrays.solver import (
    ExactPolicy,
    ExactSolver,
    Occupancy,
    parts_of,
)
from lp_resolve_agent.candidates.candidate import NO_PRICES, Candidate, Decided, Plan
from lp_resolve_agent.candidates.mixture import excesses
from lp_resolve_agent.candidates.view import View
from lp_resolve_agent.play.player import Player
from lp_resolve_agent.policies.known import KnownMixture, KnownPolicy


@dataclass(frozen=True, eq=False)
class _ExactProposal(Proposal):
    """An optimal policy. The duals, and all that needs them, are found when they are first read."""

    policy: ExactPolicy
    solver: ExactSolver
    limits: FloatArray | None  # [C] that it was solved for; a file does not say
    prices: FloatArray  # [C]

    def completed(self) -> Proposal:
        return self._completed

    def trade_off(self) -> TradeOff | None:
        return self._trade_off if len(self.prices) else None

    @cached_property
    def _occupancy(self) -> Occupancy:
        return self.solver.occupancy(self.policy)

    @cached_property
    def _completed(self) -> Proposal:
        solution = self.solver.solution(self.policy, self._occupancy, self.prices)
        forecast = self.solver.forecast(self._occupancy.mean)
        return Proposal(solution, self.policy, self.model, forecast=forecast)

    @cached_property
    def _trade_off(self) -> TradeOff:
        mean = self._occupancy.mean
        limits = mean[1:] if self.limits is None else self.limits
        return TradeOff(self.solver.curve(limits, self.prices, mean), mean)


class Arrays(Candidate):
    """Solves a known MDP exactly, under any cost limits."""

    name = "arrays"
    keeps_lead = True
    needs_steps = False

    def __init__(self, task: Task, rng: np.random.Generator, mdp: KnownMDP) -> None:
        super().__init__(task, rng)
        self._solver = ExactSolver(task, mdp)

    def explore(self, view: View, player: Player, most: int) -> Iterator[Steps]:
        return iter(())

    def fit(self, view: View) -> Plan:
        limits = view.limits.levels
        if not self.task.costs:
            return Decided(self._proposal(self._solver.best(), limits, NO_PRICES))
        optimum = self._solver.best_within(limits)
        advice = None
        if optimum.over_limit.any():
            least = excesses(self.task, optimum.costs, limits, optimum.over_limit)
            advice = (
                f"The cost limit cannot be met: the least cost is {least}. The agent keeps that "
                "cheapest policy. Raise agent.cost_limit and call update()."
            )
        return Decided(self._proposal(optimum.policy, limits, optimum.prices), advice)

    def save(self, view: View) -> Saved:
        """The arrays, which ``restore_mdp`` reads before there is a candidate to restore."""
        return _saved_mdp(self._solver.mdp)

    def save_champion(self, champion: Proposal) -> Saved:
        """The policy alone, since the arrays give all the rest."""
        assert isinstance(champion, _ExactProposal)
        parts = parts_of(champion.policy)
        saved = {
            "actions": np.array([part.actions for part in parts]),
            "values": parts[0].values,
            "action_values": parts[0].action_values,
        }
        if isinstance(champion.policy, KnownMixture):
            saved["weights"] = champion.policy.weights
            saved["chances"] = champion.policy.chances
            saved["prices"] = champion.prices
        return saved

    def restore_champion(self, saved: Saved) -> Proposal:
        task = self.task
        shape = self._solver.mdp.place_shape
        places = math.prod(shape)
        part_count = len(saved["actions"])
        values = checked(saved, "values", float, places)
        actions = checked_indices(saved, "actions", len(task.actions), part_count, places)
        action_values = saved["action_values"].reshape(places, len(task.actions))
        if not np.isfinite(action_values[np.arange(places), actions]).all():
            raise ValueError("the stored policy takes a forbidden action")
        parts = tuple(
            KnownPolicy(task.actions, shape, taken, values, action_values) for taken in actions
        )
        if not task.costs:
            return self._proposal(parts[0], None, NO_PRICES)
        weights = checked(saved, "weights", float, part_count)
        chances = checked(saved, "chances", float, places, part_count)
        prices = checked(saved, "prices", float, len(task.costs))
        return self._proposal(KnownMixture(parts, weights, weights, chances), None, prices)

    def _proposal(
        self, policy: ExactPolicy, limits: FloatArray | None, prices: FloatArray
    ) -> Proposal:
        return _ExactProposal(Solution.unsolved(), policy, "table", self._solver, limits, prices)


def _saved_mdp(mdp: KnownMDP) -> Saved:
    """The arrays of an MDP, with its successors in the three parts of the CSR format."""
    return {
        "data": mdp.successors.data,
        "indices": mdp.successors.indices,
        "indptr": mdp.successors.indptr,
        "rewards": mdp.rewards,
        "costs": mdp.costs,
        "mu": mdp.mu,
        "horizon": mdp.horizon,
    }


def restore_mdp(saved: Saved, task: Task) -> KnownMDP:
    """The MDP that ``_saved_mdp`` described, after checking that it fits the task."""
    states = int(task.high[0]) + 1
    horizon = int(checked(saved, "horizon", int))
    moves = sparse.csr_array(
        (saved["data"], saved["indices"], saved["indptr"]),
        shape=(states * len(task.actions), states),
    )
    moves.check_format()  # SciPy's products trust the indices.
    clock_bounds = [horizon] if horizon else []
    if task.high[1:].tolist() != clock_bounds:
        raise ValueError("the stored horizon does not fit the observations")
    costs = checked(saved, "costs", float, states, len(task.actions), len(task.costs))
    rewards = saved["rewards"].reshape(states, len(task.actions))
    mu = checked(saved, "mu", float, states)
    return KnownMDP.of(moves, rewards, costs, mu, horizon)
