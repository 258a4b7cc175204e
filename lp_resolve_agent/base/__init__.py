"""What the stages say to each other."""

from lp_resolve_agent.base.policy import Acting, Policy
from lp_resolve_agent.base.protocols import (
    Actor,
    BatchActor,
    Learner,
    Result,
    Sampler,
    Simulator,
)
from lp_resolve_agent.base.records import (
    Choice,
    Choices,
    Prediction,
    Rows,
    Saved,
    States,
    Steps,
    Task,
    Vertex,
    best_allowed,
    shows_reward,
    usual_prices,
)
from lp_resolve_agent.base.saved import checked, checked_indices
from lp_resolve_agent.base.solution import Forecast, Solution, forecast_of, solution_on_states
from lp_resolve_agent.base.store import ReplayBuffer
