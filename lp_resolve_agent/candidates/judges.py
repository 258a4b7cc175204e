"""What a model expects a policy to earn and to cost: exactly on rows, or else by simulation.

Limits are on an episode's plain sums, or on means per step, so neither judge discounts.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Choices, Policy, Simulator, Task
from lp_resolve_agent.candidates.table.rows import TableRows
from lp_resolve_agent.candidates.tree.rows import TreeRows
from lp_resolve_agent.planning.average import Average
from lp_resolve_agent.planning.discounted import basic_successors
from lp_resolve_agent.planning.settings import LimitSettings
from lp_resolve_agent.policies.mixed import MixedPolicy


class ChainJudge:
    """Follows the policy's chain for ``horizon`` steps from ``starts`` [n, o], or for ever."""

    def __init__(
        self, task: Task, rows: TableRows | TreeRows, starts: FloatArray, horizon: int
    ) -> None:
        self._task, self._rows, self._horizon = task, rows, horizon
        self._exists = np.isfinite(rows.rewards)
        paid = np.dstack([rows.mean_rewards * rows.unit, rows.costs, np.ones(rows.rewards.shape)])
        self._paid = paid * self._exists[..., None]  # [S, A, 2 + C]
        self._starts = rows.features(starts).sum(axis=0) if len(starts) else 0 * rows.mu
        self._mu = self._starts / self._starts.sum() if self._starts.any() else rows.mu
        self._actions: dict[int, tuple[Policy, IntArray]] = {}

    def mean(self, policy: MixedPolicy) -> FloatArray:
        """The reward and the costs [1 + C]."""
        moves, paid, _ = self._chain(policy)
        return np.asarray(self._visits(moves) @ paid[:, :-1])

    def estimate(self, policy: MixedPolicy) -> Estimate:
        """The same, with what is known of their spread."""
        moves, paid, chances = self._chain(policy)
        visits, ahead = self._visits(moves), _sums(moves, paid, -(-self._horizon // 2))[:, 1:-1]
        taken = visits[:, None] * chances
        noise, error = np.array([self._rows.cost_noise(*x, taken) for x in enumerate(ahead.T)]).T
        drawn = np.einsum("sa,sac->sc", chances, self._paid[..., 1:-1] ** 2) - paid[:, 1:-1] ** 2
        noise += visits @ drawn.clip(0)  # of the policy's own dice
        if not self._task.average:
            error += self._mu @ (ahead - self._mu @ ahead) ** 2 / max(self._starts.sum(), 1)
        return Estimate(visits @ paid[:, :-1], noise, error)

    def sums(self, policy: MixedPolicy, starts: FloatArray, steps: int) -> FloatArray:
        """The reward, the costs and the length [n, 2 + C] of episodes from ``starts`` [n, o]."""
        sums, here = _sums(*self._chain(policy)[:2], steps), self._rows.features(starts)
        return np.asarray(here @ sums + (1 - here.sum(axis=1))[:, None] * (self._mu @ sums))

    def _chain(self, policy: MixedPolicy) -> tuple[sparse.csr_array, FloatArray, FloatArray]:
        """The moves [S, S], the signals [S, 2 + C], and the chance [S, A] of each action."""
        rows, chances, moves = self._rows, np.zeros(self._exists.shape), []
        for part, share in zip(policy.parts, policy.shares, strict=True):
            if id(part) not in self._actions:
                actions = part.act(rows.observations, self._exists)
                self._actions[id(part)] = part, np.asarray(actions, dtype=np.intp)
            actions = self._actions[id(part)][1]
            chances[np.arange(len(actions)), actions] += share
            moves.append(share * basic_successors(rows, actions))
        return sum(moves[1:], moves[0]), np.einsum("sa,sac->sc", chances, self._paid), chances

    def _visits(self, moves: sparse.csr_array) -> FloatArray:
        """[S] in an episode, or for each step."""
        if not self._task.average:
            return _sums(sparse.csr_array(moves.T), self._mu, self._horizon)
        zeros = np.zeros((len(self._mu), 1))
        chain = replace(self._rows, successors=moves, rewards=zeros, mu=self._mu)
        return Average().duals(chain, np.zeros(len(zeros), dtype=np.intp))


def _sums(moves: sparse.csr_array, terms: FloatArray, steps: int) -> FloatArray:
    """The sum of movesᵗ · terms over t < steps."""
    product = moves.toarray() if len(terms) < 150 else moves
    total, small = np.zeros(terms.shape), 1e-9 * np.abs(terms).max(axis=0)
    for step in range(steps):
        total, before, terms = total + terms, terms, product @ terms
        if step % 16 == 0 and (np.abs(terms - before) <= small).all():
            return np.asarray(total + (steps - 1 - step) * terms)
    return total


class SimulationJudge:
    """Plays the policy in the model. Every policy meets the same starts and the same noise.

    ``length`` is what an episode is expected to last, and ``known`` counts the model's real steps.
    """

    def __init__(
        self,
        task: Task,
        model: Simulator,
        starts: FloatArray,
        horizon: int,
        length: float,
        known: int,
        settings: LimitSettings,
        rng: np.random.Generator,
    ) -> None:
        self._task, self._model, self._known, self._settings = task, model, known, settings
        self._starts, self._seed = rng.permutation(starts), int(rng.integers(2**62))
        # A model of few steps is too rough to be worth many of its own.
        effort = float(np.clip(known / settings.thorough, 0.1, 1))
        self._steps = int(effort * settings.run) * model.span if task.average else horizon
        self._calls = 0
        length = self._steps if task.average else length
        lanes = effort * settings.simulated * model.span / length
        self._lanes = int(np.clip(lanes, *settings.lanes))

    def mean(self, policy: MixedPolicy) -> FloatArray:
        """The reward and the costs [1 + C], from a few episodes."""
        return np.asarray(self._scores(policy, self._lanes, 1, 0)[0].mean(axis=(0, 1)))

    def estimate(self, policy: MixedPolicy) -> Estimate:
        """The same from many, with what is known of their spread."""
        scores, length = self._scores(policy, self._lanes * self._settings.finer // 2, 2, 1)
        costs = scores[..., 1:]
        within, whole = costs.var(axis=1, ddof=1).mean(axis=0), costs.var(axis=(0, 1))
        # About half of the real steps are near the policy's own.
        error = within * 2 * length / self._known + whole / (2 * len(costs))
        error += np.maximum(whole - within, 0) / len(self._starts)
        noise = within * length**self._task.average
        return Estimate(scores.mean(axis=(0, 1)), noise, error)

    def sums(self, policy: MixedPolicy, starts: FloatArray, steps: int) -> FloatArray:
        """The reward, the costs and the length [n, 2 + C] of episodes from ``starts`` [n, o]."""
        repeats = max(1, self._lanes * self._settings.finer // (3 * len(starts)))
        self._calls += 1
        lanes, seed = starts.repeat(repeats, axis=0), self._seed + 1 + self._calls
        sums = self._play(policy, lanes, steps, seed, False)
        return np.asarray(sums.reshape(len(starts), repeats, -1).mean(axis=1))

    def _scores(
        self, policy: MixedPolicy, count: int, repeats: int, stream: int
    ) -> tuple[FloatArray, float]:
        """[count, repeats, 1 + C] for so many starts, and the mean number of steps behind each."""
        starts = self._starts[np.arange(count) % len(self._starts)].repeat(repeats, axis=0)
        sums = self._play(policy, starts, self._steps, self._seed + stream, self._task.average)
        scores = sums[:, :-1] / (sums[:, -1:] if self._task.average else 1)
        return scores.reshape(count, repeats, -1), float(sums[:, -1].mean())

    def _play(
        self, policy: MixedPolicy, starts: FloatArray, steps: int, seed: int, endless: bool
    ) -> FloatArray:
        """[n, 2 + C]. If ``endless``, a start follows an ending, and early steps do not count."""
        noise, dice = (np.random.default_rng([seed, stream]) for stream in (0, 1))

        def act(observations: FloatArray, masks: BoolArray | None) -> Choices:
            return policy.act(observations, masks, dice)

        sums, span = np.zeros((len(starts), 2 + len(self._task.costs))), self._model.span
        seen, lanes, alive = starts, np.arange(len(starts)), np.ones(len(starts), dtype=bool)
        for age in range(0, steps, span):
            reached, ended, paid = self._model.simulate(seen, act, noise)
            weight = alive * min(1, (steps - age) / span) * (not endless or 4 * age >= steps)
            sums[lanes] += weight[:, None] * np.column_stack([paid, np.full(len(paid), span)])
            alive &= endless | ~ended
            seen = np.where((ended | ~alive)[:, None], starts[(lanes + age) % len(starts)], reached)
            if 2 * alive.sum() < len(alive):  # until then, each lane keeps its own noise
                seen, lanes, alive = seen[alive], lanes[alive], alive[alive]
            if not len(lanes):
                break
        return sums


class Estimate(NamedTuple):
    """What a model expects of a policy: in an episode, or in a step."""

    mean: FloatArray  # [1 + C] the reward and the costs
    noise: FloatArray  # [C] the variance of the costs, given the start
    error: FloatArray  # [C] the variance of their estimated means
