"""An optimum on fixed rows as a proposal, the advice that goes with it, and its saved form."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Proposal, Saved, Solution, Task, checked, checked_indices
from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.fixed.layout import FeatureChoice, Layout
from lp_resolve_agent.fixed.policy import RowPolicy, action_scores
from lp_resolve_agent.fixed.sample_average import SampleAverage
from lp_resolve_agent.fixed.settings import FixedSettings
from lp_resolve_agent.fixed.support import fixed_support
from lp_resolve_agent.lp import Basis, Optimum


def proposal_of(
    rows: SampleAverage, optimum: Optimum, smooth: bool, settings: FixedSettings
) -> Proposal:
    """The policy and the solution of an optimum, in real rewards and without the rows of a floor.

    If ``smooth``, the states nearby have a say in each state's action.
    """
    row_count = len(rows.counts)
    basic_rows = optimum.basis.rows[optimum.basis.rows < row_count]
    slack = rows.program().slack(optimum.weights)
    errors = rows.errors(optimum.weights)
    if errors is None:
        scores = action_scores(rows, slack, np.zeros(row_count), smooth, settings)
        support = 0.0
    else:
        scores = action_scores(rows, slack, errors, smooth, settings)
        support = fixed_support(rows, basic_rows, slack, errors)
    on_anchors = rows.anchors is not None and np.array_equal(rows.anchors, range(rows.columns.size))
    weights = optimum.weights * rows.unit
    return _proposal(
        RowPolicy(
            rows.task.actions, rows.layout, rows.columns, weights, scores * rows.unit, on_anchors
        ),
        basis=replace(optimum.basis, rows=basic_rows),
        objective=optimum.objective * rows.unit,
        duals=optimum.duals[:row_count],
        support=support,
    )


def advice_on(rows: SampleAverage, optimum: Optimum) -> str | None:
    """A warning for the user if the optimum is not to be trusted."""
    cure = "Learn with a larger budget, pass fewer features, or more states as constraints=."
    rests_on_floor = optimum.duals[len(rows.counts) :].any()
    if rests_on_floor:
        return (
            f"The steps do not determine all {rows.columns.size:,} weights of the features: the "
            f"{np.count_nonzero(rows.counts):,} pairs of a state and an action that were tried are "
            "too few to bound the LP. The agent has assumed the worst return for what is left "
            f"open, so the policy may be poor. {cure}"
        )
    if rows.sinks(optimum.weights):
        return (
            "The features fit the steps badly: they value some state far below the least return "
            f"that any policy can have, so the policy may be poor. {cure}"
        )
    return None


def save_solved(policy: RowPolicy, solution: Solution) -> Saved:
    """What a file keeps of a proposal."""
    return {
        "layout": policy.layout.save(),
        "scores": policy.scores,
        "lattice": policy.on_anchors,
        "weights": policy.weights,
        "basic_weights": solution.basis.weights,
        "basic_rows": solution.basis.rows,
        "objective": solution.objective,
        "duals": solution.duals,
        "support": solution.support,
    }


def restore_solved(saved: Saved, task: Task, features: FeatureChoice) -> Proposal:
    """The proposal that ``save_solved`` described, once it is known to fit the features."""
    layout = Layout.restore(saved["layout"], task)
    columns = layout.columns(features)
    row_count = layout.allowed.size
    if len(saved["weights"]) != columns.size:
        raise InvalidValueError(
            f"The agent learned {len(saved['weights'])} weights, and these features are "
            f"{columns.size}. Pass the features that it was trained with."
        )
    basic_rows = checked_indices(saved, "basic_rows", row_count)
    basic_weights = checked_indices(saved, "basic_weights", columns.size)
    on_anchors = bool(checked(saved, "lattice", bool))
    if on_anchors and columns.size != len(layout.mu):
        raise ValueError("the stored solution does not fit the stored rows")
    scores = checked(saved, "scores", float, *layout.allowed.shape)
    weights = checked(saved, "weights", float, columns.size)
    return _proposal(
        RowPolicy(task.actions, layout, columns, weights.copy(), scores, on_anchors),
        basis=Basis(basic_weights, basic_rows),
        objective=float(checked(saved, "objective", float)),
        duals=checked(saved, "duals", float, row_count),
        support=float(checked(saved, "support", float)),
    )


def _proposal(
    policy: RowPolicy, basis: Basis, objective: float, duals: FloatArray, support: float
) -> Proposal:
    """The policy, with a solution that lists each of its rows."""
    states, actions = policy.scores.shape
    solution = Solution(
        weights=policy.weights.copy(),  # The user may change these without harm to the policy.
        basis=basis,
        objective=objective,
        duals=duals,
        support=support,
        row_observations=policy.layout.observations.repeat(actions, axis=0),
        row_actions=np.tile(np.arange(actions), states),
    )
    return Proposal(solution, policy, None)
