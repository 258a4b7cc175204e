"""What earlier releases wrote: their saved files, and the module paths in their pickles."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import ModuleType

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


# Pickles.

_PACKAGE = "lp_resolve_agent"
_CONSTRAINTS = ("Grid", "Listed", "Sampled")
_METHODS = ("Adaptive", "Plugin", "Resolve")

#: The modules in which pickles of earlier releases look for classes that have since moved. Each
#: has the module that offers those classes today, and their names.
MOVED_CLASSES = {
    f"{_PACKAGE}.methods._constraints": (_PACKAGE, _CONSTRAINTS),  # with format 1
    f"{_PACKAGE}.methods._settings": (_PACKAGE, _METHODS),  # with format 1
    f"{_PACKAGE}.rows.constraints": (_PACKAGE, _CONSTRAINTS),  # with formats 2 to 4
    f"{_PACKAGE}.learners.settings": (_PACKAGE, _METHODS),  # with formats 2 and 3
    f"{_PACKAGE}.candidates.settings": (_PACKAGE, _METHODS),  # with format 4
}


def open_old_module_paths() -> None:
    """Put each moved class where old pickles look for it.

    Unpickling imports the package before any module inside it, so the package calls this once.
    """
    for old_path, (present_path, names) in MOVED_CLASSES.items():
        old_module = _module_or_stand_in(old_path)
        present_module = importlib.import_module(present_path)
        for name in names:
            setattr(old_module, name, getattr(present_module, name))


def _module_or_stand_in(path: str) -> ModuleType:
    """The module of this path. If there is none, an empty module is registered in its place."""
    try:
        return importlib.import_module(path)
    except ModuleNotFoundError:
        _module_or_stand_in(path.rpartition(".")[0])
        sys.modules[path] = module_from_spec(ModuleSpec(path, loader=None))
        return sys.modules[path]
