"""Paired rows under cost limits: the network's heads for the costs give a policy at any prices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Proposal, Solution, Task
from lp_resolve_agent.candidates.candidate import PricedPlan
from lp_resolve_agent.candidates.judges import Judge, SimulationJudge, Trials
from lp_resolve_agent.candidates.paired.fit import Fit
from lp_resolve_agent.candidates.paired.sample import Sample
from lp_resolve_agent.candidates.paired.values import settled
from lp_resolve_agent.play.imagined import StepSampler
from lp_resolve_agent.policies.q_network import QPolicy


@dataclass(frozen=True)
class PairedPlan(PricedPlan):
    task: Task
    fit: Fit
    sample: Sample
    previous: QPolicy  # the policy before the last fit
    judge_model: StepSampler
    rng: np.random.Generator

    @property
    def usual_prices(self) -> FloatArray:
        return self.sample.steps.usual_prices

    def best(self, prices: FloatArray) -> Proposal:
        """The greedy policy. Only those that enter a mixture are worth a solution."""
        return Proposal(Solution.unsolved(), self.fit.policy(prices), "paired")

    def unpriced(self, proposal: Proposal) -> Proposal:
        policy = proposal.policy
        assert isinstance(policy, QPolicy)
        recent = self.sample.steps[self.sample.recent]
        basis = self.fit.basis.copy()
        basis[self.sample.recent] = policy.search(recent.next_observations, recent.next_masks)
        return settled(policy, self.previous, self.sample, basis)

    def judge(self, trials: Trials) -> Judge:
        return SimulationJudge(
            self.task, self.judge_model, len(self.sample.steps), trials, self.rng
        )
