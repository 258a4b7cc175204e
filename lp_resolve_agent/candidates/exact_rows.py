"""What the rows of a table and those of a tree model have in common."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Rows, Task, Vertex
from lp_resolve_agent.candidates.on_states import StateProposal
from lp_resolve_agent.planning.average import Criterion

#: The tolerance of the values of a large LP, which is solved by iteration.
ITERATIVE_TOLERANCE = 1e-5


@dataclass(frozen=True)
class ExactRows(Rows):
    """Rows whose states are those of the task itself, so that nothing is interpolated."""

    #: What ``agent.model`` says.
    model_name: ClassVar[str]

    mean_rewards: FloatArray  # [S, A] with no charge for leaving the known states
    allowed: BoolArray  # [S, A]
    known: BoolArray  # [S] the state has a row

    @property
    def unit(self) -> float:
        """The true reward for which a reward of 1 in these rows stands."""
        return 1.0

    @property
    @abstractmethod
    def usual_prices(self) -> FloatArray:
        """The price [C] at which each cost would vary as much as the reward."""

    @abstractmethod
    def criterion(self, task: Task) -> Criterion:
        """The task's criterion, with the tolerance that suits rows of this size."""

    @abstractmethod
    def start_from(self, previous: StateProposal[Any]) -> FloatArray:
        """The values [S] that an earlier solve on this kind of rows gives these states."""

    @abstractmethod
    def priced(self, prices: FloatArray, gamma: float, average: bool) -> Any:
        """Rows of this kind whose rewards are less their costs, at these prices [C]."""

    @abstractmethod
    def edge_at(self, vertex: Vertex) -> BoolArray:
        """Which states [S] have action values that are distorted by what is not known."""

    @abstractmethod
    def support(self, vertex: Vertex, gamma: float) -> float:
        """The share of the occupancy at which the data tells the basic row from its rivals."""

    @abstractmethod
    def cost_noise(self, cost: int, values: FloatArray, visits: FloatArray) -> tuple[float, float]:
        """The variance of a cost's sum over ``visits`` [S, A], and that of its estimated mean.

        ``values`` [S] are the expected sums of that cost.
        """
