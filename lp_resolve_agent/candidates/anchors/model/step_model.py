"""What a step does, in the coordinates of an embedding: moves, noise, rewards and endings."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, parts
from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.candidates.anchors.model.bootstrap import Bootstrap
from lp_resolve_agent.candidates.anchors.model.embedded_steps import EmbeddedSteps
from lp_resolve_agent.candidates.anchors.model.local_regression import Trials, Vicinity
from lp_resolve_agent.candidates.anchors.model.manifold import Manifold
from lp_resolve_agent.candidates.anchors.model.noise import Noise
from lp_resolve_agent.candidates.anchors.model.regression import Regression, regression_sample
from lp_resolve_agent.candidates.anchors.model.shaping import (
    FEWEST_SHAPING_STEPS,
    MOST_SHAPING_STEPS,
    Potential,
    fit_potential,
)
from lp_resolve_agent.candidates.anchors.model.termination import Termination, kinds_of_ending
from lp_resolve_agent.candidates.anchors.settings import ModelSettings
from lp_resolve_agent.features import Embedding, Neighbours
from lp_resolve_agent.spaces import Actions, action_codes, listed_codes

#: The distance of a point from the real steps is its mean distance to this many of the nearest.
DISTANCE_NEIGHBOURS = 3
#: A simulated point with a coordinate beyond this has diverged.
FARTHEST = 1e3

# A search with slack may miss a nearer step, and is faster.
_NEIGHBOUR_SLACK = 0.5
_COVER_SLACK = 1.0
_COVER_PER_INDUCING_POINT = 3  # the size of the cover, which trades time against accuracy
_POTENTIAL_CHUNK = 512  # points whose potential is found at once; bounds memory


@dataclass(frozen=True)
class Prediction:
    """What each of A actions would do at each of n points of an embedding."""

    moves: FloatArray  # [n, A, z] the mean move, given that the episode goes on
    rewards: FloatArray  # [n, A] likewise
    termination: FloatArray  # [n, A] the chance that it does not
    final_rewards: FloatArray  # [n, A] that chance times the reward of ending
    noise: FloatArray  # [n, A or 1, D] the chance of each of the model's D departures from the mean
    distance: FloatArray  # [n] to the nearest real steps
    costs: FloatArray  # [n, A, C] the mean, with that of an ending


class StepModel:
    """A model of one step, fitted to all real steps.

    Moves, rewards and costs are fitted to the *continuing* steps, which did not end their episode.
    If every step did, as in a bandit, all count as continuing.

    Args:
        previous: The model of fewer steps, whose hyperparameters this one starts from.
        resolution: Noise below this size does not matter.

    Attributes:
        rewarded: Whether the steps show anything to go for.
        reward_spread: The standard deviation of the rewards, less the potential's change.
        search: Where all steps were taken.
        cover: A few steps that cover the same ground, for quick and rough distances.
        local: Whether the neighbours have a say in moves, rewards or noise.
    """

    span = 1  # real steps in a simulated one

    def __init__(
        self,
        task: Task,
        embedding: Embedding,
        real_steps: Steps,
        previous: StepModel | None,
        resolution: float,
        settings: ModelSettings,
        rng: np.random.Generator,
    ) -> None:
        self.embedding = embedding
        self._action_set = task.actions
        self.action_count = len(task.actions)
        self.gamma = task.gamma
        self.rewarded = real_steps.rewarded
        self._codes = listed_codes(task.actions)
        self._masks = real_steps.masks
        self._settings = settings

        self.manifold, steps, reached = _embed(task, embedding, real_steps)
        ended = real_steps.terminated
        self._always_ends = bool(ended.all())
        self._final_steps = steps[ended]
        self._final_signals = real_steps.signals[ended]
        continues = slice(None) if self._always_ends else ~ended
        continuing = steps[continues]
        arrivals = reached[continues]
        self._continuing = continuing
        self._continuing_search = Neighbours(continuing.points, slack=_NEIGHBOUR_SLACK)
        self.search = Neighbours(steps.points) if ended.any() else self._continuing_search

        sample = regression_sample(continuing.points, settings, rng)
        covering = sample[: _COVER_PER_INDUCING_POINT * settings.inducing_points]
        self.cover = Neighbours(continuing.points[covering], slack=_COVER_SLACK)

        self._potential: Potential | None = None
        #: The number of steps in which the last search found no potential, or else 0.
        self._unshaped_steps: int = previous._unshaped_steps if previous else 0
        searched = rng.permutation(sample)[:MOST_SHAPING_STEPS]
        if not task.average:
            self._look_for_potential(continuing[searched], arrivals[searched], rng)
        rewards = continuing.rewards - self.potential(arrivals) + self.potential(continuing.points)
        self.reward_spread = float(rewards.std())

        costs = real_steps.signals[continues, 1:]
        self._fit_regressions(rewards, costs, sample, previous, resolution, rng)
        self.local = self._moves.local or self._rewards.local or self.noise.local
        self._endings = self._fit_endings(steps, ended, rng)

    def _look_for_potential(
        self, steps: EmbeddedSteps, arrivals: FloatArray, rng: np.random.Generator
    ) -> None:
        """Set the potential, if the rewards have one. After a failure, the steps must double."""
        enough_steps = len(steps) >= max(FEWEST_SHAPING_STEPS, 2 * self._unshaped_steps)
        if not (self._settings.shaping and enough_steps):
            return
        moves = arrivals - steps.points  # not along circles, since a potential is of coordinates
        self._potential = fit_potential(steps.points, moves, steps.codes, steps.rewards, rng)
        self._unshaped_steps = len(steps) if self._potential is None else 0

    def _fit_regressions(
        self,
        rewards: FloatArray,
        costs: FloatArray,
        sample: IntArray,
        previous: StepModel | None,
        resolution: float,
        rng: np.random.Generator,
    ) -> None:
        """Fit the moves, noise, ``rewards`` [n] and ``costs`` [n, C] of the continuing steps."""
        steps = self._continuing
        settings = self._settings

        def regress(targets: FloatArray, start: Regression | None, robust: bool) -> Regression:
            return Regression(steps, targets, self._codes, sample, start, settings, robust=robust)

        # Half of the trials are spread out, so that what is rare counts too.
        half = settings.trials // 2
        tried = np.union1d(sample[:half], rng.permutation(len(steps))[:half])
        trials = Trials(self._continuing_search, steps.indices, tried, settings)

        start = previous._moves if previous else None
        self._moves: Regression = regress(steps.moves, start, robust=True)
        self.noise = Noise(self._moves.residuals, resolution, self.action_count, trials, rng)
        self._moves.choose_correction(trials, noise=self.noise.departures[self.noise.labels])

        start = previous._rewards if previous else None
        self._rewards: Regression = regress(rewards[:, None], start, robust=False)
        self._rewards.choose_correction(trials)

        self._costs: list[Regression] = []
        for index, column in enumerate(costs.T):
            start = previous._costs[index] if previous else None
            regression = regress(column[:, None], start, robust=False)
            regression.choose_correction(trials)
            self._costs.append(regression)

    def _fit_endings(
        self, steps: EmbeddedSteps, ended: BoolArray, rng: np.random.Generator
    ) -> list[Termination]:
        """A model of each kind of ending among all the steps."""
        kinds = kinds_of_ending(steps.rewards, ended)
        if not kinds:
            return []
        foreseen = self.manifold.advance(steps.points, self._moves.at(steps.points, steps.indices))
        return [
            Termination(steps, foreseen, self.search, kind, self._codes, self._settings, rng)
            for kind in kinds
        ]

    def potential(self, points: FloatArray) -> FloatArray:
        """By how much [n] values under the predicted rewards exceed the true ones."""
        if self._potential is None:
            return np.zeros(len(points))
        chunks = parts(len(points), _POTENTIAL_CHUNK)
        return np.concatenate([self._potential(points[chunk]) for chunk in chunks])

    def predict(self, points: FloatArray) -> Prediction:
        """What every action does at each point [n, z]. Rewards leave out the potential's change."""
        every_action = np.arange(self.action_count)[None]
        vicinity = Vicinity(self._continuing_search, self._continuing.indices, points, every_action)
        noise = self.noise.chances(vicinity)
        moves = self._moves.across(points, vicinity)
        rewards = self._rewards.clipped_across(points, vicinity)
        foreseen = self.manifold.advance(points[:, None], moves.smooth)
        next_potential = self.potential(foreseen.reshape(-1, points.shape[1]))

        neighbours = self._settings.few_neighbours if self._endings else DISTANCE_NEIGHBOURS
        distances, _ = vicinity.nearest(neighbours)
        termination, final_rewards = self._predict_endings(points, foreseen, distances[:, -1])
        return Prediction(
            moves=moves.corrected + noise @ self.noise.departures,
            rewards=rewards + (1 - self.gamma) * next_potential.reshape(rewards.shape),
            termination=termination,
            final_rewards=final_rewards,
            noise=np.broadcast_to(noise, (len(points), *noise.shape[1:])),
            distance=distances[:, :DISTANCE_NEIGHBOURS].mean(axis=1),
            costs=self._predict_costs(points, vicinity, termination),
        )

    def reward_deviations(self, points: FloatArray) -> FloatArray:
        """How unsure [n, A] the mean reward of each action is at each point [n, z]."""
        return self._rewards.deviations_across(points)

    def _predict_endings(
        self, points: FloatArray, foreseen: FloatArray, radius: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The chance [n, A] of any ending, and that chance times the ending's reward."""
        termination = np.zeros((len(points), self.action_count))
        final_rewards = np.zeros((len(points), self.action_count))
        if not self._endings:
            return termination, final_rewards
        for ending in self._endings:
            chances, rewards = ending.across(points, foreseen, radius)
            termination += chances
            final_rewards += chances * rewards
        final_rewards += termination * self.potential(points)[:, None]
        # The kinds are estimated apart, so together they may miss or pass certainty.
        total = np.maximum(termination, 1e-300 if self._always_ends else 1)
        return termination / total, final_rewards / total

    def _predict_costs(
        self, points: FloatArray, vicinity: Vicinity, termination: FloatArray
    ) -> FloatArray:
        """The mean costs [n, A, C]. A step that ends costs what the nearest real endings did."""
        costs = np.zeros((len(points), self.action_count, len(self._costs)))
        for index, regression in enumerate(self._costs):
            costs[..., index] = regression.clipped_across(points, vicinity)
        if self._costs and self._may_end:
            near = self._ending_bootstrap.nearest(
                points.repeat(self.action_count, axis=0), np.tile(self._codes, (len(points), 1))
            )
            final_costs = self._final_signals[near, 1:].mean(axis=1).reshape(costs.shape)
            costs += termination[..., None] * (final_costs - costs)
        return costs

    @property
    def _may_end(self) -> bool:
        """Whether some real steps ended their episode, and others did not."""
        return bool(self._endings) and not self._always_ends

    def masks_at(self, observations: FloatArray) -> BoolArray | None:
        """The actions [n, A] that were allowed at the nearest real steps, if the task has masks."""
        if self._masks is None:
            return None
        nearest = self.search.nearest(self.embedding(observations), 1)[1][:, 0]
        return self._masks[nearest]

    def simulate_step(
        self, observations: FloatArray, actions: Actions, rng: np.random.Generator
    ) -> tuple[FloatArray, BoolArray, FloatArray]:
        """The next observations [n, o], endings [n] and signals [n, 1 + C] of a random step.

        The step is the processes' means, plus the residuals of a real step nearby. So noise, and
        what the processes miss, come as they really did.
        """
        points = self.embedding(observations)
        codes = self._codes[self._action_set.nearest_indices(actions)]
        draw = self._step_bootstrap.draw(points, codes, rng)
        moves = self._moves.means(points, codes)
        reached = self.manifold.advance(points, moves + self._moves.residuals[draw.donors])

        columns = [self._rewards.resampled(points, codes, draw)]
        for regression, bootstrap in zip(self._costs, self._cost_bootstraps, strict=True):
            columns.append(regression.resampled(points, codes, bootstrap.draw(points, codes, rng)))
        signals = np.hstack(columns)
        signals[:, 0] += self.potential(reached) - self.potential(points)

        ended = np.full(len(points), self._always_ends)
        if self._may_end:
            chances = self._ending_chances(self.manifold.advance(points, moves), codes)
            ended = rng.random(len(points)) < chances
            donors = self._ending_bootstrap.draw(points, codes, rng).donors
            signals[ended] = self._final_signals[donors[ended]]
        reached = self.manifold.snap(reached.clip(-FARTHEST, FARTHEST))
        return self.embedding.invert(reached), ended, signals

    @cached_property
    def _step_bootstrap(self) -> Bootstrap:
        return Bootstrap(self._continuing)

    @cached_property
    def _cost_bootstraps(self) -> list[Bootstrap]:
        """For each cost, a search by the inputs that this cost depends on."""
        processes = [regression.processes[0] for regression in self._costs]
        return [Bootstrap(self._continuing, process.hyperparameters) for process in processes]

    @cached_property
    def _ending_bootstrap(self) -> Bootstrap:
        return Bootstrap(self._final_steps)

    def sample(
        self, points: FloatArray, actions: IntArray, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """Random successors [n, z] and chances of ending [n], quickly, without the neighbours."""
        moves = self._moves.at(points, actions)
        reached = self.manifold.advance(points, moves)
        chances = self._ending_chances(reached, self._codes[actions])
        if len(self.noise.departures) > 1:
            moves += self.noise.draw(len(points), rng)
            reached = self.manifold.advance(points, moves)
        return reached, np.minimum(chances, 1)

    def _ending_chances(self, foreseen: FloatArray, codes: FloatArray) -> FloatArray:
        """The sum [n] of the chances of each kind of ending, without the neighbours."""
        chances = np.zeros(len(foreseen))
        for ending in self._endings:
            chances += ending.chance(foreseen, codes)
        return chances

    def uncertainty(self, points: FloatArray, actions: IntArray) -> FloatArray:
        """The posterior deviation [n] of a step's move and reward, as shares of their spreads."""
        codes = self._codes[actions]
        processes = [*self._moves.processes, *self._rewards.processes]
        return np.sqrt(sum(process.deviation(points, codes) ** 2 for process in processes))


def _embed(
    task: Task, embedding: Embedding, steps: Steps
) -> tuple[Manifold, EmbeddedSteps, FloatArray]:
    """The manifold that the steps keep to, the steps on it, and the points [n, z] they reached."""
    ended = steps.terminated
    points = embedding(steps.observations)
    reached = embedding(steps.next_observations)
    reached[ended] = points[ended]  # What an environment shows after the end may be anything.
    arrivals = reached[~ended]
    low, high = embedding.bounds(task.low, task.high)
    manifold = Manifold(np.vstack([points, arrivals]), arrivals, low, high)
    points = manifold.advance(points, np.zeros_like(points))  # A set state may be off a circle.
    moves = manifold.between(points, reached)
    codes = action_codes(task.actions, steps.actions)
    embedded = EmbeddedSteps(points, steps.indices, codes, moves, steps.rewards)
    return manifold, embedded, reached
