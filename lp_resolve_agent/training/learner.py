"""The default learner, as an agent sees it. Its work is done in ``loop``."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import (
    Acting,
    Duel,
    Forecast,
    Learner,
    Proposal,
    Sampler,
    Saved,
    Steps,
    Visits,
    forecast_of,
)
from lp_resolve_agent.base.drift import Change
from lp_resolve_agent.base.standings import Standings
from lp_resolve_agent.candidates.arrays.candidate import solver_of
from lp_resolve_agent.candidates.candidate import BehaviourExplorer, Explorer
from lp_resolve_agent.candidates.log.study import Assessment
from lp_resolve_agent.errors import warn
from lp_resolve_agent.play.behaviours import Episode, around
from lp_resolve_agent.spaces import Action
from lp_resolve_agent.training import logs, loop, placings, proposing, tuning
from lp_resolve_agent.training.answers import MissingRule
from lp_resolve_agent.training.conclusion import conclude_tuning
from lp_resolve_agent.training.drift.renewal import probe, renewed
from lp_resolve_agent.training.drift.watch import WorldChanged
from lp_resolve_agent.training.forecast import added
from lp_resolve_agent.training.rule_limits import return_within_limits
from lp_resolve_agent.training.run import Run
from lp_resolve_agent.training.saved import restore_run, save_run

_MOST_NOTICED = 1_000  # a larger batch of observed steps gets a new explorer, which is quicker
_DARING_AROUND_BASELINE = 0.5  # in the user's loop: that of a middling episode of the agent's own
_KEPT = "gain over the baseline, which is kept until a policy clearly beats it"


class DefaultLearner(Learner):
    """Learns from a sampler, from the user's own loop, from a log or from known arrays."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._episodes_observed = 0
        self._chose_steps = False  # whether it has explored in the user's loop since an update

    @property
    def proposal(self) -> Proposal | None:
        return self.run.best_learned

    @property
    def baseline(self) -> Acting | None:
        rule = self.run.rule
        is_unknown = isinstance(rule, MissingRule) and rule.answers is None
        return rule if self.run.rule_acts and not is_unknown else None

    @property
    def missing_baseline(self) -> bool:
        return self.run.rule_acts and isinstance(self.run.rule, MissingRule)

    @property
    def forecast(self) -> Forecast | None:
        return self.run.forecast

    @property
    def policy_is_from_log(self) -> bool:
        return self.run.log_leads

    @property
    def improvement(self) -> Forecast | None:
        run = self.run
        if run.tuned is not None and run.tuned.is_tuned:
            of_tuning = run.tuned.improvement
            return of_tuning if run.rule_acts else added(of_tuning, run.standing.improvement)
        if run.rule_acts:
            no_gain = forecast_of(run.task, np.zeros((1 + len(run.task.costs), 3)), gain=True)
            return replace(no_gain, _subject=_KEPT)
        log = run.log_standing
        if run.rule is None and (log.proposal is not None or not log.closed):
            return logs.improvement_over_operator(run)
        return run.standing.improvement

    @property
    def standings(self) -> Standings:
        return placings.standings_of(self.run, self.improvement)

    @property
    def halfway_policy(self) -> Acting | None:
        return placings.halfway_policy(self.run)

    @property
    def tuned_rule(self) -> Acting | None:
        tuned = self.run.tuned
        is_at_hand = tuned is not None and tuned.is_tuned and tuned.rule_with is not None
        return self.run.rule if is_at_hand else None

    @property
    def best_reward(self) -> float | None:
        solver = solver_of(self.proposal)
        if solver is not None:
            return float(solver.mdp.rewards.max())
        steps = self.stored_steps()
        if steps is not None:
            return float(steps.rewards.max())
        extremes = self.run.experience.extremes
        return float(extremes.all().rewards.max()) if len(extremes) else None

    @property
    def tuned(self) -> dict[str, Any] | None:
        return None if self.run.tuned is None else self.run.tuned.values

    @property
    def todays(self) -> dict[str, Any] | None:
        tuned = self.run.tuned
        return None if tuned is None else tuned.ranges.values(tuned.ranges.start)

    @property
    def tuned_rule_acts(self) -> bool:
        return self.run.rule_acts and self.run.tuned is not None and self.run.tuned.is_tuned

    @property
    def advice(self) -> Sequence[str]:
        run = self.run
        on_log = run.log_standing.assessment.advice
        on_tuning = None if run.tuned is None else run.tuned.advice
        return [note for note in dict.fromkeys([*run.standing.advice, on_log, on_tuning]) if note]

    @property
    def duels(self) -> Sequence[Duel]:
        return self.run.race.record

    @property
    def change(self) -> Change | None:
        return None if self.run.past is None else self.run.past.change

    def visits(self) -> Visits | None:
        rule = self.baseline
        if isinstance(rule, MissingRule) and rule.answers is not None:
            return rule.answers.answered_visits()
        return self.run.experience.visits()

    def stored_steps(self) -> Steps | None:
        run = self.run
        if run.experience.has_steps:
            return run.experience.real_steps
        return run.log.store.all() if len(run.log.store) else None

    def drop_baseline(self) -> None:
        run = self.run
        if run.rule is None:
            return
        run.standing.improvement = None if run.rule_acts else self.improvement
        run.tuned = None
        if run.rule_acts:
            run.standing.advice = [run.objective.advice] if run.objective.advice else []
        log_is_outdone = logs.is_outdone(run)
        run.rule = None
        run.forget_pairs()
        run.standing.ledger.forget_gains()
        run.standing.baseline_forecast = None
        if log_is_outdone:
            logs.adopt(run, None, Assessment())
        else:
            logs.adopt(run, run.log_standing.proposal, run.log_standing.assessment)

    def limit(self, limits: FloatArray) -> None:
        self.run.limit(limits)

    def learn(self, sampler: Sampler) -> Iterator[object]:
        if isinstance(self.run.rule, MissingRule):  # It was beaten, and can play no more duels.
            self.drop_baseline()
        try:
            self.run.watch.open_call()
            probe(self.run, sampler)
            yield from self._spend(sampler)
            self.run.watch.close_call()
        except WorldChanged as news:
            self.run, steps = renewed(self.run, news.change)
            self.run.experience.add(steps)
            yield from self._spend(sampler)
            self.run.watch.close_call()

    def observe(self, steps: Steps) -> None:
        if not len(steps):
            return
        self._episodes_observed += int(steps.first.sum())
        self._keep_observed(steps)
        try:
            self.run.watch.after_observing()
        except WorldChanged as news:
            self._go_on_from_observed(news.change)

    def note_unseen_last_steps(self) -> None:
        self.run.player.lengths.time_limit.unseen = 1

    def update(self) -> None:
        try:
            self.run.watch.before_update()
        except WorldChanged as news:
            self._go_on_from_observed(news.change)
        run = self.run
        if run.only_tunes:
            conclude_tuning(run)
            return
        run.check_time_has_passed()
        run.objective.check()
        return_within_limits(run)
        run.from_log = not self._chose_steps
        self._chose_steps = False
        can_solve = run.experience.known or not run.roster.lead.needs_steps
        if can_solve and run.is_stale and not logs.is_mostly_logged(run):
            loop.update(run)
        logs.update(run)

    def explore(self, observation: FloatArray, mask: BoolArray | None) -> Action:
        run = self.run
        self._chose_steps = True
        run.log_standing.unobserved_choices += 1
        if run.explorer is None:
            run.explorer = self._new_explorer()
        return run.explorer.choose(observation, mask, self._episodes_observed)

    def save(self) -> Saved:
        return save_run(self.run)

    def restore(self, saved: Saved) -> None:
        restore_run(self.run, saved)

    def _spend(self, sampler: Sampler) -> Iterator[None]:
        """Tune and learn with what is left of the budget."""
        run = self.run
        if run.tuned is not None:
            tuning.tune(run, sampler)
            if run.tuned.advice:
                warn(run.tuned.advice)
        if run.only_tunes:
            conclude_tuning(run)
            return
        return_within_limits(run)
        logs.close(run)
        yield from self._noting_champions(loop.learn(run, sampler))

    def _keep_observed(self, steps: Steps) -> None:
        run = self.run
        run.experience.add(steps, observed=True)
        run.player.lengths.note_observed(steps)
        run.objective.notice(steps)
        logs.observe(run, steps)
        if len(steps) > _MOST_NOTICED:
            run.explorer = None
        elif run.explorer is not None:
            run.explorer.notice(steps)

    def _go_on_from_observed(self, change: Change) -> None:
        """Begin a new run, as if the steps since the change were all that had been observed."""
        self.run, steps = renewed(self.run, change)
        if self._chose_steps:
            self.run.log_standing.unobserved_choices = len(steps)
        self._keep_observed(steps)
        self.run.watch.before_update()

    def _noting_champions(self, rounds: Iterator[None]) -> Iterator[None]:
        """Pass the rounds on, and show the ledger the champion before and after each."""
        run = self.run

        def note_champion() -> None:
            if run.race.champion is not None:
                steps = run.roster.steps_at_last_fit or run.experience.known  # 0 after loading
                run.standing.ledger.note_champion(run.race.champion, steps)

        note_champion()
        run.standing.ledger.steps_of_tuning = 0 if run.tuned is None else run.tuned.steps_stored
        for _ in rounds:
            note_champion()
            yield

    def _new_explorer(self) -> Explorer:
        run = self.run
        baseline = run.race.baseline
        if baseline is not None and run.race.champion is None:
            episode = Episode(kind=0.0, daring=_DARING_AROUND_BASELINE)
            behaviour = around(baseline.policy, run.task.actions, run.rng)
            return BehaviourExplorer(run.task.actions, behaviour, episode)
        from_file = run.experience.known and not run.roster.steps_at_last_fit
        had_solved = run.best_learned is not None or run.experience.store is None
        if from_file and had_solved and not run.roster.lead.keeps_lead:
            proposing.fit(run, final=False)  # A file keeps no rows to explore by.
        return run.roster.explorer()
