"""Rollout policy iteration on shared noise, as a candidate in the race."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import (
    Acting,
    Choice,
    Choices,
    Policy,
    Result,
    Sampler,
    Saved,
    Simulator,
    Steps,
)
from lp_resolve_agent.candidates.candidate import Candidate, Column, Planner, Shared
from lp_resolve_agent.candidates.ensemble.model.neural_model import NeuralModel
from lp_resolve_agent.candidates.paired import schedule
from lp_resolve_agent.candidates.paired.bundles import Bundles
from lp_resolve_agent.candidates.paired.fit import Fit
from lp_resolve_agent.candidates.paired.rivals import NO_PICK, basic_and_rivals, has_rival
from lp_resolve_agent.candidates.paired.sample import RowLinks, Sample
from lp_resolve_agent.candidates.paired.values import settled_result
from lp_resolve_agent.networks import one_thread
from lp_resolve_agent.play.player import Chosen
from lp_resolve_agent.policies.axes import Axes
from lp_resolve_agent.policies.mixed import MixedPolicy
from lp_resolve_agent.policies.q_network import QPolicy

_SCORED_LOOK_AHEAD = 50.0  # the look-ahead from which a round's rewards nominate its policy
_ONLINE_LIVES = 2  # An online episode is cut after so many mean lives of a bundle.

# The training of the model that judges cost limits. The bounds trade its accuracy against time.
_JUDGE_BATCHES_PER_STEP = 0.15  # for each new step
_MIN_JUDGE_BATCHES = 40
_MAX_JUDGE_BATCHES = 2_000


class JudgeModel(Simulator, Protocol):
    """A learned simulator, in which the costs of a mixture of policies are estimated."""

    def fit(self, steps: Steps, batches: int) -> None:
        """Train on for so many batches of the ``steps``."""


class Paired(Candidate):
    """Samples the slacks of rival rows, and pivots where they are negative.

    It plans in no model. Only cost limits need a model, as their judge, and ``make_judge_model``
    is called once, when that model is first needed.
    """

    name = "paired"

    def __init__(
        self, shared: Shared, make_judge_model: Callable[[], JudgeModel] | None = None
    ) -> None:
        super().__init__(shared)
        self._paired_settings = shared.settings.paired
        self._rng = shared.rng
        self._axes = Axes(shared.task)
        self._fit = Fit(self._axes, self._paired_settings, self._rng)
        self._bundles = Bundles(self._axes, self._paired_settings, self._rng)
        self._links = RowLinks()
        self._make_judge_model = make_judge_model or partial(
            NeuralModel, shared.task, shared.settings.ensemble.model, self._rng
        )
        #: The policy that exploration follows, once there is one.
        self._followed: QPolicy | None = None
        if shared.latest is not None and isinstance(shared.latest.policy, QPolicy):
            self._followed = shared.latest.policy
        self._steps_at_last_fit = 0
        self._steps_at_last_judge_fit = 0
        self._lead_steps: Steps | None = None  # of the last round, without those of the branches
        self._episode_length = math.inf  # as the leads of the last round suggest

    # These methods read the run.

    @property
    def rewarded(self) -> bool:
        """Whether the steps show something to go for, or there is no other state to search."""
        steps = self.shared.all()
        return steps.rewarded or not np.ptp(steps.observations, axis=0).any()

    def length(self, sampler: Sampler) -> float:
        """The steps that an episode of its policy should last."""
        rollouts = self.shared.rollouts
        return min(self._episode_length, rollouts.longest(sampler), rollouts.horizon)

    def explore(self, sampler: Sampler, left: int) -> Iterator[Steps]:
        """Take one round of at most ``left`` steps, in bundles if states can be set."""
        rollouts = self.shared.rollouts
        progress = self._progress()
        steps = schedule.next_round(progress, left)
        mean_life = schedule.mean_life(self._axes, progress)
        longest = rollouts.longest(sampler)
        if sampler.generative:
            lead_batches = yield from self._step_bundles(sampler, steps, mean_life)
        else:
            lead_batches = []
            limit = math.ceil(min(_ONLINE_LIVES * mean_life, longest))
            for batch in rollouts.play(sampler, self._act_unpaired, steps, limit):
                lead_batches.append(batch)
                yield batch
        self._note_leads(lead_batches, longest)

    def follow(self, policy: Policy, solve: Result | None) -> None:
        """Explore around this policy from now on, if it is a network for Q."""
        super().follow(policy, solve)
        if isinstance(policy, QPolicy):
            self._followed = policy

    def propose(self, final: bool) -> Result:
        """The greedy policy, after a fit to all steps so far. ``final`` ends a run."""
        sample = self._links.sample(self.shared.all(), self.shared.starts(), self._axes)
        with one_thread():
            previous = self._fit.policy()
            self._improve(sample, None, final)
            return settled_result(self._fit.policy(), previous, sample, self._fit.basis)

    def plan(self, final: bool, prices: FloatArray | None, horizon: float) -> Planner:
        """A planner for cost limits, after a fit at the last ``prices`` [C].

        The network's heads for the costs give it a policy at any other prices.
        """
        steps = self.shared.all()
        sample = self._links.sample(steps, self.shared.starts(), self._axes)
        with one_thread():
            previous = self._fit.policy()
            self._improve(sample, prices, final)
            self._train_judge_model(steps)
        best = partial(self._column, sample, previous)
        return Planner(best, self._judge_model, steps.usual_prices, self._progress().known)

    def _progress(self) -> schedule.Progress:
        return schedule.Progress(self.shared.known, self.shared.began, self.shared.budget)

    def _champion(self) -> Acting | None:
        return self.shared.champion

    # From here on, the run is read only through the two methods above.

    def returns(self) -> list[float]:
        """One score from the leads' rewards, once their episodes are long enough.

        The starts of short episodes would flatter the policy, so until then there is no score.
        """
        if not self._lead_steps:
            return []
        progress = self._progress()
        look_ahead = schedule.look_ahead(self._axes, progress, progress.known)
        if look_ahead < min(self._episode_length, _SCORED_LOOK_AHEAD):
            return []
        reward_per_step = float(self._lead_steps.rewards.mean())
        if self.task.average:
            return [reward_per_step]
        return [reward_per_step * self._episode_length]

    def choose(self, observation: FloatArray, mask: BoolArray | None) -> Choice:
        """The action to try in the user's own loop."""
        masks = None if mask is None else mask[None]
        actions: Choices = self._act_unpaired(observation[None], masks).actions
        return actions[0] if actions.ndim > 1 else int(actions[0])

    def save(self) -> Saved:
        """How the stored steps hang together. After a load the network is fitted anew."""
        return self._links.save(self._progress().known)

    def restore(self, saved: Saved) -> None:
        """Take back what ``save`` gave."""
        self._links.restore(saved, self._progress().known)

    def _step_bundles(
        self, sampler: Sampler, steps: int, mean_life: float
    ) -> Generator[Steps, None, list[Steps]]:
        """Yield about so many ``steps`` of the bundles, and return those that the leads took."""
        copies = self._paired_settings.copies
        progress = self._progress()
        end = progress.known + steps
        most_bundles = min(schedule.bundles_per_step(progress), sampler.capacity // copies)
        lead_batches = []
        while sampler.generative and sampler.remaining:
            first_row = self._progress().known  # The caller has stored the last batch.
            if first_row >= end:
                break
            count = max(1, int(min(most_bundles, (end - first_row) // copies)))
            with one_thread():
                step = self._bundles.step(sampler, count, self._options, first_row, mean_life)
            self._links.record(first_row, step.is_branch, step.links)
            lead_batches.append(step.rows[~step.is_branch])
            yield step.rows
        return lead_batches

    def _act_unpaired(
        self, observations: FloatArray, masks: BoolArray | None, *_: object
    ) -> Chosen:
        """Actions for episodes whose states cannot be set: each is the basic one or a rival."""
        count = len(observations)
        bundles = self._rng.integers(2, size=count)  # even or odd, to share out a guide's steps
        options = self._options(observations, masks, bundles)
        strays = self._rng.random(count) < self._paired_settings.online_straying
        strays &= has_rival(options)
        picks = np.where(strays[:, None], options[:, 1], options[:, 0])
        return Chosen(self._axes.choices(picks))

    def _options(
        self, observations: FloatArray, masks: BoolArray | None, bundles: IntArray
    ) -> IntArray:
        """The picks [n, copies, m] of the basic action and its rivals, in these bundles [n]."""
        given = self._given_picks(observations, masks, bundles)
        policy = self._fit.policy() if self._followed is None else self._followed
        copies = self._paired_settings.copies
        return basic_and_rivals(policy, observations, masks, given, copies, self._rng)

    def _given_picks(
        self, observations: FloatArray, masks: BoolArray | None, bundles: IntArray
    ) -> IntArray:
        """The basic actions [n, m] that do not come from the network, and NO_PICK elsewhere.

        Until there is a fit, the guide leads every bundle, or actions are random if there is no
        guide. After that, the guide leads the even bundles.
        """
        axes = self._axes
        guide = self._guide()
        given = np.full((len(observations), len(axes.sizes)), NO_PICK)
        if guide is None:
            if self._followed is None:
                return axes.nearest_allowed(masks, self._rng.integers(axes.sizes, size=given.shape))
            return given
        guided = np.ones(len(bundles), dtype=bool) if self._followed is None else bundles % 2 == 0
        if guided.any():
            guided_masks = None if masks is None else masks[guided]
            picks = axes.picks(guide.act(observations[guided], guided_masks, self._rng))
            given[guided] = axes.nearest_allowed(guided_masks, picks)
        return given

    def _guide(self) -> Acting | None:
        """The champion, if it comes from elsewhere and the run is early or has no fit yet."""
        champion = self._champion()
        first_part = champion.parts[0] if isinstance(champion, MixedPolicy) else champion
        if isinstance(first_part, QPolicy):
            return None
        if self._followed is None or schedule.is_early(self._progress()):
            return champion
        return None

    def _note_leads(self, lead_batches: list[Steps], longest: float) -> None:
        """Keep the leads' steps of a round, and estimate from them how long an episode lasts."""
        self._lead_steps = Steps.joined(lead_batches) if lead_batches else None
        if self._lead_steps:
            endings = max(self._lead_steps.terminated.sum(), 1e-9)
            self._episode_length = min(len(self._lead_steps) / endings, longest)

    def _improve(self, sample: Sample, prices: FloatArray | None, final: bool) -> None:
        """Bring the fit up to date with the sample."""
        progress = self._progress()
        for training in schedule.trainings(
            self._axes, progress, self._steps_at_last_fit, final, self._paired_settings
        ):
            self._fit.improve(sample, prices, training)
        self._steps_at_last_fit = progress.known

    def _column(self, sample: Sample, previous: QPolicy, prices: FloatArray) -> Column:
        """The greedy policy at these prices [C]. ``previous`` is the one before the last fit."""
        policy = self._fit.policy(prices)
        basis = self._fit.basis.copy()

        def settle() -> Result:
            recent = sample.steps[sample.recent]
            basis[sample.recent] = policy.search(recent.next_observations, recent.next_masks)
            return settled_result(policy, previous, sample, basis)

        return Column(policy, None, settle)

    @cached_property
    def _judge_model(self) -> JudgeModel:
        return self._make_judge_model()

    def _train_judge_model(self, steps: Steps) -> None:
        """Train the judge of cost limits on all ``steps``, in proportion to the new ones."""
        new_steps = len(steps) - self._steps_at_last_judge_fit
        self._steps_at_last_judge_fit = len(steps)
        batches = new_steps * _JUDGE_BATCHES_PER_STEP
        self._judge_model.fit(steps, int(np.clip(batches, _MIN_JUDGE_BATCHES, _MAX_JUDGE_BATCHES)))
