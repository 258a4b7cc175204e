"""Every transition seen so far."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lp_resolve_agent.base.records import BLANKS, Saved, Steps, Task
from lp_resolve_agent.base.saved import checked, checked_indices

#: The keys of a saved buffer, which are fields of ``Steps``.
_KEYS = (
    *("observations", "actions", "rewards", "next_observations", "terminated", "first"),
    *("controls", "masks", "next_masks", "truncated", "costs", "durations"),
)


class ReplayBuffer:
    """A store of transitions that grows in amortised constant time.

    Masks are stored from the first batch that has any; steps without one allow every action.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self._count = 0
        self._columns: dict[str, NDArray[Any]] = {
            "observations": np.empty((0, task.dimension)),
            "actions": np.empty(0, dtype=np.int64),
            "rewards": np.empty(0),
            "next_observations": np.empty((0, task.dimension)),
            "terminated": np.empty(0, dtype=bool),
            "first": np.empty(0, dtype=bool),
            "truncated": np.empty(0, dtype=bool),
        }
        if task.controls is not None:
            self._columns["controls"] = np.empty((0, task.controls.shape[1]))
        if task.costs:
            self._columns["costs"] = np.empty((0, len(task.costs)))
        if task.duration is not None:
            self._columns["durations"] = np.empty(0)

    def __len__(self) -> int:
        return self._count

    def add(self, batch: Steps) -> None:
        """Append a batch."""
        start, stop = self._count, self._count + len(batch)
        for name in ("masks", "next_masks"):
            if getattr(batch, name) is not None and name not in self._columns:
                self._columns[name] = np.ones((start, self._task.mask_width), dtype=bool)
        for name, column in self._columns.items():
            if stop > len(column):
                grown = np.empty((max(stop, start * 3 // 2), *column.shape[1:]), column.dtype)
                grown[:start] = column[:start]
                column = self._columns[name] = grown
            given = getattr(batch, name)
            if given is None and name == "controls" and self._task.controls is not None:
                given = self._task.controls[batch.actions]
            column[start:stop] = BLANKS[name] if given is None else given
        self._count = stop

    def all(self) -> Steps:
        """Everything stored, as views that later additions leave unchanged."""
        return Steps(**self.save())

    def save(self) -> Saved:
        """The stored arrays by name."""
        return {name: column[: self._count] for name, column in self._columns.items()}

    def restore(self, saved: Saved) -> None:
        """Append what ``save`` gave, after checking that it fits the task."""
        count = len(saved["rewards"])
        if not self._columns.keys() - BLANKS.keys() <= saved.keys() <= set(_KEYS):
            raise ValueError("the stored transitions have the wrong fields")
        for name in saved:
            like = self._columns.get(name, np.empty((0, self._task.mask_width), dtype=bool))
            checked(saved, name, type(like.dtype.type().item()), count, *like.shape[1:])
        checked_indices(saved, "actions", self._task.actions)
        self.add(Steps(**saved))
