"""A change of the environment, in the user's names."""

from __future__ import annotations

from lp_resolve_agent.agent._core import Core
from lp_resolve_agent.base.drift import Drift, Outcome, OutcomeKind

_OUTDATED = (
    "The earlier steps are set aside, and their forecast is withdrawn. The agent acts as before "
    "until learn() or update() finds a better policy in the new steps."
)
_RELEARNED = "The earlier steps were set aside, and the agent has learned from the new ones alone."


def drift_of(core: Core) -> Drift | None:
    """The latest change that the learner has noticed."""
    change = core.learner.change
    if change is None:
        return None
    return Drift(_spelled(change.outcome, core), change.shift, change.since, change.noticed)


def note_on_drift(core: Core) -> str:
    """What the user must hear of the latest change."""
    return f"{drift_of(core)} {_OUTDATED if core.learner.forecast is None else _RELEARNED}"


def _spelled(outcome: Outcome, core: Core) -> str:
    names = core.names
    match outcome.kind:
        case OutcomeKind.REWARD:
            return "the reward"
        case OutcomeKind.USUAL_REWARD:
            return "the reward without its extremes"
        case OutcomeKind.COST:
            return f"the cost {core.task.costs[outcome.place]!r}"
        case OutcomeKind.DURATION:
            return "the duration"
        case OutcomeKind.ENDING:
            return "the chance that the episode ends"
        case OutcomeKind.COORDINATE:
            return f"the next {names.observations[outcome.place]}"
        case OutcomeKind.COLUMN:
            assert names.observation_columns is not None
            columns = names.observation_columns.common_names(names.observations)
            return f"a unit's next {columns[outcome.place]}"
