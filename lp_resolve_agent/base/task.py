"""What a learner is told about a problem."""

from __future__ import annotations

from dataclasses import dataclass

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.sampling import DurationKey


@dataclass(frozen=True)
class Task:
    """All that a learner is told about a problem before it takes a step."""

    low: FloatArray  # [o] declared bounds, -inf where there is none
    high: FloatArray  # [o] likewise, +inf
    integer: BoolArray  # [o] coordinates that the space declares to be whole numbers
    actions: int  # A, the size of the action set
    controls: FloatArray | None  # [A, m] each action scaled to [-1, 1], if actions are continuous
    gamma: float
    solver: str | None = None  # a cvxpy solver's name, or None for the built-in ones
    parts: FloatArray | None = None  # [A, m] the numbers that make up each action, if not its index
    continuous: bool = False  # whether any control in [-1, 1] is an action, and not only the A
    default_gamma: bool = False  # then a policy may be planned for another discount
    gridded: bool = True  # False if the A are a mere sample, since no grid would be small enough
    costs: tuple[str, ...] = ()  # the names of the C costs that have limits
    average: bool = False  # whether reward per step is maximised; then gamma only guides exploring
    total: bool = False  # whether an episode's plain sum is; then the learner chooses gamma
    duration: str | None = None  # the key of ``info`` that says how long a step lasted
    #: The values of each axis, if the actions are all combinations of whole numbers on the axes.
    levels: tuple[int, ...] | None = None

    @property
    def keys(self) -> tuple[str, ...]:
        """What is read from a step's ``info``: the costs, and then any duration."""
        return self.costs if self.duration is None else (*self.costs, DurationKey(self.duration))

    @property
    def factored(self) -> bool:
        """Whether those combinations are too many to list, so that the A are a mere sample.

        An action is then its controls, and a mask has an entry for each value of each axis.
        """
        return self.levels is not None and not self.gridded

    @property
    def mask_width(self) -> int:
        """The entries of one mask."""
        return sum(self.levels or ()) if self.factored else self.actions

    @property
    def dimension(self) -> int:
        return len(self.low)

    @property
    def outputs(self) -> int:
        """The numbers that a network gives to choose an action: m if they are continuous, or A."""
        if self.continuous and self.controls is not None:
            return int(self.controls.shape[1])
        return self.actions
