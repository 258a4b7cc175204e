"""The estimated LP and its solvers, on arrays only."""

from lp_resolve_agent.lp._basis import Basis
from lp_resolve_agent.lp._bounds import confidence_radius, identification_samples, rows_to_draw
from lp_resolve_agent.lp._elimination import eliminate
from lp_resolve_agent.lp._estimates import RowEstimates
from lp_resolve_agent.lp._pivoting import solve_interpolating
from lp_resolve_agent.lp._program import Optimum, Program
from lp_resolve_agent.lp._resolving import project_l1, resolve
from lp_resolve_agent.lp._solve import solve
from lp_resolve_agent.lp._states import distinct_states, grid_states

__all__ = [
    "Basis",
    "Optimum",
    "Program",
    "RowEstimates",
    "confidence_radius",
    "distinct_states",
    "eliminate",
    "grid_states",
    "identification_samples",
    "project_l1",
    "resolve",
    "rows_to_draw",
    "solve",
    "solve_interpolating",
]
