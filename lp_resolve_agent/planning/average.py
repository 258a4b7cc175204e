"""The long-run reward per step: maximise Σ y·r over occupancies with Σ y·duration = 1.

An ending is followed by a new start from μ. So is any step, with a chance of one in a million. That
makes every chain aperiodic with one recurrent class, and its best policy is best for the true chain
from every state (Blackwell, 1962). Policy iteration is then that of Howard (1960).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Rows, Task, Vertex
from lp_resolve_agent.lp import InterpolatingOptimum, Program, interpolating_program, solve
from lp_resolve_agent.planning.chain import Chain, Restarts
from lp_resolve_agent.planning.discounted import Discounted, basic_successors
from lp_resolve_agent.planning.howard import Evaluation, iterate_policy

_NO_RESTART = 1 - 1e-6  # the chance that a step is not followed by a new start
_ROUNDING = 1e-14  # of the largest value: an action that gains less is no better
#: With no values to start from, those of this rough discounted optimum serve.
_COLD_START = Discounted(discount=0.99, tolerance=1e-3)

# These bound the time of a solve.
_MOST_PIVOTS = 60
_MOST_SWEPT_ENTRIES = 20_000_000  # of the successors, in the sweeps of one pivot
_PIVOTS_BEFORE_SWEEPS = 3  # sweeps begin after so many pivots, and then grow with their cube


@dataclass(frozen=True)
class _GainEvaluation(Evaluation):
    """The evaluation of a basis, with what the next evaluation starts from."""

    gain: float
    direct: bool  # whether its chain had to be factorised


@dataclass(frozen=True)
class Average:
    """Maximises the gain: the long-run reward per step.

    Values are relative, so their mean over μ is 0. ``tolerance`` is a share of a usual reward.
    """

    tolerance: float = 1e-10

    def optimise(
        self, rows: Rows, start: FloatArray | None, solver: str | None = None
    ) -> InterpolatingOptimum:
        """The optimal basis, from the values ``start`` [S] or from a cvxpy solver's optimum."""
        has_row = np.asarray(np.isfinite(rows.rewards).any(axis=1))
        if solver is not None:
            start = np.zeros(len(rows.mu))
            start[has_row] = solve(self.program(rows), solver).weights[:-1]
        elif start is None or not start.any():
            start = _COLD_START.optimise(rows, None).values
        first_values: FloatArray = start - rows.mu @ start

        def evaluate(actions: IntArray, last: _GainEvaluation | None) -> _GainEvaluation:
            if last is None:
                return self._evaluate(rows, actions, first_values, direct=False)
            return self._evaluate(rows, actions, last.values + last.gain, last.direct)

        def look_ahead(evaluation: _GainEvaluation, pivot: int) -> FloatArray:
            return _swept(rows, evaluation.action_values, evaluation.gain, has_row, pivot)

        first_actions = _action_values(rows, first_values, gain=0.0).argmax(axis=1)
        outcome = iterate_policy(first_actions, evaluate, _MOST_PIVOTS, look_ahead)
        action_values = outcome.evaluation.action_values  # These serve even if the pivots ran out.
        values = np.where(has_row, action_values.max(axis=1), 0.0)
        return InterpolatingOptimum(values, action_values.argmax(axis=1), action_values)

    def solve(self, rows: Rows, start: FloatArray | None, solver: str | None = None) -> Vertex:
        """The optimal basis with its duals."""
        optimum = self.optimise(rows, start, solver)
        duals = self.duals(rows, optimum.actions)
        return Vertex(optimum.actions, optimum.values, optimum.action_values, duals)

    def duals(self, rows: Rows, actions: IntArray) -> FloatArray:
        """How often [S] the basic rows ``actions`` [S] begin, for each step."""
        return self._chain(rows, actions).shares(rows.mu) / rows.durations

    def hold(self, rows: Rows, actions: IntArray, start: FloatArray) -> Vertex:
        """The vertex of the basis ``actions`` [S], from the values ``start`` [S]."""
        evaluation = self._evaluate(rows, actions, start, direct=False)
        duals = self.duals(rows, actions)
        return Vertex(actions, evaluation.values, evaluation.action_values, duals)

    def objective(self, rows: Rows, vertex: Vertex) -> float:
        """The reward per step."""
        return float(vertex.duals @ _basic_rewards(rows, vertex.actions))

    @staticmethod
    def program(rows: Rows) -> Program:
        """The primal LP, in the relative values and then the gain g: V + g·duration ≥ r + E[V′]."""
        exists = np.isfinite(rows.rewards)
        has_row = exists.any(axis=1)
        states, _ = exists.nonzero()  # of each row
        values_only = interpolating_program(rows.successors, rows.rewards, _NO_RESTART)
        # The gain's column holds the durations, and one more row says μ·V ≤ 0.
        matrix = sparse.block_array(
            [[values_only.matrix, rows.durations[states, None]], [-rows.mu[None, has_row], None]]
        )
        objective = np.append(np.zeros(has_row.sum()), 1)
        return Program(objective, matrix, np.append(values_only.rewards, 0))

    def _evaluate(
        self, rows: Rows, actions: IntArray, guess: FloatArray, direct: bool
    ) -> _GainEvaluation:
        """The evaluation of the basis ``actions`` [S], from a guess [S] of its values plus gain."""
        chain = self._chain(rows, actions, direct)
        rewards = _basic_rewards(rows, actions)
        values, gains = chain.values(rewards, guess)
        gain = float(gains[0])
        action_values = _action_values(rows, values, gain)
        usual_reward = np.abs(rewards / rows.durations).mean()
        return _GainEvaluation(
            values=values,
            action_values=action_values,
            scores=action_values,
            margin=self.tolerance * usual_reward + _ROUNDING * np.abs(values).max(),
            gain=gain,
            direct=chain.direct,
        )

    def _chain(self, rows: Rows, actions: IntArray, direct: bool = False) -> Chain:
        """The Markov chain of the basis ``actions`` [S]. It has the same gain from every state."""
        restarts = Restarts(rows.mu, rows.durations, self.tolerance)
        return Chain(basic_successors(rows, actions), _NO_RESTART, direct, restarts)


Criterion: TypeAlias = Average | Discounted


def criterion_of(task: Task, tolerance: float = 1e-10) -> Criterion:
    """The criterion that the user asked to be maximised."""
    return Average(tolerance) if task.average else Discounted(task.gamma, tolerance)


def _action_values(rows: Rows, values: FloatArray, gain: float) -> FloatArray:
    """The reward of each row [S, A], less the gain over its duration, plus the values after it."""
    later = (rows.successors @ (_NO_RESTART * values)).reshape(rows.rewards.shape)
    return np.asarray(rows.rewards - gain * rows.durations[:, None] + later)


def _swept(
    rows: Rows, action_values: FloatArray, gain: float, has_row: BoolArray, pivot: int
) -> FloatArray:
    """The action values [S, A] after sweeps of value iteration: more, the later the pivot.

    A pivot passes news on by one state only, which is too slow where the way to a reward is long.
    """
    affordable = _MOST_SWEPT_ENTRIES // (rows.successors.nnz + 1)
    for _ in range(min(pivot**3 // _PIVOTS_BEFORE_SWEEPS**3, affordable)):
        values = np.where(has_row, action_values.max(axis=1), 0.0)
        action_values = _action_values(rows, values, gain)
    return action_values


def _basic_rewards(rows: Rows, actions: IntArray) -> FloatArray:
    """The reward [S] of one action [S] at each state, or 0 where a state has no row."""
    rewards = rows.rewards[np.arange(len(actions)), actions]
    return np.where(np.isfinite(rewards), rewards, 0.0)
