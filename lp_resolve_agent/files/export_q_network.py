"""The choice of a ``QPolicy``: all listed actions compared, or its ascent unrolled."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent.files.export_choices import choice, nearest_allowed
from lp_resolve_agent.files.export_masks import Allowed
from lp_resolve_agent.files.export_scores import from_sums
from lp_resolve_agent.policies.graph import Tensor
from lp_resolve_agent.policies.q_network import SWEEPS, QPolicy
from lp_resolve_agent.spaces import ActionSet

_NEVER = np.float32(-np.inf)


@choice.register
def _of_a_q_network(
    policy: QPolicy, observations: Tensor, masks: Allowed, actions: ActionSet
) -> tuple[Tensor | None, Tensor]:
    axes, (first,) = policy.axes, policy.network.layers[0]
    scaled = ((observations - policy.centre) / policy.spread).clip(-1e6, 1e6).cast(np.float32)
    sums = (scaled @ first[: len(policy.centre)] + first[-1]).axis(1)  # [n, 1, h]
    if not actions.factored:
        effects = policy.effects(axes.of_indices(np.arange(len(actions))))
        index = masks.flags.choose(_outputs(policy, sums + effects), _NEVER).argmax()
        return index, index.rows_of(actions.table)

    graph, zeros = observations.graph, observations.columns([0]) * 0.0
    flags, table = masks.flags("Or", zeros("Less", 0.0)), graph.constant(policy.table)
    staying = np.append(axes.steps, 0)[policy.moves_by_axis]  # [m, ·]
    start = zeros + policy.landmarks[0].astype(float)
    picks = nearest_allowed(actions, start, flags).cast(np.int64)
    for _ in range(SWEEPS):  # one that finds no better move changes nothing
        own = (picks + axes.offsets).rows_of(table)  # [n, m, h]
        whole = sums + own.sum(1, keep=True)
        rows = (picks.columns(axes.moved) + axes.steps)("Mod", axes.sizes[axes.moved])
        rows = rows + axes.offsets[axes.moved]
        tried = _outputs(policy, (whole - own).columns(axes.moved) + rows.rows_of(table))
        tried = _at(flags, rows).choose(tried, _NEVER)("Concat", _outputs(policy, whole), axis=1)
        by_axis = tried.columns(policy.moves_by_axis)
        best = by_axis.argmax() + np.arange(0, staying.size, staying.shape[1])
        steps = best.rows_of(staying.ravel())
        gains = by_axis("ReduceMax", axes=[2], keepdims=0)
        tied = gains.axis(1)("Equal", gains.axis(2))("And", np.tri(len(staying), k=-1, dtype=bool))
        ranks = gains.axis(1)("Greater", gains.axis(2))("Or", tied).cast(np.int64).sum(2)
        goals = (picks + steps)("Mod", axes.sizes)
        trials = ranks.axis(1)("Less", policy.counts).choose(goals.axis(1), picks.axis(1))
        picks = _best(policy, trials, sums, table, flags)
    landmarks = zeros.cast(np.int64).axis(2) + policy.landmarks[1:]
    picks = _best(policy, picks.axis(1)("Concat", landmarks, axis=1), sums, table, flags)
    return None, picks.cast(float) + actions.codec.low


def _outputs(policy: QPolicy, sums: Tensor) -> Tensor:
    """[n, k] for the first layer's sums [n, k, h]."""
    return from_sums(policy.network, sums).sum(2)


def _at(table: Tensor, places: Tensor) -> Tensor:
    return table("GatherElements", places, axis=1)


def _best(policy: QPolicy, trials: Tensor, sums: Tensor, table: Tensor, flags: Tensor) -> Tensor:
    """The picks [n, m] of the best allowed of ``trials`` [n, k, m], and the first of equals."""
    rows = trials + policy.axes.offsets
    scores = _outputs(policy, sums + rows.rows_of(table).sum(2))
    allowed = _at(flags, rows("Flatten"))("Reshape", rows("Shape")).cast(np.float32)
    allowed = allowed("ReduceMin", axes=[2], keepdims=0)("Greater", np.float32(0))
    return trials("GatherND", allowed.choose(scores, _NEVER).argmax().axis(1), batch_dims=1)
