"""The numbers that stand for an action among the inputs of a model."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.spaces.actions import Actions, ActionSet

_MOST_LABELS = 32  # actions that are told apart as labels, besides by their numbers


def listed_codes(action_set: ActionSet) -> FloatArray:
    """The codes [A, ·] of the listed actions. If every axis is continuous, they are controls."""
    if action_set.controls is not None:
        return action_set.controls
    table = action_set.table
    codes = 2 * (table - table.mean(axis=0)) / np.maximum(np.ptp(table, axis=0), 1e-300)
    if 2 < len(table) <= _MOST_LABELS:
        codes = np.hstack([codes, np.eye(len(table))])
    return np.asarray(codes)


def action_codes(action_set: ActionSet, actions: Actions) -> FloatArray:
    """The codes [n, ·] of actions. If any axis is discrete, the nearest listed one stands in."""
    if action_set.controls is not None:
        return action_set.to_controls(actions)
    return listed_codes(action_set)[action_set.nearest_indices(actions)]
