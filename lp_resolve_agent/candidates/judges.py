"""What a model expects a policy to earn and to cost: exactly on rows, or else by simulation.

Limits are on an episode's plain sums, or on means per step, so neither judge discounts.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base import Policy, Task
from lp_resolve_agent.candidates.exact_rows import ExactRows
from lp_resolve_agent.planning.average import Average
from lp_resolve_agent.planning.discounted import basic_successors
from lp_resolve_agent.play.imagined import StepSampler, imagined_sums
from lp_resolve_agent.policies.mixed import MixedPolicy

_DENSE_STATES = 150  # below this, a dense product is the quicker
_SETTLED_CHECK = 16  # steps between two looks at whether a sum's terms have stopped changing

# Simulated episodes; tuned on the development tasks with limits.
_ROUGH_STEPS = 6_000  # that compare two policies
_FINER = 12  # times as many estimate the chosen mixture
_THOROUGH_STEPS = 300  # a model of fewer real steps is too rough to be worth so many of its own,
_LEAST_EFFORT = 0.1  # down to this share
_FEWEST_LANES = 12  # episodes of a rough comparison
_MOST_LANES = 300
_LONG_RUN = 320  # steps that stand for the long run, under the average criterion


class Trials(NamedTuple):
    """The episodes on which policies are judged."""

    starts: FloatArray  # [n, o]
    horizon: int  # the most steps of an episode
    length: float  # what an episode is expected to last


class Estimate(NamedTuple):
    """What a model expects of a policy: in an episode, or in a step."""

    mean: FloatArray  # [1 + C] the reward and the costs
    noise: FloatArray  # [C] the variance of the costs, given the start
    error: FloatArray  # [C] the variance of their estimated means


class Judge(Protocol):
    """Tells what one model expects of any policy."""

    #: Whether its answers are free of sampling noise, and cheap.
    exact: bool
    #: The most steps of the episodes that it judges by.
    horizon: int

    def mean(self, policy: MixedPolicy) -> FloatArray:
        """The reward and the costs [1 + C], quickly enough to compare many policies."""

    def estimate(self, policy: MixedPolicy) -> Estimate:
        """The reward and the costs as closely as the model tells them, and their spread."""

    def sums(self, policy: MixedPolicy, starts: FloatArray, steps: int) -> FloatArray:
        """The reward, the costs and the length [n, 2 + C] of episodes from ``starts`` [n, o]."""


class _Chain(NamedTuple):
    """The Markov chain of one policy on S states."""

    moves: sparse.csr_array  # [S, S]
    paid: FloatArray  # [S, 2 + C] the reward, the costs, and 1 for the step itself
    chances: FloatArray  # [S, A] of each action


class ChainJudge(Judge):
    """Follows the policy's chain on the rows: to the horizon, or for ever."""

    exact = True

    def __init__(self, task: Task, rows: ExactRows, trials: Trials) -> None:
        self._task = task
        self._rows = rows
        self.horizon = trials.horizon
        self._has_row = np.isfinite(rows.rewards)
        paid = np.dstack([rows.mean_rewards * rows.unit, rows.costs, np.ones(rows.rewards.shape)])
        self._paid = paid * self._has_row[..., None]  # [S, A, 2 + C]
        self._starts = 0 * rows.mu  # [S] how many there are at each state
        if len(trials.starts):
            self._starts = rows.features(trials.starts).sum(axis=0)
        self._mu = self._starts / self._starts.sum() if self._starts.any() else rows.mu
        # By a policy's id. Keeping the policy keeps another from getting that id.
        self._actions: dict[int, tuple[Policy, IntArray]] = {}

    def mean(self, policy: MixedPolicy) -> FloatArray:
        chain = self._chain(policy)
        return np.asarray(self._visits(chain.moves) @ chain.paid[:, :-1])

    def estimate(self, policy: MixedPolicy) -> Estimate:
        moves, paid, chances = self._chain(policy)
        visits = self._visits(moves)
        half_horizon = -(-self.horizon // 2)  # what lies ahead of a typical step
        costs_ahead = _summed_over_time(moves, paid, half_horizon)[:, 1:-1]
        row_visits = visits[:, None] * chances
        by_cost = [
            self._rows.cost_noise(cost, ahead, row_visits)
            for cost, ahead in enumerate(costs_ahead.T)
        ]
        noise, error = np.array(by_cost).T
        squares = np.einsum("sa,sac->sc", chances, self._paid[..., 1:-1] ** 2)
        noise += visits @ (squares - paid[:, 1:-1] ** 2).clip(0)  # of the policy's own dice
        if not self._task.average:
            variance_by_start = self._mu @ (costs_ahead - self._mu @ costs_ahead) ** 2
            error += variance_by_start / max(self._starts.sum(), 1)
        return Estimate(visits @ paid[:, :-1], noise, error)

    def sums(self, policy: MixedPolicy, starts: FloatArray, steps: int) -> FloatArray:
        chain = self._chain(policy)
        sums = _summed_over_time(chain.moves, chain.paid, steps)
        at_states = self._rows.features(starts)
        unknown = 1 - at_states.sum(axis=1)  # a start with no state counts as a usual one
        return np.asarray(at_states @ sums + unknown[:, None] * (self._mu @ sums))

    def _chain(self, policy: MixedPolicy) -> _Chain:
        chances = np.zeros(self._has_row.shape)
        moves = []
        for part, share in zip(policy.parts, policy.shares, strict=True):
            actions = self._actions_of(part)
            chances[np.arange(len(actions)), actions] += share
            moves.append(share * basic_successors(self._rows, actions))
        paid = np.einsum("sa,sac->sc", chances, self._paid)
        return _Chain(sum(moves[1:], moves[0]), paid, chances)

    def _actions_of(self, policy: Policy) -> IntArray:
        """[S] the indices of what a deterministic policy does at the states."""
        if id(policy) not in self._actions:
            actions = policy.act(self._rows.observations, self._has_row)
            self._actions[id(policy)] = (policy, self._task.actions.nearest_indices(actions))
        return self._actions[id(policy)][1]

    def _visits(self, moves: sparse.csr_array) -> FloatArray:
        """[S] the visits in an episode, or each state's share of the steps in the long run."""
        if not self._task.average:
            return _summed_over_time(sparse.csr_array(moves.T), self._mu, self.horizon)
        count = len(self._mu)
        one_action = replace(
            self._rows, successors=moves, rewards=np.zeros((count, 1)), mu=self._mu
        )
        return Average().duals(one_action, np.zeros(count, dtype=np.intp))


def _summed_over_time(moves: sparse.csr_array, terms: FloatArray, steps: int) -> FloatArray:
    """The sum of movesᵗ · terms over t < steps."""
    matrix = moves.toarray() if len(terms) < _DENSE_STATES else moves
    total = np.zeros(terms.shape)
    negligible = 1e-9 * np.abs(terms).max(axis=0)
    for step in range(steps):
        total = total + terms
        later_terms = matrix @ terms
        if step % _SETTLED_CHECK == 0 and (np.abs(later_terms - terms) <= negligible).all():
            return np.asarray(total + (steps - 1 - step) * later_terms)
        terms = later_terms
    return total


class SimulationJudge(Judge):
    """Plays the policy in a model. Every policy meets the same starts and the same noise."""

    exact = False

    def __init__(
        self,
        task: Task,
        model: StepSampler,
        steps_known: int,
        trials: Trials,
        rng: np.random.Generator,
    ) -> None:
        self._task = task
        self._model = model
        self._steps_known = steps_known
        self.horizon = trials.horizon
        self._starts = rng.permutation(trials.starts)
        self._seed = int(rng.integers(2**62))
        self._calls = 0  # of ``sums``, each of which has noise of its own
        effort = float(np.clip(steps_known / _THOROUGH_STEPS, _LEAST_EFFORT, 1))
        self._steps = int(effort * _LONG_RUN) * model.span if task.average else trials.horizon
        length = self._steps if task.average else trials.length
        lanes = effort * _ROUGH_STEPS * model.span / length
        self._lanes = int(np.clip(lanes, _FEWEST_LANES, _MOST_LANES))

    def mean(self, policy: MixedPolicy) -> FloatArray:
        scores, _ = self._scores(policy, self._lanes, repeats=1, seed=self._seed)
        return np.asarray(scores.mean(axis=(0, 1)))

    def estimate(self, policy: MixedPolicy) -> Estimate:
        count = self._lanes * _FINER // 2
        scores, length = self._scores(policy, count, repeats=2, seed=self._seed + 1)
        costs = scores[..., 1:]
        given_start = costs.var(axis=1, ddof=1).mean(axis=0)
        overall = costs.var(axis=(0, 1))
        # About half of the real steps are near the policy's own.
        error = given_start * 2 * length / self._steps_known + overall / (2 * count)
        error += np.maximum(overall - given_start, 0) / len(self._starts)
        noise = given_start * length if self._task.average else given_start
        return Estimate(scores.mean(axis=(0, 1)), noise, error)

    def sums(self, policy: MixedPolicy, starts: FloatArray, steps: int) -> FloatArray:
        repeats = max(1, self._lanes * _FINER // (3 * len(starts)))  # a third of an estimate's work
        self._calls += 1
        seed = self._seed + 1 + self._calls
        sums = self._play(policy, starts.repeat(repeats, axis=0), steps, seed, endless=False)
        return np.asarray(sums.reshape(len(starts), repeats, -1).mean(axis=1))

    def _scores(
        self, policy: MixedPolicy, count: int, repeats: int, seed: int
    ) -> tuple[FloatArray, float]:
        """[count, repeats, 1 + C] for so many starts, and the mean number of steps behind each."""
        starts = self._starts[np.arange(count) % len(self._starts)].repeat(repeats, axis=0)
        sums = self._play(policy, starts, self._steps, seed, endless=self._task.average)
        scores = sums[:, :-1]
        if self._task.average:
            scores = scores / sums[:, -1:]
        return scores.reshape(count, repeats, -1), float(sums[:, -1].mean())

    def _play(
        self, policy: MixedPolicy, starts: FloatArray, steps: int, seed: int, endless: bool
    ) -> FloatArray:
        return imagined_sums(self._task, self._model, policy, starts, steps, seed, endless)
