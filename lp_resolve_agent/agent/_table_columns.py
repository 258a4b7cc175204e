"""The columns of a table from pandas, Polars or a dict, with errors that name the cell at fault."""

from __future__ import annotations

import math
import reprlib
import unicodedata
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError
from lp_resolve_agent.spaces.codec import one_line

_FLAG_WORDS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_MAX_HEADINGS_SHOWN = 40  # in a message


class Columns:
    """Finds columns by their headings, and checks that they are full and of one length."""

    def __init__(self, table: Any) -> None:
        headings = table.keys() if hasattr(table, "keys") else getattr(table, "columns", None)
        is_lazy = hasattr(table, "collect")  # as a Polars LazyFrame is
        if headings is None or getattr(table, "ndim", 2) != 2 or is_lazy:
            raise InvalidTypeError(
                "observe_table() takes a pandas or Polars DataFrame, or a dict of columns, not "
                f"{type(table).__name__}. Read a file with pandas.read_csv(path) first."
            )
        self._table = table
        self._headings = list(headings)
        self._row_count: int | None = None  # known once a column has been read

    def cells(self, column: Any) -> list[Any]:
        """The cells of a column, none of which is empty."""
        cells = _as_list(self._table[self._heading(column)])
        if not isinstance(cells, list) or not cells:
            raise InvalidValueError(f"Column {column!r} holds no rows. Give it one cell for each.")
        if self._row_count not in (None, len(cells)):
            raise InvalidValueError(
                f"Column {column!r} has {len(cells):,} rows, and others have {self._row_count:,}. "
                "Give every column one cell for each decision."
            )
        self._row_count = len(cells)
        for row, cell in enumerate(cells):
            if _is_empty(cell):
                raise InvalidValueError(
                    f"Column {column!r} is empty in row {row}, counted from 0. Fill it in, or end "
                    "the episode before that row. Nothing of this table was kept."
                )
        return cells

    def numbers(self, column: Any) -> FloatArray:
        """The cells [n] of a column as finite numbers."""
        values = np.array([as_number(cell) for cell in self.cells(column)])
        cure = "Write it as in -1234.5, with no unit and no comma"
        self.refuse(column, ~np.isfinite(values), f"which is not a finite number. {cure}")
        return values

    def refuse(self, column: Any, wrong: BoolArray, reason: str) -> None:
        """Raise for the first cell of the column that is ``wrong`` [n], if there is one."""
        if wrong.any():
            row = int(wrong.argmax())
            cell = reprlib.repr(self.cells(column)[row])
            raise InvalidValueError(
                f"Column {column!r} has {cell} in row {row}, counted from 0, {reason}. Nothing of "
                "this table was kept."
            )

    def _heading(self, column: Any) -> Any:
        """The one heading that is ``column``, exactly or else in any letter case and spacing."""
        matches = [heading for heading in self._headings if heading == column]
        if not matches:
            matches = [heading for heading in self._headings if folded(heading) == folded(column)]
        if len(matches) != 1:
            how_many = f"{len(matches)} columns" if matches else "no column"
            raise InvalidValueError(
                f"The table has {how_many} {column!r}, and observe_table() needs one. Its columns "
                f"are {self._headings[:_MAX_HEADINGS_SHOWN]}. If those are not the file's "
                "headings, tell its reader the separator and the lines to skip."
            )
        return matches[0]


def tidied(label: Any) -> str:
    """A label as text, with plain spacing and one spelling of each accented letter."""
    return unicodedata.normalize("NFC", one_line(label))


def folded(label: Any) -> str:
    """A label as tidy text that is alike in every letter case."""
    return tidied(label).casefold()


def as_number(cell: Any) -> float:
    """The number that a cell holds or spells, or NaN. Words such as "yes" are 1 or 0."""
    if isinstance(cell, str):
        word = cell.strip().lower()
        if word in _FLAG_WORDS:
            return _FLAG_WORDS[word]
        cell = cell.replace("\N{MINUS SIGN}", "-")
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _as_list(column: Any) -> Any:
    """The cells of a column of any library. What is no column does not give a list."""
    if isinstance(column, str):
        return None
    to_list = getattr(column, "tolist", getattr(column, "to_list", None))
    if to_list is not None:
        return to_list()
    return list(column) if np.iterable(column) else None


def _is_empty(cell: Any) -> bool:
    try:
        is_nan = bool(cell != cell)
    except TypeError:  # pandas.NA is neither equal nor unequal to itself.
        return True
    except ValueError:  # It is an array, which is no number either.
        return False
    return cell is None or is_nan or (isinstance(cell, str) and not cell.strip())
