"""What a step does, in the coordinates of an embedding: moves, noise, rewards and endings."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, parts
from lp_resolve_agent.base import BatchActor, Prediction, Steps, Task
from lp_resolve_agent.base.codes import action_codes
from lp_resolve_agent.candidates.anchors.model.manifold import Manifold
from lp_resolve_agent.candidates.anchors.model.noise import likeness, quantise
from lp_resolve_agent.candidates.anchors.model.regression import Regression, regression_sample
from lp_resolve_agent.candidates.anchors.model.residuals import (
    EmbeddedSteps,
    Lenders,
    Pool,
    Trials,
    Vicinity,
)
from lp_resolve_agent.candidates.anchors.model.shaping import fit_potential
from lp_resolve_agent.candidates.anchors.model.termination import Termination, kinds_of_ending
from lp_resolve_agent.candidates.anchors.settings import (
    ModelSettings,
)
from lp_resolve_agent.features import Embedding, Neighbours


class StepModel:
    """Fitted to all real steps. Noise smaller than ``resolution`` does not matter."""

    span = 1  # real steps in a simulated one

    def __init__(
        self,
        task: Task,
        embedding: Embedding,
        taken: Steps,
        previous: StepModel | None,
        resolution: float,
        settings: ModelSettings,
        rng: np.random.Generator,
    ) -> None:
        self.embedding, self.actions, self.gamma = embedding, task.actions, task.gamma
        self._codes, self._settings, ended = action_codes(task), settings, taken.terminated
        points, reached = embedding(taken.observations), embedding(taken.next_observations)
        reached[ended] = points[ended]  # what an environment shows after the end may be anything
        seen = np.vstack([points, reached[~ended]])
        self.manifold = Manifold(seen, reached[~ended], *embedding.bounds(task.low, task.high))
        points = self.manifold.advance(points, 0 * points)
        moves = self.manifold.between(points, reached)
        steps = EmbeddedSteps(
            points, taken.actions, action_codes(task, taken), moves, taken.rewards
        )
        self._always_ends = bool(ended.all())
        self.rewarded = taken.rewarded
        going = self._going = steps if self._always_ends else steps[~ended]
        arrived = reached if self._always_ends else reached[~ended]
        self._near = Neighbours(going.points, slack=0.5)
        #: Where all steps were taken.
        self.search = Neighbours(points) if ended.any() else self._near

        sample = regression_sample(going.points, settings, rng)
        some, self._potential = rng.permutation(sample)[:3000], None
        self._unshaped: int = previous._unshaped if previous else 0  # steps that last showed none
        if len(some) >= max(settings.shaping_steps, 2 * self._unshaped) and not task.average:
            before, shifts = going.points[some], arrived[some] - going.points[some]
            known = going.codes[some], going.rewards[some]
            self._potential = fit_potential(before, shifts, *known, settings, rng)
            self._unshaped = len(some) * (self._potential is None)
        rewards = going.rewards - self.potential(arrived) + self.potential(going.points)
        self._range = rewards.min(), rewards.max()
        self.reward_spread = float(rewards.std())

        # Half of the trials are spread out, so that what is rare counts too.
        half = settings.trials // 2
        tried = np.union1d(sample[:half], rng.permutation(len(going))[:half])
        trials = Trials(self._near, going.actions, tried, settings)
        fit = partial(Regression, going, codes=self._codes, sample=sample, settings=settings)
        self._moves: Regression = fit(
            going.moves, previous=previous._moves if previous else None, robust=True
        )
        self._rewards: Regression = fit(
            rewards[:, None], previous=previous._rewards if previous else None, robust=False
        )
        #: [D, z] the values that noise takes.
        self.departures, labels = quantise(
            self._moves.residuals, resolution, settings.departures, rng
        )
        self._moves.correct(trials, self.departures[labels])
        self._rewards.correct(trials)
        counted = taken if self._always_ends else taken[~ended]
        self._costs: list[Regression] = []
        for place, column in enumerate(counted.signals[:, 1:].T):
            earlier = previous._costs[place] if previous else None
            self._costs.append(fit(column[:, None], previous=earlier, robust=False))
            self._costs[-1].correct(trials)
        self._paid, self._masks = np.column_stack([rewards, counted.signals[:, 1:]]), taken.masks
        self._ended, self._final = steps[ended], taken.signals[ended]
        drawn = np.eye(len(self.departures), dtype=np.float32)[labels]
        metric = likeness(self.departures, self._moves.residuals)
        self._noise = Pool(drawn, task.actions, trials, slopes=False, metric=metric)
        self._chances = np.bincount(labels, minlength=len(self.departures)) / len(labels)
        #: How many of those a step can take, on average.
        self.branching = float((self._noise.at(trials.around) > settings.rare).sum(axis=2).mean())
        #: Whether the neighbours have a say.
        self.local = self._moves.local or self._rewards.local or self._noise.local
        #: Steps that cover the ground that all steps do, for quick and rough distances.
        self.cover = Neighbours(going.points[sample[: 3 * settings.inducing]], slack=1.0)

        kinds = kinds_of_ending(steps.rewards, ended)
        if kinds:
            reached = self.manifold.advance(points, self._moves.at(points, steps.actions))
        self._endings = [
            Termination(steps, reached, self.search, kind, self._codes, settings, rng)
            for kind in kinds
        ]

    def potential(self, points: FloatArray) -> FloatArray:
        """By how much [n] values under the predicted rewards exceed the true ones."""
        if self._potential is None:
            return np.zeros(len(points))
        return np.concatenate([self._potential(points[part]) for part in parts(len(points), 512)])

    def predict(self, points: FloatArray) -> Prediction:
        """Every action at each point [n, z], with the potential's change taken out of rewards."""
        every = np.arange(self.actions)[None]
        around = Vicinity(self._near, self._going.actions, points, every)
        noise = self._noise.at(around)
        noise = np.where(noise > self._settings.rare, noise, 0.0)
        noise /= noise.sum(axis=2, keepdims=True)
        moves, smooth = self._moves.across(points, around)
        rewards = self._rewards.across(points, around)[0][..., 0].clip(*self._range)
        reached = self.manifold.advance(points[:, None], smooth)
        later = self.potential(reached.reshape(-1, points.shape[1])).reshape(rewards.shape)
        distances = around.nearest(self._settings.neighbours[0] if self._endings else 3)[0]
        ends, finals = np.zeros((2, *rewards.shape))
        for ending in self._endings:
            chances, paid = ending.across(points, reached, distances[:, -1])
            ends, finals = ends + chances, finals + chances * paid
        if self._endings:
            finals += ends * self.potential(points)[:, None]
        # The kinds are estimated apart, so together they may miss or pass certainty.
        whole = np.maximum(ends, 1e-300 if self._always_ends else 1)
        costs = np.zeros((*rewards.shape, len(self._costs)))
        for place, (regression, seen) in enumerate(zip(self._costs, self._paid.T[1:], strict=True)):
            found = regression.across(points, around)[0]
            costs[..., place] = found[..., 0].clip(seen.min(), seen.max())
        if self._costs and self._endings and not self._always_ends:
            rows = points.repeat(self.actions, axis=0), np.tile(self._codes, (len(points), 1))
            final = self._final[self._near_endings.around(*rows), 1:].mean(axis=1)
            costs += (ends / whole)[..., None] * (final.reshape(costs.shape) - costs)
        return Prediction(
            moves=moves + noise @ self.departures,
            rewards=rewards + (1 - self.gamma) * later,
            termination=ends / whole,
            final_rewards=finals / whole,
            noise=np.broadcast_to(noise, (len(points), *noise.shape[1:])),
            distance=distances[:, :3].mean(axis=1),
            costs=costs,
        )

    def simulate(
        self, observations: FloatArray, act: BatchActor, rng: np.random.Generator
    ) -> tuple[FloatArray, BoolArray, FloatArray]:
        """Implements ``Simulator``: the processes' means, plus the residuals of a real step nearby.

        So noise, and what the processes miss, come as they really did (Lall and Sharma, 1996).
        """
        points, masks = self.embedding(observations), self._masks
        if masks is not None:
            masks = masks[self.search.nearest(points, 1)[1][:, 0]]
        codes = self._codes[np.asarray(act(observations, masks), dtype=np.intp)]
        near, lender = self._near_steps.draw(points, codes, rng)
        moves = self._moves.means(points, codes)
        reached = self.manifold.advance(points, moves + self._moves.residuals[lender])
        draws = [(near, lender), *(each.draw(points, codes, rng) for each in self._near_costs)]
        pairs = zip((self._rewards, *self._costs), draws, strict=True)
        paid = np.hstack([regression.resampled(points, codes, *draw) for regression, draw in pairs])
        paid[:, 0] += self.potential(reached) - self.potential(points)
        ended = np.full(len(points), self._always_ends)
        if self._endings and not self._always_ends:
            smooth = self.manifold.advance(points, moves)
            ended = rng.random(len(points)) < sum(e.chance(smooth, codes) for e in self._endings)
            paid[ended] = self._final[self._near_endings.draw(points, codes, rng)[1][ended]]
        return self.embedding.invert(self.manifold.snap(reached.clip(-1e3, 1e3))), ended, paid

    @cached_property
    def _near_steps(self) -> Lenders:
        return Lenders(self._going, self._settings)

    @cached_property
    def _near_costs(self) -> list[Lenders]:
        processes = (regression.processes[0] for regression in self._costs)
        return [Lenders(self._going, self._settings, each.hyperparameters) for each in processes]

    @cached_property
    def _near_endings(self) -> Lenders:
        return Lenders(self._ended, self._settings)

    def sample(
        self, points: FloatArray, actions: IntArray, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """Successors [n, z] and chances of ending [n], quickly, without the neighbours."""
        moves = self._moves.at(points, actions)
        reached, ends = self.manifold.advance(points, moves), np.zeros(len(points))
        for ending in self._endings:
            ends += ending.chance(reached, self._codes[actions])
        if len(self.departures) > 1:
            drawn = self._chances.cumsum()[:-1].searchsorted(rng.random(len(points)))
            moves += self.departures[drawn]
            reached = self.manifold.advance(points, moves)
        return reached, np.minimum(ends, 1)

    def uncertainty(self, points: FloatArray, actions: IntArray) -> FloatArray:
        """The posterior deviation [n] of a step's move and reward, as shares of their spreads."""
        processes, codes = [*self._moves.processes, *self._rewards.processes], self._codes[actions]
        return np.sqrt(sum(process.deviation(points, codes) ** 2 for process in processes))
