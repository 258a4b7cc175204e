"""What earlier releases wrote: their saved files, and the module paths in their pickles.

This is the only module that knows what changed from one format to the next. To change the format,
add a function to ``_STEPS``. A step checks only what it computes with, and leaves the rest to the
code that restores an agent.
"""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import ModuleType
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import NO_EPISODE, Saved, checked, checked_indices
from lp_resolve_agent.features import Embedding
from lp_resolve_agent.spaces import ActionSet, ObservationCodec, build_space

_EMBEDDING_KEYS = ("frequencies", "centre", "matrix", "inverse")
_WITNESSES = 3_000  # of an older file's last steps are the reference for drift
#: In format 4, that of an agent which has not ended a run.
_BLANK_STANDING: Saved = {
    "forecast": None,
    "improvement": None,
    "advice": [],
    "known": -1,
    "limits": np.zeros(0),
    "kept": None,
    "duels": [],
}


def upgrade(contents: Saved, version: int) -> None:
    """Turn the contents of a file of this format version into the present format, in place."""
    for step in _STEPS[version - 1 :]:
        step(contents["core"])


def _is_default_learner(learner: Saved) -> bool:
    """Whether a learner of format 2 or later is neither that of fixed rows nor that of arrays."""
    return "queries" not in learner and "arrays" not in learner


def _fill(saved: Saved, **defaults: Any) -> None:
    """Give each missing key its default."""
    for key, default in defaults.items():
        saved.setdefault(key, default)


# Format 2 has one default learner in place of two, and the setting ``model``.


def _to_format_2(core: Saved) -> None:
    _fill(core["settings"], model="auto")
    learner = core["learner"]
    if "anchored" in learner:
        anchored = learner["anchored"]
        result = _result_of_anchors(anchored["plan"], len(core["actions"]))
        core["learner"] = {"steps": anchored["experience"], "table": None, "result": result}
    elif "tabular" in learner:
        table = learner["tabular"]
        result = _result_of_table(table, len(core["actions"]))
        del table["solved"]
        core["learner"] = {"steps": None, "table": table, "result": result}


def _result_of_anchors(plan: Saved | None, actions: int) -> Saved | None:
    """The result, in format 2, of format 1's learner on anchors."""
    if plan is None:
        return None
    return _greedy_result("local", plan, "allowed", actions)


def _result_of_table(table: Saved, actions: int) -> Saved | None:
    """The result, in format 2, of format 1's tabular learner."""
    solved = table["solved"]
    if solved is None:
        return None
    states = checked(solved, "states", int, len(solved["mu"]))
    solved["observations"] = table["counts"]["observations"][states]
    return _greedy_result("table", solved, "sampled", actions)


def _greedy_result(model: str, solved: Saved, rows_key: str, actions: int) -> Saved:
    """A result from action values. The flags under ``rows_key`` say which of them have a row."""
    states = len(solved["mu"])
    has_row = checked(solved, rows_key, bool, states, actions)
    action_values = checked(solved, "action_values", float, states, actions)
    action_values = np.where(has_row, action_values, -np.inf)
    values = action_values.max(axis=1)
    return {
        "model": model,
        "policy": solved,
        "weights": values,
        "actions": action_values.argmax(axis=1),
        "duals": solved["visits"],
        "objective": checked(solved, "mu", float, states) @ values,
        "support": solved["support"],
        "forecast": None,
    }


# Format 3 has continuous actions. An older agent keeps to its list of actions.


def _to_format_3(core: Saved) -> None:
    _fill(core, continuous=False)


# Format 4 has names, durations, baselines, logs and paired rows. Only the later files of format 3
# have cost limits, criteria and exact searches; the others go on predicting just as they did.


def _to_format_4(core: Saved) -> None:
    _fill(core, exact=False, names={})
    settings = core["settings"]
    _fill(settings, criterion="discounted", duration=None, limit_keys=None, limits=np.zeros(0))
    learner = core["learner"]
    for steps in (learner.get("steps"), learner.get("queries")):
        if steps is not None:
            _fill(steps, truncated=np.zeros(len(steps["rewards"]), dtype=bool))
    if not _is_default_learner(learner):
        return

    _fill(learner, bundles=None, limits=None, timing=None, log=None, standing=_BLANK_STANDING)
    result = learner["result"]
    if result is not None and result["forecast"] is not None:
        result["forecast"] = np.append(result["forecast"], 0)  # The episodes are not known.


# Format 5 gives each policy a tag and all its fields, and keeps the solution apart from it. It
# names the leading candidate, and known arrays are one of those. Stored steps keep their actions in
# the space's own units, in place of indices and controls.


def _to_format_5(core: Saved) -> None:
    _fill(core, probes=None)
    old = core["learner"]
    if "queries" in old:
        _upgrade_steps(old["queries"], core)
        _upgrade_steps(old["steps"], core)
    elif "arrays" in old:
        core["learner"] = _run_on_arrays(old)
    else:
        core["learner"] = _run(old, core)


def _run_on_arrays(old: Saved) -> Saved:
    """The learner of known arrays, as a run that their candidate leads."""
    return {
        "steps": None,
        "lead": "arrays",
        "state": old.pop("arrays"),
        "champion": {"source": "arrays", "proposal": old},
        "limits": None,
        "timing": None,
        "standing": _standing(_BLANK_STANDING),
        "log": None,
    }


def _run(old: Saved, core: Saved) -> Saved:
    """The default learner, from format 4 to format 5."""
    _upgrade_steps(old["steps"], core)
    champion = None
    source = "anchors"
    if old["result"] is not None:
        proposal = _proposal(old["result"], core)
        if proposal["model"] not in ("smooth", "local", "smooth-table"):
            source = proposal["model"]
        champion = {"source": source, "proposal": proposal}
    if old["bundles"] is not None:
        lead = {"lead": "paired", "state": old["bundles"]}
    elif old["table"] is not None and source != "ensemble":
        lead = {"lead": "table", "state": old["table"]}
    else:
        lead = {"lead": "ensemble" if source == "ensemble" else "anchors", "state": {}}
    return lead | {
        "steps": old["steps"],
        "champion": champion,
        "limits": old["limits"],
        "timing": None if old["timing"] is None else _timing(old["timing"]),
        "standing": _standing(old["standing"]),
        "log": None if old["log"] is None else _log(old["log"], core),
    }


def _upgrade_steps(steps: Saved | None, core: Saved) -> None:
    """Give stored steps their actions themselves, and mark them as of no numbered episode."""
    if steps is None:
        return
    count = len(steps["rewards"])
    steps["episodes"] = np.full(count, NO_EPISODE)
    action_set = _action_set(core)
    indices = checked_indices(steps, "actions", len(action_set), count)
    actions = action_set.at(indices)
    if action_set.controls is not None:
        controls = checked(steps, "controls", float, *actions.shape)
        del steps["controls"]
        between = (controls != action_set.controls[indices]).any(axis=1)
        actions[between] = action_set.from_controls(controls[between])
    steps["actions"] = np.rint(actions) if action_set.factored else actions


def _action_set(core: Saved) -> ActionSet:
    """The actions of an agent of format 4."""
    space = build_space(core["action_space"])
    members = map(ObservationCodec(space, "action").decode, core["actions"])
    return ActionSet(space, members, continuous=core["continuous"] is True)


def _timing(old: Saved) -> Saved:
    """The six numbers of a deadline and of durations, by name."""
    gamma, clock, horizon, direction, reading, level = checked(old, "numbers", float, 6).tolist()
    _, _, has_horizon, _, _, has_level = checked(old, "finite", bool, 6).tolist()
    return {
        "gamma": gamma,
        "horizon": horizon if has_horizon else None,
        "clock": None if clock == -1 else int(clock),
        "direction": direction,
        "reading": reading,
        "level": level if has_level else None,
    }


def _standing(old: Saved) -> Saved:
    """How the last run ended, from format 4 to format 5."""
    ended_with = {"steps": old["known"], "limits": old["limits"]}
    return _picked(old, "improvement", "advice", "duels") | {
        "baseline_forecast": old["forecast"],
        "ended_with": None if old["known"] == -1 else ended_with,
        "rule": {None: "ABSENT", True: "UNBEATEN", False: "BEATEN"}[old["kept"]],
    }


def _log(old: Saved, core: Saved) -> Saved:
    """What a log showed, from format 4 to format 5."""
    _upgrade_steps(old["steps"], core)
    agents_steps, unseen, studied = checked(old, "counts", int, 3).tolist()
    return _picked(old, "steps", "forecast", "improvement", "advice") | {
        "closed": old["learned"],
        "leads": old["kept"],
        "agents_steps": agents_steps,
        "lacks_last_steps": unseen > 0,
        "studied_with": {"steps": studied, "limits": old["limits"]} if studied else None,
        "proposal": None if old["result"] is None else _proposal(old["result"], core),
    }


def _proposal(old: Saved, core: Saved) -> Saved:
    """A result, with or without cost limits, from format 4 to format 5."""
    return _tagged_mixture(old, core) if "parts" in old else _tagged_result(old, core)


def _tagged_mixture(old: Saved, core: Saved) -> Saved:
    """A result under cost limits, from format 4 to format 5."""
    parts = [_tagged_result(old["parts"][str(place)], core) for place in range(len(old["parts"]))]
    if len({part["model"] for part in parts}) != 1:
        raise ValueError("the stored mixture is no distribution over policies of one model")
    return {
        "model": parts[0]["model"],
        "forecast": old["forecast"],
        "mixture": {
            "parts": [{"tag": part["tag"], "policy": part["policy"]} for part in parts],
            "shares": old["shares"],
            "weights": old["weights"],
        },
        "solutions": [part["solution"] for part in parts],
        "prices": old["prices"],
        "frontier": old["frontier"],
        "mean": old["mean"],
    }


def _tagged_result(old: Saved, core: Saved) -> Saved:
    """The result of one deterministic policy, from format 4 to format 5."""
    model = old["model"]
    weights = old["weights"]
    solution = _picked(old, "weights", "duals", "objective", "support")
    if model in ("ensemble", "paired"):
        tag = "network" if model == "ensemble" else "q-network"
        policy = old["policy"] | {"weights": weights[: checked(old["rows"], "features", int)]}
        if tag == "network":
            policy["embedding"] = {key: policy.pop(key) for key in _EMBEDDING_KEYS}
        rows = _picked(old["rows"], "observations", "actions", "basic_rows", "basic_weights")
        solution |= {"grid": None, "rows": rows}
    else:
        if model in ("table", "tree"):
            tag = "table"
            policy = _table_policy(old["policy"], weights)
            states = policy["states"]
        else:
            tag = "anchors"
            policy = _anchor_policy(old["policy"], weights)
            states = _observations_at_anchors(policy, core["dimension"])
        grid = {"states": states, "actions": len(core["actions"]), "basic_actions": old["actions"]}
        solution |= {"grid": grid, "rows": None}
    return _picked(old, "model", "forecast") | {"tag": tag, "policy": policy, "solution": solution}


def _table_policy(old: Saved, values: FloatArray) -> Saved:
    """A tabular policy, from format 4 to format 5."""
    unchanged = _picked(old, "sampled", "action_values", "allowed", "edge")
    return unchanged | {"states": old["observations"], "values": values}


def _anchor_policy(old: Saved, values: FloatArray) -> Saved:
    """A policy on anchors, from format 4 to format 5."""
    pieces = old["pieces"]
    scores = _picked(pieces, "centres", "planes") | {"neighbours": pieces["voters"]}
    return {
        "embedding": old["chart"],
        "anchors": old["anchors"],
        "values": values,
        "scores": scores,
    }


def _observations_at_anchors(policy: Saved, dimension: int) -> FloatArray:
    """The states [S, o] of a solution on anchors, which format 4 did not keep."""
    arrays = policy["embedding"]
    frequencies = checked(arrays, "frequencies", float, dimension)
    encoded = dimension + int(np.count_nonzero(frequencies))
    count, axes = np.shape(policy["anchors"])
    embedding = Embedding(
        frequencies,
        checked(arrays, "centre", float, encoded),
        checked(arrays, "matrix", float, encoded, axes),
        checked(arrays, "inverse", float, axes, encoded),
    )
    return embedding.invert(checked(policy, "anchors", float, count, axes))


# Format 6 keeps some answers of the user's rule, beside its standing.


def _to_format_6(core: Saved) -> None:
    learner = core["learner"]
    if "lead" in learner:
        learner["rule"] = {
            "ABSENT": None,
            "UNBEATEN": {"unbeaten": True, "answers": None},
            "BEATEN": {"unbeaten": False, "answers": None},
        }[learner["standing"].pop("rule")]


# Format 7 keeps the pairs of episodes that have been played with the baseline, a final table's most
# extreme steps, and the tuning of a rule. Known arrays may list their pairs of a state and an
# action, and have final values and coordinates.


def _to_format_7(core: Saved) -> None:
    _fill(core, normalised=False)
    _fill(core["settings"], tune=None)
    learner = core["learner"]
    if "lead" in learner:
        _fill(learner, pairs=None, extremes=None, tuning=None)
    if learner.get("lead") == "arrays":
        _fill(learner["state"], listed=None, final_values=None, coordinates=None)


# Format 8 may have a capacity, and a policy for many units.


def _to_format_8(core: Saved) -> None:
    _fill(core, capacity=None)


# Format 9 adds the standings, with the policy from half the steps.


def _to_format_9(core: Saved) -> None:
    learner = core["learner"]
    if "lead" in learner:
        _fill(learner, ledger=None)
        if learner["tuning"] is not None:
            _fill(learner["tuning"], todays_forecast=None, runner_up=None, milestones=[])


# Format 10 adds the steps that are watched for drift, and those from before one.


def _to_format_10(core: Saved) -> None:
    learner = core["learner"]
    if "lead" not in learner:
        return
    # The steps of numbered episodes met noise of their own. If there are none, it is a log.
    count = 0 if learner["steps"] is None else len(learner["steps"]["rewards"])
    numbers = np.arange(count)
    if count and (learner["steps"]["episodes"] != NO_EPISODE).any():
        numbers = np.flatnonzero(learner["steps"]["episodes"] != NO_EPISODE)
    numbers = numbers[-_WITNESSES:]
    witnesses = {"numbers": numbers, "earlier": len(numbers), "untested": 0, "steps": None}
    _fill(learner, witnesses=witnesses, past=None)


def _picked(saved: Saved, *keys: str) -> Saved:
    """A dictionary of these entries alone."""
    return {key: saved[key] for key in keys}


#: Each takes the "core" of a file's contents one format further. Nothing else has ever changed.
_STEPS = (
    _to_format_2,
    _to_format_3,
    _to_format_4,
    _to_format_5,
    _to_format_6,
    _to_format_7,
    _to_format_8,
    _to_format_9,
    _to_format_10,
)
#: The format that this release writes.
VERSION = 1 + len(_STEPS)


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
