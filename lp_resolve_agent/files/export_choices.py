"""The action that each kind of policy takes within the masks."""

from __future__ import annotations

from functools import singledispatch
from typing import Any

import numpy as np

from lp_resolve_agent.files.export_masks import Allowed
from lp_resolve_agent.files.export_scores import preferences
from lp_resolve_agent.policies.graph import Tensor
from lp_resolve_agent.policies.network import NetworkPolicy
from lp_resolve_agent.spaces import ActionSet


@singledispatch
def choice(
    policy: Any, observations: Tensor, masks: Allowed, actions: ActionSet
) -> tuple[Tensor | None, Tensor]:
    """The indices [n] in the action set, if it keeps to that, and the flat actions [n, m]."""
    scores = preferences(policy, observations)
    if isinstance(policy, NetworkPolicy) and actions.continuous:
        return None, _between(actions, scores("Tanh"), masks)
    index = masks.flags.choose(scores, -np.inf).argmax()
    return index, index.rows_of(actions.table)


def _between(actions: ActionSet, controls: Tensor, masks: Allowed) -> Tensor:
    """Flat actions [n, m] for controls. A mask keeps them to the set, or to each axis's values."""
    listed, codec = np.asarray(actions.controls), actions.codec
    free = (controls * actions.radius + actions.centre).clip(codec.low, codec.high)
    free = free.graph.apply("Where", codec.integer, free("Round"), free)
    if actions.factored:
        return nearest_allowed(actions, free - codec.low, masks.flags) + codec.low
    nearness = controls @ listed.T - np.square(listed).sum(axis=1) / 2
    nearest = masks.flags.choose(nearness, -np.inf).argmax().rows_of(actions.table)
    return masks.masked.choose(nearest, free)


def nearest_allowed(actions: ActionSet, picks: Tensor, flags: Tensor) -> Tensor:
    """On each axis the allowed level nearest to picks [n, m], and the lower of two."""
    sizes = actions.mask_sizes
    levels = np.minimum(np.arange(sizes.max()), sizes[:, None] - 1)  # [m, ·] the last fills a row
    flags = flags.columns(levels + (sizes.cumsum() - sizes)[:, None])
    nearness = (picks.axis(2) - levels.astype(float))("Abs")("Neg")
    return flags.choose(nearness, -np.inf).argmax().cast(float)
