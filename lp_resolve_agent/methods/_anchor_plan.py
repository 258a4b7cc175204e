"""One solve: place anchors, estimate their rows, and identify the basis."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.features._chart import Chart, unroll
from lp_resolve_agent.features._neighbours import Neighbours
from lp_resolve_agent.lp._pivoting import occupancy, solve_interpolating
from lp_resolve_agent.methods._anchor_model import Model, action_codes
from lp_resolve_agent.methods._anchor_placement import draw_chart, spread_out
from lp_resolve_agent.methods._anchor_rows import Rows, estimate_rows
from lp_resolve_agent.methods._base import Saved, Task, Transitions
from lp_resolve_agent.methods._solution import Solution, interpolating_solution
from lp_resolve_agent.methods._tabular_counts import checked
from lp_resolve_agent.policy import AnchorPolicy

_SEEKING_GAMMA = 0.97
_TOLERANCE = 1e-4
RECENT = 1.0
UNSURE = 0.0


@dataclass(frozen=True)
class Plan:
    """A solved LP on S anchors, and a second one, on the same rows, that seeks new ground."""

    chart: Chart
    anchors: FloatArray  # [S, d] as observations
    allowed: BoolArray  # [S, A] which rows there are
    action_values: FloatArray  # [S, A] where there is no row, the anchor's lowest
    seeking_values: FloatArray  # [S, A]
    mu: FloatArray  # [S]
    visits: FloatArray  # [S] the duals of the basic rows
    support: float
    flat: bool  # no anchor is worth more than another: no reward has been found to go for

    @cached_property
    def neighbours(self) -> Neighbours:
        return Neighbours(self.chart(self.anchors))

    @cached_property
    def policy(self) -> AnchorPolicy:
        return AnchorPolicy(self.chart, self.neighbours, self.action_values)

    @cached_property
    def seeker(self) -> AnchorPolicy:
        return AnchorPolicy(self.chart, self.neighbours, self.seeking_values)

    @cached_property
    def solution(self) -> Solution:
        action_values = np.where(self.allowed, self.action_values, -np.inf)
        return interpolating_solution(
            self.anchors, action_values, self.mu, self.visits, self.support
        )

    def save(self) -> Saved:
        saved = {field.name: getattr(self, field.name) for field in fields(self)}
        return saved | {"chart": dict(vars(self.chart))}

    @staticmethod
    def restore(saved: Saved, task: Task) -> Plan:
        """What ``save`` gave, after checking that it fits the task."""
        frequencies = checked(saved["chart"], "frequencies", (task.dimension,), float)
        width = unroll(frequencies[None], frequencies).shape[1]
        count, axes = len(saved["anchors"]), np.shape(saved["chart"]["matrix"])[-1:]
        table = (count, task.actions)
        allowed = checked(saved, "allowed", table, bool)
        if not (count and axes and 0 < axes[0] <= width and allowed.any(axis=1).all()):
            raise ValueError("the plan has no anchors, no axes, or an anchor with no row")
        centre = checked(saved["chart"], "centre", (width,), float)
        return Plan(
            Chart(frequencies, centre, checked(saved["chart"], "matrix", (width, *axes), float)),
            checked(saved, "anchors", (count, task.dimension), float),
            allowed,
            checked(saved, "action_values", table, float),
            checked(saved, "seeking_values", table, float),
            checked(saved, "mu", (count,), float),
            checked(saved, "visits", (count,), float),
            float(checked(saved, "support", (), float)),
            bool(saved["flat"]),
        )


def make_plan(
    task: Task,
    steps: Transitions,
    count: int,
    previous: Plan | None,
    solver: str | None,
    rng: np.random.Generator,
) -> Plan:
    """Solve on up to ``count`` anchors, starting from the values of the previous plan."""
    chart = draw_chart(task, steps, action_codes(task, steps), rng)
    chosen = _place(chart, steps, count, previous, rng)
    observations = steps.observations[chosen]
    anchors = Neighbours(chart(observations))
    model = Model(task, chart, steps, rng)
    make_plan.model = model
    rows = estimate_rows(model, anchors, task.actions)
    allowed = _allowed(task, steps, chosen)
    rewards = np.where(allowed, rows.rewards, -np.inf)
    start = None if previous is None else previous.policy.value(observations)
    optimum = solve_interpolating(rows.successors, rewards, task.gamma, start, _TOLERANCE)
    novelty = np.where(allowed, rows.novelty**2, -np.inf)
    seeking = solve_interpolating(rows.successors, novelty, _SEEKING_GAMMA, None, 1e-2)
    mu = _start_weights(chart, anchors, steps)
    visits = occupancy(rows.successors, optimum.actions, task.gamma, mu, 1e-3)
    going = steps.rewards[~steps.terminated] if not steps.terminated.all() else steps.rewards
    one_step = max(np.ptp(going), 0.5 * np.abs(going).max())
    return Plan(
        chart=chart,
        anchors=observations,
        allowed=allowed,
        action_values=_filled(optimum.action_values),
        seeking_values=_filled(seeking.action_values),
        mu=mu,
        visits=visits,
        support=_support(rows, optimum.action_values, visits),
        flat=bool(np.ptp(optimum.values) <= one_step),
    )


def _place(
    chart: Chart, steps: Transitions, count: int, previous: Plan | None, rng: np.random.Generator
) -> IntArray:
    candidates = np.arange(len(steps))
    if len(steps) > 8 * count:
        candidates = np.sort(rng.permutation(candidates)[: 8 * count])
    observations = steps.observations[candidates]
    bonus = RECENT * (candidates / len(steps)) ** 2
    return candidates[spread_out(chart(observations), count, rng, bonus)]


def _allowed(task: Task, steps: Transitions, chosen: IntArray) -> BoolArray:
    """An anchor has a row for each action that its mask allows and that anything is known of."""
    known = np.bincount(steps.actions, minlength=task.actions) > 0
    allowed = np.tile(known | (task.controls is not None), (len(chosen), 1))
    if steps.masks is not None:
        allowed &= steps.masks[chosen]
    allowed[np.arange(len(chosen)), steps.actions[chosen]] |= ~allowed.any(axis=1)
    return allowed


def _start_weights(chart: Chart, anchors: Neighbours, steps: Transitions) -> FloatArray:
    """μ [S]: where episodes began, or all anchors alike if that is not known."""
    size = len(anchors.points)
    if not steps.first.any():
        return np.full(size, 1 / size)
    weights, indices, _ = anchors.interpolate(chart(steps.observations[steps.first][-500:]))
    return np.bincount(indices.ravel(), weights.ravel(), size) / len(weights)


def _filled(action_values: FloatArray) -> FloatArray:
    present = np.isfinite(action_values)
    lowest = np.where(present, action_values, np.inf).min(axis=1, keepdims=True)
    return np.where(present, action_values, lowest)


def _support(rows: Rows, action_values: FloatArray, visits: FloatArray) -> float:
    """The share of the occupancy at which the basic row leads by more than its estimate's error."""
    if action_values.shape[1] < 2:
        return 1.0
    values = action_values.max(axis=1)
    values = values - values.mean()
    mass = rows.successors @ np.ones(len(values)) + 1e-300
    variance = (rows.successors @ values**2) / mass - ((rows.successors @ values) / mass) ** 2
    errors = np.sqrt(np.maximum(variance, 0)).reshape(rows.doubt.shape) * rows.doubt
    ranked = np.sort(action_values, axis=1)
    clear = ranked[:, -1] - ranked[:, -2] > errors.mean(axis=1) + 1e-9 * np.abs(ranked[:, -1])
    return min(1.0, float(visits @ clear / visits.sum()))
