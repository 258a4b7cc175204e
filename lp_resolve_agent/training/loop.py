"""The default learner: candidates explore and propose, and one race keeps the champion."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import (
    Acting,
    Choice,
    Forecast,
    Learner,
    Result,
    Sampler,
    Saved,
    Steps,
    Task,
    forecast_of,
)
from lp_resolve_agent.base.methods import Adaptive
from lp_resolve_agent.candidates.candidate import Candidate, Shared
from lp_resolve_agent.candidates.hyperparameters import Hyperparameters
from lp_resolve_agent.candidates.mixture import LimitedResult
from lp_resolve_agent.errors import RuleError
from lp_resolve_agent.files.migrations import migrated
from lp_resolve_agent.limits.objective import Limited
from lp_resolve_agent.lp import check_solver
from lp_resolve_agent.play.behaviours import around
from lp_resolve_agent.play.player import Episode, chosen
from lp_resolve_agent.training import advice
from lp_resolve_agent.training.around_rule import explore_around
from lp_resolve_agent.training.forecast import forecast
from lp_resolve_agent.training.objectives import Objective
from lp_resolve_agent.training.race import Race, Runner
from lp_resolve_agent.training.resolving import refuted, resolved
from lp_resolve_agent.training.roster import NETWORKS, Roster, source_of
from lp_resolve_agent.training.saved import Standing, restore_result, save_result
from lp_resolve_agent.training.schedule import Reserve, reserve, wave_of
from lp_resolve_agent.training.scoring import Heat, Heats

_GLANCE = 50  # steps after which a model that cannot take the task is refused
_PASSES = {"table": 8, "tree": 4, "anchors": 2}  # by what a solve costs


class Loop(Learner):
    """Implements ``Learner``. ``rule`` is the user's baseline, if they have one."""

    def __init__(
        self,
        task: Task,
        rng: np.random.Generator,
        method: Adaptive,
        model: str,
        settings: Hyperparameters,
        rule: Acting | None = None,
    ) -> None:
        if task.solver is not None:
            check_solver(task.solver)
        if model in ("smooth", "local"):
            local = replace(settings.anchors.model, local=model == "local")
            settings = replace(settings, anchors=replace(settings.anchors, model=local))
        self._task, self._settings, self._method, self._rule = task, settings, method, rule
        self.shared = shared = Shared(task, settings, method.stages, rng)
        self.roster, self._model = Roster(shared, model), model
        self._time_limit: int | None = None
        self._objective = (Limited if task.costs else Objective)(shared)
        self.race = Race[Result](settings.race, rule is not None, lambda: shared.known)
        self.standing, shared.champion, shared.rule = Standing(), rule, rule
        self._random: Steps | None = None  # the steps before there was any policy
        self._reserved: Reserve | None = None
        self._explored_own = False

    @property
    def result(self) -> Result | None:
        return self.race.champion.entry if self.race.champion else None

    @property
    def baseline(self) -> Acting | None:
        return self._rule if self.race.kept else None

    @property
    def missing_baseline(self) -> bool:
        return self._rule is None and bool(self.standing.kept)

    @property
    def forecast(self) -> Forecast | None:
        return self.standing.forecast if self.baseline else super().forecast

    @property
    def improvement(self) -> Forecast | None:
        if self.baseline:
            same = forecast_of(self._task, np.zeros((1 + len(self._task.costs), 3)), gain=True)
            return replace(
                same,
                _subject="gain over the baseline, which is kept until a policy clearly beats it",
            )
        return self.standing.improvement

    def limit(self, limits: FloatArray) -> None:
        assert isinstance(self._objective, Limited)
        self._objective.limits = self.race.limits = self.shared.timing.limits = limits
        self.shared.timing.version += 1

    def set_baseline(self, rule: Acting | None, kept: bool) -> None:
        """Race against this policy from now on. ``kept`` says that it is still unbeaten."""
        self._rule = self.shared.rule = rule
        self.race.kept = rule is not None and kept
        self.shared.champion = self.policy

    def check(self) -> None:
        """Raise unless the observed steps have shown all that a solve must know."""
        self._objective.check()

    def learn(self, sampler: Sampler) -> Iterator[object]:
        shared, recipe = self.shared, self._settings.recipe
        shared.budget, shared.began = sampler.remaining, shared.known
        shared.logged, self._time_limit = False, sampler.horizon
        shared.forget_recent()
        self._keep(sampler, self._objective.prepare(sampler))
        if shared.budget and sampler.generative and shared.counts is None and not len(shared.drawn):
            count = min(recipe.starts, 1 + shared.budget // 8, sampler.capacity)
            shared.drawn = sampler.starts(count).observations
        self._sampler, self._reserved, raced = sampler, None, 0
        self._with_rule: list[Heat] = []
        self._heats = Heats(sampler, shared, self._objective.longest(sampler))
        if self._rule is not None and self.race.champion is None:
            self._keep(sampler, explore_around(self._rule, shared, sampler, max(self._spare(), 1)))
        self._keep(sampler, self.roster.probe(sampler))
        if self._spare() > 0 and shared.known > (1 + recipe.growth) * shared.solved:
            self._propose(final=False)
        while (left := sampler.remaining) and (self._spare() > 0 or shared.known == shared.began):
            lead, blind = self.roster.lead, shared.champion is None
            most = _GLANCE if self._model == "tree" and not shared.known else left
            steps = self._keep(
                sampler, lead.explore(sampler, min(max(self._spare(), 0) or left, most)), blind
            )
            self._random = self._random or steps
            self.race.note(self.race.newest, lead.returns())
            if sampler.remaining == left or self._spare() <= 0:
                break
            self._keep(sampler, self.roster.probe(sampler))
            self._propose(final=False)
            self._practise()
            left = sampler.remaining
            room = self._settings.race.running * (shared.budget - left) - raced
            if 2 * self._wave(self._settings.race.pairs) <= (room := min(room, self._spare() / 2)):
                self._race(left - int(room), final=False)
            raced += left - sampler.remaining
            yield self.result
        if shared.known > shared.began or (shared.known and self._stale()):
            yield from self._finish()
            self._say(stacklevel=6)

    def observe(self, transitions: Steps) -> None:
        if len(transitions):
            self.shared.add(transitions)
            self.shared.own_loop.follow(transitions)
            self._objective.observe(transitions)
            if self._task.costs or self._task.total:
                self.shared.rollouts.clock.note(transitions)

    def update(self) -> None:
        """No episode is played, so the newest proposal is champion, and the baseline stays."""
        shared = self.shared
        self.check()
        if shared.known and self._stale():
            shared.budget, shared.logged = 0, not self._explored_own
            same = self.standing.known == shared.known and not self._task.duration
            revised = self._objective.revise(None) if same else None
            self._enter(revised or self._solve(0, final=True), unopposed=True)
            self._close([self._objective.advice])
            self._say(stacklevel=5)
        self._explored_own = False

    def explore(self, observation: FloatArray, mask: BoolArray | None) -> Choice:
        shared, self._explored_own = self.shared, True
        if self._rule is not None and self.race.champion is None:
            masks = None if mask is None else mask[None]
            behaviour = around(self._rule, self._task, shared.rng)
            return chosen(
                behaviour(observation[None], masks, [Episode((0, 0.5), math.inf)]), masks
            )[0]  # type: ignore[no-any-return]
        unplanned = self.result or shared.steps is None
        if (
            not shared.solved
            and shared.known
            and unplanned
            and self.roster.lead.name not in NETWORKS
        ):
            shared.budget = 0
            self._solve(0, final=False)  # a saved file has no rows to go by
        return self.roster.lead.choose(observation, mask)

    def save(self) -> Saved:
        shared = self.shared
        return {
            "steps": None if shared.steps is None else shared.steps.save(),
            "table": None if shared.counts is None else self.roster.table.save(),
            "bundles": self.roster.paired.save() if self.roster.lead.name == "paired" else None,
            "result": self.result and save_result(self.result),
            "limits": self._objective.save(),
            "timing": shared.timing.save() if shared.timing.active else None,
            "standing": self.standing.save(self.race, self._rule is not None),
        }

    def restore(self, saved: Saved) -> None:
        saved = migrated(saved, self._task)
        result = None if saved["result"] is None else restore_result(saved["result"], self._task)
        start = result.parts[0] if isinstance(result, LimitedResult) else result
        if self.shared.timing.active:
            self.shared.timing.restore(saved["timing"], result.policy if result else None)
            self._retask()
        self.roster.restore(saved["table"], saved["steps"], start, saved.get("bundles"))
        self._objective.restore(saved.get("limits") or {})
        self._enter(result)
        if result is not None and result.forecast is not None:
            self.race.note(self.race.champion, [result.forecast.mean] * 2)
        if "standing" in saved:
            self.standing = Standing.restore(saved["standing"], self._task, self.race)
        self.shared.champion = self.baseline or self.policy

    # One turn.

    def _keep(self, sampler: Sampler, batches: Iterable[Steps], copy: bool = False) -> Steps | None:
        """Store the steps as they come, and return them if a ``copy`` is wanted."""
        kept = []
        try:
            for batch in batches:
                self.shared.add(batch)
                kept += [batch] * copy
        except RuleError as error:
            sampler.stop(error)
        return Steps.joined(kept) if kept else None

    def _solve(self, left: int, final: bool) -> Result | None:
        """The proposal of the last candidate on the shortlist.

        With durations each solve corrects the rewards of the next, so the last is repeated.
        """
        result, shared, timing = None, self.shared, self.shared.timing
        if timing.active and shared.steps:
            horizon = min(shared.rollouts.clock.horizon, shared.rollouts.horizon)
            if timing.settle(shared.steps.all(), self._time_limit, horizon):
                self._retask()
        for turn in range(1, 1 + max(_PASSES.values())):
            for candidate in self.roster.shortlist(left):
                result, shared.solved = self._objective.propose(candidate, final), shared.known
            if result is None or not (timing.active and shared.steps):
                break
            result, moved = timing.revise(result, shared.steps.all())
            if not (moved and final and turn < _PASSES.get(self.roster.lead.name, 1)):
                break
        return result

    def _retask(self) -> None:
        """Start the candidates afresh, with the discount that ``timing`` chose."""
        shared = self.shared
        shared.task, shared.counts, shared.latest = shared.timing.task, None, None
        self.roster = Roster(shared, self._model)

    def _propose(self, final: bool) -> None:
        # Under limits only the last model is corrected by real costs, so it has no learned rivals.
        self._enter(self._solve(self._sampler.remaining, final), unopposed=bool(self._task.costs))

    def _enter(self, result: Result | None, unopposed: bool = False) -> None:
        if result is not None:
            self.race.enter(Runner(result, source_of(result)), unopposed)
            self.standing = replace(self.standing, improvement=None, known=-1, kept=None)
            self.shared.champion = self.baseline or self.policy

    def _practise(self) -> None:
        """Play the newest proposal as it is, if its candidate wants that and episodes fit."""
        steps, newest = self.roster.lead.practice(), self.race.newest
        fits = self._wave(2) <= steps <= self._spare() / 2
        if newest is not None and fits and self._method.resolving and not self._task.costs:
            count = max(steps // self._length(), 2)
            self._judge(
                newest, self._play([newest], count, self._sampler.remaining - int(1.3 * steps))
            )

    def _race(self, floor: int, final: bool) -> None:
        def play(runners: Sequence[Runner[Result] | None], count: int) -> FloatArray:
            fits = self._sampler.remaining - floor >= (
                self._pair() if None in runners else 2
            ) * self._wave(1)
            return self._play(runners, count * fits, floor).merits

        self.race.run(play, final)
        self.shared.champion = self.baseline or self.policy

    def _play(self, runners: Sequence[Runner[Result] | None], count: float, floor: int) -> Heat:
        assert self.race.newest is not None
        policies = [self._rule if each is None else each.entry.policy for each in runners]
        self._heats.longest = self._objective.longest(self._sampler)
        values = self.race.newest.entry.policy
        heat = self._heats.play([x for x in policies if x], count, floor, values)
        self._with_rule += [heat] * (runners[-1] is None)
        return heat

    def _judge(self, runner: Runner[Result], heat: Heat) -> None:
        scores = heat.merits[0, :, 0]
        self.race.note(runner, scores)
        shared, timing = self.shared, self.shared.timing
        episodes = [timing.view(each) for each in heat.episodes]
        checked = runner.entry, episodes, scores, shared.task, self._settings.resolving
        shared.refuted = not (self._task.costs or timing.blind) and refuted(*checked)

    # The end of a run.

    def _finish(self) -> Iterator[object]:
        """The last proposals, the last duels, and fresh episodes of the winner."""
        sampler, race, shared = self._sampler, self.race, self.shared
        kept = self._reserve()
        self._propose(final=True)
        if race.champion is None:
            return
        if race.defender is race.champion and kept.race and shared.steps:
            self._renew(race.defender, self.roster[race.defender.source])
        rounds = int(
            np.clip(kept.feedback // (1.1 * self._wave(2)), 1, self._settings.limits.rounds)
        )
        for left in range(rounds * bool(kept.feedback), 0, -1):
            yield self.result
            room = sampler.remaining - kept.race - kept.fresh
            count = max(room // left // self._length(), 2) if left > 1 else math.inf
            heat = self._play([race.champion], count, sampler.remaining - room)
            self._enter(self._objective.revise(heat), unopposed=True)
        # Episodes may have grown since the reserve was settled, and a duel needs one pair.
        beside = sampler.remaining - math.ceil(2 * self._wave(1))
        grown = kept.race and beside >= 0 and shared.ends
        self._race(min(kept.fresh, beside) if grown else kept.fresh, final=True)
        champion, notes = race.champion, list[str | None]()
        paired = self._rule is not None and sampler.remaining >= self._pair() * self._wave(2)
        runners = [champion, None] if paired else [None if race.kept else champion]
        heat = self._play(runners, math.inf, 0)
        if paired:
            race.confirm(heat.merits)
        self._publish(champion, runners, heat)
        if race.kept and race.pairs < self._settings.race.pairs and not sampler.stopped:
            needed = self._pair() * self._wave(self._settings.race.pairs + 1)
            notes.append(advice.on_room(shared.budget, needed / self._settings.race.with_rule[1]))
        if not race.kept:
            random = self._random if self._rule is None else None
            notes.append(
                self._objective.advice
                or advice.on_policy(shared, self.roster.lead.rewarded, heat, random)
            )
        if self._rule is None:
            notes.append(advice.on_pace(shared, champion.entry.policy, heat))
        if runners[0] is champion:
            notes.append(advice.on_time(shared, champion.entry.policy, heat, self._task.gamma))
        self._close(
            [
                *notes,
                None
                if self._objective.advice and not race.kept
                else advice.on_costs(self.forecast, race.limits),
            ]
        )
        yield self.result

    def _renew(self, runner: Runner[Result], candidate: Candidate) -> None:
        """Let a candidate that no longer leads propose from all steps."""
        shared = self.shared
        latest, counts, shared.latest = shared.latest, shared.counts, runner.entry
        runner.entry = candidate.propose(final=True) or runner.entry
        shared.latest, shared.counts = latest, counts

    def _publish(
        self, champion: Runner[Result], runners: Sequence[Runner[Result] | None], heat: Heat
    ) -> None:
        """Resolve on the fresh steps, and forecast from their episodes."""
        shared, standing = self.shared, self.standing
        policy = champion.entry.policy
        if runners[0] is champion:
            self._judge(champion, heat)
            if heat.steps and self._method.resolving and not shared.timing.blind:
                steps = shared.timing.view(Steps.joined(heat.steps))
                champion.entry = resolved(
                    champion.entry, steps, shared.task, self._settings.resolving
                )
            own = forecast(shared, heat.scores[0], heat.episodes, policy)
            champion.entry = replace(champion.entry, forecast=own or champion.entry.forecast)
        if self._with_rule:  # it is fixed, so none of its episodes flatters it
            scores = np.vstack([each.scores[-1] for each in self._with_rule])
            episodes = [episode for each in self._with_rule for episode in each.episodes]
            standing.forecast = forecast(shared, scores, episodes, policy) or standing.forecast
        if len(runners) == 2 and not self.race.kept:
            standing.improvement = forecast(
                shared, np.subtract(*heat.scores), heat.episodes, policy, gain=True
            )

    def _close(self, notes: Iterable[str | None]) -> None:
        self.race.close()
        self.shared.champion = self.baseline or self.policy
        self.standing.known, self.standing.limits = self.shared.known, self.race.limits
        self.standing.advice = [note for note in notes if note]

    def _say(self, stacklevel: int) -> None:
        for note in self.standing.advice:
            warnings.warn(note, stacklevel=stacklevel)

    def _stale(self) -> bool:
        """Whether steps or limits have changed since the last run ended."""
        standing = self.standing
        return standing.known != self.shared.known or not np.array_equal(
            standing.limits, self.race.limits
        )

    # The budget.

    def _length(self) -> float:
        """The steps behind one score."""
        return self._heats.unit if self._task.average else self.roster.lead.length(self._sampler)

    def _wave(self, scores: int) -> float:
        """The fewest steps that give so many."""
        sampler, length = self._sampler, self._length()
        lanes = 1 if sampler.generative or self._task.average else sampler.lanes
        return max(scores * length, wave_of(length, self._heats.longest, lanes))

    def _pair(self) -> float:
        """The steps of a pair with the baseline, in those of the champion's episode."""
        own = 0 if self._task.average else self.shared.rule_length
        return 1 + (own / self._length() or 1)

    def _reserve(self) -> Reserve:
        """The steps that are kept for the end. Their number is settled as the end draws near."""
        race, settings, budget = self.race, self._settings, self.shared.budget
        if self._reserved is not None:
            return self._reserved
        if not (self._method.resolving or self._rule):
            return Reserve()
        rivals = bool(race.defender or race.veteran or (race.newest and race.newest.scores))
        rule, limits = (
            race.kept if self._rule else None,
            settings.limits if self._task.costs else None,
        )
        kept = reserve(
            budget, self._length(), self._wave(1), self._pair(), rivals, rule, limits, settings.race
        )
        if self._sampler.remaining <= max(budget / 2, sum(kept)):
            self._reserved = kept
        return kept

    def _spare(self) -> int:
        return self._sampler.remaining - sum(self._reserve())
