"""The records and protocols that all methods share."""

from lp_resolve_agent.base.clocks import Clock, find_clocks
from lp_resolve_agent.base.learner import Duel, Learner, Visits
from lp_resolve_agent.base.links import NO_STEP, UNKNOWN_AGE, Linker, Links
from lp_resolve_agent.base.policy import Acting, Memory, Policy
from lp_resolve_agent.base.proposal import Proposal, TradeOff
from lp_resolve_agent.base.rows import Rows, Vertex
from lp_resolve_agent.base.saved import Saved, checked, checked_indices
from lp_resolve_agent.base.simulator import Actor, Sampler, Simulator
from lp_resolve_agent.base.solution import (
    Forecast,
    Solution,
    forecast_of,
    is_on_states,
    solution_on_states,
)
from lp_resolve_agent.base.steps import (
    NO_EPISODE,
    States,
    Steps,
    shows_reward,
    usual_prices,
)
from lp_resolve_agent.base.store import Store
from lp_resolve_agent.base.task import Task
