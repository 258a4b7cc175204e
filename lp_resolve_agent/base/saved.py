"""Writing records as dictionaries of arrays, and checking such dictionaries on reading.

A record is a dataclass whose fields declare how they are saved:

    @dataclass(frozen=True)
    class LocalLinear:
        centres: FloatArray = saved("centres", "P z")
        planes: FloatArray = saved("planes", "P 1+z A")

``write_record`` and ``read_record`` walk over those fields. A field with no declaration is left
out, and gets its default on reading. A record may have a method ``check_restored()``, which raises
ValueError for what shapes cannot express. A file names no class here, so reading it runs no code.
"""

from __future__ import annotations

import dataclasses
from dataclasses import MISSING, dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from lp_resolve_agent._arrays import IntArray
from lp_resolve_agent.base.task import Task

#: Nested dictionaries with string keys, whose leaves are numeric arrays or JSON values.
Saved: TypeAlias = dict[str, Any]

_Record = TypeVar("_Record")

#: For each type that may be asked for, the kinds of NumPy dtype that convert to it safely.
_CONVERTIBLE = {float: "fiu", int: "iu", bool: "b"}


def checked(saved: Saved, name: str, dtype: type, *shape: int) -> Any:
    """A copy of a saved array, which must be finite and of this type and shape."""
    array = np.asarray(saved[name])
    fits = array.dtype.kind in _CONVERTIBLE[dtype] and array.shape == shape
    if not (fits and np.isfinite(array).all()):
        raise ValueError(f"the stored {name} are not finite numbers of the shape {shape}")
    return array.astype(dtype)


def checked_indices(saved: Saved, name: str, limit: int, *shape: int) -> IntArray:
    """A copy of saved indices below ``limit``. With no shape, they are a vector of any length."""
    if not shape:
        shape = (len(saved[name]),)
    indices: IntArray = checked(saved, name, int, *shape)
    if ((indices < 0) | (indices >= limit)).any():
        raise ValueError(f"the stored {name} name what does not exist")
    return indices


class Sizes:
    """What the letters in the shapes of one record stand for, while that record is read.

    The task gives o, the coordinates of an observation; A, the listed actions; and u, the outputs
    of an actor. Any other letter takes the length of the first axis that it describes, which must
    not be empty.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self._lengths = {
            "o": task.dimension,
            "A": len(task.actions),
            "u": task.actions.actor_outputs,
        }

    def learn(self, letter: str, length: int) -> None:
        """Let a letter stand for this length, unless the letter already has one."""
        if letter.isalpha() and letter not in self._lengths:
            self._lengths[letter] = max(length, 1)

    def length(self, axis: str) -> int:
        """The length of an axis such as "z" or "1+z", whose letters must be known."""
        terms = axis.split("+")
        return sum(int(term) if term.isdigit() else self._lengths[term] for term in terms)

    def checked(self, saved: Saved, key: str, shape: str, dtype: type = float) -> Any:
        """A copy of a saved array, which must be finite and of a shape such as "P 1+z A"."""
        axes = shape.split()
        stored_shape = np.shape(saved[key])
        if len(stored_shape) != len(axes):
            raise ValueError(f"the stored {key} are not finite numbers of the shape [{shape}]")
        for axis, length in zip(axes, stored_shape, strict=True):
            self.learn(axis, length)
        return checked(saved, key, dtype, *map(self.length, axes))


class Form(Protocol):
    """How one field of a record is saved."""

    def write(self, value: Any) -> Saved:
        """The entries that the field adds to its record's dictionary."""

    def read(self, saved: Saved, sizes: Sizes) -> Any:
        """The field's value, from its record's dictionary. Raises ValueError if that is damaged."""


@dataclass(frozen=True)
class Numbers:
    """The form of a finite array, or of a plain number if the shape is empty."""

    key: str
    shape: str
    dtype: type

    def write(self, value: Any) -> Saved:
        return {self.key: value}

    def read(self, saved: Saved, sizes: Sizes) -> Any:
        array = sizes.checked(saved, self.key, self.shape, self.dtype)
        return array if array.ndim else array.item()


@dataclass(frozen=True)
class Nested:
    """The form of a record within a record. Their letters stand for the same lengths."""

    key: str
    kind: type

    def write(self, value: Any) -> Saved:
        return {self.key: write_record(value)}

    def read(self, saved: Saved, sizes: Sizes) -> Any:
        return read_record(self.kind, saved[self.key], sizes)


def saved(key: str, shape: str = "", dtype: type = float) -> Any:
    """Declare a field that is saved under ``key`` as finite numbers of this shape and type."""
    return saved_as(Numbers(key, shape, dtype))


def saved_as(form: Form, default: Any = MISSING) -> Any:
    """Declare a field that is saved in this form."""
    return dataclasses.field(default=default, metadata={"form": form})


def write_record(record: Any) -> Saved:
    """The declared fields of a record, as a dictionary for a file."""
    entries: Saved = {}
    for name, form in _forms(type(record)).items():
        entries |= form.write(getattr(record, name))
    return entries


def read_record(kind: type[_Record], saved: Saved, sizes: Sizes) -> _Record:
    """The record that ``write_record`` described. Its fields are checked in their order."""
    values = {name: form.read(saved, sizes) for name, form in _forms(kind).items()}
    record = kind(**values)
    if hasattr(record, "check_restored"):
        record.check_restored()
    return record


def _forms(kind: Any) -> dict[str, Form]:
    """The form of each declared field of a class, by the field's name."""
    fields = dataclasses.fields(kind)
    return {field.name: field.metadata["form"] for field in fields if "form" in field.metadata}
