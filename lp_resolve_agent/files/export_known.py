"""The policies of an MDP that was given as arrays, whose observations index their tables."""

from __future__ import annotations

from typing import Any

import numpy as np

from lp_resolve_agent.files.export_scores import preferences
from lp_resolve_agent.policies.graph import Tensor
from lp_resolve_agent.policies.known import KnownMixture, KnownPolicy
from lp_resolve_agent.policies.mixed import MixedPolicy


@preferences.register
def _of_arrays(policy: KnownPolicy, observations: Tensor) -> Tensor:
    return _places(policy, observations).rows_of(policy.scores(np.arange(len(policy.values))))


def shares_of(policy: MixedPolicy, observations: Tensor) -> list[Any]:
    """The chance of each part: a number, or [n, 1] if it depends on the observation."""
    if not isinstance(policy, KnownMixture):
        return list(policy.shares)
    chances = _places(policy.parts[0], observations).rows_of(policy.chances)
    return [chances.columns([part]) for part in range(len(policy.parts))]


def _places(policy: KnownPolicy, observations: Tensor) -> Tensor:
    inside = observations.clip(0.0, np.subtract(policy.shape, 1.0))("Round")("Equal", observations)
    places = (observations * np.cumprod([1.0, *policy.shape[:-1]])).sum(1).cast(np.int64)
    return places.provided(inside, f"the_observation_is_not_in_the_arrays_{places.name}")
