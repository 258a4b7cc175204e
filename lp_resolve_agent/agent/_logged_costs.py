"""Reads the costs and the durations of logged steps, in any form that an ``info`` has.

A step's duration is read like one more cost, under a ``DurationKey``.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.agent._logged_numbers import read_numbers
from lp_resolve_agent.base import Task
from lp_resolve_agent.errors import InvalidValueError, warn
from lp_resolve_agent.sampling import DurationKey, info_of

#: Where a vector environment that resets in the same step keeps the ``info`` of the last step.
_FINAL_INFO = "final_info"


class CostReader:
    """Reads the costs with these keys from one batch of steps after another."""

    def __init__(self, keys: tuple[str, ...]) -> None:
        self._keys = keys
        self._dtype_kinds: dict[str, set[str]] = {}  # of the arrays that each cost has come in

    def read(self, costs: Any, count: int, caller: str) -> FloatArray:
        """The costs [n, C] from a mapping by key, a list of mappings, or one cost's numbers."""
        keys = self._keys
        if self._is_vector_info(costs):
            costs = self._info_of_each_env(costs, caller)
        elif isinstance(costs, Mapping) and isinstance(costs.get(_FINAL_INFO), Mapping):
            costs = [costs]
        if _is_list_of_infos(costs):
            # Beside a final info, the rest belongs to the next episode.
            infos = [info.get(_FINAL_INFO) or info for info in costs]
            complete_keys = [key for key in keys if all(key in info for info in infos)]
            costs = {key: [info[key] for info in infos] for key in complete_keys}
        elif len(keys) == 1 and costs is not None and not _is_keyed(costs):
            costs = {keys[0]: costs}
        return np.column_stack([_read_cost(costs, key, count, caller) for key in keys])

    def _is_vector_info(self, costs: Any) -> bool:
        """Whether this is a vector environment's info, where "_key" says which ones have "key"."""
        keys = (*self._keys, _FINAL_INFO)
        return isinstance(costs, Mapping) and any(f"_{key}" in costs for key in keys)

    def _info_of_each_env(self, vector_info: Mapping[Any, Any], caller: str) -> list[Any]:
        """Each environment's costs in the info of a Gymnasium vector environment."""
        keys = (*self._keys, _FINAL_INFO)
        presence = {f"_{key}": vector_info[f"_{key}"] for key in keys if f"_{key}" in vector_info}
        relevant = {key: vector_info[key] for key in keys if key in vector_info} | presence
        for key in self._keys:
            for info in (relevant, relevant.get(_FINAL_INFO)):
                if isinstance(info, Mapping) and isinstance(info.get(key), np.ndarray):
                    self._watch_dtype(key, info[key].dtype.kind, caller)
        num_envs = len(next(iter(presence.values())))
        return [info_of(relevant, env) for env in range(num_envs)]

    def _watch_dtype(self, key: str, kind: str, caller: str) -> None:
        """Warn when a cost first comes in a second kind of array."""
        kinds = self._dtype_kinds.setdefault(key, set())
        if kind in kinds:
            return
        kinds.add(kind)
        if len(kinds) == 2:
            warn(
                f"{caller} got info[{key!r}] in arrays of changing type. A vector "
                "environment takes the type from its first environment, so 0.5 after 0 "
                "is cut to 0, and the limit may be broken. Make step() always give a "
                "float, as in 0.0, and collect the steps again."
            )


def with_durations(costs: Any, durations: Any, task: Task) -> Any:
    """The ``costs`` of ``observe``, with its ``durations`` under their key."""
    key = task.duration
    if key is None:
        if durations is not None:
            raise InvalidValueError(
                'durations= needs an agent made with duration=, as in duration="hours".'
            )
        return costs

    is_list = isinstance(costs, list | tuple) and len(costs) > 0
    first = costs[0] if is_list else costs
    if durations is None:
        if isinstance(first, Mapping) and key in first:
            return costs
        raise InvalidValueError(f"The agent has duration={key!r}, so observe() needs durations=.")

    by_key: Mapping[str, Any]
    if is_list and isinstance(first, Mapping):
        by_key = {name: [info.get(name) for info in costs] for name in task.costs}
    elif costs is None:
        by_key = {}
    elif isinstance(costs, Mapping):
        by_key = costs
    else:  # Plain numbers belong to the first cost, if the agent has one.
        by_key = dict.fromkeys(task.costs[:1], costs)
    return {**by_key, key: durations}


def _is_list_of_infos(costs: Any) -> bool:
    if not isinstance(costs, list | tuple) or not costs:
        return False
    return all(isinstance(info, Mapping) for info in costs)


def _is_keyed(costs: Any) -> bool:
    """Whether costs come by key. A pandas column has keys too, but they are its rows."""
    return hasattr(costs, "keys") and getattr(costs, "ndim", 2) != 1


def _read_cost(costs: Any, key: str, count: int, caller: str) -> FloatArray:
    """The values [n] of one cost, or the durations."""
    if not hasattr(costs, "keys") or key not in costs:
        raise _missing(key, caller)
    if not isinstance(key, DurationKey):
        return read_numbers(costs[key], count, f"costs[{key!r}]", caller)
    durations = read_numbers(costs[key], count, "durations", caller)
    if (durations < 0).any():
        raise InvalidValueError(
            f"Step {durations.argmin()} of these has the duration {durations.min():g}. Give each "
            f"step a {key!r} of 0 or more; none of them was kept."
        )
    return durations


def _missing(key: str, caller: str) -> InvalidValueError:
    if isinstance(key, DurationKey):
        cause = f"The agent has duration={key!r}, and {caller} got no such time."
        argument = "durations=..."
    else:
        cause = f"The agent has a limit on {key!r}, and {caller} got no such cost."
        argument = f"costs={{{key!r}: ...}}"
    return InvalidValueError(
        f"{cause} Pass observe(..., {argument}); a step's info will do as costs=. A dataset needs "
        "the key in its infos, and an SB3 replay buffer has none. With a vector environment, "
        "leave out a step that was an automatic reset."
    )
