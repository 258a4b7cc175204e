"""What action masks allow of an action set.

A learner's masks are flags [n, A] for the listed actions. If the actions are factored, they go by
axis instead, with a flag for each level of each axis.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray
from lp_resolve_agent.spaces.actions import ActionSet
from lp_resolve_agent.spaces.masks import MaskError, mask_inside


def read_masks(
    action_set: ActionSet, masks: Any, count: int, source: str, acting: bool = False
) -> BoolArray:
    """A learner's masks [count, ·] from masks in any form that ``MaskReader.batch`` takes.

    A mask or an axis that allows nothing, as at the end of a game, is taken to allow all. One that
    allows only actions outside the set is an error, if the caller is ``acting`` on it.
    """
    return _allowed(action_set, action_set.reader.batch(masks, count, source), source, acting)


def read_users_masks(
    action_set: ActionSet,
    observation: Any,
    masks: Any,
    count: int,
    source: str,
    acting: bool = False,
) -> BoolArray | None:
    """What both the user's ``masks`` and any inside the observations allow; None with neither."""
    flags = []
    if masks is not None:
        flags.append(action_set.reader.batch(masks, count, source))
    inside = mask_inside(observation)
    if inside is not None:
        flags.append(action_set.reader.batch(inside, count, "The observation's action_mask"))
    if not flags:
        return None
    if flags[0].shape == flags[-1].shape:
        return _allowed(action_set, flags[0] & flags[-1], source, acting)
    by_argument = _allowed(action_set, flags[0], source, acting)
    return by_argument & _allowed(action_set, flags[1], source, acting)


def is_by_axis(action_set: ActionSet, width: int) -> bool:
    """Whether a flat mask goes by axis. With a ``Box`` it may have an entry for each action."""
    may_be_listed = not (action_set.factored or action_set.codec.counted.any())
    if may_be_listed and width == len(action_set):
        return False
    return bool(width == action_set.mask_sizes.sum() > 0)


def mask_by_axis(action_set: ActionSet, mask: BoolArray) -> BoolArray:
    """One of a learner's masks with its entries axis by axis, if any axis has entries."""
    if action_set.factored or not len(action_set.mask_sizes):
        return mask
    return np.isin(np.arange(action_set.mask_sizes.sum()), action_set.mask_columns[mask])


def allowed_listed(action_set: ActionSet, masks_by_axis: BoolArray) -> BoolArray:
    """Which listed actions [n, A] have an allowed level on every axis."""
    return np.asarray(masks_by_axis[:, action_set.mask_columns].all(axis=2))


def _allowed(action_set: ActionSet, flags: BoolArray, source: str, acting: bool) -> BoolArray:
    """A learner's masks from flat ``flags`` [n, width], which may be overwritten."""
    width = flags.shape[1]
    if is_by_axis(action_set, width):
        axis_has_choice = np.logical_or.reduceat(flags, action_set.mask_offsets, axis=1)
        flags |= ~axis_has_choice.repeat(action_set.mask_sizes, axis=1)
        if action_set.factored:
            return flags
        allowed = allowed_listed(action_set, flags)
    elif width == len(action_set) and not action_set.factored:
        allowed = flags | ~flags.any(axis=1, keepdims=True)
    else:
        raise MaskError(f"{source} has {width} entries. It must hold {_widths(action_set)}.")
    stuck = ~allowed.any(axis=1)
    if acting and stuck.any():
        raise MaskError(
            f"{source} allows none of the agent's {len(action_set)} actions. Pass actions= a list "
            "with one that the mask always allows, or leave actions= out."
        )
    allowed[stuck] = True
    return allowed


def _widths(action_set: ActionSet) -> str:
    """The words of an error that say how many entries a flat mask may have."""
    forms = []
    if not action_set.factored:
        forms.append(f"{len(action_set)} entries, one for each of agent.actions")
    if len(action_set.mask_sizes):
        entries = action_set.mask_sizes.sum()
        forms.append(f"{entries} entries, one for each value of each discrete axis")
    return ", or ".join(forms)
