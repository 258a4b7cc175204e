"""The candidate with a model that generalises: the LP on anchors."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import (
    Policy,
    Result,
    Sampler,
    Solution,
    Steps,
    Task,
    Vertex,
    best_allowed,
    solution_on_states,
)
from lp_resolve_agent.base.codes import action_codes
from lp_resolve_agent.candidates.anchors.exploration import AnchorCollector
from lp_resolve_agent.candidates.anchors.model.step_model import StepModel
from lp_resolve_agent.candidates.anchors.pessimism import (
    interpolation_gains,
    with_hazard,
    within_episodes,
)
from lp_resolve_agent.candidates.anchors.placement import anchor_count, bag_count, place_anchors
from lp_resolve_agent.candidates.anchors.rows import (
    AnchorRows,
    anchor_support,
    interpolated_rows,
    with_own_steps,
)
from lp_resolve_agent.candidates.anchors.smoothing import fit_scores
from lp_resolve_agent.candidates.candidate import Candidate, Column, Planner, Shared
from lp_resolve_agent.candidates.hyperparameters import Hyperparameters
from lp_resolve_agent.features import fit_embedding
from lp_resolve_agent.planning.average import criterion_of
from lp_resolve_agent.policies.anchors import AnchorPolicy, LocalLinear


class Anchors(Candidate):
    """A smooth or a local model. With a ``concentration``, it is a prior for each row's steps."""

    name = "anchors"

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        self.concentration: float | None = None
        self._collector = AnchorCollector(
            self.task, shared.rollouts, self.settings.anchors.exploration, shared.rng
        )

    def explore(self, sampler: Sampler, left: int) -> Iterator[Steps]:
        self._collector.length, steps = (
            self.length(sampler),
            self.shared.round(left, self.settings.recipe.growth),
        )
        return self._collector.collect(sampler, self.shared.latest, steps)

    def practice(self) -> int:
        recipe = self.settings.recipe
        return int(recipe.practice * recipe.growth * self.shared.known)

    def length(self, sampler: Sampler) -> float:
        rollouts = self.shared.rollouts
        length = max(rollouts.length, self._implied_length()) or np.inf
        return min(length, rollouts.longest(sampler), rollouts.horizon)

    def propose(self, final: bool) -> Result:
        """The last solve of a run has the task's solver, and as many anchors as steps are worth."""
        shared, last = self.shared, self.shared.latest
        bags = _bags(shared, shared.all(), last, self.concentration, final)
        terms = (
            self.concentration is not None,
            shared.rollouts.horizon,
            self.task.solver if final else None,
        )
        return _plan(self.task, bags, last.policy if last else None, *terms, self.settings)

    def on_first(self, count: int) -> Result:
        """A plain solve that knows only so many steps, so that the others can judge its model."""
        bags = _bags(self.shared, self.shared.all()[:count], None, None, False)
        return _plan(self.task, bags, None, False, np.inf, None, self.settings)

    def plan(self, final: bool, prices: FloatArray | None, horizon: float) -> Planner:
        """One model and one set of anchors serve all columns."""
        task, settings, steps, last = (
            self.task,
            self.settings,
            self.shared.all(),
            self.shared.latest,
        )
        rows = next(_bags(self.shared, steps, last, self.concentration, False))
        solver, prior = task.solver if final else None, self.concentration is not None
        before = last.policy if last else None

        def best(prices: FloatArray) -> Column:
            nonlocal before
            priced = replace(rows, rewards=rows.rewards - rows.costs @ prices)
            found = _plan(task, [priced], before, prior, horizon, solver, settings)
            before = policy = found.policy

            def settle() -> Result:
                assert found.vertex is not None and isinstance(policy, AnchorPolicy)
                criterion = criterion_of(task, settings.recipe.tolerance)
                vertex = criterion.hold(rows, found.vertex.actions, found.vertex.values)
                solution = _solution(task, rows, vertex, found.solution.support)
                return Result(solution, policy.with_values(solution.weights), found.model)

            return Column(policy, found, settle)

        return Planner(best, rows.model, steps.usual_prices, len(steps))


def _bags(
    shared: Shared,
    steps: Steps,
    last: Result | None,
    concentration: float | None,
    several: bool,
) -> Iterator[AnchorRows]:
    """Fit a model, and give its rows on each set of anchors."""
    task, starts, settings, rng = shared.task, shared.starts(), shared.settings, shared.rng
    previous = last.rows.model if last and isinstance(last.rows, AnchorRows) else None
    ends = steps.observations, steps.next_observations
    embedding = fit_embedding(
        *ends, action_codes(task, steps), steps.signals, steps.terminated, rng
    )
    size = embedding.matrix.shape[1]
    count = anchor_count(len(steps), size, task.actions, settings.anchors.rows)
    resolution = min(count ** (-1 / size), settings.anchors.rows.coarsest)
    model = StepModel(task, embedding, steps, previous, resolution, settings.anchors.model, rng)
    before, bags = (
        last.policy if last else None,
        bag_count(len(steps), model.manifold.dimension, settings.anchors.rows),
    )
    for _ in range(bags if several else 1):
        anchors = place_anchors(model, steps, starts, before, settings.anchors.rows, rng)
        rows = interpolated_rows(task, model, anchors, steps, starts, settings.anchors.rows)
        yield rows if concentration is None else with_own_steps(rows, steps, concentration)


def _plan(
    task: Task,
    bags: Iterable[AnchorRows],
    before: Policy | None,
    prior: bool,
    horizon: float,
    solver: str | None,
    settings: Hyperparameters,
) -> Result:
    """Solve each set of rows with pessimism, and pool their policies."""
    tolerance, fits = settings.recipe.tolerance, []
    criterion, rough = criterion_of(task, tolerance), criterion_of(task, 30 * tolerance)
    for rows in bags:
        start = rows.potential + (before.value(rows.observations) if before else 0.0)
        if any(settings.anchors.rows.hazards):
            start = rough.optimise(rows, start).values
            rows = with_hazard(rows, start, settings.anchors.rows)
        planned = rows if task.average else within_episodes(rows, horizon)
        if settings.anchors.rows.interpolation_penalty:
            start = criterion.optimise(planned, start).values
            gains = interpolation_gains(planned, start)
            rows, planned = (
                replace(each, rewards=each.rewards - gains) for each in (rows, planned)
            )
        optimum = criterion.optimise(planned, start, solver)

        duration = 0.0 if prior and rows.model.manifold.gaps.all() else rows.durations.mean()
        fits.append(
            fit_scores(rows.anchors, optimum.action_values, duration, settings.anchors.policy)
        )

    scores, model = LocalLinear.pooled(fits), rows.model
    actions = best_allowed(scores(rows.anchors.points), np.isfinite(rows.rewards))
    vertex = criterion.hold(rows, actions, optimum.values)
    solution = _solution(task, rows, vertex, anchor_support(rows, vertex))
    policy = AnchorPolicy(model.embedding, rows.anchors, solution.weights, scores)
    kind = "smooth-table" if prior else "local" if model.local else "smooth"
    return Result(solution, policy, kind, rows, vertex)


def _solution(task: Task, rows: AnchorRows, vertex: Vertex, support: float) -> Solution:
    basis = vertex.actions, vertex.values - rows.potential, vertex.duals, rows.mu
    solution = solution_on_states(rows.observations, task.actions, *basis, support)
    if task.average:
        return replace(solution, objective=criterion_of(task).objective(rows, vertex))
    return solution
