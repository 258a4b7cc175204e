"""A generative model that follows the user's environment, for as long as it is worth using."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from lp_resolve_agent.errors import SamplingError, warn
from lp_resolve_agent.sampling._meter import Meter
from lp_resolve_agent.sampling._model import GenerativeModel
from lp_resolve_agent.sampling._source import Source
from lp_resolve_agent.sampling._states import State
from lp_resolve_agent.sampling._stepper import Stepper
from lp_resolve_agent.sampling.selfcheck._check import check
from lp_resolve_agent.sampling.selfcheck._cost import MAX_KEPT_STATES, Cost
from lp_resolve_agent.sampling.selfcheck._likeness import Attribute, Watch, why_unlike
from lp_resolve_agent.sampling.selfcheck._report import Report
from lp_resolve_agent.sampling.snapshots._sandbox import Blueprint
from lp_resolve_agent.spaces import ActionSet

_MOST_CHANGES = 10  # in one run; each makes the learner drop the states that it has kept
_PATIENCE = 2  # times the usual limit on cost, so that jitter in a timing does not undo the choice
_STEPS_BETWEEN_WEIGHINGS = 128  # states may grow, as with a history of trades


class Mirror:
    """Chooses between generative and online access, and keeps the private copy up to date.

    Args:
        insisted: Never fall back to online access.
        seeds: One for the self-check, and one for the samples.
        costs: Keys of ``info`` that queries must report.
        actions: The actions that the self-check may take.

    Attributes:
        model: The latest model, which is another object once the environment has changed.
        generative: Whether the model should be used.
        decided: Whether the choice of access has been made.
        capacity: How many states may be kept.
    """

    def __init__(
        self,
        source: Source,
        insisted: bool,
        seeds: list[int],
        n_jobs: int,
        meter: Meter,
        costs: tuple[str, ...],
        actions: ActionSet,
    ) -> None:
        self._source = source
        self._insisted = insisted
        self._check_seed = seeds[0]
        self._rng = np.random.default_rng(seeds[1])
        self._n_jobs = n_jobs
        self._meter = meter
        self._costs = costs
        self._actions = actions
        self.model: GenerativeModel | None = None
        self.generative = False
        self.decided = False
        self.capacity = MAX_KEPT_STATES
        self._changes_in_run = 0
        self._steps_at_weighing = 0

    def decide(self) -> None:
        """Choose the access by the self-check, unless the outcome is plain without a step."""
        if not self._insisted and (objection := why_unlike(self._source)):
            self.decided = True
            self._advise_online(objection)
            return
        report = check(
            self._source, self._check_seed, self._meter, brief=True, actions=self._actions
        )
        if self._insisted and not report.affordable:
            raise SamplingError(f'access="generative" cannot be given. {report.advice}')
        self.decided = not report.out_of_budget
        if self._insisted or not report.advice:
            self._build(report)
            env, _ = self._source.single()
            self._watch = Watch(env)
            self.generative = True
            if report.cost is not None:
                self.capacity = report.cost.capacity
        if report.advice:
            self._advise_online(report.advice)

    def refresh(self, played: bool, thorough: bool, opening: bool) -> None:
        """Copy the environment again if it has changed.

        Args:
            played: Episodes were played in it, so the attributes that they set do not count.
            thorough: Read even its large attributes now.
            opening: A run is about to begin.
        """
        if self.model is None or not self.generative:
            return
        report = self.model.report
        env, factory = self._source.single()
        changes = self._watch.changes(thorough or opening)
        if played:
            changes -= report.episodic
        if opening:
            self._changes_in_run = 0
        elif changes:
            self._changes_in_run += 1
        if (opening or changes) and (objection := self._objection(report, changes)):
            self._advise_online(objection)
        if changes and self.generative:
            self._copy_again(report, env, factory)

    def _objection(self, report: Report, changes: set[Attribute]) -> str:
        """Why a copy can no longer stand for the environment, or an empty string."""
        if not self._insisted and (objection := why_unlike(self._source, report.episodic)):
            return objection
        if self._changes_in_run == _MOST_CHANGES:
            return (
                f"The environment keeps changing during the run (now its {min(changes)[1]}), "
                "so its earlier states cannot be sampled from. Keep it as it is during "
                'learn(), or pass access="online".'
            )
        return ""

    def _copy_again(self, report: Report, env: Any, factory: Any) -> None:
        """Build a model of the environment as it is now, in the way that was proved before."""
        assert report.recipe is not None
        try:
            recipe = replace(report.recipe, blueprint=Blueprint.of(env, factory))
        except SamplingError as error:
            cure = 'Undo the change, or pass access="online".'
            self._advise_online(f"The environment has changed, and now {error}. {cure}")
        else:
            self._build(replace(report, recipe=recipe))

    def overlook(self) -> None:
        """Ignore the changes so far, as if the environment had been copied as it is now."""
        if self.generative:
            self._watch.changes(thorough=True)

    def weigh(self, state: State) -> None:
        """Now and then, see whether states have grown too costly."""
        model = self.model
        if model is None or self._meter.steps < self._steps_at_weighing + _STEPS_BETWEEN_WEIGHINGS:
            return
        self._steps_at_weighing = self._meter.steps
        if isinstance(model._stepper, Stepper) and not model.report.batched:
            cost = model._aside(Cost.of, model._stepper, state._held, state._observation)
            self.capacity = min(self.capacity, cost.capacity)
            objection = cost.objection(model.report.step_seconds, _PATIENCE)
            if objection and not self._insisted:
                self._advise_online(objection)

    def close(self) -> None:
        """Free the private copy and the workers."""
        if self.model is not None:
            self.model.close()

    def _build(self, report: Report) -> None:
        """Replace the model by one that follows the report's recipe."""
        self.close()
        if self._costs and report.recipe is not None:  # step_batch gives no info
            recipe = replace(report.recipe, costs=self._costs)
            report = replace(report, batched=False, layout=None, recipe=recipe)
        self.model = GenerativeModel(
            self._source, seed=self._rng, n_jobs=self._n_jobs, meter=self._meter, report=report
        )

    def _advise_online(self, reason: str) -> None:
        """Warn that online access is better, and switch to it unless the user has insisted."""
        if self._insisted:
            warn(f'access="online" would suit this environment better. {reason}')
        else:
            self.generative = False
            warn(f"Learning online, by reset and step alone. {reason}")
