"""Action masks in each form that Gymnasium or sb3-contrib takes, as flat vectors of flags."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from lp_resolve_agent._arrays import BoolArray
from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.spaces.codec import ARRAY_SPACES, bounds, leaves, numeric

#: The most values on an axis of a whole-number ``Box`` that a mask goes through one by one.
MAX_BOX_LEVELS = 1024
#: Where a mask sits in ``info``, or in a ``Dict`` observation.
MASK_KEY = "action_mask"
#: What NumPy and indexing raise for a mask of the wrong form.
_MISREAD = (TypeError, ValueError, LookupError)

# Gymnasium's mask for a MultiBinary has one of these for each switch.
_MUST_BE_OFF = 0
_MUST_BE_ON = 1
_MAY_BE_EITHER = 2


class MaskError(InvalidValueError):
    """A mask cannot be read, or cannot be obeyed."""


def mask_entries(space: Space[Any]) -> list[int]:
    """The entries that each axis has in a mask: one for each value, or none if it is continuous."""
    entries: list[int] = []
    for _, leaf in leaves(space):
        if isinstance(leaf, ARRAY_SPACES):
            low, high, integer = bounds(leaf)
            counted = integer
            if isinstance(leaf, spaces.Box):
                counted = integer & (high - low < MAX_BOX_LEVELS)
            entries += map(int, np.where(counted, high - low + 1, 0))
    return entries


def mask_inside(observation: Any) -> Any:
    """The mask in a ``Dict`` observation, or the masks in a batch of them; else None."""
    if isinstance(observation, Mapping):
        return observation.get(MASK_KEY)
    is_sequence = isinstance(observation, list) or getattr(observation, "dtype", None) == "O"
    if not is_sequence:
        return None
    first = next(iter(observation), None)
    if isinstance(first, Mapping) and MASK_KEY in first:
        return [each[MASK_KEY] for each in observation]
    return None


class MaskReader:
    """Flattens masks to an entry for each value of each discrete axis, as in sb3-contrib.

    Where the space holds a ``Box``, a flat mask may speak of an action set, so any width passes.
    """

    def __init__(self, space: Space[Any]) -> None:
        self._space = space
        self._entries = [count for count in mask_entries(space) if count]
        self._width = sum(self._entries)
        self._any_width = any(isinstance(leaf, spaces.Box) for _, leaf in leaves(space))
        self._parts: dict[Any, MaskReader] = {}  # a reader for each part of a nested space
        if isinstance(space, spaces.Dict):
            self._parts = {key: MaskReader(part) for key, part in space.spaces.items()}
        elif isinstance(space, spaces.Tuple):
            self._parts = {index: MaskReader(part) for index, part in enumerate(space.spaces)}

    def one(self, mask: Any, source: str) -> BoolArray:
        """One mask, as a new vector [width]. An error says that it came from ``source``."""
        try:
            return self._read(mask, ())
        except _MISREAD as error:
            raise self._refusal(source, error) from None

    def batch(self, masks: Any, count: int, source: str) -> BoolArray:
        """Flags [count, width] from a batch of masks, a sequence of them, or one mask for all."""
        with contextlib.suppress(*_MISREAD):
            return self._read(masks, (count,))
        with contextlib.suppress(*_MISREAD):
            if len(masks) == count and not isinstance(masks, Mapping):
                return np.stack([self._read(mask, ()) for mask in masks])
        try:
            return np.tile(self._read(masks, ()), (count, 1))
        except _MISREAD as error:
            advice = ""
            if count > 1:
                advice = f" Pass one mask, or one for each of the {count} observations."
            raise self._refusal(source, error, advice) from None

    def _refusal(self, source: str, error: Exception, advice: str = "") -> MaskError:
        reason = f"it has no key {error}" if isinstance(error, KeyError) else error
        width = "its" if self._any_width else self._width
        return MaskError(
            f"{source} cannot be read as a mask for {self._space}: {reason}. It must hold {width} "
            "entries, one for each value of each discrete axis and true where that is allowed: "
            f"flat, by axis, or as action_space.sample(mask=...) takes it.{advice}"
        )

    def _read(self, mask: Any, lead: tuple[int, ...]) -> BoolArray:
        """Flags [*lead, width] from a mask whose arrays all begin with the axes ``lead``."""
        if type(mask) is np.ndarray and mask.shape == (*lead, self._width) and mask.dtype != "O":
            return _flags(mask)
        if (parts := self._split(mask, lead)) is not None:
            readers = self._parts.values()
            flat = [reader._part(part, lead) for reader, part in zip(readers, parts, strict=True)]
            return np.concatenate(flat, axis=-1)
        rows = list(_rows(mask, lead))
        given = np.concatenate(rows, axis=-1)
        lengths = [row.shape[-1] for row in rows]
        if isinstance(self._space, spaces.MultiBinary) and 2 * sum(lengths) == self._width:
            return _switch_flags(given).reshape(*lead, self._width)
        if sum(lengths) != self._width and not self._any_width:
            raise ValueError(f"it has {sum(lengths)} entries")
        if len(lengths) > 1 and len(self._entries) > 1 and lengths != self._entries:
            raise ValueError(f"its rows have {lengths} entries, and the axes {self._entries}")
        return _flags(given)

    def _split(self, mask: Any, lead: tuple[int, ...]) -> list[Any] | None:
        """The masks of the space's parts, or None if the mask is not nested as the space is."""
        if isinstance(self._space, spaces.Dict) and isinstance(mask, Mapping):
            known = {*self._parts, *(f"_{key}" for key in self._parts)}  # a vector's info has these
            if strange := mask.keys() - known:
                raise ValueError(f"the space has no key {strange.pop()!r}")
            return [mask[key] for key in self._parts]
        nested = isinstance(mask, tuple if lead else tuple | list | np.ndarray)
        if isinstance(self._space, spaces.Tuple) and nested and len(mask) == len(self._parts):
            return None if np.isscalar(mask[0]) else list(mask)
        return None

    def _part(self, mask: Any, lead: tuple[int, ...]) -> BoolArray:
        """Flags [*lead, width] for this part of a nested space. No mask allows every value."""
        if mask is None or (lead and all(each is None for each in mask)):
            return np.ones((*lead, self._width), dtype=bool)
        flat = self._read(mask, lead)
        if flat.shape[-1] != self._width:
            raise ValueError(f"its part for {self._space} has {flat.shape[-1]} entries")
        return flat


def _rows(mask: Any, lead: tuple[int, ...]) -> Iterator[np.ndarray]:
    """The innermost vectors [*lead, ·] of nested sequences. In a batch, a tuple goes by axis."""
    given = None  # It stays so if the mask is no single array.
    if not (lead and isinstance(mask, tuple)):
        try:
            given = numeric(mask)
        except ValueError:  # its rows differ in length
            if lead:
                raise
    if given is None:
        for part in mask:
            yield from _rows(part, lead)
        return
    if given.dtype.kind not in "biuf" or given.ndim <= len(lead):
        raise TypeError("it is not a sequence of flags")
    if given.shape[: len(lead)] != lead:
        raise ValueError("it is not a batch")
    sides = [side for side in given.shape[len(lead) :] if side != 1] or [1]
    row_count = int(np.prod(sides[:-1]))
    yield from np.moveaxis(given.reshape(*lead, row_count, sides[-1]), -2, 0)


def _switch_flags(given: np.ndarray) -> BoolArray:
    """Whether each switch may be off and may be on, [..., 2], from Gymnasium's entries [...]."""
    entries = (_MUST_BE_OFF, _MUST_BE_ON, _MAY_BE_EITHER)
    if given.dtype == bool or not np.isin(given, entries).all():
        raise ValueError("one entry for a switch must be 0 (off), 1 (on) or 2 (either)")
    return np.stack([given != _MUST_BE_ON, given != _MUST_BE_OFF], axis=-1)


def _flags(given: np.ndarray) -> BoolArray:
    """A new array of flags from one that holds only 0 and 1."""
    flags = given.astype(bool)
    if given.dtype != bool and np.count_nonzero(flags != given):
        raise ValueError("it has entries other than 0 and 1")
    return flags
