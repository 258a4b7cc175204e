"""From trained networks to proposals, with the LP solved only where its values are needed."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Proposal, Solution, Task
from lp_resolve_agent.candidates.candidate import PricedPlan
from lp_resolve_agent.candidates.ensemble.actor_critic import ActorCritic
from lp_resolve_agent.candidates.ensemble.critic_lp import LPDraws, solve_critic_lp
from lp_resolve_agent.candidates.ensemble.model.neural_model import NeuralModel
from lp_resolve_agent.candidates.ensemble.model.priced import PricedModel
from lp_resolve_agent.candidates.ensemble.settings import EnsembleSettings
from lp_resolve_agent.candidates.judges import Judge, SimulationJudge, Trials
from lp_resolve_agent.networks import one_thread


@dataclass(frozen=True, eq=False)
class _Draft(Proposal):
    """An actor whose LP is not solved yet. Its values are the critic's, up to a constant."""

    solve: Callable[[], Proposal]

    def completed(self) -> Proposal:
        return self.solve()


@dataclass(frozen=True)
class Trained:
    """The model and the networks, as a fit left them."""

    task: Task
    model: NeuralModel
    networks: ActorCritic
    settings: EnsembleSettings
    solver: str | None

    def solve(self, rng: np.random.Generator) -> Proposal:
        """The actor, with the values and the solution of the LP on the critic's features."""
        return self._solve(LPDraws.of(self.task, self.model, self.settings, rng))

    def draft(self, rng: np.random.Generator) -> Proposal:
        """The actor, whose LP waits until it has won the race or its solution is asked for.

        Training goes on meanwhile, so the draft keeps a copy of the model and of the networks. Its
        random numbers are drawn now, so that looking at a solution never changes the run.
        """
        draws = LPDraws.of(self.task, self.model, self.settings, rng)
        not_copied = {id(part): part for part in (self.task, self.task.actions, rng)}
        frozen = copy.deepcopy(self, memo=not_copied)
        return frozen.unsolved(cache(lambda: frozen._solve(draws)))

    def unsolved(self, solve: Callable[[], Proposal]) -> Proposal:
        """The actor as a proposal that ``solve`` completes."""
        critic = self.networks.critic
        weights = np.array([critic.scale * self.model.scales.unit])
        if self.model.scale is not None:  # Its features begin with a 1.
            weights = np.append(0, weights)
        actor = self.networks.actor.network
        policy = self.model.policy_of(actor, critic.network, weights)
        return _Draft(Solution.unsolved(), policy, "ensemble", solve)

    def _solve(self, draws: LPDraws) -> Proposal:
        with one_thread():
            return solve_critic_lp(self.task, self.model, self.networks, draws, self.solver)


class EnsemblePlan(PricedPlan):
    """Networks that take the prices of the costs as inputs, and so have a policy for any prices."""

    def __init__(
        self, trained: Trained, world: PricedModel, steps_known: int, rng: np.random.Generator
    ) -> None:
        self._trained = trained
        self._world = world
        self._steps_known = steps_known
        self._rng = rng

    @property
    def usual_prices(self) -> FloatArray:
        return self._trained.model.scales.prices

    def best(self, prices: FloatArray) -> Proposal:
        networks = self._trained.networks.with_last_inputs(self._world.coordinates(prices))
        at_prices = replace(self._trained, networks=networks)
        return at_prices.unsolved(lambda: at_prices.solve(self._rng))

    def unpriced(self, proposal: Proposal) -> Proposal:
        """The critic values the reward less the costs, so only the LP can tell the reward's own."""
        return proposal.completed()

    def judge(self, trials: Trials) -> Judge:
        trained = self._trained
        return SimulationJudge(trained.task, trained.model, self._steps_known, trials, self._rng)
