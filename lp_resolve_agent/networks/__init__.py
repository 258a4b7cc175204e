"""Small neural networks in NumPy, and their optimiser."""

from lp_resolve_agent.networks.network import BEND, Network, Singles, Tape, single
from lp_resolve_agent.networks.soap import Soap
from lp_resolve_agent.networks.threads import one_thread
