"""The stored steps of paired rows, with the record of which share noise and which follow which."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Saved, Steps, checked
from lp_resolve_agent.candidates.view import Data
from lp_resolve_agent.policies.axes import Axes

NO_ROW = -1

# The newest quarter of the rows stands for the present policy. More rows would be less noisy, but
# would come from older policies.
_RECENT_PART = 4
_MIN_RECENT_ROWS = 300


class Sample(NamedTuple):
    """The n stored rows that count, in the form that the fit needs.

    A *group* is a lead's row and the rows of its branches, which follow it and share its noise.
    """

    steps: Steps
    picks: IntArray  # [n, m] the action of each row
    is_branch: BoolArray  # [n] the row shares its noise with the row before it
    next_rows: IntArray  # [n] the row that continues each row, or NO_ROW
    starts: FloatArray  # [·, o] where episodes began

    @property
    def recent(self) -> slice:
        """The rows that stand for the present policy."""
        return slice(-max(len(self.steps) // _RECENT_PART, _MIN_RECENT_ROWS), None)

    @property
    def group_starts(self) -> IntArray:
        """The first row [G] of each group."""
        return np.flatnonzero(~self.is_branch)


class RowLinks:
    """How the stored rows hang together, which the store itself does not know.

    A row that no bundle took is a group by itself, and has no recorded successor.
    """

    def __init__(self) -> None:
        #: The rows before this one do not count. No bundle has taken any of them.
        self.first_row = 0
        # Both arrays are as in ``Sample``, but hold all rows, and have spare room at their ends.
        self._is_branch: BoolArray = np.zeros(0, dtype=bool)
        self._next_rows: IntArray = np.zeros(0, dtype=np.intp)

    def record(self, first_row: int, is_branch: BoolArray, links: IntArray) -> None:
        """Note new rows from ``first_row`` on, and pairs [2, k] of a row and its successor."""
        end = first_row + len(is_branch)
        self._make_room(end)
        self._is_branch[first_row:end] = is_branch
        earlier, later = links
        self._next_rows[earlier] = later

    @property
    def has_bundles(self) -> bool:
        """Whether any row was taken as a branch."""
        return bool(self._is_branch.any())

    def sample(self, data: Data, axes: Axes) -> Sample:
        """The steps that count, with links. If no start is known, any state stands for one."""
        steps = data.steps
        starts = data.starts
        count = len(steps)
        self._make_room(count)
        is_branch = self._is_branch[:count]
        recorded = self._next_rows[:count]
        runs_on = (recorded == NO_ROW) & _continued_by_next_row(data, is_branch)
        next_rows = np.where(runs_on, np.arange(count) + 1, recorded)
        if not len(starts):
            starts = steps.observations
        first = self.first_row
        steps = steps[first:]
        next_rows = np.maximum(next_rows[first:] - first, NO_ROW)
        return Sample(steps, axes.picks_of(steps.actions), is_branch[first:], next_rows, starts)

    def save(self, count: int) -> Saved:
        """The record of the ``count`` stored rows."""
        self._make_room(count)
        saved: Saved = {"joined": self._is_branch[:count], "links": self._next_rows[:count]}
        if self.first_row:
            saved["first"] = self.first_row
        return saved

    def restore(self, saved: Saved, count: int) -> None:
        """Take back what ``save`` gave, after checking that it fits the ``count`` stored rows."""
        self._is_branch = checked(saved, "joined", bool, count)
        self._next_rows = checked(saved, "links", int, count)
        out_of_range = (self._next_rows < NO_ROW) | (self._next_rows >= count)
        first = int(checked(saved, "first", int)) if "first" in saved else 0
        self.first_row = first
        begins_well = 0 <= first <= count and not self._is_branch[: first + 1].any()
        if not begins_well or out_of_range.any():
            raise ValueError("the stored bundles name steps that do not exist")

    def _make_room(self, count: int) -> None:
        """Hold at least ``count`` rows. The arrays grow by half as much again, and so seldom."""
        lacking = count - len(self._next_rows)
        if lacking > 0:
            padding = (0, lacking + count // 2)
            self._is_branch = np.pad(self._is_branch, padding)
            self._next_rows = np.pad(self._next_rows, padding, constant_values=NO_ROW)


def _continued_by_next_row(data: Data, is_branch: BoolArray) -> BoolArray:
    """Which rows [n] are followed in the store by the next step of their own episode.

    A later row at the same state may be of another bundle, and so of another policy.
    """
    adjacent = data.links.following == np.arange(1, len(is_branch) + 1)
    in_bundle = is_branch | np.append(is_branch[1:], False)
    return np.asarray(adjacent & ~in_bundle & ~data.steps.terminated)
