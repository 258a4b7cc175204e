"""The default learner's result in a saved file, and the migration of format 1."""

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
from lp_resolve_agent.base.methods import MODELS
from lp_resolve_agent.candidates.mixture import LimitedResult, mixed
from lp_resolve_agent.lp import Basis
from lp_resolve_agent.policies.anchors import AnchorPolicy
from lp_resolve_agent.policies.mixed import MixedPolicy
from lp_resolve_agent.policies.network import NetworkPolicy
from lp_resolve_agent.policies.q_network import QPolicy
from lp_resolve_agent.policies.table import TabularPolicy
from lp_resolve_agent.training.race import Duel, Race
from lp_resolve_agent.training.roster import NETWORKS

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


def save_forecast(forecast: Forecast | None) -> FloatArray | None:
    """The mean, low and high of the reward and of each cost, and then the episodes."""
    if forecast is None:
        return None
    table = [[each.mean, each.low, each.high] for each in (forecast, *forecast.costs.values())]
    return np.append(table, forecast.episodes)


def restore_forecast(numbers: Any, task: Task, gain: bool = False) -> Forecast | None:
    if numbers is None:
        return None
    size = 3 * (1 + len(task.costs))
    numbers = np.append(numbers, [0] * (len(numbers) == size))  # before format 4, with no episodes
    numbers = checked({"forecasts": numbers}, "forecasts", float, size + 1)
    return forecast_of(task, numbers[:-1].reshape(-1, 3), int(numbers[-1]), gain)


def save_result(result: Result) -> Saved:
    """The solution, the policy and the forecast."""
    policy, solution, table = result.policy, result.solution, save_forecast(result.forecast)
    if isinstance(result, LimitedResult) and isinstance(policy, MixedPolicy):
        return {
            "parts": {str(place): save_result(part) for place, part in enumerate(result.parts)},
            "shares": policy.shares,
            "weights": policy.weights,
            "prices": np.array([*solution.prices.values()]),
            "frontier": result.frontier,
            "mean": result.mean,
            "forecast": table,
        }
    assert isinstance(policy, AnchorPolicy | TabularPolicy | NetworkPolicy | QPolicy)
    saved = {
        "model": result.model,
        "policy": policy.save(),
        "weights": solution.weights,
        "actions": solution.row_actions[solution.basis.rows],
        "duals": solution.duals[solution.basis.rows],
        "objective": solution.objective,
        "support": solution.support,
        "forecast": table,
    }
    if isinstance(policy, NetworkPolicy | QPolicy):  # whose rows are not all states × actions
        saved["rows"] = {
            "observations": solution.row_observations,
            "actions": solution.row_actions,
            "basic_rows": solution.basis.rows,
            "basic_weights": solution.basis.weights,
            "features": len(policy.weights),
        }
    return saved


def restore_result(saved: Saved, task: Task) -> Result:
    """What ``save_result`` gave, after checking that it fits the task."""
    forecast, signals = restore_forecast(saved["forecast"], task), 1 + len(task.costs)
    if not task.costs:
        return replace(_part(saved, task), forecast=forecast)
    parts = [_part(saved["parts"][str(place)], task) for place in range(len(saved["parts"]))]
    shares, weights = (checked(saved, name, float, len(parts)) for name in ("shares", "weights"))
    if shares.min() < 0 or abs(shares.sum() - 1) > 1e-6 or len({x.model for x in parts}) > 1:
        raise ValueError("the stored mixture is no distribution over policies of one model")
    numbers = checked(saved, "prices", float, len(task.costs)).tolist()
    prices = dict(zip(task.costs, numbers, strict=True))
    frontier = checked(saved, "frontier", float, len(saved["frontier"]), signals)
    mean = checked(saved, "mean", float, signals)
    return replace(mixed(parts, shares, weights, prices, frontier, mean), forecast=forecast)


def _part(saved: Saved, task: Task) -> Result:
    model = saved["model"]
    if model not in MODELS[1:]:
        raise ValueError("the stored model does not exist")
    weights = checked(saved, "weights", float, len(saved["weights"]))
    policy, solution = (_on_features if model in NETWORKS else _on_states)(saved, weights, task)
    objective, support = (float(checked(saved, name, float)) for name in ("objective", "support"))
    solution = replace(solution, objective=objective, support=support)
    return Result(solution, policy, model)


def _on_states(saved: Saved, weights: FloatArray, task: Task) -> tuple[Policy, Solution]:
    actions = checked_indices(saved, "actions", task.actions, len(weights))
    if not len(weights):
        raise ValueError("the stored basis is empty")
    kind = TabularPolicy if saved["model"] in ("table", "tree") else AnchorPolicy
    policy = kind.restore(saved["policy"], weights, task)
    duals = checked(saved, "duals", float, len(weights))
    solution = solution_on_states(policy.states, task.actions, actions, weights, duals, duals, 0)
    return policy, solution


def _on_features(saved: Saved, weights: FloatArray, task: Task) -> tuple[Policy, Solution]:
    rows, size = saved["rows"], len(saved["duals"])
    count = len(rows["actions"])
    basic = checked_indices(rows, "basic_rows", count, size)
    basis = Basis(checked_indices(rows, "basic_weights", len(weights)), basic)
    duals = np.zeros(count)
    duals[basis.rows] = checked(saved, "duals", float, size)
    observations = checked(rows, "observations", float, count, task.dimension)
    actions = checked_indices(rows, "actions", task.actions)
    kind = QPolicy if saved["model"] == "paired" else NetworkPolicy
    policy = kind.restore(saved["policy"], weights[: checked(rows, "features", int)], task)
    return policy, Solution(weights, basis, 0, duals, 0, observations, actions)
