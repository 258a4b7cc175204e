"""A vertex of the LP, named by its weights and rows."""

from dataclasses import dataclass

from lp_resolve_agent._arrays import IntArray


@dataclass(frozen=True)
class Basis:
    """The columns and the constraints that fix one vertex."""

    weights: IntArray  # [m] columns free to differ from zero
    rows: IntArray  # [m] constraints met with equality
