"""Whether a private copy can stand for the user's environment, and whether it still does."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple, TypeAlias

from lp_resolve_agent.sampling._source import Source
from lp_resolve_agent.sampling._values import ATOMS, detached, package_of, same
from lp_resolve_agent.sampling.snapshots._fixtures import is_engine
from lp_resolve_agent.sampling.snapshots._freeze import freeze, is_equipment
from lp_resolve_agent.sampling.snapshots._holders import PLUMBING, fixed_names, is_plain
from lp_resolve_agent.sampling.snapshots._noise import Path, contents
from lp_resolve_agent.sampling.snapshots._sandbox import Stack

#: A layer's position and the name of one of its attributes.
Attribute: TypeAlias = tuple[int, str]

# A look reads about this many bytes of an attribute, so a larger one is not read at every look.
_PICKLED_BYTES_A_LOOK = 512
_ARRAY_BYTES_A_LOOK = 32_768

# A value that would be read too seldom is watched part by part, within these limits. They trade
# the time of a look against how late a change shows.
_LONGEST_PERIOD = 16  # looks between two readings of a value that is left whole
_MAX_DEPTH = 5  # of the path to a part
_MAX_PARTS = 100
_MAX_NESTED_PARTS = 16  # those that are not atoms


def plain_attributes(stack: Stack) -> dict[Attribute, Any]:
    """Copies of the layers' numbers, strings, flat lists and small arrays."""
    copies = {}
    for position, layer in enumerate(stack.layers):
        fixed = fixed_names(stack, position)
        for name, value in vars(layer).items():
            if name not in fixed and is_plain(value) and not callable(value):
                copies[position, name] = detached(value)
    return copies


def differing(first: dict[Attribute, Any], second: dict[Attribute, Any]) -> set[Attribute]:
    """The attributes that only one of the two has, or whose values differ."""
    in_both = first.keys() & second.keys()
    changed = {attribute for attribute in in_both if not same(first[attribute], second[attribute])}
    return (first.keys() ^ second.keys()) | changed


def why_unlike(source: Source, episodic: Collection[Attribute] | None = None) -> str:
    """Why episodes of a copy would not be those of the source, or an empty string.

    The members of a vector are compared only if ``episodic`` names the attributes that episodes
    change.
    """
    if drift := source.drift():
        return drift
    if not source.members:
        return (
            f"The environments of this {type(source.env.unwrapped).__name__} are out of reach, so "
            "a copy would miss what is set on them. To sample from any state, pass one "
            "environment, with n_jobs for parallel steps."
        )
    if episodic is None or len(source.members) == 1:
        return ""
    first, *others = map(Stack, source.members)
    settings = plain_attributes(first)
    for other in others:
        unequal = differing(settings, plain_attributes(other)).difference(episodic)
        if unequal or other.classes != first.classes:
            what = min(unequal)[1] if unequal else "their classes"
            return (
                f"The environments of the vector differ in {what}, and a copy would stand for the "
                "first alone. To sample from any state, pass one environment."
            )
    return ""


class _Mark(NamedTuple):
    """What is remembered of one value between two looks."""

    value: Any
    digest: Any  # None if the value's parts are marked in its place
    period: int  # looks between two readings; 0 if it cannot change


class Watch:
    """Notices changes to the attributes of an environment and its wrappers, at any depth."""

    def __init__(self, env: Any) -> None:
        self._env = env
        self._looks = 0
        self._marks: dict[Path, _Mark] = {}
        self.changes(thorough=True)

    def changes(self, thorough: bool) -> set[Attribute]:
        """What changed since the last look. Unless ``thorough``, large values may show late."""
        stack = Stack(self._env)
        before = self._marks
        self._marks = {}
        self._looks += 1
        pending: list[tuple[Path, Any]] = [
            ((position, name), value)
            for position, layer in enumerate(stack.layers)
            for name, value in vars(layer).items()
            if name not in PLUMBING and not (position and name == "env")
        ]
        for path, value in pending:  # The list grows as values are split.
            mark = before.get(path)
            if mark is None or mark.value is not value or self._is_due(mark, thorough):
                mark = self._read(path, value, stack)
            self._marks[path] = mark
            if mark.digest is None:
                pending += [((*path, key), part) for key, part in contents(value).items()]
        old = {(path, mark.digest) for path, mark in before.items()}
        new = {(path, mark.digest) for path, mark in self._marks.items()}
        return {(path[0], path[1]) for path, _ in old ^ new}

    def _is_due(self, mark: _Mark, thorough: bool) -> bool:
        """Whether a value that is still in its place should be read again at this look."""
        return mark.period > 0 and (thorough or self._looks % mark.period == 0)

    def _read(self, path: Path, value: Any, stack: Stack) -> _Mark:
        """A new mark for a value. A reference back to a layer or an owner is not followed."""
        owners = (self._marks[path[:depth]].value for depth in range(2, len(path)))
        if any(value is owner for owner in owners) or id(value) in stack.positions:
            return _Mark(value, digest=repr(None), period=0)
        return _mark(value, stack, len(path))


def _mark(value: Any, stack: Stack, depth: int) -> _Mark:
    """The mark of a value at this depth.

    A large value is split if it can be, so that a small change beside a table shows at once.
    """
    if type(value) in ATOMS:
        return _Mark(
            value, digest=value if isinstance(value, str | bytes) else repr(value), period=0
        )
    code_id = id(value) if callable(value) else 0
    if is_equipment(value):
        return _Mark(value, digest=code_id, period=0)
    try:
        data, shared = freeze(value, stack)
    except Exception:  # no copy has it either
        return _Mark(value, digest=code_id, period=0)
    chunks = (data, *(part for part in shared if type(part) is bytes))
    all_bytes = sum(map(len, chunks))
    period = 1 + len(data) // _PICKLED_BYTES_A_LOOK + all_bytes // _ARRAY_BYTES_A_LOOK
    if period > _LONGEST_PERIOD and depth < _MAX_DEPTH and _can_be_split(value):
        return _Mark(value, digest=None, period=0)
    return _Mark(value, digest=(code_id, hash(chunks)), period=period)


def _can_be_split(value: Any) -> bool:
    """Whether a value has a few named parts, of which some are more than atoms."""
    if is_engine(value) or package_of(type(value)) == "pandas":
        return False
    parts = contents(value)
    if not isinstance(parts, dict) or len(parts) >= _MAX_PARTS:
        return False
    nested = sum(type(part) not in ATOMS for part in parts.values())
    return 0 < nested < _MAX_NESTED_PARTS
