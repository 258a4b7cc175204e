"""The migration of format 1."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent.base import (
    Saved,
    Task,
    checked,
)


def migrated(saved: Saved, task: Task) -> Saved:
    """A saved default learner of any format, in the present one."""
    if "anchored" in saved:
        steps, table, solved = saved["anchored"]["experience"], None, saved["anchored"]["plan"]
    elif "tabular" in saved:
        steps, table, solved = None, saved["tabular"], saved["tabular"]["solved"]
    else:
        return saved
    if solved is None:
        return {"steps": steps, "table": table, "result": None}
    shape = (len(solved["mu"]), task.actions)
    present = checked(solved, "allowed" if table is None else "sampled", bool, *shape)
    action_values = np.where(present, checked(solved, "action_values", float, *shape), -np.inf)
    if table is not None:
        states = checked(solved, "states", int, shape[0])
        solved = solved | {"observations": table["counts"]["observations"][states]}
    result = {
        "model": "local" if table is None else "table",
        "policy": solved,
        "weights": action_values.max(axis=1),
        "actions": action_values.argmax(axis=1),
        "duals": solved["visits"],
        "objective": checked(solved, "mu", float, shape[0]) @ action_values.max(axis=1),
        "support": solved["support"],
        "forecast": None,
    }
    return {"steps": steps, "table": table, "result": result}
