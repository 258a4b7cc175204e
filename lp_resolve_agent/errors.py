"""Errors that users can cause, and warnings. Each message names the cause and the cure."""

import sys
import warnings

#: A warning never points at a line of a module whose name begins like one of these.
_INTERNAL_MODULES = ("lp_resolve_agent.", "contextlib")


def warn(message: str) -> None:
    """Give a warning that points at the user's own line, however deep the call is."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_INTERNAL_MODULES):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)


class LPResolveError(Exception):
    """The base of every error that this package raises on purpose."""


class InvalidValueError(LPResolveError, ValueError):
    """An argument, an observation or a reward has a value that cannot be used."""


class InvalidTypeError(LPResolveError, TypeError):
    """An argument is the wrong kind of thing."""


class RuleError(InvalidValueError):
    """The user's own policy raised, or chose an action that cannot be taken."""


class LimitError(InvalidValueError):
    """The problem is past a stated size limit."""


class SamplingError(LPResolveError):
    """The environment cannot be sampled faithfully, or failed during a step."""


class SolverError(LPResolveError):
    """The linear program is unbounded, infeasible or singular, or its solver failed."""


class AgentFileError(InvalidValueError):
    """A file is not a saved agent that this release can read."""
