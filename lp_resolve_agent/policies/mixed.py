"""A policy that randomises among others, and the form in which any policy is deployed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Choices, Policy
from lp_resolve_agent.fixed.policy import RowPolicy
from lp_resolve_agent.policies.anchors import AnchorPolicy
from lp_resolve_agent.policies.table import TabularPolicy


@dataclass(frozen=True)
class MixedPolicy(Policy):
    """At each step, one of K deterministic policies is drawn to choose. The likeliest is first."""

    parts: tuple[Policy, ...]
    shares: FloatArray  # [K] the chance of each
    weights: FloatArray  # [K] its share of the occupancy, and so of the value

    def act(
        self,
        observations: FloatArray,
        masks: BoolArray | None,
        rng: np.random.Generator | None = None,
    ) -> Choices:
        if rng is None:
            return self.parts[0].act(observations, masks)
        drawn = self.shares.cumsum()[:-1].searchsorted(rng.random(len(observations)), "right")
        chosen, order = [], np.argsort(drawn, kind="stable")
        for part in np.unique(drawn):
            rows = drawn == part
            allowed = None if masks is None else masks[rows]
            chosen.append(self.parts[part].act(observations[rows], allowed))
        return np.asarray(np.concatenate(chosen)[np.argsort(order)])

    def preferences(self, observations: FloatArray) -> FloatArray:
        return self.parts[0].preferences(observations)

    def value(self, observations: FloatArray) -> FloatArray:
        return self.weights @ np.array([part.value(observations) for part in self.parts])


def deployed(policy: Policy) -> Policy:
    """The policy with exact searches for neighbours, so that an exported copy chooses alike.

    Learning can do with the quicker ones, which differ only near a tie.
    """
    if isinstance(policy, MixedPolicy):
        return replace(policy, parts=tuple(map(deployed, policy.parts)))
    if isinstance(policy, AnchorPolicy):
        return replace(policy, scores=replace(policy.scores, exact=True))
    return replace(policy, exact=True) if isinstance(policy, TabularPolicy | RowPolicy) else policy
