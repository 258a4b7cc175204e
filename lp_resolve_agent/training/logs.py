"""When an operator's log decides the policy.

While most steps are logged ones, the policy keeps to what they support. In ``learn`` that policy is
the race's baseline, unless the user has a rule of their own: it stays until it is beaten.
"""

from __future__ import annotations

from lp_resolve_agent.base import Forecast, Proposal, Steps
from lp_resolve_agent.candidates.candidate import NO_PRICES
from lp_resolve_agent.candidates.log.candidate import LogPlan
from lp_resolve_agent.candidates.log.study import Assessment
from lp_resolve_agent.errors import warn
from lp_resolve_agent.training import loop
from lp_resolve_agent.training.forecast import added
from lp_resolve_agent.training.race import FORMER, Baseline
from lp_resolve_agent.training.run import Run
from lp_resolve_agent.training.standing import Inputs


def observe(run: Run, steps: Steps) -> None:
    """Add steps to the log, unless ``learn`` has closed it."""
    standing = run.log_standing
    if not standing.closed:
        run.log.store.add(steps)
        standing.agents_steps += min(standing.unobserved_choices, len(steps))
        standing.unobserved_choices = 0


def is_mostly_logged(run: Run) -> bool:
    """Whether the log is still open, and someone else chose most of all steps."""
    others_steps = len(run.log.store) - run.log_standing.agents_steps
    return not run.log_standing.closed and 2 * others_steps > run.experience.known


def update(run: Run) -> None:
    """Study the log if it decides the policy. If the agent's own steps outnumber it, let it go."""
    standing = run.log_standing
    if _decides(run):
        _study(run, assess_model=True)
        if standing.assessment.advice:
            warn(standing.assessment.advice)
    elif not standing.closed:
        adopt(run, None, Assessment())
        standing.studied_with = None


def close(run: Run) -> None:
    """Study the log for the last time, before ``learn`` takes steps of its own."""
    if _decides(run):
        _study(run, assess_model=False)
    run.log_standing.closed = True


def adopt(
    run: Run, proposal: Proposal | None, assessment: Assessment, unbeaten: bool = True
) -> None:
    """Make this the log's policy, and the race's baseline if the user has no rule."""
    run.log_standing.proposal = proposal
    run.log_standing.assessment = assessment
    run.explorer = None
    if run.rule is None:
        run.race.baseline = None if proposal is None else Baseline(proposal.policy, unbeaten)


def is_outdone(run: Run) -> bool:
    """Whether the log's policy has no part any more, as the user's rule was raced in its place."""
    return run.rule is not None and run.log_standing.closed and not run.log_leads


def improvement_over_operator(run: Run) -> Forecast | None:
    """The gain of the acting policy over the log's operator, for an agent that has no rule."""
    of_log = run.log_standing.assessment.improvement
    if run.log_leads or not run.log_standing.closed:
        return of_log
    return added(of_log, run.standing.improvement)


def _decides(run: Run) -> bool:
    return run.log_leads if run.log_standing.closed else is_mostly_logged(run)


def _study(run: Run, assess_model: bool) -> None:
    """Find the log's policy, unless the steps and the limits are those of the last study.

    A log that tries everything everywhere has no habit to keep to, so it is left to the models.
    With ``assess_model`` they are solved now, and their policy stands unless the log refutes it.
    """
    standing = run.log_standing
    inputs = Inputs(len(run.log.store), run.race.limits)
    if standing.studied_with and standing.studied_with.is_still(inputs.steps, inputs.limits):
        return
    plan = run.log.fit(run.view(final=True))
    left_to_models = plan.is_broad and not standing.closed
    if left_to_models:
        adopt(run, None, Assessment())
    if left_to_models and assess_model:
        if run.is_stale:
            loop.update(run)
        champion = run.race.champion
        assessment = None if champion is None else plan.assess(champion.proposal.policy)
        left_to_models = assessment is not None
        adopt(run, None, assessment or Assessment())
    if not left_to_models:
        of_former = _assessment_if_former_stays(run, plan)
        if of_former is None:
            adopt(run, plan.best(NO_PRICES), plan.assessment)
        else:
            adopt(run, None, of_former)
    standing.studied_with = inputs
    if run.rule is None:
        run.standing.baseline_forecast = None


def _assessment_if_former_stays(run: Run, plan: LogPlan) -> Assessment | None:
    """What the log says of the policy from before a change, unless it shows a better one.

    The log's own policy would only imitate that one, and poorly where it has few steps.
    """
    champion = run.race.champion
    if champion is None or champion.source != FORMER:
        return None
    gain = plan.assessment.improvement
    if gain is not None and gain.low > 0:
        return None
    return plan.assess(champion.proposal.policy)
