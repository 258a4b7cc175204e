"""The large parts of an environment, which snapshots refer to and do not copy.

A table is shared if the self-check saw no change in it. As it may yet change later, its arrays are
made read-only and the rest is compared with a copy; after a change, snapshots copy it again.
MuJoCo's objects stay in place, and only their state is held.
"""

from __future__ import annotations

import contextlib
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space

from lp_resolve_agent.errors import warn
from lp_resolve_agent.sampling._values import ATOMS, detached, package_and_name, package_of
from lp_resolve_agent.sampling.snapshots._freeze import LARGE_BYTES, is_equipment
from lp_resolve_agent.sampling.snapshots._mujoco import Parameters, Simulation
from lp_resolve_agent.sampling.snapshots._noise import Path, contents

_MAX_DEPTH = 7  # of the nesting that is searched and compared; a judgement
_SMALL_DICT = 49  # a dictionary with fewer entries is searched for tables inside it; a judgement
_LEAST_ITEMS = 256  # a smaller container is copied faster than it is looked up and compared
_ITEMS_A_STEP = 8192  # compared for each step, in some tens of microseconds
# The least steps between two slow comparisons: of a pandas object, and of a MuJoCo model.
_FRAME_PERIOD = 16
_MODEL_PERIOD = 256

_MODEL = ("mujoco", "MjModel")
_DATA = ("mujoco", "MjData")
_PHYSICS = ("dm_control", "Physics")


def is_engine(value: Any) -> bool:
    """Whether ``value`` is one of MuJoCo's objects, or dm_control's cover for them."""
    return not {_MODEL, _DATA, _PHYSICS}.isdisjoint(map(package_and_name, type(value).__mro__))


class _Table:
    """Nested containers of numbers, text and arrays, or a pandas object, with a copy of it."""

    def __init__(self, value: Any) -> None:
        """Raises ``TypeError`` for any other value."""
        self.value = value
        self.items = 0  # the work of one comparison with the copy
        self.arrays: list[Any] = []
        self._is_pandas = package_of(type(value)) == "pandas" and hasattr(value, "equals")
        if self._is_pandas:
            self._copy = value.copy()
            self.items = _FRAME_PERIOD * _ITEMS_A_STEP + value.size
        else:
            self._copy = self._skeleton(value, _MAX_DEPTH)

    def _skeleton(self, value: Any, depth: int) -> Any:
        """A copy that shares the arrays, which ``==`` then passes over. It notes what it meets."""
        kind = type(value)
        if kind in ATOMS:
            return value
        if kind in (np.ndarray, np.memmap) and not value.dtype.hasobject:
            self.arrays.append(value)
            return value
        if not depth or kind not in (dict, list, tuple, set, frozenset):
            raise TypeError
        self.items += len(value)
        if ATOMS.issuperset(map(type, value.values() if kind is dict else value)):
            return kind(value)
        if kind is dict:
            return {key: self._skeleton(item, depth - 1) for key, item in value.items()}
        return kind(self._skeleton(item, depth - 1) for item in value)

    @property
    def large(self) -> bool:
        """Whether the table is worth sharing between snapshots."""
        array_bytes = sum(array.nbytes for array in self.arrays)
        return self.items >= _LEAST_ITEMS or array_bytes > LARGE_BYTES

    def digest(self) -> list[int]:
        """A checksum of each array."""
        return [zlib.crc32(array.ravel().view(np.uint8).data) for array in self.arrays]

    def intact(self) -> bool:
        """Whether the table still equals its copy, the contents of its arrays aside."""
        try:
            if self._is_pandas:
                return self.value.equals(self._copy)
            return [self.value] == [self._copy]  # In a list, a bare array equals itself.
        except ValueError:  # an array was replaced
            return False

    def original(self) -> Any:
        """A new copy of the table as it first was."""
        return detached(self._copy)


def _at(layers: Sequence[Any], path: Path) -> Any:
    """The value at a path into the layers, or None if the path leads nowhere."""
    value = layers[path[0]]
    try:
        for key in path[1:]:
            value = contents(value)[key]
    except (LookupError, TypeError):
        return None
    return value


def _search(owner: Any, path: Path, seen: set[int]) -> Iterator[tuple[Path, Any]]:
    """The paths to the tables, to MuJoCo's objects and to the inner spaces that ``owner`` holds."""
    parts = contents(owner) or ()
    if len(path) > _MAX_DEPTH or len(parts) > _LEAST_ITEMS:
        return
    for key, value in parts.items() if isinstance(parts, dict) else enumerate(parts):
        nested_space = len(path) > 1 and isinstance(value, Space)
        if type(value) in ATOMS or id(value) in seen or (is_equipment(value) and not nested_space):
            continue
        seen.add(id(value))
        if is_engine(value) or nested_space:
            yield (*path, key), value
            continue
        if type(value) is dict and len(value) < _SMALL_DICT:  # its entries may vary one by one
            inner = list(_search(value, (*path, key), seen))
            yield from inner
            if inner:
                continue
        try:
            table = _Table(value)
        except TypeError:
            yield from _search(value, (*path, key), seen)
        else:
            if table.large:
                yield (*path, key), table


@dataclass(frozen=True)
class Inventory:
    """Where an environment keeps its fixtures."""

    engines: tuple[Path, ...] = ()  # what stays in place: MuJoCo's objects, and spaces
    tables: tuple[Path, ...] = ()
    varying: frozenset[str] = frozenset()  # arrays of MuJoCo's models


NO_FIXTURES = Inventory()


class _Watched(NamedTuple):
    """A table that has not changed so far."""

    path: Path
    table: _Table
    digest: list[int]  # of its arrays, when it was found


class Survey:
    """Finds the fixtures among the parts of a running environment.

    Attributes:
        first: What needs no watching to be left out of snapshots.
        fixtures: The fixtures of that first inventory.
    """

    def __init__(self, layers: Sequence[Any], private: bool) -> None:
        """Unless all that the layers hold is a ``private`` copy, no table may be locked."""
        self._layers = layers
        self._watched: list[_Watched] = []
        engines = []
        seen = set(map(id, layers))
        for position, layer in enumerate(layers):
            for path, part in _search(layer, (position,), seen):
                if type(part) is not _Table:
                    engines.append(path)
                elif private:
                    self._watched.append(_Watched(path, part, part.digest()))
        self.first = Inventory(engines=tuple(engines))
        self.fixtures = Fixtures(layers, self.first)

    def look(self) -> Inventory:
        """The parts that have not been changed or replaced, now or at any earlier look."""
        self._watched = [watched for watched in self._watched if self._is_unchanged(watched)]
        self.fixtures.widen()
        varying = frozenset(name for model in self.fixtures.models for name in model.varying)
        tables = tuple(watched.path for watched in self._watched)
        return Inventory(self.first.engines, tables, varying)

    def _is_unchanged(self, watched: _Watched) -> bool:
        path, table, digest = watched
        is_in_place = _at(self._layers, path) is table.value
        return is_in_place and table.intact() and table.digest() == digest


def _engine_holders(engines: list[Any], varying: Any) -> list[Parameters | Simulation]:
    """What holds the state of these objects. Models come first, as a forward pass reads them."""
    models = [engine for engine in engines if package_and_name(type(engine)) == _MODEL]
    simulated = []  # pairs of a model and its data
    for engine in engines:
        if package_and_name(type(engine)) == _DATA:  # a copied MjData has a stale model of its own
            alike = (model for model in models if model.names == engine.model.names)
            simulated.append((next(alike, engine.model), engine))
        elif is_engine(engine) and package_and_name(type(engine)) != _MODEL:  # dm_control's Physics
            models.append(engine.model.ptr)
            simulated.append((engine.model.ptr, engine.data.ptr))
    parameters = [Parameters(model, varying) for model in models]
    simulations = [Simulation(model, data) for model, data in simulated]
    return [*parameters, *simulations]


class Fixtures:
    """The fixtures of one private environment. Snapshots know them by number.

    Attributes:
        numbers: From the id of each fixture that is still shared to its number.
        models: The holders of MuJoCo's models.
        has_state: Whether ``take`` gives anything.
        guarded: Whether a step may fail, or go wrong, by changing a fixture.
    """

    def __init__(self, layers: Sequence[Any], inventory: Inventory) -> None:
        self._layers = layers
        self._inventory = inventory
        self._values = [_at(layers, path) for path in (*inventory.engines, *inventory.tables)]
        self._tables: dict[int, _Table] = {}
        engines = range(len(inventory.engines))
        for number in range(len(engines), len(self._values)):
            with contextlib.suppress(TypeError):
                self._tables[number] = _Table(self._values[number])
        engine_values = [self._values[number] for number in engines]
        self._holders = _engine_holders(engine_values, inventory.varying)
        self.has_state = bool(self._holders)
        self.models = [holder for holder in self._holders if isinstance(holder, Parameters)]
        self.numbers = {
            id(self._values[number]): number
            for number in (*self._tables, *engines)
            if type(self._values[number]) not in ATOMS
        }
        for table in self._tables.values():
            for array in table.arrays:
                array.flags.writeable = False
        self.guarded = bool(self._tables or self.models)
        self._released = False  # whether the tables are no longer shared
        self._uses = 0  # steps and resets so far
        items = sum(table.items for table in self._tables.values())
        self._table_period = 1 + items // _ITEMS_A_STEP  # uses between two comparisons

    def __getitem__(self, number: int) -> Any:
        """The fixture with this number, or a new copy of it if it is a table that was released."""
        if self._released and number in self._tables:
            return self._tables[number].original()
        return self._values[number]

    def numbers_in(self, layers: Sequence[Any]) -> dict[int, int]:
        """The fixtures' numbers by id, for any layers of this kind.

        Another environment's tables may differ from ours, so only its engines are numbered.
        """
        if layers is self._layers:
            return self.numbers
        engines = (_at(layers, path) for path in self._inventory.engines)
        return {id(engine): at for at, engine in enumerate(engines) if engine is not None}

    def take(self, stack: Any) -> Any:
        """The state of MuJoCo's objects in a stack of layers."""
        holders = self._holders
        if stack.layers is not self._layers:
            engines = [_at(stack.layers, path) for path in self._inventory.engines]
            holders = _engine_holders(engines, self._inventory.varying)
        return [holder.get() for holder in holders]

    def put(self, held: Any) -> None:
        """Put MuJoCo's objects in a state that ``take`` gave."""
        for holder, state in zip(self._holders, held, strict=True):
            holder.set(state)

    def widen(self) -> bool:
        """Hold the arrays of MuJoCo's models that have changed, and say whether any is new."""
        widened = [model.widen() for model in self.models]
        return any(widened)

    def release(self) -> bool:
        """Stop sharing the tables, and say whether any was shared."""
        if self._released or not self._tables:
            return False
        self._released = True
        self.numbers = {
            identity: number
            for identity, number in self.numbers.items()
            if number not in self._tables
        }
        return True

    def disturbed(self) -> bool:
        """Whether a fixture is found changed, so that the last step or reset must be redone."""
        self._uses += 1
        suspect = 0  # the steps that may have met the change
        due = not self._released and self._uses % self._table_period == 0
        if due and not all(table.intact() for table in self._tables.values()):
            self.release()
            suspect = self._table_period
        if self._uses % _MODEL_PERIOD == 0:
            widened = self.widen()
            if widened:
                suspect = _MODEL_PERIOD
        if suspect > 1:
            warn(
                "The environment changed a large table or model that had been constant, so up to "
                f"{suspect} samples may be wrong. It is held with each state from now on. To be "
                'exact, give the environment get_state() and set_state(), or use access="online".'
            )
        return suspect > 0
