"""Good policies for Gymnasium environments, by linear programming."""

import lp_resolve_envs  # noqa: F401  (registers the bundled environments)
from lp_resolve_agent.agent import Agent, Evaluation, compare, evaluate
from lp_resolve_agent.base import Solution
from lp_resolve_agent.base.methods import Adaptive, Plugin, Resolve
from lp_resolve_agent.errors import (
    AgentFileError,
    LimitError,
    LPResolveError,
    SamplingError,
    SolverError,
)
from lp_resolve_agent.fixed.constraints import Grid, Listed, Sampled
from lp_resolve_agent.readable import Rules
from lp_resolve_agent.sampling import GenerativeModel, register_adapter

__version__ = "0.3.0"

__all__ = [
    "Adaptive",
    "Agent",
    "AgentFileError",
    "Evaluation",
    "GenerativeModel",
    "Grid",
    "LPResolveError",
    "LimitError",
    "Listed",
    "Plugin",
    "Resolve",
    "Rules",
    "Sampled",
    "SamplingError",
    "Solution",
    "SolverError",
    "compare",
    "evaluate",
    "register_adapter",
]
