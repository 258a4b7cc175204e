"""The estimated LP and its solvers, on arrays only."""

from lp_resolve_agent.lp._basis import Basis

__all__ = ["Basis"]
