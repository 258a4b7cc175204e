"""The record of a change in the environment."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple


class OutcomeKind(Enum):
    """A kind of outcome of a step. Users' files hold these values, so none may change."""

    REWARD = "reward"
    USUAL_REWARD = "usual reward"  # with its tails cut off
    COST = "cost"
    DURATION = "duration"
    ENDING = "ending"
    COORDINATE = "coordinate"  # of the next observation
    COLUMN = "column"  # the mean of a coordinate over like units


class Outcome(NamedTuple):
    kind: OutcomeKind
    place: int = 0  # among the costs, the coordinates or the columns


class Change(NamedTuple):
    """What a learner knows of a drift. It does not know the user's names."""

    outcome: Outcome
    shift: float
    since: int  # the steps that came before it
    noticed: int  # and those that had come when it was noticed


@dataclass(frozen=True)
class Drift:
    """What showed that new steps no longer fit the old ones.

    Attributes:
        what: The outcome of a step that changed most clearly, such as "the reward".
        shift: By how much it is now higher on average, after the same observation and action.
        since: How many of the agent's stored steps, learned or observed, came before the change.
        noticed: How many had come when it was noticed.
    """

    what: str
    shift: float
    since: int
    noticed: int

    def __str__(self) -> str:
        direction = "higher" if self.shift > 0 else "lower"
        return (
            f"The {self.noticed - self.since:,} steps that followed step {self.since:,} did not "
            f"fit the earlier ones: after the same observation and action, {self.what} was "
            f"{abs(self.shift):.3g} {direction} on average."
        )
