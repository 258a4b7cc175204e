"""One step of a fitted model: with gradients for training, or at random for simulation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import BoolArray
from lp_resolve_agent.candidates.ensemble.model.dynamics import GaussianEnsemble
from lp_resolve_agent.candidates.ensemble.model.ending import Ending
from lp_resolve_agent.candidates.ensemble.model.ground import Ground
from lp_resolve_agent.candidates.ensemble.model.inputs import code_gradient, held_inputs
from lp_resolve_agent.candidates.ensemble.model.pessimism import Pessimism, disagreement
from lp_resolve_agent.candidates.ensemble.model.residuals import MAX_SPREAD, RESIDUAL
from lp_resolve_agent.candidates.ensemble.model.walls import Boundaries
from lp_resolve_agent.candidates.ensemble.model.world import Imagined
from lp_resolve_agent.networks import Singles, single

_GUESS = 0.2  # of half the range: a spread that makes a step a guess; tuned on FlappyBird


@dataclass(frozen=True)
class Parts:
    """The fitted parts of the model that a step goes through."""

    continuous: bool  # whether actions are
    adjustable: BoolArray  # [m] False for an axis of the action whose bounds are equal
    dynamics: GaussianEnsemble  # predicts the moves [z], and then the signals [1 + C]
    ground: Ground
    min_signals: Singles  # [1 + C] of the real steps that did not end
    max_signals: Singles  # [1 + C]
    ending: Ending | None
    clock: Boundaries | None
    pessimism: Pessimism

    def bounded(self, signals: Singles) -> Singles:
        """Predicted signals [n, 1 + C], held within those that were seen."""
        return np.minimum(np.maximum(signals, self.min_signals), self.max_signals)

    def in_time(self, points: Singles) -> Singles:
        """1 at points [n, z] where no clock has run out, and 0 at the others."""
        if self.clock is None:
            return np.ones(len(points), dtype=np.float32)
        return single(self.clock.margins(points)[:, 0] < 0)


class SampledStep(NamedTuple):
    """One random step from each of n points."""

    reached: Singles  # [n, z]
    ended: BoolArray  # [n]
    signals: Singles  # [n, 1 + C] in the model's units


def sample_step(
    parts: Parts, points: Singles, codes: Singles, rng: np.random.Generator
) -> SampledStep:
    """A step from points [n, z] by codes [n, m], with resampled noise and no pessimism."""
    count, size = points.shape
    inputs = held_inputs(points, codes * parts.adjustable, continuous=parts.continuous)
    means, spreads = parts.dynamics(inputs)
    mean = means.mean(axis=0)
    pool = parts.dynamics.residuals
    noise = spreads[0] * pool[rng.integers(len(pool), size=count)]
    reached, _ = parts.ground.advance(points, (mean + noise)[:, :size])
    signals = parts.bounded(mean[:, size:])
    survival = parts.in_time(reached)
    if parts.ending is None:
        return SampledStep(reached, rng.random(count) >= survival, signals)
    forecast = parts.ending(inputs, reached)
    ended = rng.random(count) >= forecast.survival * survival
    signals[ended] = parts.ending.signals(forecast.rewards, signals)[ended]
    return SampledStep(reached, ended, signals)


class MeanStep:
    """The members' mean step from points [n, z] by codes [n, m], and the gradients through it.

    Its reward is a mean of the signals, weighted by ``shares`` [n, 1 + C] or [1, 1 + C]. An ending
    at a loss costs ``ending_charge`` more.
    """

    def __init__(
        self,
        parts: Parts,
        points: Singles,
        codes: Singles,
        noise: Singles,
        shares: Singles,
        ending_charge: float,
    ) -> None:
        self._parts = parts
        self._size = points.shape[1]
        self._codes = codes * parts.adjustable
        self._shares = shares
        inputs = held_inputs(points, self._codes, continuous=parts.continuous)
        means, spreads, self._tape = parts.dynamics.forward(inputs)
        self._members = len(means)
        mean = means.sum(axis=0) / self._members
        signals = parts.bounded(mean[:, self._size :])
        self._move(points, mean[:, : self._size], spreads[0, :, : self._size], noise)
        self._doubt_reward(means, signals)
        self._forecast_ending(inputs, signals, ending_charge)

    def result(self) -> Imagined:
        """What the step gives."""
        rewards = self._ongoing_rewards
        if self._forecast is not None:
            rewards = self._no_ending * rewards + (1 - self._no_ending) * self._ending_rewards
        survival = self._no_ending * self._in_time
        if self._parts.pessimism.ends_episodes:
            lost = 1 - self._agreement
            rewards = rewards + survival * lost * self._worst
            survival = survival * (1 - lost)
        return Imagined(self._reached, rewards, survival, self._trust, self._backward)

    def _move(self, points: Singles, moves: Singles, spreads: Singles, noise: Singles) -> None:
        """Find the points reached, and how far each step can be trusted."""
        noisy_moves = moves + np.minimum(spreads, noise[MAX_SPREAD]) * noise[RESIDUAL]
        self._reached, self._ground_backward = self._parts.ground.advance(points, noisy_moves)
        self._in_time = self._parts.in_time(self._reached)
        # A step is a guess if its spread is wide and no real residual is there to replay.
        resampled = np.isinf(noise[MAX_SPREAD, :, 0])
        guesswork = np.square(spreads).sum(axis=1) * resampled / _GUESS**2
        self._trust = 1 / (1 + np.square(guesswork))

    def _doubt_reward(self, means: Singles, signals: Singles) -> None:
        """Find the reward if the episode goes on, lowered as far as the members disagree."""
        pessimism = self._parts.pessimism
        self._disagreement = disagreement(means, pessimism.yardsticks)
        relative_size = self._disagreement.size / pessimism.allowed_disagreement
        self._excess = np.maximum(relative_size - 1, 0) * pessimism.strength
        self._agreement = 1 / (1 + self._excess)
        predicted = (signals * self._shares).sum(axis=1)
        self._stake = np.maximum(predicted - self._shares @ pessimism.low, 0)
        self._ongoing_rewards = predicted - self._stake * (1 - self._agreement)
        self._worst = self._shares @ pessimism.worst

    def _forecast_ending(self, inputs: Singles, signals: Singles, charge: float) -> None:
        """Find the chance that no wall or classifier ends the episode, and an ending's reward."""
        ending = self._parts.ending
        if ending is None:
            self._forecast = None
            self._no_ending = np.ones(len(inputs), dtype=np.float32)
            return
        forecast = ending(inputs, self._reached)
        at_a_loss = forecast.rewards < self._parts.pessimism.low[0]
        charged = forecast.rewards - charge * single(at_a_loss)
        self._forecast = forecast
        self._no_ending = forecast.survival
        self._ending_rewards = (ending.signals(charged, signals) * self._shares).sum(axis=1)

    def _backward(self, grad_reached: Singles, grad_survival: Singles) -> tuple[Singles, Singles]:
        """Implements ``Imagined.backward``."""
        parts = self._parts
        if self._forecast is not None:
            grad_ending_inputs, grad_through_walls = self._forecast.backward(
                self._grad_no_ending(grad_survival), (1 - self._no_ending) * self._shares[:, 0]
            )
            grad_reached = grad_reached + grad_through_walls
        grad_points, grad_moves = self._ground_backward(grad_reached)
        grad_inputs = parts.dynamics.backward(
            self._tape, self._grad_means(grad_moves, grad_survival)
        )
        if self._forecast is not None:
            grad_inputs += grad_ending_inputs
        grad_codes = code_gradient(
            grad_inputs, self._codes, self._size, continuous=parts.continuous
        )
        return grad_inputs[:, : self._size] + grad_points, grad_codes * parts.adjustable

    def _grad_no_ending(self, grad_survival: Singles) -> Singles:
        """What going on [n] is worth, beyond what an ending pays."""
        later = grad_survival
        if self._parts.pessimism.ends_episodes:
            later = single(later + (1 - self._agreement) * (self._worst - later))
        return self._in_time * later + self._ongoing_rewards - self._ending_rewards

    def _grad_means(self, grad_moves: Singles, grad_survival: Singles) -> Singles:
        """The gradient in each member's means [E, n, ·]: through their mean, and their spread."""
        pessimism = self._parts.pessimism
        grad_predicted = self._no_ending * np.where(self._stake > 0, self._agreement, 1)
        grad_signals = grad_predicted[:, None] * self._shares
        through_mean = np.concatenate([grad_moves, grad_signals], axis=1) / self._members

        at_risk = self._stake
        if pessimism.ends_episodes:
            at_risk = at_risk + self._in_time * (grad_survival - self._worst)
        grad_agreement = self._no_ending * at_risk
        excess_slope = pessimism.strength / pessimism.allowed_disagreement
        penalty = grad_agreement * np.square(self._agreement) * (self._excess > 0) * excess_slope
        return single(through_mean - penalty[:, None] * self._disagreement.slopes)
