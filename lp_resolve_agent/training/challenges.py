"""A lead that has stalled, or falls short of its promise, meets a challenger.

The challenger gets the rest of the call's steps. The champion so far goes on acting meanwhile, and
real episodes at the end decide between the two.
"""

from __future__ import annotations

from lp_resolve_agent.training.run import Run
from lp_resolve_agent.training.schedule import Reserve, Schedule
from lp_resolve_agent.training.scoring import Scorer


def call_challenger(run: Run, schedule: Schedule) -> None:
    """Hand the lead to a challenger if one is due, and there is time for it to learn."""
    race = run.race
    lead_is_champion = race.champion is not None and race.champion.source == run.roster.lead.name
    if not (lead_is_champion and schedule.has_room_for_challenge()):
        return
    if run.roster.challenge(run.player.sampler):
        race.defend()


def settle_challenge(run: Run, scorer: Scorer, reserve: Reserve) -> None:
    """Play the challenger's last proposal against the champion. If it loses, it leads no more."""
    defender = run.race.defender
    if defender is None:
        return
    run.race.settle_challenge(scorer.for_duels(reserve.duels + reserve.fresh))
    if run.race.champion is defender:
        run.roster.reinstate(defender.source, defender.proposal)
