"""Rollout policy iteration on shared noise, as a candidate in the race."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from functools import cached_property
from typing import Protocol

import numpy as np

from lp_resolve_agent.base import (
    Links,
    Policy,
    Sampler,
    Saved,
    Steps,
    Task,
)
from lp_resolve_agent.candidates.candidate import (
    BehaviourExplorer,
    Candidate,
    Decided,
    Explorer,
    Plan,
)
from lp_resolve_agent.candidates.order import quantities
from lp_resolve_agent.candidates.paired import schedule
from lp_resolve_agent.candidates.paired.bundles import Bundles
from lp_resolve_agent.candidates.paired.chooser import Chooser
from lp_resolve_agent.candidates.paired.fit import Fit
from lp_resolve_agent.candidates.paired.plan import PairedPlan
from lp_resolve_agent.candidates.paired.sample import RowLinks
from lp_resolve_agent.candidates.paired.settings import PairedSettings
from lp_resolve_agent.candidates.paired.survey import Survey
from lp_resolve_agent.candidates.paired.values import settled
from lp_resolve_agent.candidates.view import Data, View, or_the_rest
from lp_resolve_agent.networks import one_thread
from lp_resolve_agent.play.imagined import StepSampler
from lp_resolve_agent.play.player import Player
from lp_resolve_agent.policies.axes import Axes, Zoom, long_axes, whole_range
from lp_resolve_agent.policies.q_network import QPolicy

_SCORED_LOOK_AHEAD = 50.0  # the look-ahead from which a round's rewards nominate its policy
_SLOW = 40  # steps; the stores and depots of the benchmarks have up to 12, and the network 200
_ONLINE_LIVES = 2  # An online episode is cut after so many mean lives of a bundle.

# The training of the model that judges cost limits. The bounds trade its accuracy against time.
_JUDGE_BATCHES_PER_STEP = 0.15  # for each new step
_MIN_JUDGE_BATCHES = 40
_MAX_JUDGE_BATCHES = 2_000


class JudgeModel(StepSampler, Protocol):
    """A learned simulator, in which the costs of a mixture of policies are estimated."""

    def fit(self, steps: Steps, links: Links, batches: int) -> None:
        """Train on for so many batches of the ``steps``."""


class Paired(Candidate):
    """Samples the slacks of rival rows, and pivots where they are negative.

    It plans in no model. Only cost limits need a model, as their judge, and ``make_judge_model``
    is called once, when that model is first needed.
    """

    name = "paired"
    keeps_lead = True

    _steps_at_last_fit: int  # of the present network

    def __init__(
        self,
        task: Task,
        rng: np.random.Generator,
        settings: PairedSettings,
        make_judge_model: Callable[[], JudgeModel],
    ) -> None:
        super().__init__(task, rng)
        self._settings = settings
        self._make_judge_model = make_judge_model
        self._start_network(whole_range(task.actions, long_axes(task.actions)))
        self._bundles = Bundles(self._axes, settings, rng)
        self._links = RowLinks()
        self._may_survey = True
        self._steps_at_last_judge_fit = 0
        self._lead_steps: Steps | None = None  # of the last round, without those of the branches
        self._episode_length = math.inf  # as the leads of the last round suggest

    def explore(self, view: View, player: Player, most: int) -> Iterator[Steps]:
        """Take one round of steps, in bundles if states can be set."""
        known_before = view.data.known
        yield from self.survey(view, player, most)
        steps = or_the_rest(schedule.usual_round(view), most - (view.data.known - known_before))
        mean_life = schedule.mean_life(self._axes, view)
        chooser = self._chooser(view)
        if player.sampler.generative:
            lead_batches = yield from self._step_bundles(
                view, player.sampler, chooser, steps, mean_life
            )
        else:
            lead_batches = []
            longest = math.ceil(min(_ONLINE_LIVES * mean_life, player.longest))
            for batch in player.explore_online(chooser.act_unpaired, steps, longest):
                lead_batches.append(batch)
                yield batch
        self._note_leads(lead_batches, player.longest)

    def survey(self, view: View, player: Player, most: int) -> Generator[Steps, None, bool]:
        """Once, while the steps are few, look whether the quantities' range is far too wide.

        If it is, the steps so far would only mislead, and are set aside.
        """
        is_due = self._may_survey and self._axes.is_quantity.any() and not self._links.has_bundles
        self._may_survey = False
        if not (is_due and schedule.can_start_over(view)):
            return False
        survey = Survey(self._axes, player, schedule.most_for_survey(view, most), self.rng)
        zoom = yield from survey.narrower_zoom()
        if zoom is None or not player.sampler.remaining:
            return False
        self._start_network(zoom)
        self._links.first_row = view.data.known
        return True

    def explorer(self, view: View) -> Explorer:
        return BehaviourExplorer(self.task.actions, self._chooser(view).act_unpaired)

    def fit(self, view: View) -> Plan | None:
        """Bring the network up to date. Under cost limits it is fitted at the last prices."""
        if view.data.known == self._links.first_row:  # A survey has just set all steps aside.
            if not view.final:
                return None
            self._links.first_row = 0
        if not self._steps_at_last_fit:
            self._settle_zoom(view)
        sample = self._links.sample(view.data, self._axes)
        trainings = schedule.trainings(self._axes, view, self._steps_at_last_fit, self._settings)
        self._steps_at_last_fit = view.data.known
        with one_thread():
            previous = self._fit.policy()
            for training in trainings:
                self._fit.improve(sample, view.limits.prices, training)
            if not self.task.costs:
                return Decided(settled(self._fit.policy(), previous, sample, self._fit.basis))
            self._train_judge_model(view.data)
        return PairedPlan(self.task, self._fit, sample, previous, self._judge_model, self.rng)

    def episode_length(self, view: View) -> float:
        return view.episodes.bounded(self._episode_length)

    def exploring_scores(self, view: View) -> list[float]:
        """One score from the leads' rewards, once their episodes are long enough.

        The starts of short episodes would flatter the policy, so until then there is no score.
        """
        if not self._lead_steps:
            return []
        look_ahead = schedule.look_ahead(self._axes, view, view.data.known)
        if look_ahead < min(self._episode_length, _SCORED_LOOK_AHEAD):
            return []
        reward_per_step = float(self._lead_steps.rewards.mean())
        if self.task.average:
            return [reward_per_step]
        return [reward_per_step * self._episode_length]

    def rewarded(self, view: View) -> bool:
        """Whether the steps show something to go for, or there is no other state to search."""
        steps = view.data.steps
        return steps.rewarded or not np.ptp(steps.observations, axis=0).any()

    def advice(self, view: View, policy: Policy, steps: Steps) -> str | None:
        """The note that a state lingers for longer than paired rows look ahead, if one does."""
        if self.task.total or self.task.costs or steps.terminated.any() or not steps.rewards.std():
            return None
        lingers = policy.value(steps.observations).std() / steps.rewards.std()
        if lingers < _SLOW:
            return None
        return (
            "This task changes slowly, as a heavily loaded queue does: a state affects the rewards "
            f"of about {lingers:.0f} steps. The agent judges actions poorly over such a span, so a "
            "simple rule may be better than its policy. Give your best one as baseline=."
        )

    def take_over(self, earlier: Paired) -> None:
        """Go on from what another has found out about the same steps, under another discount."""
        self._links = earlier._links
        self._may_survey = earlier._may_survey
        self._start_with_zoom_of(earlier._fit.policy())

    def save(self, view: View) -> Saved:
        """How the stored steps hang together. After a load the network is fitted anew."""
        return self._links.save(view.data.known)

    def restore(self, saved: Saved, view: View) -> None:
        self._links.restore(saved, view.data.known)

    def _chooser(self, view: View) -> Chooser:
        """It goes by the last solve, unless that was made of rows that no longer count."""
        guide = None if view.guide is None else view.guide.policy
        if isinstance(guide, QPolicy) and view.budget.steps_at_last_fit > self._links.first_row:
            return Chooser(view, guide, self._settings, self.rng, has_fitted=True)
        return Chooser(view, self._fit.policy(), self._settings, self.rng, has_fitted=False)

    def _start_network(self, zoom: Zoom | None) -> None:
        """Begin with a new network, whose quantities have this zoom."""
        self._axes = Axes(self.task, zoom)
        self._fit = Fit(self._axes, self._settings, self.rng)
        self._steps_at_last_fit = 0

    def _start_with_zoom_of(self, policy: QPolicy) -> None:
        axes = policy.axes
        self._start_network(axes.zoom if axes.is_quantity.any() else None)

    def _settle_zoom(self, view: View) -> None:
        """Before the first fit, take a saved policy's zoom, or else tell labels from amounts."""
        saved = None if view.guide is None else view.guide.policy
        if isinstance(saved, QPolicy):
            self._start_with_zoom_of(saved)
            return
        is_quantity = quantities(self.task.actions, view.data.steps)
        if (self._axes.is_quantity & ~is_quantity).any():
            self._start_network(whole_range(self.task.actions, is_quantity))

    def _step_bundles(
        self, view: View, sampler: Sampler, chooser: Chooser, steps: int, mean_life: float
    ) -> Generator[Steps, None, list[Steps]]:
        """Yield about so many ``steps`` of the bundles, and return those that the leads took."""
        copies = self._settings.copies
        end = view.data.known + steps
        most_bundles = min(schedule.bundles_per_step(view), sampler.capacity // copies)
        lead_batches = []
        while sampler.generative and sampler.remaining and view.data.known < end:
            first_row = view.data.known  # The loop has stored the last batch.
            count = max(1, int(min(most_bundles, (end - first_row) // copies)))
            with one_thread():
                step = self._bundles.step(sampler, count, chooser.options, first_row, mean_life)
            self._links.record(first_row, step.is_branch, step.links)
            lead_batches.append(step.rows[~step.is_branch])
            yield step.rows
        return lead_batches

    def _note_leads(self, lead_batches: list[Steps], longest: float) -> None:
        """Keep the leads' steps of a round, and estimate from them how long an episode lasts."""
        self._lead_steps = Steps.joined(lead_batches) if lead_batches else None
        if self._lead_steps:
            endings = max(self._lead_steps.terminated.sum(), 1e-9)
            self._episode_length = min(len(self._lead_steps) / endings, longest)

    @cached_property
    def _judge_model(self) -> JudgeModel:
        return self._make_judge_model()

    def _train_judge_model(self, data: Data) -> None:
        """Train the judge of cost limits on all steps, in proportion to the new ones."""
        new_steps = data.known - self._steps_at_last_judge_fit
        self._steps_at_last_judge_fit = data.known
        batches = new_steps * _JUDGE_BATCHES_PER_STEP
        self._judge_model.fit(
            data.steps, data.links, int(np.clip(batches, _MIN_JUDGE_BATCHES, _MAX_JUDGE_BATCHES))
        )
