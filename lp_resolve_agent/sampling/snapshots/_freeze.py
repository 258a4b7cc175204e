"""Deep copies that are fit for sampling.

A frozen value is an immutable record from which any number of copies can be thawed. It differs
from ``deepcopy`` where that goes wrong: references to the environment and its wrappers, even from
closures, lead to the copy; generators become the sampler's; windows are left out; files swallow
what is written to them; locks are new; and views of an array stay views.

The pickles here are made and read by the sampler alone. They never come from a file.
"""

from __future__ import annotations

import copy
import functools
import io
import pickle
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from lp_resolve_agent.sampling._values import ATOMS, package_of
from lp_resolve_agent.sampling.snapshots._noise import (
    Noise,
    Slot,
    closed_over,
    is_generator,
    kind_of,
)

#: Arrays past this many bytes are stored once for all the records in which they are equal.
LARGE_BYTES = 4096

_PROTOCOL = 4  # of pickle

_LOCKS = {type(make()): make for make in (threading.Lock, threading.RLock)}
_DRAWING_PACKAGES = {"matplotlib", "pyglet", "tkinter", "_tkinter", "glfw"}
_DRAWING_CLASSES = {
    "pygame": {"Surface", "Clock", "Font", "Window", "Sound"},
    "gymnasium": {"MujocoRenderer"},
    "mujoco": {"Renderer", "Handle", "MjrContext"},
}


class Frozen(NamedTuple):
    """A record of a value."""

    data: bytes
    shared: tuple[Any, ...]  # classes, functions and the like, which are not copied


class Sink:
    """Stands in for a file that is open for writing."""

    closed = False

    def write(self, data: Any) -> int:
        return len(data)

    def writelines(self, *_: Any) -> None:
        """Drop the lines."""

    def flush(self, *_: Any) -> None:
        """There is nothing to flush."""

    def close(self, *_: Any) -> None:
        """There is nothing to close."""


def _module(value: Any) -> str:
    return str(getattr(type(value), "__module__", ""))  # SWIG's pointers have none


def _draws(value: Any) -> bool:
    """Whether ``value`` is a window, a renderer or some other means of drawing."""
    package = package_of(type(value))
    return package in _DRAWING_PACKAGES or type(value).__name__ in _DRAWING_CLASSES.get(package, ())


def _writes(value: Any) -> bool:
    """Whether ``value`` is a file or a writer whose output leaves the process."""
    if _module(value) == "_csv":
        return hasattr(value, "writerow")
    if type(value).__name__ == "_TemporaryFileWrapper":
        return True
    in_memory = isinstance(value, io.StringIO | io.BytesIO)
    return isinstance(value, io.IOBase) and not in_memory and (value.closed or value.writable())


def is_equipment(value: Any) -> bool:
    """Whether ``value`` is something that an environment uses but that holds none of its state."""
    return (
        isinstance(value, gym.Space | EnvSpec | Sink | ModuleType)
        or type(value) in _LOCKS
        or is_generator(value)
        or _draws(value)
        or _writes(value)
    )


def _resolve(what: str, key: Any) -> Any:
    """Stands for a look-up in a pickle; ``_Thawer`` puts its own method in this one's place."""
    raise pickle.UnpicklingError(f"{what} {key} can only be read by thaw()")


@functools.lru_cache(maxsize=8)
def interned(data: bytes) -> bytes:
    """An equal string of bytes that was met lately, so that records share it."""
    return data


def _array(data: bytes, dtype: Any, shape: tuple[int, ...]) -> Any:
    """A new array from the bytes of a large one."""
    return np.frombuffer(data, dtype).reshape(shape).copy()


def _view(base: Any, shape: Any, dtype: Any, offset: int, strides: Any) -> Any:
    """A view of ``base`` with this layout."""
    return np.ndarray(shape, dtype, base, offset, strides)


def _fill(target: Any, attributes: dict[str, Any]) -> None:
    vars(target).update(attributes)


def _blank(function: FunctionType, cells: Sequence[int], names: Sequence[str]) -> FunctionType:
    """The function with some of its closure's cells and of its globals left empty."""
    scope = function.__globals__
    if names:
        scope = {name: value for name, value in scope.items() if name not in names}
    closure = [
        CellType() if position in cells else cell
        for position, cell in enumerate(function.__closure__ or ())
    ]
    twin = FunctionType(function.__code__, scope, function.__name__, None, tuple(closure))
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def _bind(function: FunctionType, values: tuple[dict[int, Any], dict[str, Any], Any]) -> None:
    """Fill the cells and the globals that ``_blank`` left empty, and set the defaults."""
    cells, names, defaults = values
    function.__defaults__ = defaults
    closure = function.__closure__ or ()
    for position, value in cells.items():
        closure[position].cell_contents = value
    function.__globals__.update(names)


class _Ties(NamedTuple):
    """The values through which a function reaches inside an environment."""

    cells: dict[int, Any]  # of its closure, by position
    names: dict[str, Any]  # of its globals
    by_default: bool  # whether a default argument does


class Insiders:
    """Tells what belongs to one environment: its layers, and what they hold directly."""

    def __init__(self, layers: Sequence[Any], positions: Mapping[int, int]) -> None:
        self._layers = layers
        self.positions = positions  # from a layer's id to its place in the copy
        self.slots: Mapping[int, Slot] = {}  # as ``Noise.slots``, if the layers are a sandbox's

    @functools.cached_property
    def _ids(self) -> set[int]:
        """The ids of the layers, and of the changeable values that they hold directly."""
        return set(self.positions) | {
            id(value)
            for layer in self._layers
            for value in vars(layer).values()
            if type(value) not in ATOMS
            and not (callable(value) or isinstance(value, tuple) or is_equipment(value))
        }

    def reached_by(self, value: Any, seen: frozenset[int] = frozenset()) -> bool:
        """Whether ``value`` is part of the environment, or a function that uses such a part."""
        if id(value) in self._ids or is_generator(value):
            return True
        if isinstance(value, MethodType):
            return self.reached_by(value.__self__, seen)
        if isinstance(value, FunctionType) and id(value) not in seen:
            return any(self.ties(value, seen))
        return False

    def ties(self, function: FunctionType, seen: frozenset[int] = frozenset()) -> _Ties:
        """The cells, globals and defaults by which a function reaches inside the environment."""
        seen |= {id(function)}
        cells = closed_over(function)
        scope = function.__globals__
        names = [name for name in function.__code__.co_names if name in scope]
        return _Ties(
            {at: value for at, value in cells.items() if self.reached_by(value, seen)},
            {name: scope[name] for name in names if id(scope[name]) in self.positions},
            any(self.reached_by(value, seen) for value in function.__defaults__ or ()),
        )


class _Freezer(pickle.Pickler):
    """Pickles a value by the rules at the top of this module.

    Its methods return reductions, as ``object.__reduce__`` does, or ``NotImplemented`` to leave a
    value to pickle's own rules.
    """

    def __init__(self, file: io.BytesIO, insiders: Insiders) -> None:
        super().__init__(file, protocol=_PROTOCOL)
        self.shared: list[Any] = []
        self._insiders = insiders

    def _share(self, value: Any) -> tuple[Any, ...]:
        """A reduction that thaws to ``value`` itself, and not to a copy."""
        self.shared.append(value)
        return _resolve, ("shared", len(self.shared) - 1)

    def _as_is(self, value: Any) -> _Reference:
        """An argument for a reduction that thaws to ``value`` itself."""
        return _Reference(self._share(value))

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if value is _resolve or kind in ATOMS or isinstance(value, np.dtype):
            return NotImplemented
        if kind is _Reference:
            return value.reduced
        if isinstance(value, type | ModuleType | EnvSpec):
            return self._share(value)
        if kind is np.ndarray:
            return self._reduce_array(value)
        if kind is FunctionType:
            return self._reduce_function(value)
        if kind is MethodType:
            return MethodType, (value.__func__, value.__self__)
        return self._reduce_other(value)

    def _reduce_array(self, array: Any) -> Any:
        base = array.base
        if array.dtype.hasobject:
            return NotImplemented
        if type(base) is np.ndarray and base.flags.c_contiguous and array.size:
            offset = array.ctypes.data - base.ctypes.data
            return _view, (base, array.shape, array.dtype, offset, array.strides)
        if array.nbytes > LARGE_BYTES:
            return _array, (self._as_is(interned(array.tobytes())), array.dtype, array.shape)
        return NotImplemented

    def _reduce_function(self, function: FunctionType) -> Any:
        if function.__module__ == __name__:
            return NotImplemented
        cells, names, by_default = self._insiders.ties(function)
        if not (cells or names or by_default):
            return self._share(function)
        holes = (list(cells), list(names))
        template = self._as_is(_blank(function, *holes))
        fillings = (cells, names, function.__defaults__)
        return _blank, (template, *holes), fillings, None, None, _bind

    def _reduce_other(self, value: Any) -> Any:
        kind = type(value)
        if id(value) in self._insiders.positions:
            return _resolve, ("layer", self._insiders.positions[id(value)])
        if is_generator(value):
            return _resolve, ("generator", self._insiders.slots.get(id(value), kind_of(value)))
        if isinstance(value, gym.Space | gym.Env):
            # By its attributes, since EzPickle would build a new one and lose the state.
            return object.__new__, (kind,), seeded_attributes(value), None, None, _fill
        if value is sys.stdout or value is sys.stderr:
            return getattr, (sys, "stdout" if value is sys.stdout else "stderr")
        if kind in _LOCKS:
            return _LOCKS[kind], ()
        if _draws(value):
            return type(None), ()
        if _writes(value):
            return Sink, ()
        if hasattr(kind, "__deepcopy__") and not _pickles(value):
            return copy.deepcopy, (self._as_is(copy.deepcopy(value)),)
        return NotImplemented


class _SharingFreezer(_Freezer):
    """Writes a number in place of each fixture, at the cost of a call for every value."""

    def __init__(self, file: io.BytesIO, insiders: Insiders, numbers: Mapping[int, int]) -> None:
        super().__init__(file, insiders)
        self._numbers = numbers

    def persistent_id(self, value: Any) -> int | None:
        return self._numbers.get(id(value))


class _Reference:
    """Something already reduced, for use among the arguments of another reduction."""

    def __init__(self, reduced: tuple[Any, ...]) -> None:
        self.reduced = reduced


def _pickles(value: Any) -> bool:
    try:
        value.__reduce_ex__(_PROTOCOL)
    except Exception:
        return False
    return True


def seeded_attributes(owner: Any) -> dict[str, Any]:
    """The attributes of an environment or space, with a generator where it would make one later."""
    attributes = dict(vars(owner))
    if not isinstance(owner, gym.Wrapper) and attributes.get("_np_random") is None:
        attributes["_np_random"] = _Reference((_resolve, ("generator", np.random.PCG64)))
    return attributes


class _Thawer(pickle.Unpickler):
    """Unpickles a record, with its references resolved to these layers, generators and fixtures."""

    def __init__(self, frozen: Frozen, layers: Sequence[Any], noise: Noise, fixtures: Any) -> None:
        super().__init__(io.BytesIO(frozen.data))
        self._fixtures = fixtures
        self._met: dict[int, Any] = {}  # A released table is copied once for the whole record.
        lookups: dict[str, Callable[[Any], Any]] = {
            "shared": frozen.shared.__getitem__,
            "layer": layers.__getitem__,
            "generator": noise.generator_of,
        }
        self._resolve = lambda what, key: lookups[what](key)

    def persistent_load(self, number: int) -> Any:
        if number not in self._met:
            self._met[number] = self._fixtures[number]
        return self._met[number]

    def find_class(self, module: str, name: str) -> Any:
        if name == "_resolve" and module == __name__:
            return self._resolve
        return super().find_class(module, name)


def freeze(value: Any, insiders: Insiders, fixtures: Mapping[int, int] | None = None) -> Frozen:
    """Record ``value``, which may refer to the layers that ``insiders`` knows, and to fixtures."""
    file = io.BytesIO()
    freezer = _SharingFreezer(file, insiders, fixtures) if fixtures else _Freezer(file, insiders)
    freezer.dump(value)
    return Frozen(file.getvalue(), tuple(freezer.shared))


def thaw(frozen: Frozen, layers: Sequence[Any], noise: Noise, fixtures: Any = ()) -> Any:
    """A new copy of a recorded value, tied to these layers, generators and fixtures."""
    return _Thawer(frozen, layers, noise, fixtures).load()
