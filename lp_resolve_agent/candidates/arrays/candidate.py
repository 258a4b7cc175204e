"""The learner of an MDP that is given as arrays. It takes no step, and runs no race."""

from __future__ import annotations

import math
import warnings
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import (
    Forecast,
    Learner,
    Result,
    Saved,
    Solution,
    Task,
    checked,
    checked_indices,
)
from lp_resolve_agent.candidates.arrays.mdp import KnownMDP
from lp_resolve_agent.candidates.arrays.solver import (
    ExactPolicy,
    ExactSolver,
    LimitedOptimum,
    Occupancy,
    parts_of,
)
from lp_resolve_agent.candidates.mixture import LimitedResult, excesses
from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.policies.known import KnownMixture, KnownPolicy

NOTHING_TO_LEARN = (
    "This agent has solved its arrays exactly, so steps can teach it nothing. To learn from steps, "
    "make another with Agent(env) or Agent.from_spaces()."
)


class ExactLearner(Learner):
    """Solves in ``update``. The duals, and all that needs them, are found when first read."""

    _policy: ExactPolicy

    def __init__(self, task: Task, given: KnownMDP | Saved) -> None:
        mdp = given if isinstance(given, KnownMDP) else _restored_mdp(given["arrays"], task)
        self._task = task
        self._solver = ExactSolver(task, mdp)
        self._limits: FloatArray = np.zeros(len(task.costs))
        self._prices: FloatArray = np.zeros(len(task.costs))

    @property
    def policy(self) -> ExactPolicy:
        return self._policy

    @cached_property
    def solution(self) -> Solution:
        return self._solver.solution(self._policy, self._occupancy, self._prices)

    @cached_property
    def forecast(self) -> Forecast:
        return self._solver.forecast(self._occupancy.mean)

    @cached_property
    def result(self) -> Result:
        if not self._task.costs:
            return Result(self.solution, self._policy, "table", forecast=self.forecast)
        mean = self._occupancy.mean
        return LimitedResult(
            self.solution,
            self._policy,
            "table",
            forecast=self.forecast,
            parts=(),
            frontier=self._solver.curve(self._limits, self._prices, mean),
            mean=mean,
        )

    def limit(self, limits: FloatArray) -> None:
        """Set the cost limits [C] for the next ``update``."""
        self._limits = limits

    def update(self) -> None:
        """Solve the arrays, and forget all that was derived from the last policy."""
        if self._task.costs:
            optimum = self._solver.best_within(self._limits)
            self._warn_if_over_limit(optimum)
            self._policy = optimum.policy
            self._prices = optimum.prices
        else:
            self._policy = self._solver.best()
        for cached in ("_occupancy", "solution", "forecast", "result"):
            vars(self).pop(cached, None)

    def learn(self, *_: Any, **__: Any) -> NoReturn:
        raise InvalidValueError(NOTHING_TO_LEARN)

    def observe(self, *_: Any, **__: Any) -> NoReturn:
        raise InvalidValueError(NOTHING_TO_LEARN)

    def explore(self, *_: Any, **__: Any) -> NoReturn:
        raise InvalidValueError(NOTHING_TO_LEARN)

    def save(self) -> Saved:
        """The arrays and the policy, so that loading needs no solve."""
        parts = parts_of(self._policy)
        saved = {
            "arrays": _saved_mdp(self._solver.mdp),
            "actions": np.array([part.actions for part in parts]),
            "values": parts[0].values,
            "action_values": parts[0].action_values,
        }
        if isinstance(self._policy, KnownMixture):
            saved["weights"] = self._policy.weights
            saved["chances"] = self._policy.chances
            saved["prices"] = self._prices
        return saved

    def restore(self, saved: Saved) -> None:
        """Take over the policy that ``save`` described, after checking that it fits the arrays."""
        shape = self._solver.mdp.place_shape
        places = math.prod(shape)
        part_count = len(saved["actions"])
        values = checked(saved, "values", float, places)
        actions = checked_indices(saved, "actions", self._task.actions, part_count, places)
        action_values = saved["action_values"].reshape(places, self._task.actions)
        if not np.isfinite(action_values[np.arange(places), actions]).all():
            raise ValueError("the stored policy takes a forbidden action")
        parts = tuple(KnownPolicy(shape, taken, values, action_values) for taken in actions)
        if self._task.costs:
            weights = checked(saved, "weights", float, part_count)
            chances = checked(saved, "chances", float, places, part_count)
            self._policy = KnownMixture(parts, weights, weights, chances)
            self._prices = checked(saved, "prices", float, len(self._limits))
        else:
            self._policy = parts[0]

    @cached_property
    def _occupancy(self) -> Occupancy:
        return self._solver.occupancy(self._policy)

    def _warn_if_over_limit(self, optimum: LimitedOptimum) -> None:
        if optimum.over_limit.any():
            least = excesses(self._task, optimum.costs, self._limits, optimum.over_limit)
            warnings.warn(
                f"The cost limit cannot be met: the least cost is {least}. The agent keeps that "
                "cheapest policy. Raise agent.cost_limit and call update().",
                stacklevel=4,
            )


def _saved_mdp(mdp: KnownMDP) -> Saved:
    """The arrays of an MDP, with its successors in the three parts of the CSR format."""
    return {
        "data": mdp.successors.data,
        "indices": mdp.successors.indices,
        "indptr": mdp.successors.indptr,
        "rewards": mdp.rewards,
        "costs": mdp.costs,
        "mu": mdp.mu,
        "horizon": mdp.horizon,
    }


def _restored_mdp(saved: Saved, task: Task) -> KnownMDP:
    """The MDP that ``_saved_mdp`` described, after checking that it fits the task."""
    states = int(task.high[0]) + 1
    horizon = int(checked(saved, "horizon", int))
    moves = sparse.csr_array(
        (saved["data"], saved["indices"], saved["indptr"]), shape=(states * task.actions, states)
    )
    moves.check_format()  # SciPy's products trust the indices.
    clock_bounds = [horizon] if horizon else []
    if task.high[1:].tolist() != clock_bounds:
        raise ValueError("the stored horizon does not fit the observations")
    costs = checked(saved, "costs", float, states, task.actions, len(task.costs))
    rewards = saved["rewards"].reshape(states, task.actions)
    mu = checked(saved, "mu", float, states)
    return KnownMDP.of(moves, rewards, costs, mu, horizon)
