"""The learner of an MDP that is given as arrays. It takes no step, and runs no race."""

from __future__ import annotations

import contextlib
import math
import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base import (
    Forecast,
    Learner,
    Result,
    Saved,
    Solution,
    Task,
    checked,
    checked_indices,
    forecast_of,
)
from lp_resolve_agent.candidates.arrays.mdp import Backward, KnownMDP, Stationary
from lp_resolve_agent.candidates.mixture import LimitedResult, excesses
from lp_resolve_agent.errors import InvalidValueError, SolverError
from lp_resolve_agent.lp import Basis, InterpolatingOptimum
from lp_resolve_agent.planning.frontier import Frontier, scaled_master
from lp_resolve_agent.policies.known import KnownMixture, KnownPolicy

# In units of the largest return and costs of the columns: the highest price, the step past a corner
# at which prices are read, and the least gain of a new column.
_CEILING, _NUDGE, _GAIN = 1e6, 1e-8, 1e-12
_COLUMNS = 2_000
NOTHING_TO_LEARN = (
    "This agent has solved its arrays exactly, so steps can teach it nothing. To learn from steps, "
    "make another with Agent(env) or Agent.from_spaces()."
)


class ExactLearner(Learner):
    """Solves in ``update``. The duals, and all that needs them, are found when first read."""

    _policy: KnownPolicy | KnownMixture

    def __init__(self, task: Task, given: KnownMDP | Saved) -> None:
        self._task = task
        self._mdp = mdp = given if isinstance(given, KnownMDP) else _restored(given["arrays"], task)
        self._gamma = gamma = 1.0 if task.average or task.total else task.gamma
        self._planner = (
            Backward(mdp, gamma) if mdp.horizon else Stationary(mdp, gamma, task.average)
        )
        self._shape = (len(mdp.mu), mdp.horizon + 1) if mdp.horizon else (len(mdp.mu),)
        self._limits: FloatArray = np.zeros(len(task.costs))
        self._prices: FloatArray = self._limits

    @property
    def policy(self) -> KnownPolicy | KnownMixture:
        return self._policy

    @cached_property
    def solution(self) -> Solution:
        duals, mean = self._occupancy
        every, count = np.arange(len(duals)), self._task.actions
        states = np.column_stack(np.unravel_index(every, self._shape, order="F")).astype(float)
        return Solution(
            weights=self._parts[0].values,
            basis=Basis(every, np.flatnonzero(self._chances(self._policy))),
            objective=float(mean[0]),
            duals=duals.ravel(),
            support=1,
            row_observations=states.repeat(count, axis=0),
            row_actions=np.tile(np.arange(count), len(every)),
            prices=dict(zip(self._task.costs, self._prices.tolist(), strict=True)),
        )

    @cached_property
    def forecast(self) -> Forecast:
        found = forecast_of(self._task, self._occupancy[1][:, None].repeat(3, axis=1))
        if self._gamma == 1:
            return found
        costs = {key: replace(x, _subject=f"discounted {key}") for key, x in found.costs.items()}
        return replace(found, costs=costs, _subject="discounted return")

    @cached_property
    def result(self) -> Result:
        fields: Any = self.solution, self._policy, "table", None, None, self.forecast
        if not self._task.costs:
            return Result(*fields)
        mean = self._occupancy[1]
        ceiling = 1e3 * np.maximum(self._prices, (abs(mean[0]) or 1) / _sizes(mean[None, 1:]))
        curve = Frontier(self._best, lambda some, _: self._point(some[0]), ceiling, 1e-6)
        with contextlib.suppress(SolverError):  # at other prices a total may be unbounded
            curve.trace(self._limits, self._prices)
        return LimitedResult(*fields, parts=(), frontier=np.vstack([curve.points, mean]), mean=mean)

    def limit(self, limits: FloatArray) -> None:
        self._limits = limits

    def update(self) -> None:
        if self._task.costs:
            self._policy, self._prices = self._within_limits()
        else:
            self._policy = self._column(self._planner.optimise(self._mdp.rewards))
        for name in ("_occupancy", "solution", "forecast", "result"):
            vars(self).pop(name, None)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InvalidValueError(NOTHING_TO_LEARN)

    learn = observe = explore = _refuse

    def save(self) -> Saved:
        mdp, first = self._mdp, self._parts[0]
        arrays = {name: getattr(mdp.successors, name) for name in ("data", "indices", "indptr")}
        arrays |= {name: getattr(mdp, name) for name in ("rewards", "costs", "mu", "horizon")}
        saved = {"arrays": arrays, "actions": np.array([part.actions for part in self._parts])}
        saved |= {"values": first.values, "action_values": first.action_values}
        if isinstance(policy := self._policy, KnownMixture):
            saved |= {"weights": policy.weights, "chances": policy.chances, "prices": self._prices}
        return saved

    def restore(self, saved: Saved) -> None:
        size, count = math.prod(self._shape), len(saved["actions"])
        values = checked(saved, "values", float, size)
        actions = checked_indices(saved, "actions", self._task.actions, count, size)
        worth = saved["action_values"].reshape(size, self._task.actions)
        if not np.isfinite(worth[np.arange(size), actions]).all():
            raise ValueError("the stored policy takes a forbidden action")
        parts = tuple(KnownPolicy(self._shape, each, values, worth) for each in actions)
        self._policy = parts[0]
        if self._task.costs:
            weights = checked(saved, "weights", float, count)
            chances = checked(saved, "chances", float, size, count)
            self._policy = KnownMixture(parts, weights, weights, chances)
            self._prices = checked(saved, "prices", float, len(self._limits))

    @property
    def _parts(self) -> tuple[KnownPolicy, ...]:
        return self._policy.parts if isinstance(self._policy, KnownMixture) else (self._policy,)

    @cached_property
    def _occupancy(self) -> tuple[FloatArray, FloatArray]:
        return self._evaluated(self._policy)

    def _chances(self, policy: KnownPolicy | KnownMixture) -> FloatArray:
        """[N, A] of each action."""
        if isinstance(policy, KnownPolicy):
            return (policy.actions[:, None] == np.arange(self._task.actions)).astype(float)
        pairs = zip(policy.parts, policy.chances.T, strict=True)
        return np.asarray(sum(self._chances(part) * share[:, None] for part, share in pairs))

    def _evaluated(self, policy: KnownPolicy | KnownMixture) -> tuple[FloatArray, FloatArray]:
        """The occupancy [N, A], and the return and the costs [1 + C]."""
        visits = self._planner.visits(chances := self._chances(policy))
        return visits[:, None] * chances, visits @ self._mdp.paid(chances)

    def _point(self, policy: KnownPolicy | KnownMixture) -> FloatArray:
        return self._evaluated(policy)[1]

    def _column(self, found: InterpolatingOptimum) -> KnownPolicy:
        return KnownPolicy(self._shape, found.actions, found.values, found.action_values)

    def _best(self, prices: FloatArray) -> KnownPolicy:
        return self._column(self._planner.optimise(self._mdp.rewards - self._mdp.costs @ prices))

    def _within_limits(self) -> tuple[KnownMixture, FloatArray]:
        """Dantzig–Wolfe decomposition to the end, and the policy with the mixed occupancy."""
        best, limits = self._best(0 * self._prices), self._limits
        columns: list[IntArray] = [best.actions]
        points, found = self._point(best)[None], []
        for nudge in (0.0, _NUDGE):
            while True:
                weights, prices = _master(points, limits + nudge * _sizes(points)[1:])
                best, worth = self._best(prices), np.append(1, -prices)
                point = self._point(best)
                if point @ worth <= (points @ worth).max() + _GAIN * _sizes(points) @ abs(worth):
                    break
                if len(points) == _COLUMNS:
                    raise SolverError(
                        f"The best policy within the cost limits was not found in {_COLUMNS:,} "
                        "solves. Limit fewer costs at once."
                    )
                points = np.vstack([points, point])
                columns.append(best.actions.astype(np.int16))
            found.append(weights)
        kept = np.argsort(-found[0], kind="stable")[: np.count_nonzero(found[0] > 0)]
        weights, parts = found[0][kept], [replace(best, actions=columns[place]) for place in kept]
        shares = weights * np.column_stack([self._evaluated(x)[0].sum(axis=1) for x in parts])
        shares[~shares.any(axis=1)] = weights
        policy = KnownMixture(tuple(parts), weights, weights, shares / shares.sum(axis=1)[:, None])
        mean, slack = self._point(policy), 1e-7 * _sizes(points)
        if (np.abs(mean - weights @ points[kept]) > slack).any():
            raise SolverError(
                "The best way to keep the limits divides the runs between sets of states that they "
                "never leave, which this policy of the state alone cannot do. Pass a discount such "
                "as gamma=0.9999, or horizon=, with limits on the sums."
            )
        if (over := mean[1:] > limits + slack[1:]).any():
            least = excesses(self._task, mean[1:], limits, over)
            warnings.warn(
                f"The cost limit cannot be met: the least cost is {least}. The agent keeps that "
                "cheapest policy. Raise agent.cost_limit and call update().",
                stacklevel=4,
            )
        values = self._planner.values(self._chances(policy))
        return replace(policy, parts=tuple(replace(x, values=values) for x in parts)), prices


def _sizes(points: FloatArray) -> FloatArray:
    sizes = np.abs(points).max(axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def _master(points: FloatArray, limits: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The weights [K] and the prices [C], at HiGHS's finest tolerances."""
    sizes = _sizes(points)
    room, ceiling = (limits / sizes[1:]).clip(-2, 2), np.full(len(limits), _CEILING)
    finest = {f"{side}_feasibility_tolerance": 1e-10 for side in ("primal", "dual")}
    weights, _, prices = scaled_master(points / sizes, room, ceiling, **finest)
    return weights, prices * sizes[0] / sizes[1:]


def _restored(saved: Saved, task: Task) -> KnownMDP:
    size, count, horizon = int(task.high[0]) + 1, task.actions, int(checked(saved, "horizon", int))
    moves = sparse.csr_array(
        (saved["data"], saved["indices"], saved["indptr"]), shape=(size * count, size)
    )
    moves.check_format()  # SciPy's products trust the indices
    if task.high[1:].tolist() != [horizon] * bool(horizon):
        raise ValueError("the stored horizon does not fit the observations")
    costs = checked(saved, "costs", float, size, count, len(task.costs))
    rewards, mu = saved["rewards"].reshape(size, count), checked(saved, "mu", float, size)
    return KnownMDP.of(moves, rewards, costs, mu, horizon)
