"""The network that estimates values, by regression on the λ-returns of imagined rollouts."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.candidates.ensemble.actor import Rollout
from lp_resolve_agent.candidates.ensemble.settings import ActorCriticSettings
from lp_resolve_agent.networks import Network, Singles, Soap, Tape, single

_RATE = 3e-3  # of learning
_FOLLOW = 0.25  # the share by which the critic follows its trained copy; 1 oscillates
_MAX_ERROR = 3  # in units of ``scale``: past it an error pulls no harder, as in Huber's loss
_DEAD = 1e-3  # a point that is less likely follows an ending, and is no state of the task
_MIN_WEIGHT = 0.01  # a point that is less likely is not worth its place in a batch
_RESCALE_RATE = 0.1  # the share by which ``shift`` and ``scale`` follow each update's returns
_MIN_SCALE = 0.02  # of the mean return is added to the scale, in case all returns are alike
# A direction of the hidden layer gives a feature if its singular value passes the sum of these.
_MIN_RELATIVE_SIZE = 1e-3  # as a share of the largest
_MIN_SIZE = 1e-4


class Evaluation(NamedTuple):
    """What the critic makes of a rollout of H steps from n points."""

    values: Singles  # [H + 1, n] held within what the rewards could add up to
    unclipped: Singles  # [H + 1, n] the values as the network gives them
    returns: Singles  # [H + 1, n] the λ-returns
    alive: Singles  # [H + 1, n] the chance of getting there with no ending and no guess
    tape: Tape  # of the critic's pass


class Features(NamedTuple):
    """Features of states, on which the critic's values are linear."""

    network: Network  # from points to d features
    weights: FloatArray  # [d] those that give the critic's values


class Critic:
    """Values are ``shift + scale · network``, in the model's unit of reward.

    A copy of the network is trained, and the network itself follows that copy part of the way.
    """

    def __init__(self, size: int, settings: ActorCriticSettings, rng: np.random.Generator) -> None:
        self._settings = settings
        self._rng = rng
        self.network = Network.random(1, [size, *settings.critic, 1], rng)
        self._trained = self.network.copy()
        self._optimiser = Soap(self._trained, settings.weight_decay)
        self.shift = 0.0
        self.scale = 1.0

    def map_inputs(self, change: FloatArray) -> None:
        """Take new inputs x, such that [x, 1] @ ``change`` are the old ones."""
        self.network.map_inputs(change)
        self._trained.map_inputs(change)

    def mapped_copy(self, change: FloatArray) -> Critic:
        """A copy to be used and not trained, with inputs as after ``map_inputs``."""
        mapped = copy.copy(self)
        mapped.network = self.network.copy()
        mapped.network.map_inputs(change)
        return mapped

    def values(self, points: Singles) -> Singles:
        """The values [n] at points [n, z]."""
        return single(self.shift + self.scale * self.network(points)[0, :, 0])

    def evaluate(
        self, rollout: Rollout, reward_range: tuple[float, float], gamma: float
    ) -> Evaluation:
        """The values and the λ-returns along a rollout whose rewards lie in ``reward_range``."""
        length, lanes, size = rollout.points.shape
        outputs, tape = self.network.forward(rollout.points.reshape(1, -1, size))
        unclipped = (self.shift + self.scale * outputs).reshape(length, lanes)
        low, high = reward_range
        horizon = 1 / (1 - gamma)
        values = unclipped.clip(min(low, low * horizon), max(high, high * horizon))
        returns = _lambda_returns(rollout, values, gamma, self._settings.trace)
        alive = np.ones_like(values)
        alive[1:] = np.cumprod(rollout.survival * [step.trust for step in rollout.steps], axis=0)
        alive[alive < _DEAD] = 0
        return Evaluation(values, unclipped, returns, alive, tape)

    def slopes(self, evaluation: Evaluation) -> Singles:
        """The gradients [H + 1, n, z] of the values in their points; 0 where a value is clipped."""
        shape = evaluation.values.shape
        grad_outputs = np.full((1, evaluation.values.size, 1), self.scale, dtype=np.float32)
        slopes = self.network.backward(evaluation.tape, grad_outputs).reshape(*shape, -1)
        slopes *= (evaluation.values == evaluation.unclipped)[..., None]
        return slopes

    def regress(self, rollout: Rollout, evaluation: Evaluation, pace: float) -> None:
        """Learn the returns of a rollout, at ``pace`` times the usual rate."""
        batches = self._settings.critic_batches
        weights = evaluation.alive[:-1].ravel()
        points = rollout.points[:-1].reshape(len(weights), -1)
        targets = ((evaluation.returns[:-1] - self.shift) / self.scale).ravel()
        order = self._rng.permutation(np.flatnonzero(weights > _MIN_WEIGHT))
        if len(order) >= batches:
            for rows in np.array_split(order, batches):
                outputs, tape = self._trained.forward(points[None, rows])
                errors = (outputs[0, :, 0] - targets[rows]).clip(-_MAX_ERROR, _MAX_ERROR)
                gradient = errors * weights[rows] / len(rows)
                self._optimiser.step(tape, gradient[None, :, None], pace * _RATE)
        for layer, trained in zip(self.network.layers, self._trained.layers, strict=True):
            layer += _FOLLOW * (trained - layer)
        self._rescale(evaluation.returns, evaluation.alive)

    def features(self, points: Singles, count: int) -> Features:
        """At most ``count`` features, each with a spread of 1 at the points [n, z] but the first.

        They are the constant 1, the critic's value, and the chief directions of what else the
        critic's last hidden layer holds.
        """
        hidden = self.network.hidden(points)[0].astype(float)
        head = self.network.layers[-1][0, :-1]
        mean = hidden.mean(axis=0)
        centred = hidden - mean
        value_spread = float((centred @ head).std()) + 1e-12
        value_feature = centred @ head / value_spread

        # This matrix takes out of the hidden layer all that the value explains.
        explained = head / value_spread @ (value_feature.T @ centred) / len(hidden)
        remainder = np.eye(len(mean)) - explained
        _, sizes, directions = np.linalg.svd(centred @ remainder, full_matrices=False)
        rank = int(np.count_nonzero(sizes > _MIN_RELATIVE_SIZE * sizes[0] + _MIN_SIZE))
        extra = min(count - 2, rank)
        extra_slopes = remainder @ directions[:extra].T * (np.sqrt(len(hidden)) / sizes[:extra])

        slopes = np.column_stack([0 * mean, head / max(value_spread, 1e-6), extra_slopes])
        biases = np.eye(extra + 2)[0] - mean @ slopes
        last_layer = single(np.vstack([slopes, biases])[None])
        network = Network([*self.network.copy().layers[:-1], last_layer])
        mean_value = float(self.values(points).mean())
        return Features(network, np.pad([mean_value, self.scale * value_spread], (0, extra)))

    def _rescale(self, returns: Singles, alive: Singles) -> None:
        """Keep the network's outputs near 0 ± 1, whatever the size of the values."""
        mean = float(np.average(returns, weights=alive))
        spread = float(np.average(np.square(returns - mean), weights=alive)) ** 0.5
        spread += _MIN_SCALE * abs(mean) + 1e-6
        shift = self.shift + _RESCALE_RATE * (mean - self.shift)
        scale = self.scale + _RESCALE_RATE * (spread - self.scale)
        for network in (self.network, self._trained):
            network.map_outputs(self.scale / scale, (self.shift - shift) / scale)
        self.shift = shift
        self.scale = scale


def _lambda_returns(rollout: Rollout, values: Singles, gamma: float, trace: float) -> Singles:
    """The λ-returns [H + 1, n], given the values at the rollout's points.

    After a step that is a guess comes the mean value of the real states.
    """
    returns = values.copy()
    usual_value = values[0].mean()
    for age in reversed(range(len(rollout.rewards))):
        later = (1 - trace) * values[age + 1] + trace * returns[age + 1]
        later += (1 - rollout.steps[age].trust) * (usual_value - later)
        returns[age] = rollout.rewards[age] + gamma * rollout.survival[age] * later
    return returns
