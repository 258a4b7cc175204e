"""When an episode ends, and what that pays: at walls, by a classifier, or by a clock."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import find_clocks
from lp_resolve_agent.candidates.ensemble.model.batches import Batch
from lp_resolve_agent.candidates.ensemble.model.training_set import TrainingSet
from lp_resolve_agent.candidates.ensemble.model.walls import MIN_HITS, Boundaries, Wall, find_walls
from lp_resolve_agent.candidates.ensemble.settings import ModelSettings
from lp_resolve_agent.features import Embedding
from lp_resolve_agent.networks import Network, Singles, Soap, single

_WALL_ODDS = 200.0  # the log-odds of ending at a wall, per distance from it to a usual state
_MAX_MARGIN = 0.2  # in such distances; margins are clipped here, against underflow
_MAX_ODDS = 30  # and so are log-odds
_STEPS_PER_EXTRA_ENDING = 4  # in a batch, since endings are rare
_USUAL_ODDS_STEPS = 2_000  # that show the classifier's usual log-odds; bounds time
_SHARPENING = 1.2  # the factor by which the blur narrows at a time

# The outputs of the network.
_ODDS = 0  # the log-odds of an ending that no wall explains
_REWARD = 1  # the reward of an ending, less its mean and in its spread


class EndingForecast(NamedTuple):
    """Whether each of n steps ends its episode, and what it then pays."""

    survival: Singles  # [n] the chance of going on
    rewards: Singles  # [n] of ending
    #: From the gradients in those two to the gradients in the inputs and in the points reached.
    backward: Callable[[Singles, Singles], tuple[Singles, Singles]]


class Ending:
    """Predicts endings by walls, and by a classifier for those that no wall explains.

    A policy that climbs gradients finds the holes of a classifier, and a wall has none.
    """

    def __init__(self, inputs: int, settings: ModelSettings, rng: np.random.Generator) -> None:
        self._settings = settings
        self._rng = rng
        self._network = Network.random(1, [inputs, *settings.classifier, 2], rng)
        self._optimiser = Soap(self._network, settings.weight_decay)
        #: The log-odds from a usual state to the blurred boundary, whose slope a policy feels.
        self.softness = settings.softness

    def fit(self, data: TrainingSet, embedding: Embedding, batches: Iterator[Batch]) -> None:
        """Go on from the last fit, with steps of which at least one ended its episode."""
        walls, unexplained = find_walls(data.before, data.after, data.ended)
        self._walls = Boundaries.of(walls, embedding)
        self._classifies = bool(unexplained.any())
        rewards = data.rewards[data.ended]
        self._mean_reward = float(rewards.mean())
        self._reward_spread = float(rewards.std())
        self._reward_range = (float(rewards.min()), float(rewards.max()))
        # If every step ends, the ensemble has learned the costs of endings, and no mean is needed.
        self._mean_costs = None if data.ended.all() else data.signals[data.ended, 1:].mean(axis=0)
        if self._uses_network:
            self._train(data, unexplained, batches)
        sample = data.inputs[:: 1 + len(data.inputs) // _USUAL_ODDS_STEPS]
        self._usual_survival_odds = float(-np.median(self._network(sample)[0, :, _ODDS]))

    def sharpen(self, inputs: Singles, points: Singles, max_chance: float) -> None:
        """Narrow the blur until its mean chance of ending at these real steps is ``max_chance``."""
        margins = self._walls.margins(points)
        if self._classifies:
            odds = self._network(inputs)[0, :, _ODDS]
            margins = np.column_stack([margins, odds / max(self._usual_survival_odds, 1.0)])
        sharpest = self._settings.sharpest
        max_endings = max_chance * len(points)
        while self.softness < sharpest and expit(self.softness * margins).sum() > max_endings:
            self.softness = min(_SHARPENING * self.softness, sharpest)

    def __call__(self, inputs: Singles, reached: Singles) -> EndingForecast:
        """The forecast for steps with these inputs [n, ·], which reach these points [n, z].

        A sharp boundary has no slope, so the gradients are those of a blurred one.
        """
        softness = self.softness
        walls = self._walls
        has_walls = len(walls.offsets) > 0
        survival = np.ones(len(inputs), np.float32)
        rewards = np.full(len(inputs), self._mean_reward, np.float32)
        tape = None
        if has_walls:
            margins = walls.margins(reached)
            survival = expit(-_WALL_ODDS * margins.max(axis=1).clip(-_MAX_MARGIN, _MAX_MARGIN))
        if self._uses_network:
            outputs, tape = self._network.forward(inputs[None])
            odds = outputs[0, :, _ODDS]
            rewards = rewards + self._reward_spread * outputs[0, :, _REWARD]
            rewards = np.clip(rewards, *self._reward_range)
            if self._classifies:
                survival = survival * expit(-odds.clip(-_MAX_ODDS, _MAX_ODDS))

        def backward(grad_survival: Singles, grad_rewards: Singles) -> tuple[Singles, Singles]:
            grad_inputs = np.zeros_like(inputs)
            grad_reached = np.zeros_like(reached)
            if has_walls:
                slopes = _survival_slopes(single(softness * margins))
                grad_margins = slopes * (softness * grad_survival)[:, None]
                grad_reached = grad_margins @ walls.slopes.T
            if tape is not None:
                grad_odds = np.zeros_like(grad_survival)
                if self._classifies:
                    blur = max(1.0, self._usual_survival_odds / softness)
                    grad_odds = _survival_slopes(single(odds / blur)) * grad_survival / blur
                grad_outputs = np.column_stack([grad_odds, grad_rewards * self._reward_spread])
                grad_inputs = self._network.backward(tape, grad_outputs[None])[0]
            return grad_inputs, grad_reached

        return EndingForecast(survival, rewards, backward)

    def signals(self, rewards: Singles, usual_signals: Singles) -> Singles:
        """The signals [n, 1 + C] of steps that end with these rewards [n].

        ``usual_signals`` [n, 1 + C] are what the ensemble predicts for the same steps.
        """
        costs = usual_signals[:, 1:]
        if self._mean_costs is not None:
            costs = np.broadcast_to(self._mean_costs, costs.shape)
        return np.column_stack([rewards, costs])

    @property
    def _uses_network(self) -> bool:
        """False if walls explain every ending, and all endings pay the same."""
        return self._classifies or self._reward_spread != 0

    def _train(self, data: TrainingSet, unexplained: BoolArray, batches: Iterator[Batch]) -> None:
        """Train the classifier on the ``unexplained`` endings, and the reward on all endings."""
        ended = data.ended
        endings = np.flatnonzero(ended)
        # Endings are rare, so each batch has some more of them, which count for less.
        extra = self._settings.batch // _STEPS_PER_EXTRA_ENDING
        expected = len(endings) / len(ended) * self._settings.batch
        weights = single(np.where(ended, expected / (expected + extra), 1))
        odds_weights = np.zeros_like(weights)
        if self._classifies:
            odds_weights = weights * (unexplained | ~ended)
        reward_targets = (data.rewards - self._mean_reward) / (self._reward_spread or 1.0)

        for drawn, rate in batches:
            rows = np.append(drawn, endings[self._rng.integers(len(endings), size=extra)])
            outputs, tape = self._network.forward(data.inputs[None, rows])
            chances = expit(outputs[0, :, _ODDS].clip(-_MAX_ODDS, _MAX_ODDS))
            reward_errors = outputs[0, :, _REWARD] - reward_targets[rows]
            gradient = np.empty_like(outputs)
            gradient[0, :, _ODDS] = (chances - ended[rows]) * odds_weights[rows]
            gradient[0, :, _REWARD] = reward_errors * ended[rows] * weights[rows]
            self._optimiser.step(tape, single(gradient / len(rows)), rate)


def find_deadline(embedding: Embedding, before: FloatArray, after: FloatArray) -> Boundaries | None:
    """A clock's reading that steps reach, and from which none was ever taken, if there is one.

    There the task ends, whether the environment says terminated or truncated. The margin of the
    one boundary is positive from that reading on.
    """
    for axis, tick, steady in find_clocks(before, after):
        deadline = (before[:, axis] / tick).max() + 0.5  # in ticks
        if steady and np.count_nonzero(after[:, axis] / tick > deadline) >= MIN_HITS:
            return Boundaries.of([Wall(axis, 1 / tick, -deadline)], embedding)
    return None


def _survival_slopes(odds: Singles) -> Singles:
    """The derivative of the chance of going on, in the log-odds of ending."""
    chance = expit(odds.clip(-_MAX_ODDS, _MAX_ODDS))
    return single(chance * (chance - 1))
