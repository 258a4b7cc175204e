"""The standings of a run, from what its ledger, its tuning and any log have shown."""

from __future__ import annotations

from dataclasses import replace

from lp_resolve_agent.base import Acting, Forecast
from lp_resolve_agent.base.printing import counted
from lp_resolve_agent.base.standings import (
    UNKNOWN_DOUBLING,
    Doubling,
    Origin,
    Placing,
    Role,
    Standings,
)
from lp_resolve_agent.training.forecast import added, less, without_gain
from lp_resolve_agent.training.ledger import Stage
from lp_resolve_agent.training.race import FORMER
from lp_resolve_agent.training.run import Run

_LEARNED = "learned policy"


def standings_of(run: Run, improvement: Forecast | None) -> Standings:
    """Each policy's figures. ``improvement`` is the gain of the one that acts."""
    acting = Role.LEARNED
    if run.rule_acts:
        acting = Role.TUNED if _is_tuned(run) else Role.BASELINE
    learned = _learned(run, improvement)
    placings = [*_rules(run, learned), *learned, *_also_rans(run)]
    if not learned and all(placing.forecast is None for placing in placings):
        return Standings()
    return Standings(tuple(placings), acting, _doubling(run))


def halfway_policy(run: Run) -> Acting | None:
    """What the run had come to after about half its steps, if that is at hand."""
    if not run.only_tunes:
        stage = None if run.log_leads or _last(run) is None else run.standing.ledger.halfway
        return None if stage is None else stage.policy
    assert run.tuned is not None
    halfway = run.tuned.halfway
    if halfway is None or run.tuned.rule_with is None:
        return None
    return run.tuned.rule_at(halfway.point)


def _is_tuned(run: Run) -> bool:
    return run.tuned is not None and run.tuned.is_tuned


def _last(run: Run) -> Stage | None:
    return run.standing.ledger.last_of(run.race.champion)


def _learned(run: Run, improvement: Forecast | None) -> list[Placing]:
    """The best learned policy, if there is one."""
    proposal = run.best_learned
    if proposal is None:
        return []
    assessment = run.log_standing.assessment
    is_by_log = run.log_leads or not run.log_standing.closed
    if not run.rule_acts:
        forecast = run.forecast
        gain = improvement
    elif is_by_log:  # The log gives a gain over its operator, and none over the user's rule.
        forecast = assessment.forecast
        gain = None
    else:
        forecast = proposal.completed().forecast
        last = _last(run)
        gain = _gain_over_baseline(run, forecast, None if last is None else last.gain)
    origin = Origin.MEASURED
    if not run.roster.lead.needs_steps:
        origin = Origin.EXACT
    elif forecast is not None and forecast is assessment.forecast:
        origin = Origin.LOG
    return [Placing(_LEARNED, forecast, gain, Role.LEARNED, origin)]


def _gain_over_baseline(
    run: Run, forecast: Forecast | None, in_pairs: Forecast | None
) -> Forecast | None:
    """A learned policy's gain over the baseline, from what it gained ``in_pairs`` if it had any.

    Those were with the race's baseline, which may be the tuned rule, or the policy from a log.
    """
    gain = in_pairs or less(run.task, forecast, run.standing.baseline_forecast)
    if run.rule is None:
        return added(run.log_standing.assessment.improvement, gain)
    if run.tuned is not None and run.tuned.is_tuned:
        return added(run.tuned.improvement, gain)
    return gain


def _rules(run: Run, learned: list[Placing]) -> list[Placing]:
    """The user's rule at today's values and at others, or else whoever made the log."""
    task = run.task
    tuned = run.tuned
    forecast = run.standing.baseline_forecast
    if run.rule is None:
        assessment = run.log_standing.assessment
        operators = without_gain(task, assessment.forecast, assessment.improvement)
        if operators is not None:
            return [Placing("logged practice", operators, None, Role.BASELINE, Origin.LOG)]
        if not learned or learned[0].gain is None:
            return []
        forecast = without_gain(task, learned[0].forecast, learned[0].gain)  # of a dropped rule
    placings = [Placing("baseline", forecast, None, Role.BASELINE)]
    if tuned is None:
        return placings

    if tuned.is_tuned:
        todays = tuned.todays_forecast or without_gain(task, forecast, tuned.improvement)
        placings = [
            Placing("baseline", todays, None, Role.BASELINE),
            Placing("tuned rule", forecast, tuned.improvement, Role.TUNED),
        ]
    if tuned.runner_up is not None:
        placings.append(Placing("rule with other values", *tuned.runner_up))
    return placings


def _also_rans(run: Run) -> list[Placing]:
    """The learned policies that played, and did not become or stay the best."""
    ledger = run.standing.ledger
    last = _last(run)
    if last is None:
        return []
    placings = []
    stages = [stage for stage in ledger.of_source.values() if stage.source != last.source]
    if run.log_leads:
        stages.append(last)
    elif run.rule is None and run.log_standing.proposal is not None:
        of_log = run.log_standing.assessment.improvement
        placings.append(Placing("policy from the log", run.standing.baseline_forecast, of_log))
    halfway = ledger.halfway
    if halfway is not None and halfway.steps not in [stage.steps for stage in stages]:
        stages.append(halfway)
    for stage in sorted(stages, key=lambda stage: -stage.steps):
        if stage.forecast is not None:
            gain = _gain_over_baseline(run, stage.forecast, stage.gain)
            name = f"{stage.source} policy from {stage.steps:,} steps"
            if stage.source == FORMER:
                name = "policy from before the change"
            placings.append(Placing(name, stage.forecast, gain))
    return placings


def _doubling(run: Run) -> Doubling | str | None:
    """What the run's own episodes show of its last doubling of steps; None if it took none."""
    limits = dict(zip(run.task.costs, run.race.limits.tolist(), strict=True))
    if run.only_tunes:
        return _doubling_of_tuning(run, limits)
    if not (run.log_standing.closed and run.roster.lead.needs_steps):
        return None
    ledger = run.standing.ledger
    last = _last(run)
    halfway = ledger.halfway
    if last is None or halfway is None or run.log_leads:
        return UNKNOWN_DOUBLING

    gains = [
        less(run.task, last.gain, halfway.gain),
        less(run.task, last.forecast, halfway.forecast),
    ]
    known = [gain for gain in gains if gain is not None]
    gain = min(known, key=lambda gain: gain.high - gain.low, default=None)
    if gain is not None and last.forecast is not None:
        gain = replace(gain, _subject=last.forecast._subject)
    sameness = None
    if ledger.episodes_alike:
        episodes = counted(ledger.episodes_alike, "real episode")
        sameness = f"both chose the same actions all through {episodes}"
    return Doubling(
        halfway.steps, last.steps, limits, halfway.forecast, last.forecast, gain, sameness
    )


def _doubling_of_tuning(run: Run, limits: dict[str, float]) -> Doubling | str:
    tuned = run.tuned
    assert tuned is not None
    halfway = tuned.halfway
    if halfway is None:
        return UNKNOWN_DOUBLING
    is_same = bool((halfway.point == tuned.point).all())
    sameness = "both have the same values" if is_same else None
    return Doubling(halfway.steps, tuned.milestones[-1].steps, limits, sameness=sameness)
