"""The candidate for many coordinates or continuous actions: networks, and an LP on them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Choice, Policy, Result, Sampler, Solution, Steps
from lp_resolve_agent.base.codes import action_codes
from lp_resolve_agent.candidates.candidate import Candidate, Column, Planner, Shared
from lp_resolve_agent.candidates.endings import cost_of_lasting
from lp_resolve_agent.candidates.ensemble.actor_critic import ActorCritic
from lp_resolve_agent.candidates.ensemble.exploration import NoisyActor
from lp_resolve_agent.candidates.ensemble.model.curious import CuriousModel
from lp_resolve_agent.candidates.ensemble.model.neural_model import NeuralModel
from lp_resolve_agent.candidates.ensemble.model.priced import PricedModel
from lp_resolve_agent.candidates.ensemble.model.whitening import affine_change
from lp_resolve_agent.candidates.ensemble.model.windows import recent_rows
from lp_resolve_agent.candidates.ensemble.rows import ImaginedRows, traced
from lp_resolve_agent.candidates.ensemble.smoothed import solve_smoothed
from lp_resolve_agent.errors import LimitError
from lp_resolve_agent.features import Embedding
from lp_resolve_agent.networks import Network, one_thread, single
from lp_resolve_agent.play.player import UNLIMITED, Episode, chosen
from lp_resolve_agent.policies.network import NetworkPolicy

#: The most coordinates of an observation. Whitening them costs their cube.
MAX_COORDINATES = 512


@dataclass(frozen=True, kw_only=True)
class EnsembleResult(Result):
    """A result with the rows that resolving needs. They are not saved."""

    imagined: ImaginedRows
    decay: float  # γ λ of those rows, for one real step


class Ensemble(Candidate):
    """Keeps its networks from one solve to the next. A saved actor is a head start."""

    name = "ensemble"

    def __init__(self, shared: Shared) -> None:
        if shared.task.dimension > MAX_COORDINATES:
            raise LimitError(
                f"The observation has {shared.task.dimension:,} coordinates, and the ensemble "
                f"takes at most {MAX_COORDINATES}. Wrap the environment to show fewer, or use SAC "
                "or PPO."
            )
        super().__init__(shared)
        self._rng, start = shared.rng, shared.latest
        self.model = NeuralModel(self.task, self.settings.ensemble.model, self._rng)
        self._networks: ActorCritic | None = None
        last = start.policy if start and isinstance(start.policy, NetworkPolicy) else None
        self._embedding: Embedding | None = last.embedding if last else None
        self._head_start: Network | None = last.actor if last else None
        self._actor = NoisyActor(self.task, self.settings.ensemble.exploration, self._rng)
        self._actor.follow(last, 1)
        self._own = Episode((0.5, 0.5), math.inf)  # the user's loop, as one long episode
        self._solved = self._rounds = 0
        self._returns: list[float] = []
        self._seeking = False  # whether the actor was last trained for novelty

    @property
    def rewarded(self) -> bool:
        return self.model.rewarded

    def length(self, sampler: Sampler) -> float:
        """With no noise, episodes often last longer."""
        return min(2 * self.shared.rollouts.length or math.inf, self._longest(sampler))

    def explore(self, sampler: Sampler, left: int) -> Iterator[Steps]:
        """Its solves cost in proportion to their new steps, so its rounds are many."""
        shared, recipe, known = self.shared, self.settings.ensemble, self.shared.known
        steps = np.clip(recipe.ensemble_growth * known, *recipe.ensemble_steps)
        steps = int(max(steps, recipe.late_growth * known))
        steps, self._rounds = left if left < 1.4 * steps else steps, self._rounds + 1
        # Short episodes see more starts, and whole ones show what a policy is worth.
        whole = (
            known >= recipe.short_share * (shared.began + shared.budget) and self._rounds % 3 == 0
        )
        short, longest = (
            recipe.short_episode[bool(shared.all().terminated.any())],
            self._longest(sampler),
        )
        limit, most = (
            longest if whole else min(longest, short),
            min(left, max(2 * steps, known // 3)),
        )
        taken = []
        for batch in shared.rollouts.episodes(sampler, self._actor, steps, most, limit):
            taken.append(batch)
            yield batch
        fresh, self._returns = Steps.joined(taken or [shared.all()[:0]]), []
        episodes = [fresh[places] for places in fresh.by_episode().values()]
        ended = [x.rewards for x in episodes if x.first[0] and (x.over[-1] or len(x) >= longest)]
        if len(ended) >= 0.8 * len(episodes):  # or else they are the short ones alone
            self._returns = [float(x.mean() if self.task.average else x.sum()) for x in ended]

    def returns(self) -> list[float]:
        return self._returns

    def choose(self, observation: FloatArray, mask: BoolArray | None) -> Choice:
        masks = None if mask is None else mask[None]
        return chosen(self._actor(observation[None], masks, [self._own]), masks)[0]  # type: ignore[no-any-return]

    def follow(self, policy: Policy, solve: Result | None) -> None:
        super().follow(policy, solve)
        model = self.model
        self._actor.follow(
            policy if model.rewarded or self._seeking else None, model.span, model.restraint
        )

    def propose(self, final: bool) -> Result:
        """Fit, improve the policy in the model, and settle its value."""
        with one_thread():
            return self._settle(self._train(final, None)[0], self.task.solver if final else None)

    def plan(self, final: bool, prices: FloatArray | None, horizon: float) -> Planner:
        with one_thread():
            networks, priced = self._train(final, prices)
        assert isinstance(priced, PricedModel)
        task, model, solver = self.task, self.model, self.task.solver if final else None

        def best(prices: FloatArray) -> Column:
            fixed = networks.given(priced.coordinates(prices))
            policy = NetworkPolicy(model.embedding, fixed.actor, fixed.critic, np.zeros(1), task)
            return Column(policy, None, lambda: self._settle(fixed, solver))

        return Planner(best, model, model.prices, self.shared.known)

    def _longest(self, sampler: Sampler) -> int:
        return sampler.horizon or UNLIMITED

    def _work(self, final: bool) -> float:
        """How long to train: by the new steps, more for the first, and less once they repeat."""
        shared, recipe = self.shared, self.settings.ensemble
        plenty, (extra, early) = recipe.plenty / self.model.span, recipe.early_work

        def worth(steps: int) -> float:
            even = steps if steps < plenty else 2 * math.sqrt(steps * plenty) - plenty
            return even + extra * math.log1p(steps / early)

        work = worth(shared.known) - worth(self._solved)
        if not shared.budget:
            work = max(work, recipe.least_work[bool(self._solved)])
        elif final:
            run = worth(shared.known) - worth(shared.began)
            work += min(recipe.last_work[0] * run, recipe.last_work[1])
        return float(np.clip(work, 20, recipe.most_work))

    def _train(
        self, final: bool, prices: FloatArray | None
    ) -> tuple[ActorCritic, NeuralModel | PricedModel]:
        model, recipe, count = self.model, self.settings.ensemble, len(self.task.costs)
        steps, work = self.shared.all(), self._work(final)
        model.logged, self._solved = self.shared.logged, len(steps)
        model.fit(steps, int(recipe.batches * work))
        world = PricedModel(model, prices, self._rng) if count else model
        networks, some = self._networks, steps.observations[:: 1 + len(steps) // 3000]
        if networks is None:
            networks = ActorCritic(
                self.task, world.size, self.settings.ensemble.actor_critic, self._rng
            )
        if self._embedding is not None:
            change = affine_change(model.embedding(some), self._embedding(some))
            change = np.insert(change, [model.size] * count, 0, axis=0)  # prices stay as they are
            if self._networks is not None:
                change = np.hstack([change, np.eye(len(change), count, -model.size)])
            networks.map_inputs(change, self._head_start if self._networks is None else None)
        self._networks, self._embedding = networks, model.embedding
        self._improve(networks, world, steps, int(recipe.updates * work), final)
        return networks, world

    def _improve(
        self,
        networks: ActorCritic,
        world: NeuralModel | PricedModel | CuriousModel,
        steps: Steps,
        updates: int,
        final: bool,
    ) -> None:
        """Train for the reward. While real steps will follow, train also to learn from them."""
        model, recipe = self.model, self.settings.ensemble
        self._seeking = recipe.curiosity and model.searching and not (final or self.task.costs)
        if self._seeking:
            networks.improve(CuriousModel(model, self.settings.ensemble.model, self._rng), updates)
        if self._seeking or not model.rewarded:
            return
        if model.goal is not None:
            world = CuriousModel(
                model, self.settings.ensemble.model, self._rng, exploring=not final
            )
        # An ending is charged as if the episode went on, until the last half of the last solve.
        persists = recipe.persistence and not model.logged
        model.dread = persists * cost_of_lasting(self.task, steps) / model.unit
        if model.dread:
            charged = updates // (1 + final)
            networks.improve(world, charged)
            model.dread, updates = 0.0, updates - charged
        networks.improve(world, updates, final)

    def _settle(self, networks: ActorCritic, solver: str | None) -> Result:
        """The LP on the critic's features."""
        task, model, recipe = self.task, self.model, self.settings.ensemble
        gamma = task.gamma**model.span
        states = recent_rows(len(model.points), recipe.lp_states, self._rng)
        basis, centre = networks.features(model.points[states], recipe.lp_features)
        noise = model.draw_noise(states, recipe.lp_horizon)
        rivals, present = self._rivals(networks, states)

        def row(first: IntArray | None, noise: FloatArray) -> tuple[FloatArray, ...]:
            codes = None if first is None else single(action_codes(task)[first])
            rollout = networks.roll(model, states, single(noise), codes)
            features = basis(rollout.points.reshape(-1, model.size)).astype(float)
            features = features.reshape(*rollout.points.shape[:2], -1)
            return traced(features, rollout.rewards, gamma * rollout.going, recipe.lp_trace)

        made = [row(None, noise), *(row(first, noise) for first in rivals.T[1:])]
        matrix, rewards, durations = (np.stack(part, axis=1) for part in zip(*made, strict=True))
        rewards = np.where(present, rewards, -np.inf)
        features = basis(model.points[states])[0].astype(float)
        rows = ImaginedRows(features, matrix, rewards, durations * model.span, rivals)
        reach = 2 * np.abs(centre).sum() + np.abs(model.reward_range).max() / (1 - gamma) + 1e-6
        optimum = solve_smoothed(rows, centre, reach, recipe.slack_price, solver)

        # A state supports the basis if its best row leads by more than other noise would change.
        weights = optimum.weights[: len(centre)]
        again, paid, _ = row(None, np.roll(noise, len(states) // 2, axis=2))
        gains = rewards - matrix @ weights
        doubt, ranked = np.abs(paid - again @ weights - gains[:, 0]), np.sort(gains, axis=1)
        clear = ranked[:, -1] - (ranked[:, -2] if gains.shape[1] > 1 else -np.inf) > doubt
        occupancy = optimum.duals.reshape(gains.shape).sum(axis=1)
        solution = Solution(
            weights=optimum.weights * model.unit,
            basis=optimum.basis,
            objective=optimum.objective * model.unit,
            duals=optimum.duals,
            support=float(occupancy @ clear / (occupancy.sum() + 1e-300)),
            row_observations=model.observations[states].repeat(gains.shape[1], axis=0),
            row_actions=rivals.ravel(),
        )
        if task.average:  # the model's rewards are less their mean, so values are nearly relative
            origin = float(
                weights
                @ basis(model.points[model.starts if len(model.starts) else states])[0].mean(axis=0)
            )
            gain = model.offsets[0] + (1 - task.gamma) * (features @ weights).mean() * model.unit
            weights = weights - origin * np.eye(len(weights))[0]
            solution.weights[0] -= origin * model.unit
            solution = replace(
                solution, objective=float(gain), duals=optimum.duals / optimum.duals.sum()
            )
        actor: Network = networks.actor.copy()
        policy = NetworkPolicy(model.embedding, actor, basis, weights * model.unit, task)
        decay = task.gamma * recipe.lp_trace ** (1 / model.span)
        return EnsembleResult(solution, policy, "ensemble", imagined=rows, decay=decay)

    def _rivals(self, networks: ActorCritic, states: IntArray) -> tuple[IntArray, BoolArray]:
        """The policy's action and some others [N, R] of the action set, and which are allowed."""
        task, points = self.task, self.model.points[states]
        scores = networks.actor(points)[0].astype(float)
        if task.continuous and task.controls is not None:
            scores = -np.square(np.tanh(scores)[:, None] - task.controls).sum(axis=2)
        allowed: Any = self.model.allowed(points)
        if allowed is not None and task.factored:  # from values by axis to whole actions
            sizes = np.array(task.levels)
            picks = np.rint((np.asarray(task.controls) + 1) * (sizes - 1) / 2).astype(np.intp)
            allowed = np.asarray(allowed[:, picks + sizes.cumsum() - sizes].all(axis=2))
            allowed[~allowed.any(axis=1)] = True
        allowed = np.ones(scores.shape, dtype=bool) if allowed is None else allowed
        order = self._rng.random(scores.shape) + allowed
        order[np.arange(len(order)), np.where(allowed, scores, -np.inf).argmax(axis=1)] = 3
        chosen = np.argsort(-order, axis=1)[:, : 1 + self.settings.ensemble.rivals]
        return chosen, np.take_along_axis(allowed, chosen, axis=1)
