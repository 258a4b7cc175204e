"""Feature maps: from observations to the columns of the LP."""

from lp_resolve_agent.features._dense import RBF, Fourier, Polynomial
from lp_resolve_agent.features._map import Features
from lp_resolve_agent.features._sparse import Lattice, OneHot, TileCoding

__all__ = ["RBF", "Features", "Fourier", "Lattice", "OneHot", "Polynomial", "TileCoding"]
