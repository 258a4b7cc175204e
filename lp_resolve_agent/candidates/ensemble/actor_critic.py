"""Policy iteration inside the neural model, on short rollouts from real states.

The critic is a regression on λ-returns. Continuous actions climb the gradient of those returns
through the model (Heess and others, 2015; Hafner and others, 2020). Discrete ones are fitted to a
softmax of a lookahead: of one step, or of several where a cycle such as the day drives the task.
"""

from __future__ import annotations

import copy
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import softmax

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base import Task
from lp_resolve_agent.base.codes import action_codes
from lp_resolve_agent.candidates.ensemble.model.curious import CuriousModel
from lp_resolve_agent.candidates.ensemble.model.neural_model import Imagined, NeuralModel
from lp_resolve_agent.candidates.ensemble.model.priced import PricedModel
from lp_resolve_agent.candidates.ensemble.model.windows import recent_rows
from lp_resolve_agent.candidates.ensemble.settings import (
    ActorCriticSettings,
)
from lp_resolve_agent.networks import Network, Singles, Soap, Tape, single

_Model: TypeAlias = NeuralModel | PricedModel | CuriousModel


class Rollout(NamedTuple):
    """H imagined steps from each of n points."""

    points: Singles  # [H + 1, n, z]
    rewards: Singles  # [H, n]
    going: Singles  # [H, n] the chance of going on
    actions: Singles  # [H, n, m] their codes
    outputs: Singles  # [H, n, ·] of the actor
    noise: Singles  # [H, 2, n, z]
    steps: list[Imagined]
    tapes: list[Tape]  # of the actor


class ActorCritic:
    """The two networks. Values are ``shift + scale · critic``, in the model's unit of reward."""

    def __init__(
        self, task: Task, size: int, settings: ActorCriticSettings, rng: np.random.Generator
    ) -> None:
        self._task, self._settings, self._rng = task, settings, rng
        self.actor = Network.random(1, [size, *settings.actor, task.outputs], rng)
        self.critic = Network.random(1, [size, *settings.critic, 1], rng)
        self._quick = self.critic.copy()
        self._acting = Soap(self.actor, settings.decay)
        self._judging = Soap(self._quick, settings.decay)
        self._codes = single(action_codes(task))
        self.shift, self.scale = 0.0, 1.0
        #: The discount of one step of the model, for which the actor plans.
        self.gamma = task.gamma

    def map_inputs(self, change: FloatArray, actor: Network | None = None) -> None:
        """As ``Network.map_inputs``. An ``actor`` on the old inputs first replaces this one's."""
        if actor is None:
            self.critic.map_inputs(change)
            self._quick.map_inputs(change)
        else:
            self.actor.layers[:] = actor.copy().layers
        self.actor.map_inputs(change)

    def given(self, last: FloatArray) -> ActorCritic:
        """A copy to be used and not trained, in which the last inputs are fixed at these."""
        size, fixed = self.actor.layers[0].shape[1] - 1 - len(last), copy.copy(self)
        change = np.vstack([np.eye(size, size + len(last)), np.append(np.zeros(size), last)])
        fixed.actor, fixed.critic = self.actor.copy(), self.critic.copy()
        fixed.actor.map_inputs(change)
        fixed.critic.map_inputs(change)
        return fixed

    def features(self, points: Singles, count: int) -> tuple[Network, FloatArray]:
        """A network of at most ``count`` features, and the weights that give the critic's values.

        They are 1, those values, and the chief directions of the rest of the critic's last hidden
        layer, each with a spread of 1 at the points [n, z].
        """
        hidden, head = self.critic.hidden(points)[0].astype(float), self.critic.layers[-1][0, :-1]
        mean, values = hidden.mean(axis=0), self.values(points)
        spread = float(((hidden - mean) @ head).std()) + 1e-12
        first = (hidden - mean) @ head / spread
        rest = np.eye(len(mean)) - head / spread @ (first.T @ (hidden - mean)) / len(hidden)
        _, sizes, directions = np.linalg.svd((hidden - mean) @ rest, full_matrices=False)
        kept = min(count - 2, int(np.count_nonzero(sizes > 1e-3 * sizes[0] + 1e-4)))
        others = rest @ directions[:kept].T * (np.sqrt(len(hidden)) / sizes[:kept])
        matrix = np.column_stack([0 * mean, head / max(spread, 1e-6), others])
        layer = np.vstack([matrix, np.eye(kept + 2)[0] - mean @ matrix])
        basis = Network([*self.critic.copy().layers[:-1], single(layer[None])])
        return basis, np.pad([float(values.mean()), self.scale * spread], (0, kept))

    def values(self, points: Singles) -> Singles:
        """[n] at points [n, z]."""
        return single(self.shift + self.scale * self.critic(points)[0, :, 0])

    def improve(self, model: _Model, updates: int, last: bool = False) -> None:
        """Update both networks so often.

        In the ``last`` call of a run, the noise fades with the rates.
        """
        settings, rng, self.gamma = self._settings, self._rng, self._task.gamma**model.span
        if self._task.default_gamma:
            # What is stored for later in a cycle must not lose its margin to the discount.
            cycles = min(settings.cycles[0] * model.period, settings.cycles[1])
            self.gamma = 1 - 1 / max(settings.foresight, cycles)
        for update in range(updates):
            rows = recent_rows(len(model.points), settings.lanes, rng)
            if len(model.starts):
                rows[:: settings.starts] = rng.choice(model.starts, len(rows[:: settings.starts]))
            pace = min(1.0, (1 - update / updates) * (1 if last else settings.cooling))
            noise = model.draw_noise(rows, settings.horizon)
            self._update(model, self.roll(model, rows, noise, shaken=pace if last else 1), pace)

    def roll(
        self,
        model: _Model,
        rows: IntArray,
        noises: Singles,
        first: Singles | None = None,
        shaken: float = 0,
    ) -> Rollout:
        """Play the actor from rows of the model's points. ``first`` replaces its first codes."""
        path, actions, given, steps, tapes = [model.points[rows]], [], [], list[Imagined](), []
        shape = len(noises), len(rows), self._task.outputs
        jitter = shaken * self._jitter(model, shape) if shaken else single(np.zeros(shape))
        for noise, shake in zip(noises, jitter, strict=True):
            outputs, tape = self.actor.forward(path[-1][None])
            codes = self._act(model, path[-1], outputs[0] + shake)
            actions.append(codes if first is None or steps else first)
            steps.append(model.step(path[-1], actions[-1], noise))
            path.append(steps[-1].reached)
            tapes.append(tape)
            given.append(outputs[0])
        rewards, going = np.array([s.rewards for s in steps]), np.array([s.going for s in steps])
        return Rollout(
            np.array(path), rewards, going, np.array(actions), np.array(given), noises, steps, tapes
        )

    def _jitter(self, model: _Model, shape: tuple[int, ...]) -> Singles:
        if self._task.continuous:
            return model.jitter * self._rng.standard_normal(shape, dtype=np.float32)
        return model.restraint * single(self._settings.gumbel * self._rng.gumbel(size=shape))

    def _act(self, model: _Model, points: Singles, outputs: Singles) -> Singles:
        if self._task.continuous:
            return np.tanh(outputs)
        if (allowed := model.allowed(points)) is not None:
            outputs = np.where(allowed, outputs, -np.inf)
        return self._codes[outputs.argmax(axis=1)]

    def _rescale(self, returns: Singles, alive: Singles) -> None:
        """Keep the critic's outputs near 0 ± 1, whatever the size of the values."""
        shift = float(np.average(returns, weights=alive))
        scale = float(np.average(np.square(returns - shift), weights=alive)) ** 0.5
        scale += 0.02 * abs(shift) + 1e-6
        shift, scale = (
            old + 0.1 * (new - old) for old, new in ((self.shift, shift), (self.scale, scale))
        )
        for critic in (self.critic, self._quick):
            critic.map_outputs(self.scale / scale, (self.shift - shift) / scale)
        self.shift, self.scale = shift, scale

    def _returns(self, rollout: Rollout, values: Singles) -> Singles:
        """The λ-returns [H + 1, n], given the values at the rollout's points.

        After a step that is a guess comes the mean value of the real states.
        """
        trace, returns, usual = self._settings.trace, values.copy(), values[0].mean()
        for step in reversed(range(len(rollout.rewards))):
            later = (1 - trace) * values[step + 1] + trace * returns[step + 1]
            later += (1 - rollout.steps[step].trust) * (usual - later)
            returns[step] = rollout.rewards[step] + self.gamma * rollout.going[step] * later
        return returns

    def _update(self, model: _Model, rollout: Rollout, pace: float) -> None:
        settings, shape = self._settings, rollout.points.shape
        outputs, tape = self.critic.forward(rollout.points.reshape(1, -1, model.size))
        values = (self.shift + self.scale * outputs).reshape(shape[:2])
        (low, high), reach = model.reward_range, 1 / (1 - self.gamma)
        bounded = values.clip(min(low, low * reach), max(high, high * reach))
        returns = self._returns(rollout, bounded)
        alive = np.ones_like(values)
        alive[1:] = np.cumprod(rollout.going * [step.trust for step in rollout.steps], axis=0)
        alive[alive < 1e-3] = 0  # what follows an ending is no state of the task
        if self._task.continuous:
            slopes = self.critic.backward(tape, np.full_like(outputs, self.scale)).reshape(shape)
            slopes *= (bounded == values)[..., None]
            acted = self._climb(model, rollout, bounded, returns, slopes, alive[:-1])
        else:
            acted = self._look_ahead(model, rollout, alive[:-1])
        self._regress(rollout, returns, alive, pace)
        self._acting.step(
            *acted, pace * (settings.actor_rate if self._task.continuous else settings.scores_rate)
        )

    def _regress(self, rollout: Rollout, returns: Singles, alive: Singles, pace: float) -> None:
        """Train a copy of the critic on the returns, and move the critic part of the way to it."""
        settings = self._settings
        flat, weights = rollout.points[:-1].reshape(alive[:-1].size, -1), alive[:-1].ravel()
        wanted = ((returns[:-1] - self.shift) / self.scale).ravel()
        order = self._rng.permutation(np.flatnonzero(weights > 0.01))
        for rows in np.array_split(order, settings.passes) if len(order) >= settings.passes else ():
            outputs, tape = self._quick.forward(flat[None, rows])
            errors = (outputs[0, :, 0] - wanted[rows]).clip(-3, 3) * weights[rows] / len(rows)
            self._judging.step(tape, errors[None, :, None], pace * settings.critic_rate)
        for slow, quick in zip(self.critic.layers, self._quick.layers, strict=True):
            slow += settings.follow * (quick - slow)
        self._rescale(returns, alive)

    def _climb(
        self,
        model: _Model,
        rollout: Rollout,
        values: Singles,
        returns: Singles,
        slopes: Singles,
        alive: Singles,
    ) -> tuple[Tape, Singles]:
        """The actor's tape, and minus the gradient of each λ-return in its first action."""
        settings, gamma, trace = self._settings, self.gamma, self._settings.trace
        gains, costate = np.empty_like(rollout.actions), slopes[-1]
        steepest = settings.steepest * float(np.sqrt(np.square(slopes[0]).sum(axis=1).mean()))
        lasting = gamma * ((1 - trace) * values + trace * returns)
        for step in reversed(range(len(gains))):
            onward = (1 - trace) * slopes[step + 1] + trace * costate
            onward *= gamma * (rollout.going[step] * rollout.steps[step].trust)[:, None]
            costate, gain = rollout.steps[step].pull(onward, lasting[step + 1])
            gains[step] = gain * (1 - np.square(rollout.actions[step]))
            if step:
                costate += self.actor.backward(rollout.tapes[step], gains[step][None])[0]
                # Through a contact, gradients can grow without bound.
                lengths = np.sqrt(np.square(costate).sum(axis=1, keepdims=True)) + 1e-20
                costate *= np.minimum(steepest / lengths, 1)
        gains *= alive[..., None]
        usual = np.sqrt(np.square(gains).mean(axis=(0, 1))) + 1e-20
        # The entropy of a squashed Gaussian pulls to the middle, so that tanh does not saturate.
        pull = settings.entropy * model.centring
        gains = (gains / usual).clip(-settings.largest, settings.largest)
        beyond = rollout.outputs - rollout.outputs.clip(-settings.widest, settings.widest)
        gains -= (pull * rollout.actions + beyond.clip(-2, 2)) * alive[..., None]
        return Tape.joined(rollout.tapes), gains.reshape(1, alive.size, -1) / -alive.size

    def _worth(self, model: _Model, points: Singles, codes: Singles, noises: Singles) -> Singles:
        """The return [n] of these codes, then of the actor for the rest of ``noises``.

        Rival actions get the same noise, and so are judged on the same real path of prices or
        demand (Sinclair and others, 2023).
        """
        worth, weight = single(np.zeros(len(points))), single(np.ones(len(points)))
        for age, noise in enumerate(noises):
            codes = self._act(model, points, self.actor(points)[0]) if age else codes
            step = model.step(points, codes, noise)
            going, points = self.gamma * step.going, step.reached
            worth += weight * (step.rewards + going * (1 - step.trust) * self.shift)
            weight *= going * step.trust
        return worth + weight * self.values(points)

    def _look_ahead(self, model: _Model, rollout: Rollout, alive: Singles) -> tuple[Tape, Singles]:
        """The actor's tape, and the gradient of its cross-entropy among a few actions."""
        settings, rng = self._settings, self._rng
        tried = min(self._task.actions, settings.candidates)
        depth = settings.depth if model.period else 1
        count = settings.lanes * max(1, settings.looks // tried) // max(1, depth // 2)
        alive = alive[: len(alive) + 1 - depth]
        lanes = np.arange(count) * settings.lanes // count
        ages = (alive[:, lanes] * rng.random((len(alive), count))).argmax(axis=0)
        points = rollout.points[ages, lanes]
        outputs, tape = self.actor.forward(points[None])
        allowed, scores = model.allowed(points), outputs[0]
        if allowed is not None:
            scores = np.where(allowed, scores, np.float32(-1e30))
        actions = np.argsort(-scores / 3 - rng.gumbel(size=scores.shape), axis=1)[:, :tried]
        codes = self._codes[actions.ravel()]
        noises = rollout.noise[ages + np.arange(depth)[:, None], :, lanes].swapaxes(1, 2)
        worth = self._worth(
            model, points.repeat(tried, axis=0), codes, noises.repeat(tried, axis=2)
        )
        worth, scores = worth.reshape(count, tried), np.take_along_axis(scores, actions, axis=1)
        real = scores > -1e29
        gaps = np.where(real, worth - np.average(worth, axis=1, weights=real)[:, None], 0)
        usual = np.abs(gaps).mean() + 1e-20
        sizes = np.abs(gaps).max(axis=1, keepdims=True)
        wanted = softmax(
            np.where(real, gaps / (settings.temperature * (usual + sizes)), -1e30), axis=1
        )
        weights = np.sqrt(np.minimum(sizes / usual, 30))
        gradient = np.zeros_like(outputs)
        np.put_along_axis(
            gradient[0], actions, (softmax(scores, axis=1) - wanted) * weights / count, axis=1
        )
        return tape, gradient
