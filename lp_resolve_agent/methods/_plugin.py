"""The plug-in method: even samples, one solve."""

from lp_resolve_agent.lp import Optimum
from lp_resolve_agent.methods._fixed_run import Run


def plugin(run: Run) -> Optimum:
    """Spend the budget evenly, and take the estimated LP for the true one."""
    run.query_evenly(run.simulator.remaining)
    return run.identify()
