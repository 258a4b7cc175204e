"""The parts of the loop that take steps to learn from."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from lp_resolve_agent.base import Sampler, Steps
from lp_resolve_agent.candidates.view import USUAL_GROWTH
from lp_resolve_agent.play.behaviours import around
from lp_resolve_agent.training.proposing import propose
from lp_resolve_agent.training.race import Baseline
from lp_resolve_agent.training.refutation import check_promise
from lp_resolve_agent.training.run import Run
from lp_resolve_agent.training.schedule import Schedule
from lp_resolve_agent.training.scoring import Scorer

_MOST_DRAWN_STARTS = 128  # resets that a generative sampler is asked for, to know μ
_STEPS_PER_DRAWN_START = 8  # of the budget, so that a slow reset does not outweigh the steps
# The first round has whole episodes, since a rule may be the only way to a far reward.
_RULE_EPISODES = 2
_STEPS_PER_RULE_STEP = 8  # of the budget, beyond which one of those episodes is given up


@contextmanager
def open_call(run: Run, sampler: Sampler) -> Iterator[tuple[Scorer, Schedule]]:
    """The span of one ``learn`` call, with the scorer and the schedule of its budget."""
    run.player.connect(sampler)
    run.budget = sampler.remaining
    run.steps_at_start = run.experience.known
    run.from_log = False
    run.experience.forget_recent()
    scorer = Scorer(run)
    schedule = Schedule(
        sampler,
        run.budget,
        run.race,
        scorer.pace,
        resolving=run.method.resolving,
        has_limits=bool(run.task.costs),
    )
    try:
        yield scorer, schedule
    finally:
        run.budget = 0


def take_first_steps(run: Run, schedule: Schedule) -> None:
    """Do what comes before the first round. If many steps are new since the last fit, propose."""
    sampler = run.player.sampler
    run.store(run.objective.prepare(run.player))
    _draw_starts(run)
    if run.race.baseline is not None and run.race.champion is None:
        most = max(schedule.steps_for_exploring(), 1)
        run.store(_around_the_baseline(run, run.race.baseline, most))
    run.store(run.roster.probe(run.player))
    outgrown = run.experience.known > (1 + USUAL_GROWTH) * run.roster.steps_at_last_fit
    if schedule.steps_for_exploring() >= sampler.lanes and outgrown:
        propose(run, final=False)


def explore(run: Run, schedule: Schedule) -> bool:
    """Let the lead take one round of steps, and say whether it took any."""
    sampler = run.player.sampler
    remaining_before = sampler.remaining
    if not remaining_before:
        return False
    most = schedule.steps_for_exploring()
    if not most and run.experience.known > run.steps_at_start:
        return False
    most = run.roster.capped(most or remaining_before)  # even the smallest call learns something
    lead = run.roster.lead
    batches = lead.explore(run.view(), run.player, most)
    if run.acting is None and run.random_steps is None:
        batches = _remembered_as_random(run, batches)
    run.store(batches)
    if run.race.newest is not None:
        run.race.note_solo_scores(run.race.newest, lead.exploring_scores(run.view()))
    return sampler.remaining < remaining_before


def practise(run: Run, scorer: Scorer, schedule: Schedule) -> None:
    """Play the newest proposal as it is, if its candidate wants that and episodes fit."""
    newest = run.race.newest
    allowance = schedule.for_practice(run.roster.lead.practice_steps(run.view()))
    if newest is None or allowance is None or run.task.costs or not run.method.resolving:
        return
    check_promise(run, newest, scorer.play([newest], allowance))


def _draw_starts(run: Run) -> None:
    """Ask a generative sampler where episodes start, once. A table finds that out for itself."""
    sampler = run.player.sampler
    experience = run.experience
    if not (run.budget and sampler.generative):
        return
    if experience.counts is None and not len(experience.drawn_starts):
        count = min(_MOST_DRAWN_STARTS, 1 + run.budget // _STEPS_PER_DRAWN_START, sampler.capacity)
        experience.drawn_starts = sampler.starts(count).observations


def _around_the_baseline(run: Run, baseline: Baseline, most: int) -> Iterator[Steps]:
    """A first round of episodes: some keep to the baseline, and others stray from it."""
    player = run.player
    behaviour = around(baseline.policy, run.task.actions, run.rng)
    steps_each = -(-run.view().round_size(most, growth=0) // _RULE_EPISODES)
    most_each = max(most // _STEPS_PER_RULE_STEP, 1)
    for _ in range(_RULE_EPISODES):
        yield from player.explore_whole_episodes(behaviour, steps_each, most_each, player.longest)
    baseline.episode_length = player.lengths.recent


def _remembered_as_random(run: Run, batches: Iterator[Steps]) -> Iterator[Steps]:
    """Pass the batches on, and keep them as what the agent earned before it had any policy."""
    taken = []
    for batch in batches:
        taken.append(batch)
        yield batch
    if any(taken):
        run.random_steps = Steps.joined(taken)
