"""After a change: a new run on the new steps, in which the former policy is the one to beat."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lp_resolve_agent.base import Sampler, Steps
from lp_resolve_agent.base.drift import Change
from lp_resolve_agent.candidates.saved import restore_proposal, save_proposal
from lp_resolve_agent.play.player import UNLIMITED
from lp_resolve_agent.training.drift.past import Past
from lp_resolve_agent.training.drift.shift import FEWEST_STEPS
from lp_resolve_agent.training.drift.witnesses import WINDOW
from lp_resolve_agent.training.race import FORMER, Baseline, Runner
from lp_resolve_agent.training.run import Run

_PROBING_SHARE = 0.1  # the most of a call's budget


def probe(run: Run, sampler: Sampler) -> None:
    """In an environment that is new to the run, first let the acting policy show if it is the same.

    Its steps are like the last ones of the run, so they tell a change sooner than exploration does.
    """
    acting = run.acting
    if acting is None or not run.watch.is_testing_call or run.player.has_played_in(sampler):
        return
    steps = min(int(_PROBING_SHARE * sampler.remaining), WINDOW)
    if steps < FEWEST_STEPS:
        return
    run.player.connect(sampler)
    steps_to_leave = sampler.remaining - steps
    while (room := sampler.remaining - steps_to_leave) > 0:
        key = int(run.rng.integers(2**40))
        most = min(room, sampler.lanes * (sampler.horizon or UNLIMITED))
        batches = run.player.play_online(acting.policy, key, sampler.lanes, most, most)
        if not batches:
            return
        run.store(replace(batch, episodes=np.asarray(batch.episodes) + key) for batch in batches)


def renewed(old: Run, change: Change) -> tuple[Run, Steps]:
    """A run with the old one's policies but none of its figures, and the steps since the change."""
    run = old.blank()
    run.past = _past_of(old, change)
    run.player.lengths.time_limit.unseen = old.player.lengths.time_limit.unseen
    if old.tuned is not None:
        run.tuned = old.tuned.unproven(run.rng)
    if old.rule is not None:
        run.rule = old.rule
        run.race.baseline = Baseline(old.rule, unbeaten=old.rule_acts)
    if len(old.race.limits):
        run.limit(old.race.limits)
    if old.best_learned is not None:
        # In the form that a file keeps, it holds no model of the old steps.
        proposal = restore_proposal(save_proposal(old.best_learned.completed()), run.task)
        run.race.enter(Runner(replace(proposal, forecast=None), FORMER))
    return run, old.experience.steps_since(change.since)


def _past_of(old: Run, change: Change) -> Past:
    """What the old run leaves behind. Its numbers of steps go on from those of any run before."""
    before = 0 if old.past is None else old.past.change.since
    earlier_records = () if old.past is None else old.past.records
    return Past(
        change._replace(since=before + change.since, noticed=before + change.noticed),
        (*earlier_records, old.experience.save_before(change.since)),
    )
