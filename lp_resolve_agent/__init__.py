"""Good policies for Gymnasium environments, by linear programming."""

import lp_resolve_envs  # noqa: F401  (registers the bundled environments)
from lp_resolve_agent._version import __version__ as __version__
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
from lp_resolve_agent.files import migrations as _migrations
from lp_resolve_agent.files import pickles as _pickles
from lp_resolve_agent.fixed.constraints import Grid, Listed, Sampled
from lp_resolve_agent.readable import Rules
from lp_resolve_agent.sampling import GenerativeModel, register_adapter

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

# Old pickles name modules that have moved. New pickles name only this module, and these functions.
_migrations.open_old_module_paths()
_pickles.name_by_public_paths(Agent, constraints=(Grid, Listed, Sampled))
_load_agent = _pickles._load_agent
_new_instance = _pickles._new_instance
