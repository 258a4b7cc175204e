"""The ways to hold a state: each takes an immutable snapshot and puts it back."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass
from types import FunctionType
from typing import Any, Protocol

import numpy as np

from lp_resolve_agent.sampling._values import ATOMS, detached, package_and_name, package_of
from lp_resolve_agent.sampling.snapshots._adapters import adapter_for, own_adapter
from lp_resolve_agent.sampling.snapshots._fixtures import NO_FIXTURES, Inventory
from lp_resolve_agent.sampling.snapshots._freeze import LARGE_BYTES, freeze, is_equipment, thaw
from lp_resolve_agent.sampling.snapshots._known import KNOWN, Adapter
from lp_resolve_agent.sampling.snapshots._sandbox import Sandbox, Stack, is_patched

#: Gymnasium's own book-keeping, which is no part of a state.
PLUMBING = frozenset(
    {"metadata", "_metadata", "render_mode", "spec", "_cached_spec", "_saved_kwargs"}
    | {"_np_random", "_np_random_seed", "_ezpickle_args", "_ezpickle_kwargs"}
    | {"_action_space", "_observation_space"}
)
_SHAREABLE = ATOMS | {FunctionType, type}  # kept in a snapshot as they are
_COPIED = frozenset({np.ndarray, list})  # kept by their ``copy`` method


@dataclass(frozen=True)
class Way:
    """A way to hold states, in a form that can be sent to a worker."""

    name: str  # "protocol", "adapter", "attributes", "copy" or "replay"
    adapter: Adapter
    layer: int = 0  # the position of the layer that the adapter serves; the core's is 0
    extras: tuple[str, ...] = ()  # attributes that the adapter was seen to leave behind
    inventory: Inventory = NO_FIXTURES

    @property
    def runs_user_code(self) -> bool:
        """Whether users' code sets the state, and so may bring an old generator back."""
        has_functions = self.adapter.get is not None
        is_built_in = self.adapter.covers is not None
        return self.name in ("protocol", "adapter") and has_functions and not is_built_in


def ways(stack: Stack) -> list[Way]:
    """The ways worth trying, fastest first. The last is "attributes"; replay is not listed."""
    candidates = []
    for position, layer in reversed(list(enumerate(stack.layers))):
        protocol = own_adapter(layer)
        if protocol is not None:
            candidates.append(Way("protocol", protocol, position))
            break
    core = stack.layers[0]
    adapter = adapter_for(core) or Adapter()
    if adapter.get is not None or (adapter.fields and _is_all_gymnasium(stack)):
        candidates.append(Way("adapter", adapter))
    candidates.append(Way("attributes", own_adapter(core) or adapter))
    return candidates


def _is_all_gymnasium(stack: Stack) -> bool:
    """Whether only Gymnasium's code can change the core, so that its fields are all its state."""
    return package_and_name(stack.classes[0]) in KNOWN and all(
        package_of(type(layer)) == "gymnasium" and not is_patched(layer) for layer in stack.layers
    )


def is_plain(value: Any) -> bool:
    """Whether ``value`` never changes, or is wholly copied by its own ``copy`` method."""
    kind = type(value)
    if kind is np.ndarray:
        is_view = type(value.base) is np.ndarray
        return not (is_view or value.dtype.hasobject or value.nbytes > LARGE_BYTES)
    if kind is tuple or kind is list:
        return ATOMS.issuperset(map(type, value))
    return kind in _SHAREABLE


def _is_constant(value: Any) -> bool:
    """Whether ``value`` is an atom, or a tuple or frozen dataclass of constants alone."""
    if isinstance(value, tuple) and not hasattr(value, "__dict__"):
        parts: Any = value
    elif getattr(getattr(type(value), "__dataclass_params__", None), "frozen", False):
        if not hasattr(value, "__dict__"):  # Its fields are slots, which are not searched.
            return False
        parts = value.__dict__.values()
    else:
        return type(value) in ATOMS
    return ATOMS.issuperset(map(type, parts)) or all(map(_is_constant, parts))


def _flat_memory(value: Any) -> int | None:
    """The id of the object that stores a flat container's items, or None if ``value`` is not flat.

    A container is flat if its own ``copy`` method copies it wholly and cheaply.
    """
    kind = type(value)
    if kind is np.ndarray:
        owner = value.base if type(value.base) is np.ndarray else value
        return None if owner.nbytes > LARGE_BYTES or value.dtype.hasobject else id(owner)
    if kind is dict:
        flat = ATOMS.issuperset(map(type, value.values())) and all(map(_is_constant, value))
    else:
        flat = kind in (list, deque, set) and ATOMS.issuperset(map(type, value))
    return id(value) if flat else None


def fixed_names(stack: Stack, position: int) -> set[str]:
    """A layer's attributes that are left alone when states are taken and put back."""
    names = set(PLUMBING)
    for name, value in vars(stack.layers[position]).items():
        if is_equipment(value) or (type(value) is FunctionType and stack.reached_by(value)):
            names.add(name)
    if position > 0:
        names.add("env")  # the layer inside this wrapper
    return names


class Holder(Protocol):
    """Takes snapshots of any stack of the right classes, and puts them into one sandbox."""

    def take(self, stack: Stack) -> Any:
        """A snapshot of the stack's present state."""

    def put(self, held: Any) -> None:
        """Put the sandbox in the state of a snapshot, which stays as it is."""


class _Field:
    """Holds one plain attribute of one layer."""

    def __init__(self, sandbox: Sandbox, position: int, name: str) -> None:
        self._attributes = vars(sandbox.layers[position])
        self._position = position
        self._name = name

    def take(self, stack: Stack) -> Any:
        value = stack.layers[self._position].__dict__.get(self._name)
        return value.copy() if type(value) in _COPIED else value

    def put(self, held: Any) -> None:
        self._attributes[self._name] = held.copy() if type(held) in _COPIED else held


class _Functions:
    """Holds what an adapter's ``get`` gives for one layer."""

    def __init__(self, sandbox: Sandbox, way: Way) -> None:
        assert way.adapter.get is not None and way.adapter.set is not None
        self._get = way.adapter.get
        self._set = way.adapter.set
        self._position = way.layer
        self._layer = sandbox.layers[way.layer]
        self._copies = way.runs_user_code  # the built-in adapters share nothing with the layer

    def take(self, stack: Stack) -> Any:
        held = self._get(stack.layers[self._position])
        return detached(held) if self._copies else held

    def put(self, held: Any) -> None:
        self._set(self._layer, detached(held) if self._copies else held)


class Attributes:
    """Holds every attribute of some layers, except for their equipment.

    Nothing is assumed to be constant because it has not been seen to change. Plain values are
    kept as they are; if there is any other, all changeable ones are frozen together, so that
    those which share a part still do when they are put back.

    A snapshot is a plain tuple, since one is made for every step. It has three parts:

    - for each layer, a dictionary of the values that never change;
    - for each layer, a dictionary of copies of the changeable values, or one frozen record of all;
    - the layer's position, the attribute's name and the fixture's number for each fixture.

    Args:
        positions: Those of the layers to hold.
        covered: Attributes of the core that an adapter holds instead.
    """

    def __init__(
        self, sandbox: Sandbox, positions: Collection[int], covered: Collection[str] = ()
    ) -> None:
        self._sandbox = sandbox
        self._fixed: list[tuple[int, set[str]]] = []  # each layer, and the names to leave alone
        for position in positions:
            fixed = fixed_names(sandbox.stack, position)
            if position == 0:
                fixed.update(covered)
            self._fixed.append((position, fixed))

    def take(self, stack: Stack) -> Any:
        constants = []
        changeables = []
        references = []
        memories = []
        fixtures = self._sandbox.fixtures.numbers_in(stack.layers)
        for position, fixed in self._fixed:
            constant = {}
            changeable = {}
            for name, value in stack.layers[position].__dict__.items():
                if name in fixed:
                    continue
                if type(value) in _SHAREABLE:
                    constant[name] = value
                elif id(value) in fixtures:
                    constant[name] = None  # It keeps the name's place until the fixture is put.
                    references.append((position, name, fixtures[id(value)]))
                else:
                    memory = _flat_memory(value)
                    if memory is None and _is_constant(value):
                        constant[name] = value
                    else:
                        changeable[name] = value
                        memories.append(memory)
            constants.append(constant)
            changeables.append(changeable)
        # Values that are nested, or that share their memory, must be frozen together.
        if None in memories or len(set(memories)) < len(memories):
            return constants, freeze(changeables, stack, fixtures), references
        for changeable in changeables:
            for name, value in changeable.items():
                changeable[name] = value.copy()
        return constants, changeables, references

    def put(self, held: Any) -> None:
        constants, changeables, references = held
        layers = self._sandbox.layers
        fixtures = self._sandbox.fixtures
        is_flat = type(changeables) is list
        if not is_flat:
            changeables = thaw(changeables, layers, self._sandbox.noise, fixtures)
        for index, (position, fixed) in enumerate(self._fixed):
            attributes = layers[position].__dict__
            constant = constants[index]
            changeable = changeables[index]
            attributes.update(constant)
            for name, value in changeable.items():
                attributes[name] = value.copy() if is_flat else value
            expected = len(constant) + len(changeable) + len(fixed.intersection(attributes))
            if len(attributes) > expected:
                for name in attributes.keys() - constant.keys() - changeable.keys() - fixed:
                    del attributes[name]  # it was made after the snapshot
        for position, name, number in references:
            vars(layers[position])[name] = fixtures[number]

    @staticmethod
    def is_deep(held: Any) -> bool:
        """Whether a snapshot of the way "attributes" needed more than plain attributes."""
        if len(held) != 3:  # It is a pair, with the state of MuJoCo's objects.
            return True
        _, changeables, _ = held
        if type(changeables) is not list:
            return True
        return any(type(value) not in _COPIED for layer in changeables for value in layer.values())


class _Several:
    """Holders of different parts, used together."""

    def __init__(self, holders: list[Holder]) -> None:
        self._holders = holders

    def take(self, stack: Stack) -> Any:
        return [holder.take(stack) for holder in self._holders]

    def put(self, held: Any) -> None:
        for holder, part in zip(self._holders, held, strict=True):
            holder.put(part)


def holder_for(way: Way, sandbox: Sandbox) -> Holder:
    """What holds the states of a sandbox, wrappers and all, in this way."""
    adapter = way.adapter
    every_layer = range(len(sandbox.layers))
    if way.name in ("attributes", "copy"):
        attributes = Attributes(sandbox, every_layer)
        if sandbox.fixtures.has_state:
            return _Several([attributes, sandbox.fixtures])
        return attributes

    holders: list[Holder] = []
    if adapter.get is not None:
        holders.append(_Functions(sandbox, way))
    for name in (*adapter.fields, *way.extras):
        holders.append(_Field(sandbox, way.layer, name))
    other_wrappers = [position for position in every_layer[1:] if position != way.layer]
    if adapter.covers is not None:
        holders.append(Attributes(sandbox, every_layer, adapter.covers))
    elif other_wrappers:
        holders.append(Attributes(sandbox, other_wrappers))
    return holders[0] if len(holders) == 1 else _Several(holders)
