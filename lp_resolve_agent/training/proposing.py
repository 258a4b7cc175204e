"""From all steps so far to a new proposal in the race."""

from __future__ import annotations

from itertools import count

from lp_resolve_agent.base import Proposal
from lp_resolve_agent.candidates.candidate import NO_PRICES
from lp_resolve_agent.training.race import FORMER
from lp_resolve_agent.training.run import Run


def propose(run: Run, final: bool) -> None:
    """Fit, and enter the proposal. A ``final`` fit is the last of a run, and the most thorough."""
    # Under limits only the last model is corrected by real costs, so it has no learned rivals.
    run.enter(fit(run, final), unopposed=bool(run.task.costs))


def propose_again(run: Run) -> None:
    """Enter a last proposal, where no episode can be played to choose among several."""
    ended_with = run.standing.ended_with
    only_limits_changed = ended_with is not None and ended_with.steps == run.experience.known
    proposal = None
    if only_limits_changed and not run.task.duration:  # durations rewrite the costs by the limits
        proposal = run.objective.reconsider()
    run.enter(proposal or fit(run, final=True), unopposed=True)


def fit(run: Run, final: bool) -> Proposal | None:
    """The proposal of the candidate that the roster settles on, if the steps are enough for one.

    With durations each solve corrects the rewards of the next, so a final one is repeated.
    """
    rewrites_steps = run.timing.active and run.experience.has_steps
    if rewrites_steps:
        _settle_discount(run)
    for fits in count(1):
        proposal = _fit_shortlist(run, final)
        if proposal is None or not rewrites_steps:
            break
        proposal, rewards_moved = run.timing.revise(proposal, run.experience.real_steps)
        if not (final and rewards_moved and fits < run.roster.lead.most_refits):
            break
    return proposal


def refit_champion(run: Run) -> None:
    """If the champion's candidate no longer leads, let it propose from all steps for the duel."""
    runner = run.race.defender or run.race.previous_lead
    if runner is None or runner is not run.race.champion or not run.experience.has_steps:
        return
    if runner.source == FORMER:
        return
    view = run.view(final=True)._replace(guide=runner.proposal)
    plan = run.roster.recalled(runner.source).fit(view)
    if plan is not None:
        runner.proposal = plan.best(NO_PRICES)


def _fit_shortlist(run: Run, final: bool) -> Proposal | None:
    """Fit each candidate that the roster names in turn. The last one's proposal counts."""
    proposal = None
    for candidate in run.roster.shortlist():
        view = run.view(final)
        plan = candidate.fit(view)
        run.roster.steps_at_last_fit = run.experience.known
        proposal = None
        if plan is not None:
            proposal, run.roster.guide = run.objective.choose(plan, view)
            run.explorer = None
    return proposal


def _settle_discount(run: Run) -> None:
    """Let a deadline or the durations choose the discount. A new one needs new candidates."""
    lengths = run.player.lengths
    seen_horizon = min(lengths.time_limit.horizon, lengths.steps_per_truncation)
    if run.timing.settle(run.experience.real_steps, run.player.time_limit, seen_horizon):
        run.roster.start_afresh(run.timing.task)
