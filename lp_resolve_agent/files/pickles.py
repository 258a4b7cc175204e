"""Pickles of an agent that name only the top-level package, so that no move of a file breaks them.

Pickle names a class by the module that defines it. Setting ``__module__`` on the classes would
change that, but ``inspect.getsource`` could then not find their source. So these pickles name one
of two functions instead, and pass it the class's public name as text.
"""

from __future__ import annotations

import copyreg
import importlib
from collections.abc import Iterable
from typing import IO, Any

_PACKAGE = "lp_resolve_agent"


def name_by_public_paths(agent: type, constraints: Iterable[type]) -> None:
    """Tell ``pickle`` and ``copy`` how to take an agent and its constraints apart.

    A user's subclass is left alone, since a pickle names that by the user's own module.
    """
    copyreg.pickle(agent, _reduce_agent)
    for kind in constraints:
        copyreg.pickle(kind, _reduce_instance)


def _reduce_agent(agent: Any) -> tuple[Any, ...]:
    """What ``Agent.__reduce__`` gives, with ``_load_agent`` in place of ``Agent.load``."""
    load, (file,), state = agent.__reduce__()
    return _load_agent, (file, load.keywords), state


def _reduce_instance(instance: Any) -> tuple[Any, ...]:
    """The public name of an object's class, and the object's fields."""
    return _new_instance, (type(instance).__name__,), vars(instance)


# Users' pickles call the next two functions, so their names and parameters must stay.


def _load_agent(file: IO[bytes], keywords: dict[str, Any]) -> Any:
    """The agent that is saved in the file."""
    return importlib.import_module(_PACKAGE).Agent.load(file, **keywords)


def _new_instance(public_name: str) -> Any:
    """An instance of a public class, whose fields pickle fills in afterwards."""
    return object.__new__(getattr(importlib.import_module(_PACKAGE), public_name))


_load_agent.__module__ = _PACKAGE
_new_instance.__module__ = _PACKAGE
