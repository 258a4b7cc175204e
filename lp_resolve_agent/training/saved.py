"""A run in a saved file."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lp_resolve_agent.base import Acting, Duel, Policy, Saved, Task, checked
from lp_resolve_agent.base.saved import Sizes, read_record, write_record
from lp_resolve_agent.candidates.log.study import Assessment
from lp_resolve_agent.candidates.saved import (
    restore_forecast,
    restore_proposal,
    save_forecast,
    save_proposal,
)
from lp_resolve_agent.errors import warn
from lp_resolve_agent.policies.kinds import restore_policy, save_policy
from lp_resolve_agent.policies.mixed import MixedPolicy
from lp_resolve_agent.training import logs
from lp_resolve_agent.training.answers import Answers, Likeness, MissingRule
from lp_resolve_agent.training.candidates import NAMES
from lp_resolve_agent.training.drift.past import Past
from lp_resolve_agent.training.ledger import Stage
from lp_resolve_agent.training.race import BASELINE, FORMER, Baseline, Runner
from lp_resolve_agent.training.run import Run
from lp_resolve_agent.training.standing import Inputs, Standing
from lp_resolve_agent.training.tuned_rule import TODAYS, TunedRule
from lp_resolve_agent.tuning import Ranges

_MOST_DUELS = 200  # that a file keeps
_SOURCES = (*NAMES, FORMER)


def save_run(run: Run) -> Saved:
    """All that a run needs to act as it does, and to learn on."""
    store = run.experience.store
    lead = run.roster.lead
    champion = None
    if (runner := run.race.champion) is not None:
        champion = {"source": runner.source, "proposal": lead.save_champion(runner.proposal)}
    return {
        "steps": None if store is None else store.save(),
        "lead": lead.name,
        "state": lead.save(run.view()),
        "champion": champion,
        "limits": run.objective.save(),
        "timing": run.timing.save() if run.timing.active else None,
        "standing": _save_standing(run),
        "ledger": _save_ledger(run),
        "rule": _save_rule(run),
        "log": _save_log(run),
        "pairs": _save_pairs(run),
        "tuning": _save_tuning(run),
        "extremes": run.experience.extremes.save() if store is None else None,
        "witnesses": run.experience.witnesses.save(),
        "past": None if run.past is None else run.past.save(),
    }


def restore_run(run: Run, saved: Saved) -> None:
    """Bring a new run to where ``save_run`` found its own, after checking that all fits."""
    if saved["timing"] is not None:
        run.timing.restore(saved["timing"])
        run.roster.start_afresh(run.timing.task)
    if saved["steps"] is None or run.experience.store is None:
        run.experience.store = None
    else:
        run.experience.store.restore(saved["steps"])
        run.timing.measure(run.experience.real_steps)
    run.roster.restore_lead(saved["lead"], saved["state"])
    run.objective.restore(saved["limits"])
    if saved["champion"] is not None:
        _restore_champion(run, saved["champion"])
    _restore_standing(run, saved["standing"])
    if saved["ledger"] is not None:
        _restore_ledger(run, saved["ledger"])
    if saved["tuning"] is not None:
        _restore_tuning(run, saved["tuning"])
    figures_hold = _restore_rule(run, saved["rule"])
    if saved["log"] is not None:
        _restore_log(run, saved["log"], saved["steps"])
    if saved["pairs"] is not None and figures_hold:
        _restore_pairs(run, saved["pairs"])
    if saved["extremes"] is not None:
        run.experience.extremes.restore(saved["extremes"])
    run.experience.witnesses.restore(saved["witnesses"], run.experience.store, run.experience.known)
    if saved["past"] is not None:
        run.past = Past.restore(saved["past"], run.task)


def _restore_champion(run: Run, saved: Saved) -> None:
    if saved["source"] not in _SOURCES:
        raise ValueError("the stored champion comes from no candidate")
    proposal = run.roster.lead.restore_champion(saved["proposal"])
    runner = Runner(proposal, saved["source"])
    run.race.enter(runner)
    if proposal.forecast is not None:  # As two scores, it keeps the champion in until a duel.
        run.race.note_solo_scores(runner, [proposal.forecast.mean] * 2)
    if runner.source != FORMER:  # whose values are those of another environment
        run.roster.guide = proposal.likeliest()
        run.timing.follow(proposal.policy)


def _save_standing(run: Run) -> Saved:
    standing = run.standing
    return {
        "baseline_forecast": save_forecast(standing.baseline_forecast),
        "improvement": save_forecast(standing.improvement),
        "advice": standing.advice,
        "ended_with": _save_inputs(standing.ended_with),
        "duels": [list(duel) for duel in run.race.record[-_MOST_DUELS:]],
    }


def _restore_standing(run: Run, saved: Saved) -> None:
    run.standing = Standing(
        baseline_forecast=restore_forecast(saved["baseline_forecast"], run.task),
        improvement=restore_forecast(saved["improvement"], run.task, gain=True),
        advice=[str(note) for note in saved["advice"]],
        ended_with=_restore_inputs(saved["ended_with"]),
    )
    run.race.record = [
        Duel(int(step), str(newer), str(older), int(pairs), float(gain), str(winner))
        for step, newer, older, pairs, gain, winner in saved["duels"]
    ]


def _save_ledger(run: Run) -> Saved | None:
    """The figures of the policies that played, and the policy from half the steps."""
    ledger = run.standing.ledger
    last = ledger.last_of(run.race.champion)
    if last is None:
        return None
    halfway = ledger.halfway
    return {
        "last": _save_stage(last),
        "halfway": None if halfway is None else _save_stage(halfway, halfway.policy),
        "others": [_save_stage(stage) for stage in ledger.of_source.values()],
        "episodes_alike": ledger.episodes_alike,
    }


def _restore_ledger(run: Run, saved: Saved) -> None:
    ledger = run.standing.ledger
    champion = run.race.champion
    if champion is None:
        raise ValueError("its standings have no champion")
    if saved["halfway"] is not None:
        ledger.keep(_restore_stage(saved["halfway"], run.task))
    last = _restore_stage(saved["last"], run.task)
    ledger.close(champion, replace(last, policy=champion.proposal.policy))
    others = [_restore_stage(stage, run.task) for stage in saved["others"]]
    ledger.of_source = {stage.source: stage for stage in others}
    ledger.episodes_alike = int(checked(saved, "episodes_alike", int))


def _save_stage(stage: Stage, policy: Policy | None = None) -> Saved:
    """A stage's figures, with a policy or with none."""
    is_mixed = isinstance(policy, MixedPolicy)
    return {
        "source": stage.source,
        "steps": stage.steps,
        "forecast": save_forecast(stage.forecast),
        "gain": save_forecast(stage.gain),
        "mixture": write_record(policy) if is_mixed else None,
        "single": None if policy is None or is_mixed else save_policy(policy),
    }


def _restore_stage(saved: Saved, task: Task) -> Stage:
    if saved["source"] not in _SOURCES:
        raise ValueError("a policy in its standings comes from no candidate")
    policy: Policy | None = None
    if saved["mixture"] is not None:
        policy = read_record(MixedPolicy, saved["mixture"], Sizes(task))
    elif saved["single"] is not None:
        policy = restore_policy(saved["single"], task)
    return Stage(
        source=saved["source"],
        steps=int(checked(saved, "steps", int)),
        policy=policy,
        forecast=restore_forecast(saved["forecast"], task),
        gain=restore_forecast(saved["gain"], task, gain=True),
    )


def _save_rule(run: Run) -> Saved | None:
    if run.rule is None:
        return None
    answers = Answers.of(run.rule, run.experience.visits(), run.task)
    return {"unbeaten": run.rule_acts, "answers": None if answers is None else answers.save()}


def _restore_rule(run: Run, saved: Saved | None) -> bool:
    """Give the rule its standing, unless it is another. Say whether it keeps the file's figures."""
    if saved is None:
        if run.rule is not None:  # Any figures are those of a log's policy, or of a dropped rule.
            _forget_figures(run)
        return run.rule is None
    unbeaten = bool(checked(saved, "unbeaten", bool))
    answers = None if saved["answers"] is None else Answers.restore(saved["answers"], run.task)
    likeness = Likeness.SAME
    if run.rule is None:
        run.rule = MissingRule(answers)
    elif answers is not None:  # A file that has none must still open whole, with its rule.
        likeness = answers.likeness(run.rule, run.task)
    run.race.baseline = Baseline(run.rule, unbeaten or likeness is Likeness.OTHER)
    if likeness is not Likeness.SAME:
        _forget_figures(run)
        if run.tuned is not None:
            run.tuned.improvement = None
            run.tuned.todays_forecast = None
            run.tuned.runner_up = None
    if likeness is Likeness.OTHER and not unbeaten:
        warn(
            "baseline= chooses other actions than the rule that this agent had beaten, so it acts "
            "until learn() beats it too. To use the learned policy, leave baseline= out of load()."
        )
    return likeness is Likeness.SAME


def _save_tuning(run: Run) -> Saved | None:
    """The tuning, with the answers of the rule at today's values."""
    tuned = run.tuned
    if tuned is None:
        return None
    answers = tuned.todays_answers
    if tuned.rule_with is not None:
        answers = Answers.of(tuned.rule_at(tuned.ranges.start), run.experience.visits(), run.task)
    return tuned.save() | {"answers": None if answers is None else answers.save()}


def _restore_tuning(run: Run, saved: Saved) -> None:
    """Go on with the tuning, unless ``load`` was given another rule, other defaults or ranges."""
    ranges = Ranges.restore(saved["ranges"])
    answers = None if saved["answers"] is None else Answers.restore(saved["answers"], run.task)
    if run.rule is None:
        run.tuned = TunedRule(ranges, None, run.rng)
        run.tuned.todays_answers = answers
    elif run.tuned is None or run.tuned.ranges != ranges or _is_other(answers, run.rule, run):
        run.race.record = [duel for duel in run.race.record if duel.older != TODAYS]
        return
    run.tuned.restore(saved, run.task)
    if run.rule is not None:
        run.rule = run.tuned.rule_at(run.tuned.point)


def _is_other(answers: Answers | None, rule: Acting, run: Run) -> bool:
    return answers is not None and answers.likeness(rule, run.task) is Likeness.OTHER


def _save_pairs(run: Run) -> Saved | None:
    if run.race.baseline is None:
        return None
    return {"scores": run.race.baseline.earlier_pairs, "steps_saved_up": run.steps_saved_up}


def _restore_pairs(run: Run, saved: Saved) -> None:
    run.steps_saved_up = float(checked(saved, "steps_saved_up", float))
    if saved["scores"] is not None and run.race.baseline is not None:
        shape = (2, len(saved["scores"][0]), 1 + len(run.task.costs))
        run.race.baseline.earlier_pairs = checked(saved, "scores", float, *shape)


def _forget_figures(run: Run) -> None:
    """Drop all that was measured of a baseline, or against it, since the rule may be another."""
    standing = run.standing
    standing.baseline_forecast = None
    standing.improvement = None
    standing.ledger.forget_gains()
    if run.rule_acts:
        standing.advice = []
    run.race.record = [duel for duel in run.race.record if duel.older != BASELINE]


def _save_log(run: Run) -> Saved | None:
    """The log and what it showed. Its steps are left out if they are the run's, or needless."""
    standing = run.log_standing
    store = run.experience.store
    if not run.roster.lead.needs_steps:
        return None
    outdone = logs.is_outdone(run)
    proposal = None if outdone else standing.proposal
    assessment = Assessment() if outdone else standing.assessment
    same_as_the_runs = store is not None and len(store) == len(run.log.store)
    of_no_use = standing.closed and proposal is None
    return {
        "steps": None if same_as_the_runs or of_no_use else run.log.store.save(),
        "closed": standing.closed,
        "leads": run.log_leads,
        "agents_steps": standing.agents_steps,
        "lacks_last_steps": run.player.lengths.time_limit.unseen > 0,
        "studied_with": _save_inputs(standing.studied_with),
        "proposal": None if proposal is None else save_proposal(proposal),
        "forecast": save_forecast(assessment.forecast),
        "improvement": save_forecast(assessment.improvement),
        "advice": assessment.advice,
    }


def _restore_log(run: Run, saved: Saved, steps_of_run: Saved) -> None:
    standing = run.log_standing
    standing.closed = bool(saved["closed"])
    standing.agents_steps = int(checked(saved, "agents_steps", int))
    standing.studied_with = _restore_inputs(saved["studied_with"])
    run.player.lengths.time_limit.unseen = int(checked(saved, "lacks_last_steps", bool))
    proposal = None if saved["proposal"] is None else restore_proposal(saved["proposal"], run.task)
    if proposal is not None or not standing.closed:
        run.log.store.restore(saved["steps"] or steps_of_run)
    assessment = Assessment(
        forecast=restore_forecast(saved["forecast"], run.task),
        improvement=restore_forecast(saved["improvement"], run.task, gain=True),
        advice=None if saved["advice"] is None else str(saved["advice"]),
    )
    logs.adopt(run, proposal, assessment, unbeaten=bool(saved["leads"]))


def _save_inputs(inputs: Inputs | None) -> Saved | None:
    return None if inputs is None else {"steps": inputs.steps, "limits": inputs.limits}


def _restore_inputs(saved: Saved | None) -> Inputs | None:
    if saved is None:
        return None
    return Inputs(int(checked(saved, "steps", int)), np.asarray(saved["limits"], dtype=float))
