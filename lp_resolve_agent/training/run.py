"""The state of the default learner. Only this package writes to it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Acting, Forecast, Proposal, Steps, Task
from lp_resolve_agent.base.methods import Adaptive
from lp_resolve_agent.candidates.arrays.mdp import KnownMDP
from lp_resolve_agent.candidates.candidate import Explorer
from lp_resolve_agent.candidates.log.candidate import Log
from lp_resolve_agent.candidates.view import Budget, Champion, Episodes, View
from lp_resolve_agent.errors import RuleError
from lp_resolve_agent.limits.limited import Limited
from lp_resolve_agent.limits.objective import Objective
from lp_resolve_agent.lp import check_solver
from lp_resolve_agent.planning.timing import Timing
from lp_resolve_agent.play.match import Match
from lp_resolve_agent.play.player import Player
from lp_resolve_agent.training.drift.past import Past
from lp_resolve_agent.training.drift.watch import Watch
from lp_resolve_agent.training.experience import Experience
from lp_resolve_agent.training.ledger import Ledger
from lp_resolve_agent.training.race import BASELINE, Baseline, Race, Runner
from lp_resolve_agent.training.roster import Roster
from lp_resolve_agent.training.settings import Hyperparameters, Tuned
from lp_resolve_agent.training.standing import LogStanding, Standing
from lp_resolve_agent.training.surprises import Surprises, behind_scores
from lp_resolve_agent.training.tuned_rule import Tunable, TunedRule
from lp_resolve_agent.training.verdicts import TELLING_PAIRS

_KEPT_PAIRS = 64  # enough to show where the two policies go


class PlayedPair(NamedTuple):
    """The steps behind one score of a learned policy, and behind the baseline's on that noise."""

    runner: Runner
    learned: Steps
    baseline: Steps


class OpenPair(NamedTuple):
    """A learned policy's episode and the baseline's on the same noise, which may span calls."""

    runner: Runner
    match: Match


class Run:
    """An agent's steps, candidates and race, which last from one call of ``learn`` to the next.

    Args:
        model: What the user passed as ``model=``.
        rule: The user's baseline, if they have one.
        arrays: The MDP, if it is known.
        tunable: The same rule, if its keywords are to be tuned.
    """

    def __init__(
        self,
        task: Task,
        rng: np.random.Generator,
        method: Adaptive,
        model: str,
        rule: Acting | None = None,
        arrays: KnownMDP | None = None,
        tunable: Tunable | None = None,
    ) -> None:
        if task.solver is not None:
            check_solver(task.solver)
        self.task = task
        self.rng = rng
        self.method = method
        #: The user's rule, with the tuned values once those have beaten today's.
        self.rule = rule
        self.tuned = None if tunable is None else TunedRule(*tunable, rng)
        self.model = model
        self.timing = Timing(task)
        self.experience = Experience(task, self.timing)
        self.watch = Watch(task, self.experience)
        #: What came before the environment last changed.
        self.past: Past | None = None
        self.player = Player(task, rng)
        self.objective = Objective(task)
        if task.costs and arrays is None:  # known arrays keep their limits themselves, exactly
            self.objective = Limited(task, self.timing, self.player.lengths, rng)
        settings = method.hyperparameters if isinstance(method, Tuned) else Hyperparameters()
        self.roster = Roster(task, rng, model, settings, self.experience, self.view, arrays)
        baseline = None if rule is None else Baseline(rule)
        self.race = Race(baseline, lambda: self.experience.known, self._worst_loss)
        self.surprises = Surprises(task, self.experience, self.timing)
        #: The latest episodes that learned policies have played with the baseline.
        self.pairs: deque[PlayedPair] = deque(maxlen=_KEPT_PAIRS)
        #: The pair that a call had no steps left to finish.
        self.open_pair: OpenPair | None = None
        #: What calls that were too small for pairs of their own have saved up for one.
        self.steps_saved_up = 0.0
        self.standing = Standing()
        self.log = Log(task, rng)
        self.log_standing = LogStanding()
        #: The budget of the ``learn`` call that is under way, and 0 outside one.
        self.budget = 0
        #: The steps that were known before that call.
        self.steps_at_start = 0
        #: Whether the newest steps are someone else's choices.
        self.from_log = False
        #: The steps of the first round, if there was no policy or rule to guide them.
        self.random_steps: Steps | None = None
        #: What explores in the user's own loop, until the next fit.
        self.explorer: Explorer | None = None

    def blank(self) -> Run:
        """A run with the same settings and generator, but with no step and no rule."""
        return Run(self.task, self.rng, self.method, self.model)

    @property
    def only_tunes(self) -> bool:
        return self.model == "rule"

    def limit(self, limits: FloatArray) -> None:
        """Keep the task's costs within these limits [C], from the next solve on."""
        earlier_limits = self.race.limits
        if len(earlier_limits) and not np.array_equal(limits, earlier_limits):
            self.standing.ledger = Ledger()  # Its policies were planned for other limits.
        self.objective.limit(limits)
        self.timing.limit(limits)
        self.race.limit(limits)
        if self.tuned is not None:
            self.tuned.limit(limits)

    def view(self, final: bool = False) -> View:
        """What a candidate may know now."""
        player = self.player
        budget = Budget(
            total=self.budget,
            steps_left=player.sampler.remaining if self.budget else 0,
            steps_at_start=self.steps_at_start,
            steps_at_last_fit=self.roster.steps_at_last_fit,
            stages=self.method.stages,
            steps_of_tuning=0 if self.tuned is None else self.tuned.steps_stored,
        )
        episodes = Episodes(
            recent=player.lengths.recent,
            steps_per_truncation=player.lengths.steps_per_truncation,
            time_limit=player.time_limit,
            longest=player.longest,
            unseen_last_steps=player.lengths.time_limit.unseen,
        )
        return View(
            task=self.timing.task,
            data=self.experience,
            budget=budget,
            episodes=episodes,
            deadline=self.timing.deadline,
            limits=self.objective.limits,
            champion=self.acting,
            guide=self.roster.guide,
            from_log=self.from_log,
            final=final,
        )

    @property
    def rule_acts(self) -> bool:
        """Whether the user has a rule, and no learned policy has beaten it."""
        return self.rule is not None and self.race.baseline_unbeaten

    @property
    def log_leads(self) -> bool:
        """Whether the log's policy is the best learned one.

        With no rule of the user's, it is the race's baseline. With one, it leads until ``learn``.
        """
        if self.log_standing.proposal is None:
            return False
        if self.race.champion is None:
            return True
        return self.race.baseline_unbeaten if self.rule is None else not self.log_standing.closed

    @property
    def best_learned(self) -> Proposal | None:
        """The best proposal so far, whether or not it has beaten the user's rule."""
        if self.log_leads:
            return self.log_standing.proposal
        return None if self.race.champion is None else self.race.champion.proposal

    @property
    def acting(self) -> Champion | None:
        """The policy or the rule that ``predict`` goes by."""
        if self.rule is not None and self.rule_acts:
            return Champion(self.rule, BASELINE)
        if self.log_standing.proposal is not None and self.log_leads:
            return Champion(self.log_standing.proposal.policy, self.log.name)
        runner = self.race.champion
        return None if runner is None else Champion(runner.policy, runner.source)

    @property
    def forecast(self) -> Forecast | None:
        """What to expect of the policy or the rule that acts. Real episodes count before a log."""
        if self.rule_acts:
            return self.standing.baseline_forecast
        from_log = self.log_standing.assessment.forecast
        if self.log_leads:
            return self.standing.baseline_forecast or from_log
        if from_log is not None and not self.log_standing.closed:
            return from_log
        return None if self.best_learned is None else self.best_learned.completed().forecast

    @property
    def is_stale(self) -> bool:
        """Whether the steps or the limits have changed since the last run ended."""
        ended_with = self.standing.ended_with
        return ended_with is None or not ended_with.is_still(
            self.experience.known, self.race.limits
        )

    def note_pairs(self, runner: Runner, played: list[list[Steps]], count: int) -> None:
        """Keep the episodes behind so many scores of a runner, and then those of the baseline."""
        learned, baseline = (behind_scores(self.task, episodes, count) for episodes in played)
        self.pairs.extend(PlayedPair(runner, *pair) for pair in zip(learned, baseline, strict=True))

    def forget_pairs(self) -> None:
        """Let no pair with the baseline so far count any more."""
        self.pairs.clear()
        self.open_pair = None
        if self.race.baseline is not None:
            self.race.baseline.earlier_pairs = None

    def surprises_in_pairs(self) -> FloatArray:
        """[2, 1 + C] how far below and above the usual the champion's gain in a pair can lie."""
        champion = self.race.champion
        assert champion is not None and self.race.baseline is not None
        pairs = [pair for pair in self.pairs if pair.runner is champion]
        if len(pairs) < TELLING_PAIRS and self.race.baseline.earlier_pairs is not None:
            pairs = list(self.pairs)[-TELLING_PAIRS:]
        values = champion.proposal.policy if self.player.sampler.draws else None
        learned = [pair.learned for pair in pairs]
        return self.surprises.in_pairs(learned, [pair.baseline for pair in pairs], values)

    def _worst_loss(self) -> float:
        return float(self.surprises_in_pairs()[0, 0])

    def check_time_has_passed(self) -> None:
        """Raise if the steps so far can give no reward per unit of time."""
        if self.task.duration and self.experience.has_steps:
            self.timing.check(self.experience.real_steps)

    def store(self, batches: Iterable[Steps]) -> None:
        """Keep the batches as they come. An error in the user's rule stops the call."""
        try:
            for batch in batches:
                self.experience.add(batch)
                self.watch.after_storing()
        except RuleError as error:
            self.player.sampler.stop(error)

    def play(self, match: Match) -> int:
        """Go on with a match and keep its steps. It returns how many it took from the budget."""
        remaining_before = self.player.sampler.remaining
        self.store(match.play(self.task.actions, self.rng))
        return remaining_before - self.player.sampler.remaining

    def enter(self, proposal: Proposal | None, unopposed: bool = False) -> None:
        """Put the lead's proposal into the race, if it made one. That outdates the standing."""
        if proposal is None:
            return
        self.race.enter(Runner(proposal, self.roster.lead.name), unopposed)
        self.standing.improvement = None
        self.standing.ended_with = None
