"""From an environment to transitions: by setting states, or by plain episodes."""

from lp_resolve_agent.sampling._adapters import register_adapter
from lp_resolve_agent.sampling._check import check
from lp_resolve_agent.sampling._meter import Meter
from lp_resolve_agent.sampling._model import GenerativeModel
from lp_resolve_agent.sampling._report import Report
from lp_resolve_agent.sampling._source import Source
from lp_resolve_agent.sampling._states import State, StateBatch, Step, Steps
from lp_resolve_agent.sampling._stream import Move, Stream, Tick

__all__ = [
    "GenerativeModel",
    "Meter",
    "Move",
    "Report",
    "Source",
    "State",
    "StateBatch",
    "Step",
    "Steps",
    "Stream",
    "Tick",
    "check",
    "register_adapter",
]
