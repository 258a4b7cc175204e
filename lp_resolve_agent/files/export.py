"""From a policy's scores to the inputs and outputs of its ONNX model."""

from __future__ import annotations

import json
from itertools import accumulate

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Policy
from lp_resolve_agent.errors import warn
from lp_resolve_agent.files.export_choices import choice
from lp_resolve_agent.files.export_known import shares_of
from lp_resolve_agent.files.export_masks import allowed
from lp_resolve_agent.files.export_scores import rounded
from lp_resolve_agent.policies.graph import Graph, Tensor
from lp_resolve_agent.policies.mixed import MixedPolicy
from lp_resolve_agent.policies.table import TabularPolicy
from lp_resolve_agent.spaces import ARRAY_SPACES, Names, ObservationCodec

_ABSENT = np.finfo(float).min  # the default of an optional input
_WHOLE = 2**24  # float32 holds every whole number up to this
_BLUR = 1e-3  # of a coordinate's spread; rounding by less moves an action only near a tie
_BITS = 24  # of a draw


def onnx_model(
    policy: Policy, codec: ObservationCodec, names: Names, known: FloatArray | None
) -> bytes:
    """The file. Warns if float32 is too coarse for the space, or for ``known`` observations."""
    graph, actions, space = Graph(), names.action_set, names.action_set.space
    observations = _observations(graph, codec.dimension)
    masks = allowed(observations, codec, actions)
    parts = policy.parts if isinstance(policy, MixedPolicy) else (policy,)
    choices = [choice(part, observations, masks, actions) for part in parts]
    indices, vectors = zip(*choices, strict=True)

    plain = isinstance(space, ARRAY_SPACES)
    dtype = space.dtype if plain else np.float32
    shape = [*(space.shape or ())] if plain else [actions.codec.dimension]
    action = vectors[0]
    if isinstance(policy, MixedPolicy):
        zeros = observations.columns([0]) * 0.0
        draws, shares = _draws(zeros), shares_of(policy, observations)
        for edge, vector in zip(accumulate(shares), vectors[1:], strict=False):
            action = draws("Less", edge).choose(action, vector)
    graph.output("action", action("Reshape", [-1, *shape]), dtype, ["n", *shape])

    if isinstance(policy, MixedPolicy) and any(index is None for index in indices):
        candidates = vectors[0]("Concat", *vectors[1:], axis=1)("Reshape", [-1, len(parts), *shape])
        graph.output("probabilities", zeros + policy.shares, np.float32, ["n", len(parts)])
        graph.output("candidates", candidates, dtype, ["n", len(parts), *shape])
    elif isinstance(policy, MixedPolicy):
        chances = zeros
        for index, share in zip(indices, shares, strict=True):
            chances = chances + index.axis(1)("Equal", np.arange(len(actions))).cast(float) * share
        graph.output("probabilities", chances, np.float32, ["n", len(actions)])

    metadata: dict[str, object] = {
        "observation_columns": codec.names,
        "action_columns": actions.codec.names,
        "observation_names": names.observations,
        "action_axis_names": names.axes,
    }
    if names.actions:
        metadata["action_names"] = dict(zip(names.actions, actions.table.tolist(), strict=True))
    file = graph.serialised({key: json.dumps(value) for key, value in metadata.items()})
    _warn_of_rounding(parts, codec, known)
    if not plain and (np.abs(actions.table)[:, actions.codec.integer] > _WHOLE).any():
        warn(
            "A Dict or Tuple action is exported as float32, which rounds its whole numbers above "
            "2**24. Use a MultiDiscrete or a Box, whose type is kept."
        )
    return file


def _observations(graph: Graph, size: int) -> Tensor:
    """[n, o] in float64. As in ``predict``, a number that is not finite is an error."""
    coarse = graph.input("observation", np.float32, ["n", size]).cast(float)
    fine = graph.input("observation64", float, ["rows", size], np.full((1, size), _ABSENT))
    graph.exact = fine("Equal", _ABSENT)("Not").any()
    observations = graph.exact.choose(fine, coarse)
    finite = observations("Abs")("Less", np.inf)("Not").any()("Not")
    return observations.provided(finite, "the_observation_has_NaN_or_infinity")


def _draws(zeros: Tensor) -> Tensor:
    """[n, 1] the optional input ``draw``, or else uniform numbers that no session repeats.

    ONNX Runtime starts RandomUniform alike in all sessions of a process, but not Dropout. Their
    sum is uniform even where a runtime ignores Dropout.
    """
    draws = zeros.graph.input("draw", np.float32, ["draws"], -np.ones(1, np.float32))
    given = draws.cast(float).axis(1)
    ones = (zeros + np.ones(_BITS)).cast(np.float32)
    bits = ones("Dropout", np.float32(0.5), True, outputs=2).cast(float)
    total = zeros("RandomUniformLike") + bits @ 0.5 ** np.arange(1, _BITS + 1)[:, None]
    return given("Less", 0.0).choose(total("Less", 1.0).choose(total, total - 1.0), given)


def _warn_of_rounding(
    parts: tuple[Policy, ...], codec: ObservationCodec, known: FloatArray | None
) -> None:
    tables = [part for part in parts if isinstance(part, TabularPolicy)]
    seen = np.vstack(
        [np.empty((0, codec.dimension)) if known is None else known, *(t.states for t in tables)]
    )
    declared = np.abs([codec.low, codec.high])
    sizes = np.vstack([np.abs(seen), np.where(np.isfinite(declared), declared, 0)]).max(axis=0)
    coarse = codec.integer & (sizes > _WHOLE)
    errors = np.abs(seen - rounded(seen)).max(axis=0, initial=0)
    if len(seen):
        coarse |= (errors > _BLUR * seen.std(axis=0)) & (np.ptp(seen, axis=0) > 0)
    for table in tables:
        merged = rounded(table.states)
        with_actions = np.column_stack([merged, table.scores.argmax(axis=1)])
        if len(np.unique(with_actions, axis=0)) > len(np.unique(merged, axis=0)):
            coarse |= errors > 0
    if names := ", ".join(np.array(codec.labels)[coarse][:5]):
        warn(
            f"float32 cannot tell apart some values of {names}, so "
            "with the input `observation` alone the exported policy may act otherwise than "
            "predict(). Pass the same rows in float64 as well, as the input `observation64`."
        )
