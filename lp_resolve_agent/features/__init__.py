"""Feature maps: from observations to the columns of the LP."""

from lp_resolve_agent.features._circles import circles
from lp_resolve_agent.features._covering import spread_out
from lp_resolve_agent.features._dense import RBF, Fourier, Polynomial
from lp_resolve_agent.features._embedding import FARTHEST_POINT, Embedding, fit_embedding
from lp_resolve_agent.features._map import FeatureMap, Features, UserFeatures
from lp_resolve_agent.features._neighbours import (
    ON_ANCHOR,
    Nearest,
    Neighbours,
    QuantileNeighbours,
    kernel,
    keys_of,
    made_exact,
)
from lp_resolve_agent.features._periods import encode_angles, find_angles, find_cycles, lattice_gaps
from lp_resolve_agent.features._regions import Tree, by_means, by_moves, linear_hash
from lp_resolve_agent.features._regression import (
    least_squares,
    sigmoid,
    simplest_good,
    simplest_sound,
    sparse_logistic,
)
from lp_resolve_agent.features._relevance import steps_to_judge, survey_steps
from lp_resolve_agent.features._sparse import (
    ON_LEVEL,
    Interpolating,
    Lattice,
    OneHot,
    TileCoding,
    sparse_rows,
)

__all__ = ["RBF", "Features", "Fourier", "Lattice", "OneHot", "Polynomial", "TileCoding"]
