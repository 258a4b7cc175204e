"""Rollout policy iteration on shared noise, as a candidate in the race."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import (
    Choice,
    Choices,
    Policy,
    Result,
    Sampler,
    Saved,
    Steps,
    checked,
)
from lp_resolve_agent.candidates.candidate import Candidate, Column, Planner, Shared
from lp_resolve_agent.candidates.ensemble.model.neural_model import NeuralModel
from lp_resolve_agent.candidates.paired.bundles import Bundles
from lp_resolve_agent.candidates.paired.fit import Fit, Sample
from lp_resolve_agent.candidates.paired.rivals import rivals
from lp_resolve_agent.candidates.paired.values import settled
from lp_resolve_agent.networks import one_thread
from lp_resolve_agent.play.player import Chosen
from lp_resolve_agent.policies.axes import Axes
from lp_resolve_agent.policies.mixed import MixedPolicy
from lp_resolve_agent.policies.q_network import QPolicy


class Paired(Candidate):
    """Samples the slacks of rival rows, and pivots where they are negative. It needs no model."""

    name = "paired"

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        self._axes, self._own, rng = Axes(shared.task), shared.settings.paired, shared.rng
        start = shared.latest and shared.latest.policy
        self._policy = start if isinstance(start, QPolicy) else None
        self._fit = Fit(self._axes, self._own, rng)
        self._bundles = Bundles(self._axes, self._own, rng)
        self._joined: BoolArray = np.zeros(0, dtype=bool)  # as in ``Sample``
        self._links: IntArray = np.zeros(0, dtype=np.intp)
        self._solved = self._modelled = 0  # the steps that the fit and the model last saw
        self._leads: Steps | None = None  # the leads' steps in the last round
        self._length = math.inf

    @property
    def rewarded(self) -> bool:
        steps = self.shared.all()
        return steps.rewarded or not np.ptp(steps.observations, axis=0).any()

    def length(self, sampler: Sampler) -> float:
        return min(
            self._length, self.shared.rollouts.longest(sampler), self.shared.rollouts.horizon
        )

    def explore(self, sampler: Sampler, left: int) -> Iterator[Steps]:
        """Rounds are many, since a greedy policy soon leaves the states that Q has seen."""
        shared, own, life = self.shared, self._own, 2 * self._horizon(self.shared.known) + 2
        size = max(min(own.least_round, shared.budget // 8), int(own.growth * shared.known), 1)
        end = shared.known + (left if left < 1.4 * size else size)
        longest, leads = shared.rollouts.longest(sampler), []
        if not sampler.generative:
            limit, steps = math.ceil(min(2 * life, longest)), end - shared.known
            for batch in shared.rollouts.play(sampler, self._stray, steps, limit):
                leads.append(batch)
                yield batch
        most = min(
            np.clip(size // own.steps_per_bundle, *own.bundles), sampler.capacity // own.copies
        )
        while sampler.generative and sampler.remaining and (row := shared.known) < end:
            count = max(1, int(min(most, (end - row) // own.copies)))
            with one_thread():
                step = self._bundles.step(sampler, count, self._options, row, life)
            self._extend(row + len(step.rows))
            self._joined[row : row + len(step.rows)], self._links[step.links[0]] = (
                step.joined,
                step.links[1],
            )
            leads.append(step.rows[~step.joined])
            yield step.rows
        self._leads = Steps.joined(leads) if leads else None
        if self._leads:
            self._length = min(len(self._leads) / max(self._leads.terminated.sum(), 1e-9), longest)

    def returns(self) -> list[float]:
        """One score, once episodes are long enough for their starts not to flatter it."""
        if not self._leads or self._horizon(self.shared.known) < min(
            self._length, self._own.scored
        ):
            return []
        return [float(self._leads.rewards.mean()) * (1 if self.task.average else self._length)]

    def choose(self, observation: FloatArray, mask: BoolArray | None) -> Choice:
        actions: Choices = self._stray(
            observation[None], None if mask is None else mask[None]
        ).actions
        return actions[0] if actions.ndim > 1 else int(actions[0])

    def follow(self, policy: Policy, solve: Result | None) -> None:
        super().follow(policy, solve)
        self._policy = policy if isinstance(policy, QPolicy) else self._policy

    def propose(self, final: bool) -> Result:
        with one_thread():
            before, sample = self._fit.policy(), self._improve(final, None)
            return settled(self._fit.policy(), before, sample, self._fit.basis)

    def plan(self, final: bool, prices: FloatArray | None, horizon: float) -> Planner:
        """Columns come from the heads for the costs. Only their judge needs a model."""
        shared, fit, steps = self.shared, self._fit, self.shared.all()
        with one_thread():
            before, sample = fit.policy(), self._improve(final, prices)
            fresh, self._modelled = len(steps) - self._modelled, len(steps)
            self._model.fit(steps, int(np.clip(fresh * self._own.model_batches, 40, 2_000)))

        def best(prices: FloatArray) -> Column:
            policy, basis = fit.policy(prices), fit.basis.copy()

            def settle() -> Result:
                recent = steps[sample.recent]
                basis[sample.recent] = policy.search(recent.next_observations, recent.next_masks)
                return settled(policy, before, sample, basis)

            return Column(policy, None, settle)

        return Planner(best, self._model, steps.usual_prices, shared.known)

    def save(self) -> Saved:
        """How the stored steps hang together. After a load the network is fitted anew."""
        self._extend(known := self.shared.known)
        return {"joined": self._joined[:known], "links": self._links[:known]}

    def restore(self, saved: Saved) -> None:
        """Take back what ``save`` gave."""
        known = self.shared.known
        self._joined, self._links = (
            checked(saved, "joined", bool, known),
            checked(saved, "links", int, known),
        )
        if self._joined[:1].any() or ((self._links < -1) | (self._links >= known)).any():
            raise ValueError("the stored bundles name steps that do not exist")

    @cached_property
    def _model(self) -> NeuralModel:
        return NeuralModel(self.task, self.settings.ensemble.model, self.shared.rng)

    def _horizon(self, known: int) -> float:
        """The steps to look ahead. With few data, a long look would only add up Q's errors."""
        size = self.task.dimension + len(self._axes.sizes)
        pace = min(
            self._own.pace * size,
            max(self.shared.began + self.shared.budget, self.shared.known) / self._own.paces,
        )
        return 1 + (known / max(pace, 1)) ** 2

    def _improve(self, final: bool, prices: FloatArray | None) -> Sample:
        shared, task, own, steps = self.shared, self.task, self._own, self.shared.all()
        self._extend(count := len(steps))
        joined, links = self._joined[:count], self._links[:count]
        follows = (steps.next_observations[:-1] == steps.observations[1:]).all(axis=1)
        follows &= ~(joined[:-1] | joined[1:] | steps.terminated[:-1] | steps.first[1:])
        links = np.where((links < 0) & np.append(follows, False), np.arange(count) + 1, links)
        starts = shared.starts()
        starts = starts if len(starts) else steps.observations
        sample = Sample(steps, self._axes.taken(steps), joined, links, starts)
        gamma = own.gamma if task.average or task.default_gamma else task.gamma

        def fit(known: int, passes: int, rates: tuple[float, float]) -> None:
            discount = min(gamma, 1 - 1 / self._horizon(known))
            self._fit.improve(sample, discount, prices, passes, rates)

        known, (usual, late, last) = max(self._solved, own.least_round), own.passes
        while (known := 2 * known) < count:  # steps from elsewhere get the rounds that they missed
            fit(known, late, (1, 1))
        left = 1 - (count - shared.began) / shared.budget if shared.budget else 1
        rate = float(np.clip(left / own.tail, 0.5, 1))
        if final or rate < 1:
            fit(count, last if final else late, (rate, 0))
        else:
            fit(count, usual, (1, 1))
        self._solved = count
        return sample

    def _extend(self, count: int) -> None:
        if (lacking := count - len(self._links)) > 0:
            room = (0, lacking + count // 2)
            self._joined = np.pad(self._joined, room)
            self._links = np.pad(self._links, room, constant_values=-1)

    def _options(self, seen: FloatArray, masks: BoolArray | None, lanes: IntArray) -> IntArray:
        """Another champion leads all bundles until there is a fit, and then half for a while."""
        shared, axes, rng = self.shared, self._axes, self.shared.rng
        given, champion = np.full((len(seen), len(axes.sizes)), -1), shared.champion
        part = champion.parts[0] if isinstance(champion, MixedPolicy) else champion
        early = shared.known - shared.began < self._own.guided * shared.budget
        if champion is not None and not isinstance(part, QPolicy) and (early or not self._policy):
            if (led := (lanes % 2 == 0) | (self._policy is None)).any():
                allowed = None if masks is None else masks[led]
                picks = axes.picks(champion.act(seen[led], allowed, rng))
                given[led] = axes.nearest_allowed(allowed, picks)
        elif self._policy is None:
            given = axes.nearest_allowed(masks, rng.integers(axes.sizes, size=given.shape))
        return rivals(self._policy or self._fit.policy(), seen, masks, given, self._own, rng)

    def _stray(self, seen: FloatArray, masks: BoolArray | None, *_: object) -> Chosen:
        """Where states cannot be set, one episode takes the rivals in turn, on its own noise."""
        rng = self.shared.rng
        found = self._options(seen, masks, rng.integers(2, size=len(seen)))
        strays = (rng.random(len(seen)) < self._own.straying[2]) & (found[:, 1, 0] >= 0)
        return Chosen(self._axes.choices(found[np.arange(len(seen)), strays.astype(int)]))
