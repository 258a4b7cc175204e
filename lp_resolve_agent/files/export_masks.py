"""What the masks allow, as ``ActionSet.masks`` finds it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lp_resolve_agent.policies.graph import Tensor
from lp_resolve_agent.spaces import ActionSet, ObservationCodec, mask_inside


@dataclass(frozen=True)
class Allowed:
    """The masks of a batch, or one for all of it."""

    flags: Tensor  # [n or 1, A], or if the actions are factored [n or 1, sum(levels)]
    masked: Tensor  # [n or 1, 1] whether a mask was given


def allowed(observations: Tensor, codec: ObservationCodec, actions: ActionSet) -> Allowed:
    """By the optional input ``action_masks``, and by a mask inside the observations."""
    listed = not (actions.factored or actions.codec.counted.all())
    width = len(actions) if listed else int(actions.mask_sizes.sum())
    absent = np.zeros((1, width), dtype=bool)
    given = observations.graph.input("action_masks", bool, ["masks", width], absent)
    masked = given.any()
    flags = _read(given, width, actions)
    if mask_inside(codec.decode(np.ones(codec.dimension))) is not None:
        inside, width = _inside(observations, codec, actions)
        flags, masked = flags("And", _read(inside, width, actions)), masked("Or", True)
    if actions.factored:
        some = _filled(flags, actions.mask_sizes)("Xor", flags).any()("Not")
    else:
        some = flags.any()
    return Allowed(flags.provided(some, "the_masks_allow_none_of_the_actions"), masked)


def _filled(flags: Tensor, sizes: np.ndarray) -> Tensor:
    """With all of an axis allowed where none of it is."""
    axis_of = np.arange(len(sizes)).repeat(sizes)
    counts = flags.cast(float) @ np.eye(len(sizes))[axis_of]
    return flags("Or", counts("Less", 0.5).columns(axis_of))


def _read(flags: Tensor, width: int, actions: ActionSet) -> Tensor:
    if not actions.is_by_axis(width):
        return _filled(flags, np.array([width]))
    flags = _filled(flags, actions.mask_sizes)
    if actions.factored:
        return flags
    needed = flags.cast(float).columns(actions.mask_columns)
    return needed("ReduceMin", axes=[2], keepdims=0)("Greater", 0.0)


def _inside(
    observations: Tensor, codec: ObservationCodec, actions: ActionSet
) -> tuple[Tensor, int]:
    """The flat mask in the observations, and its width.

    Each entry is forbidden by one value of one coordinate. The reader shows which.
    """
    probes = codec.decode_batch(1 - np.eye(codec.dimension + 1, codec.dimension))
    flat = actions.reader.batch(mask_inside(probes), codec.dimension + 1, "The observation's mask")
    columns, forbidding = (flat[:-1] != flat[-1]).argmax(axis=0), 1.0 - flat[-1]
    return (observations.columns(columns) - forbidding)("Abs")("Greater", 0.5), flat.shape[1]
