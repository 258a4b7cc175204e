"""The one loop: the leading candidate explores and proposes, and the race keeps the champion."""

from __future__ import annotations

from collections.abc import Iterator

from lp_resolve_agent.base import Sampler
from lp_resolve_agent.training.challenges import call_challenger, settle_challenge
from lp_resolve_agent.training.conclusion import conclude, conclude_without_episodes
from lp_resolve_agent.training.exploring import explore, open_call, practise, take_first_steps
from lp_resolve_agent.training.instalments import play_instalment
from lp_resolve_agent.training.long_episodes import look_for_late_end
from lp_resolve_agent.training.proposing import propose, propose_again, refit_champion
from lp_resolve_agent.training.run import Run
from lp_resolve_agent.training.schedule import Schedule
from lp_resolve_agent.training.scoring import Scorer


def learn(run: Run, sampler: Sampler) -> Iterator[None]:
    """Spend the sampler's budget. It yields whenever the champion may have changed."""
    with open_call(run, sampler) as (scorer, schedule):
        play_instalment(run, scorer, schedule)
        take_first_steps(run, schedule)
        while explore(run, schedule) and schedule.steps_for_exploring():
            run.store(run.roster.probe(run.player))
            look_for_late_end(run, scorer, schedule)
            propose(run, final=False)
            practise(run, scorer, schedule)
            _hold_running_duels(run, scorer, schedule)
            call_challenger(run, schedule)
            yield
        if run.experience.known and run.is_stale:
            yield from _finish(run, scorer, schedule)


def _hold_running_duels(run: Run, scorer: Scorer, schedule: Schedule) -> None:
    """Hold the open duels, if they have saved up enough of their share of the steps."""
    steps_to_leave = schedule.steps_to_leave_after_running_duels()
    if steps_to_leave is not None:
        with schedule.charging_duels():
            run.race.hold_duels(scorer.for_duels(steps_to_leave), final=False)


def _finish(run: Run, scorer: Scorer, schedule: Schedule) -> Iterator[None]:
    """Propose for the last time, settle the champion, and forecast from fresh episodes."""
    run.check_time_has_passed()
    reserve = schedule.reserve()
    propose(run, final=True)
    if run.race.champion is None:
        return
    if reserve.duels or reserve.challenge:
        refit_champion(run)
    settle_challenge(run, scorer, reserve)
    for allowance in schedule.for_cost_feedback(reserve):  # There is none without cost limits.
        yield
        real_costs = scorer.play([run.race.champion], allowance)
        run.enter(run.objective.correct(real_costs), unopposed=True)
    episodes_can_grow = run.experience.any_terminated
    steps_to_leave = schedule.steps_to_leave_after_last_duels(reserve, episodes_can_grow)
    run.race.hold_duels(scorer.for_duels(steps_to_leave), final=True)
    conclude(run, scorer)
    yield


def update(run: Run) -> None:
    """Solve with all that is known. No episode is played, so a baseline within the limits stays."""
    propose_again(run)
    conclude_without_episodes(run)
