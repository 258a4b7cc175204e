"""The only place where the front reaches past the ``Learner`` protocol, into a learner's parts."""

from __future__ import annotations

from typing import Any

from lp_resolve_agent.base import Learner
from lp_resolve_agent.candidates.mixture import LimitedResult
from lp_resolve_agent.presenting.records import Duel, Frontier
from lp_resolve_agent.training.loop import Loop


def model_name(learner: Learner) -> str | None:
    """The model behind the solution; None before the first solve, and on fixed rows."""
    return None if learner.result is None else learner.result.model


def frontier(learner: Learner) -> Frontier | None:
    """The policies among which the learner chose under cost limits, if it did."""
    result = learner.result
    if not isinstance(result, LimitedResult):
        return None
    return Frontier(points=result.frontier, chosen=result.mean)


def duels(learner: Learner) -> list[Duel]:
    """The duels of the learner's race, the oldest first."""
    if not isinstance(learner, Loop):
        return []
    return [
        Duel(duel.step, duel.newer, duel.older, duel.pairs, duel.gain, duel.winner)
        for duel in learner.race.record
    ]


def advice(learner: Learner) -> list[str]:
    """The warnings that the last run and the study of a log gave, each one once."""
    notes = list(learner.standing.advice) if isinstance(learner, Loop) else []
    findings = _log_findings(learner)
    if findings is not None:
        notes.append(findings.advice)
    return [note for note in dict.fromkeys(notes) if note]


def forecast_is_from_log(learner: Learner) -> bool:
    """Whether the forecast was estimated from a log, and not measured on episodes."""
    findings = _log_findings(learner)
    if findings is None or findings.forecast is None:
        return False
    return findings.forecast is learner.forecast


def note_unseen_last_steps(learner: Learner) -> None:
    """Tell the learner that logged episodes which were cut lasted one step more than it has."""
    if isinstance(learner, Loop):
        learner.shared.rollouts.clock.unseen = 1


def _log_findings(learner: Learner) -> Any:
    """What a log showed, or None for a learner that studies no logs."""
    return getattr(learner, "_found", None)
