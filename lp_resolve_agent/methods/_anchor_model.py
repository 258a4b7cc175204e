"""What each action would do at an anchor, estimated from the steps taken near it.

A smooth trend gives the bulk. What the trend missed on the nearest steps corrects it, by the
local fit that best predicts steps left out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.features._chart import Chart
from lp_resolve_agent.features._neighbours import Neighbours, kernel
from lp_resolve_agent.methods._anchor_placement import spread_out
from lp_resolve_agent.methods._anchor_trend import Ending, Trend
from lp_resolve_agent.methods._base import Task, Transitions

NEAR = 24
FITTED = 6_000
_TRIALS = 300
DRAWS = 4


@dataclass(frozen=True)
class Forecast:
    """The estimated step of every action from each of n points."""

    reached: FloatArray  # [n, A, c] the mean successor, given that the episode goes on
    scatter: FloatArray  # [n, A, draws, c] equally likely departures from it
    rewards: FloatArray  # [n, A]
    ends: FloatArray  # [n, A] the chance of terminating
    radius: FloatArray  # [n] how far away the steps are that the estimate rests on


@dataclass(frozen=True)
class _LocalFit:
    pooling: float  # the weight of a step that took another action
    ridge: float  # on the slope; infinite for a plain mean


_FITS = [_LocalFit(pooling, ridge) for pooling in (1.0, 0.03) for ridge in (np.inf, 0.3, 0.02)]


def action_codes(task: Task, steps: Transitions | None = None) -> FloatArray:
    """Regressors [n, m] for the actions of ``steps``, or [A, m] for every action."""
    if task.controls is None:
        actions = np.arange(task.actions) if steps is None else steps.actions
        return np.asarray((actions[:, None] == np.arange(task.actions)) - 1 / task.actions)
    controls = task.controls if steps is None or steps.controls is None else steps.controls
    return np.hstack([controls, controls**2 - 0.5])


class Model:
    """Estimates steps in the coordinates of a chart."""

    def __init__(
        self, task: Task, chart: Chart, steps: Transitions, rng: np.random.Generator
    ) -> None:
        self._rng, self._codes = rng, action_codes(task)
        self._actions, self._ended = steps.actions, steps.terminated
        points, reached = chart(steps.observations), chart(steps.next_observations)
        codes, going = action_codes(task, steps), ~steps.terminated
        self._steps = Neighbours(points)
        targets = np.column_stack([reached - points, steps.rewards])
        usable = np.flatnonzero(going) if going.any() else np.arange(len(steps))
        fitted = self._some(usable)
        self._trend = Trend(points[fitted], codes[fitted], targets[fitted], rng)
        trend = np.vstack(
            [self._trend.at(points[part], codes[part]) for part in parts(len(points), 8192)]
        )
        # The last column serves rewards that are not smooth, for which a trend only adds ripples.
        self._effects = _action_effects(codes[fitted], steps.rewards[fitted])
        plain = steps.rewards - codes @ self._effects
        self._misses = np.column_stack([targets - trend, plain]) * going[:, None]
        self._reward_range = steps.rewards[usable].min(), steps.rewards[usable].max()
        self._plain_mean = float(plain[usable].mean())
        self._misses[going, -1] -= self._plain_mean
        self._choose_fits(rng.permutation(usable)[:_TRIALS])
        self._ending: Ending | None = None
        if steps.terminated.any():
            (last,) = steps.terminated.nonzero()
            chosen = np.append(self._some(np.flatnonzero(going)), rng.permutation(last)[:FITTED])
            self._ending = Ending(reached[chosen], codes[chosen], steps.terminated[chosen])
            foreseen = self._ending.chance(points + trend[:, :-1], codes)
            actual = self._ending.chance(reached, codes)
            self._surprises = steps.terminated - (actual if ACTUAL else foreseen)
            self._finals, self._final_rewards = Neighbours(reached[last]), steps.rewards[last]

    def forecast(self, points: FloatArray) -> Forecast:
        """The step of every action from each point [n, c]."""
        count, actions = len(points), len(self._codes)
        distances, near = self._steps.nearest(points, NEAR)
        same = self._actions[near][:, None] == np.arange(actions)[:, None]  # [n, A, k]
        local = _Local(
            self._steps.points[near] - points[:, None], distances, same, ~self._ended[near]
        )
        misses = self._misses[near]
        trend = self._trend.across(points, self._codes)
        reached = points[:, None] + trend[..., :-1]
        if self._move_fit is not None:
            reached = reached + local.weights(self._move_fit) @ misses[..., :-2]
        rewards = trend[..., -1] if self._smooth else self._plain_mean + self._codes @ self._effects
        if self._reward_fit is not None:
            column = misses[..., -2 if self._smooth else -1, None]
            rewards = rewards + (local.weights(self._reward_fit) @ column)[..., 0]
        rewards = np.broadcast_to(rewards, (count, actions)).clip(*self._reward_range)
        ends = np.zeros((count, actions))
        if self._ending is not None:
            flat = reached.reshape(count * actions, -1)
            ends = self._ending.chance(flat, np.tile(self._codes, (count, 1))).reshape(ends.shape)
            weights = local.closeness[:, None] * np.where(same, 1.0, 0.03)
            ends += (weights @ self._surprises[near][..., None])[..., 0] / weights.sum(axis=2)
            ends = np.where(ends > 1e-3, np.minimum(ends, 1), 0.0)
            rewards += ends * (self._final_reward(reached, ends) - rewards)
        scatter = self._scatter(local, misses[..., :-2])
        return Forecast(reached, scatter, rewards, ends, distances.mean(axis=1))

    def _some(self, indices: IntArray) -> IntArray:
        """As many of these steps as a trend needs, spread out and in random order."""
        if len(indices) > FITTED:
            indices = self._rng.permutation(indices)[: 5 * FITTED]
            indices = indices[spread_out(self._steps.points[indices], FITTED, self._rng)]
        return self._rng.permutation(indices)

    def _choose_fits(self, trials: IntArray) -> None:
        """Leave each of these steps out, and see which local fit predicts it best."""
        self._move_fit: _LocalFit | None = None
        self._reward_fit: _LocalFit | None = None
        self._smooth = False
        if len(self._actions) < 2:
            return
        points = self._steps.points
        distances, near = self._steps.nearest(points[trials], NEAR + 1)
        same = self._actions[near] == self._actions[trials, None]
        usable = ~self._ended[near] & (near != trials[:, None])
        local = _Local(points[near] - points[trials, None], distances, same[:, None], usable)
        guesses = [(local.weights(fit) @ self._misses[near])[:, 0] for fit in _FITS]
        errors = np.abs(np.array([0 * guesses[0], *guesses]) - self._misses[trials]).mean(axis=1)
        fits = [None, *_FITS]
        self._move_fit = fits[errors[:, :-2].sum(axis=1).argmin()]
        self._smooth = errors[:, -2].min() < 0.7 * errors[:, -1].min()
        self._reward_fit = fits[errors[:, -2].argmin()] if self._smooth else _FITS[3]
        self.errors = errors

    def _final_reward(self, reached: FloatArray, ends: FloatArray) -> FloatArray:
        """[n, A] the reward of the nearest steps that terminated, where that can happen."""
        rewards = np.zeros(ends.shape)
        distances, near = self._finals.nearest(reached[ends > 0], 4)
        weights = kernel(distances, 4.0)
        rewards[ends > 0] = (weights * self._final_rewards[near]).sum(axis=1) / weights.sum(axis=1)
        return rewards

    def _scatter(self, local: _Local, misses: FloatArray) -> FloatArray:
        """Draws from what the trend missed on the nearest steps, centred."""
        shares = local.weights(_FITS[3]).cumsum(axis=2)
        quantiles = (np.arange(DRAWS) + self._rng.random((len(misses), 1, 1))) / DRAWS
        drawn = (shares[:, :, None, :-1] < quantiles[..., None]).sum(axis=3)
        draws = misses[np.arange(len(misses))[:, None, None], drawn]
        return np.asarray(draws - draws.mean(axis=2, keepdims=True))


ACTUAL = True


class _Local:
    """Linear smoothers over the k steps nearest to each of n points."""

    def __init__(
        self, offsets: FloatArray, distances: FloatArray, same: np.ndarray, usable: np.ndarray
    ) -> None:
        self._offsets = (offsets / (distances[:, -1, None, None] + 1e-12)).astype(np.float32)
        self._same, self._usable = same, usable
        self.closeness = kernel(distances, 2.0)
        self._made: dict[_LocalFit, FloatArray] = {}

    def weights(self, fit: _LocalFit) -> FloatArray:
        """[n, A, k], or [n, 1, k] where all actions share them."""
        if fit not in self._made:
            self._made[fit] = self._weights(fit)
        return self._made[fit]

    def _weights(self, fit: _LocalFit) -> FloatArray:
        weights = (self.closeness * self._usable)[:, None]
        if fit.pooling < 1:
            weights = weights * np.where(self._same, 1.0, fit.pooling)
        weights = weights / (weights.sum(axis=2, keepdims=True) + 1e-300)
        if np.isinf(fit.ridge):
            return np.asarray(weights)
        size = self._offsets.shape[2]
        mean = weights.astype(np.float32) @ self._offsets  # [n, A, c]
        centred = self._offsets[:, None] - mean[:, :, None]  # [n, A, k, c]
        spread = (centred * weights[..., None].astype(np.float32)).swapaxes(2, 3) @ centred
        spread += np.eye(size, dtype=np.float32) * (fit.ridge / size)
        return np.asarray(
            weights * (1 - (centred @ np.linalg.solve(spread, mean[..., None]))[..., 0])
        )


def parts(count: int, size: int) -> list[slice]:
    """Slices that cut ``count`` items into runs of ``size``."""
    return [slice(start, start + size) for start in range(0, count, size)]


def _action_effects(codes: FloatArray, rewards: FloatArray) -> FloatArray:
    """What each action adds to the reward everywhere, if that is most of what varies."""
    centred, deviations = codes - codes.mean(axis=0), rewards - rewards.mean()
    gram = centred.T @ centred + 1e-9 * len(codes) * np.eye(codes.shape[1])
    effects = np.linalg.solve(gram, centred.T @ deviations)
    helps = np.abs(deviations - centred @ effects).sum() < 0.9 * np.abs(deviations).sum()
    return np.asarray(effects * helps)
