"""The default learner's results and forecasts in a saved file."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import (
    Forecast,
    Policy,
    Result,
    Saved,
    Solution,
    Task,
    checked,
    checked_indices,
    forecast_of,
    solution_on_states,
)
from lp_resolve_agent.base.saved import Sizes, read_record, write_record
from lp_resolve_agent.candidates.mixture import LimitedResult, mixed
from lp_resolve_agent.lp import Basis
from lp_resolve_agent.policies.kinds import models_behind, restore_policy, save_policy
from lp_resolve_agent.policies.mixed import MixedPolicy
from lp_resolve_agent.training.race import Duel, Race

_DUELS = 200  # the most that a file keeps


@dataclass
class Standing:
    """How the last run ended, beside its champion."""

    forecast: Forecast | None = None  # of the baseline
    improvement: Forecast | None = None  # of the champion over it
    advice: list[str] = field(default_factory=list)
    known: int = -1  # the steps that it ended with, and its limits [C]
    limits: FloatArray = field(default_factory=lambda: np.zeros(0))
    #: Whether a baseline was still the best policy when the file was saved; None if it had none.
    kept: bool | None = None

    def save(self, race: Race[Any], baseline: bool) -> Saved:
        """The same, with the record of the race."""
        return {
            "forecast": save_forecast(self.forecast),
            "improvement": save_forecast(self.improvement),
            "advice": self.advice,
            "known": self.known,
            "limits": self.limits,
            "kept": race.kept if baseline else self.kept,
            "duels": [list(duel) for duel in race.record[-_DUELS:]],
        }

    @staticmethod
    def restore(saved: Saved, task: Task, race: Race[Any]) -> Standing:
        """What ``save`` gave. A baseline that was beaten stays so."""
        kinds = int, str, str, int, float, str
        race.record = [
            Duel(*(kind(x) for kind, x in zip(kinds, duel, strict=True))) for duel in saved["duels"]
        ]
        kept = None if saved["kept"] is None else bool(checked(saved, "kept", bool))
        race.kept &= kept is not False
        return Standing(
            restore_forecast(saved["forecast"], task),
            restore_forecast(saved["improvement"], task, gain=True),
            [str(note) for note in saved["advice"]],
            int(checked(saved, "known", int)),
            np.asarray(saved["limits"], dtype=float),
            kept,
        )


# Forecasts.


def save_forecast(forecast: Forecast | None) -> FloatArray | None:
    """The mean, low and high of the reward and of each cost, and then the number of episodes."""
    if forecast is None:
        return None
    table = [[each.mean, each.low, each.high] for each in (forecast, *forecast.costs.values())]
    return np.append(table, forecast.episodes)


def restore_forecast(numbers: Any, task: Task, gain: bool = False) -> Forecast | None:
    """The forecast that ``save_forecast`` described. A ``gain`` is one over the baseline."""
    if numbers is None:
        return None
    signals = 1 + len(task.costs)
    numbers = checked({"forecasts": numbers}, "forecasts", float, 3 * signals + 1)
    return forecast_of(task, numbers[:-1].reshape(signals, 3), int(numbers[-1]), gain)


# Results.


def save_result(result: Result) -> Saved:
    """The model's name, the forecast, the policy and the solution.

    Under cost limits there is a solution for each part of the mixture.
    """
    saved = {"model": result.model, "forecast": save_forecast(result.forecast)}
    if not isinstance(result, LimitedResult):
        return saved | save_policy(result.policy) | {"solution": _save_solution(result.solution)}
    return saved | {
        "mixture": write_record(result.policy),
        "solutions": [_save_solution(part.solution) for part in result.parts],
        "prices": np.array([*result.solution.prices.values()]),
        "frontier": result.frontier,
        "mean": result.mean,
    }


def restore_result(saved: Saved, task: Task) -> Result:
    """The result that ``save_result`` described, after checking that it fits the task."""
    if task.costs:
        result: Result = _restore_limited(saved, task)
    else:
        result = _result(saved["model"], restore_policy(saved, task), saved["solution"], task)
    return replace(result, forecast=restore_forecast(saved["forecast"], task))


def _restore_limited(saved: Saved, task: Task) -> LimitedResult:
    """A result under cost limits, without its forecast."""
    mixture = read_record(MixedPolicy, saved["mixture"], Sizes(task))
    parts = [
        _result(saved["model"], policy, solution, task)
        for policy, solution in zip(mixture.parts, saved["solutions"], strict=True)
    ]
    signals = 1 + len(task.costs)
    prices = checked(saved, "prices", float, len(task.costs)).tolist()
    return mixed(
        parts,
        mixture.shares,
        mixture.weights,
        dict(zip(task.costs, prices, strict=True)),
        checked(saved, "frontier", float, len(saved["frontier"]), signals),
        checked(saved, "mean", float, signals),
    )


def _result(model: Any, policy: Policy, saved_solution: Saved, task: Task) -> Result:
    """The result of one deterministic policy, without a forecast."""
    if model not in models_behind(policy):
        raise ValueError("the stored model does not exist")
    return Result(_restore_solution(saved_solution, task), policy, model)


# Solutions.


def _save_solution(solution: Solution) -> Saved:
    """A solution without its prices. Only the basic rows have duals to keep.

    Rows that are states × actions are kept as "grid", which lists each state once. Any others are
    kept as "rows". One of the two is None.
    """
    grid = _as_grid(solution)
    rows = {
        "observations": solution.row_observations,
        "actions": solution.row_actions,
        "basic_rows": solution.basis.rows,
        "basic_weights": solution.basis.weights,
    }
    return {
        "weights": solution.weights,
        "duals": solution.duals[solution.basis.rows],
        "objective": solution.objective,
        "support": solution.support,
        "grid": grid,
        "rows": rows if grid is None else None,
    }


def _as_grid(solution: Solution) -> Saved | None:
    """The states, the actions of each, and the basic ones, if ``solution_on_states`` fits."""
    states = len(solution.weights)
    actions, remainder = divmod(len(solution.row_actions), states)
    if remainder or not actions:
        return None
    observations = solution.row_observations[::actions]
    states_of_basis, basic_actions = np.divmod(solution.basis.rows, actions)
    is_grid = (
        np.array_equal(states_of_basis, np.arange(states))
        and np.array_equal(solution.basis.weights, np.arange(states))
        and np.array_equal(solution.row_actions, np.tile(np.arange(actions), states))
        and np.array_equal(solution.row_observations, observations.repeat(actions, axis=0))
    )
    if not is_grid:
        return None
    return {"states": observations, "actions": actions, "basic_actions": basic_actions}


def _restore_solution(saved: Saved, task: Task) -> Solution:
    """The solution that ``_save_solution`` described."""
    weights = checked(saved, "weights", float, len(saved["weights"]))
    if not len(weights):
        raise ValueError("the stored basis is empty")
    basic_duals = checked(saved, "duals", float, len(saved["duals"]))
    if saved["grid"] is None:
        solution = _on_rows(saved["rows"], weights, basic_duals, task)
    else:
        solution = _on_grid(saved["grid"], weights, basic_duals, task)
    return replace(
        solution,
        objective=float(checked(saved, "objective", float)),
        support=float(checked(saved, "support", float)),
    )


def _on_grid(grid: Saved, weights: FloatArray, basic_duals: FloatArray, task: Task) -> Solution:
    """A solution whose rows are states × actions. Its objective and support are still 0."""
    states = checked(grid, "states", float, len(weights), task.dimension)
    actions = int(checked(grid, "actions", int))
    if actions > task.actions or len(basic_duals) != len(states):
        raise ValueError("the stored solution does not fit the stored rows")
    basic_actions = checked_indices(grid, "basic_actions", actions, len(states))
    no_mu = np.zeros(len(states))
    return solution_on_states(states, actions, basic_actions, weights, basic_duals, no_mu, 0)


def _on_rows(rows: Saved, weights: FloatArray, basic_duals: FloatArray, task: Task) -> Solution:
    """A solution whose rows are listed one by one. Its objective and support are still 0."""
    actions = checked_indices(rows, "actions", task.actions)
    basis = Basis(
        weights=checked_indices(rows, "basic_weights", len(weights)),
        rows=checked_indices(rows, "basic_rows", len(actions), len(basic_duals)),
    )
    duals = np.zeros(len(actions))
    duals[basis.rows] = basic_duals
    return Solution(
        weights=weights,
        basis=basis,
        objective=0,
        duals=duals,
        support=0,
        row_observations=checked(rows, "observations", float, len(actions), task.dimension),
        row_actions=actions,
    )
