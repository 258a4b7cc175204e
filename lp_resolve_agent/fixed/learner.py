"""The learner for given features, given rows, or a method other than the default."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import (
    Learner,
    ReplayBuffer,
    Result,
    Sampler,
    Saved,
    Solution,
    States,
    Steps,
    Task,
    best_allowed,
    checked,
    checked_indices,
)
from lp_resolve_agent.base.methods import Adaptive, Method, Plugin, Resolve
from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError, SolverError
from lp_resolve_agent.features import OneHot
from lp_resolve_agent.fixed.constraints import Constraints, Listed
from lp_resolve_agent.fixed.layout import Columns, Handles, Layout
from lp_resolve_agent.fixed.policy import RowPolicy, action_scores
from lp_resolve_agent.fixed.queries import RowQueries
from lp_resolve_agent.fixed.resolving import (
    adaptive,
    by_elimination,
    by_simplex,
    eliminates,
    identify,
    plugin,
    published,
)
from lp_resolve_agent.fixed.sample_average import SampleAverage
from lp_resolve_agent.fixed.selection import RowSelection, extended
from lp_resolve_agent.fixed.settings import FixedSettings
from lp_resolve_agent.fixed.support import fixed_support
from lp_resolve_agent.lp import Basis, Optimum, check_solver, check_weights
from lp_resolve_agent.play.behaviours import bursts, greedy
from lp_resolve_agent.play.player import Behaviour, Episode, Rollouts


class FixedRowsLearner(Learner):
    """Chooses rows, lets a method sample them, and turns the optimum into a policy."""

    def __init__(
        self,
        task: Task,
        rng: np.random.Generator,
        features: Any,
        constraints: Any,
        method: Method,
        settings: FixedSettings,
    ) -> None:
        self._task, self._rng, self._method, self._settings = task, rng, method, settings
        self._rollouts = Rollouts(task, rng)
        self._features = features
        if not (constraints is None or isinstance(constraints, Constraints)):
            constraints = _listed(constraints)
        self._selection = RowSelection(task, rng, self._features, constraints, settings)
        self._selection.check()
        if task.solver is not None:
            check_solver(task.solver)
        self._queries, self._steps = ReplayBuffer(task), ReplayBuffer(task)
        self._layout: Layout | None = None
        self._handles: Handles | None = None
        self._rows: SampleAverage | None = None  # can be built again from the layout and the steps
        self._pooled = 0  # the steps that are in the rows
        self._result: Result | None = None
        self._origin: object = None  # of the handles
        self._advice: str | None = None  # what the user must hear about the last solve

    @property
    def result(self) -> Result | None:
        return self._result

    def learn(self, sampler: Sampler) -> Iterator[Result]:
        if not sampler.remaining:
            return
        if sampler.generative:
            for optimum in self._spend(sampler):
                yield self._publish(optimum)
        else:
            size = -(-sampler.remaining // self._settings.online_rounds)
            while sampler.remaining:
                known = len(self._steps)
                for batch in self._rollouts.play(sampler, self._behaviour(), size):
                    self.observe(batch)
                if (result := self._after_playing(sampler)) is not None:
                    yield result
                if len(self._steps) == known:
                    break
        if self._advice:
            warnings.warn(self._advice, stacklevel=4)

    def observe(self, transitions: Steps) -> None:
        self._steps.add(transitions)

    def update(self) -> None:
        if len(self._steps) or len(self._queries):
            self._publish(self._solve_known())
            if self._advice:
                warnings.warn(self._advice, stacklevel=3)

    def explore(self, observation: FloatArray, mask: BoolArray | None) -> int:
        masks, episode = None if mask is None else mask[None], Episode((0, 1), np.inf)
        return int(best_allowed(self._behaviour()(observation[None], masks, [episode]), masks)[0])

    def _behaviour(self) -> Behaviour:
        guide = None if self.policy is None else greedy(self.policy)
        return bursts(guide, self._task.actions, np.inf, self._rng)

    def _after_playing(self, sampler: Sampler) -> Result | None:
        try:
            return self._publish(self._solve_known()) if len(self._steps) else None
        except SolverError:
            if not sampler.remaining:
                raise
            return None  # more steps may mend it

    def _spend(self, sampler: Sampler) -> Iterator[Optimum]:
        queries, method = self._prepare(sampler), self._method
        strict = self._selection.constraints is not None
        if isinstance(method, Resolve):
            yield from published(queries, strict, method)
            return
        rows = queries.rows
        if self._selection.shrinks and rows.anchors is None:
            # If one sample settles a row, what is left is spent on new rows.
            queries.evenly(np.maximum(3 - rows.counts[queries.open], 0).sum())
            if sampler.remaining >= 2 * len(rows.counts) and rows.is_deterministic():
                with contextlib.suppress(SolverError):  # so that rollouts go where the policy does
                    yield identify(queries, strict=False)
                self._select(sampler, 1)
                queries = self._row_queries(sampler)
        if isinstance(method, Adaptive):
            yield from adaptive(queries, strict, method)
        else:
            yield from plugin(queries, strict)

    def _solve_known(self) -> Optimum:
        """Steps cannot be taken again, so there is no resolving: every method only identifies."""
        layout, selection, method = self._layout, self._selection, self._method
        if layout is None or (not layout.budget and selection.follows_steps):
            known = self._steps if len(self._steps) else self._queries
            self._use(selection.for_steps(known.all()), None)
        if eliminates(method):
            return by_elimination(self._current_rows(), method, strict=False)
        return by_simplex(self._current_rows(), strict=False)

    def _prepare(self, sampler: Sampler) -> RowQueries:
        """Choose the rows, or go on with those that there are."""
        old, selection = self._layout, self._selection
        if sampler.origin is not self._origin:
            self._origin, self._handles = sampler.origin, None
        if old is not None and old.budget and self._handles is None:
            self._handles = selection.handles(old, sampler)
        outgrown = old is not None and selection.shrinks and sampler.remaining >= 2 * old.budget
        if self._handles is None or outgrown:
            resolving = not isinstance(self._method, Plugin)
            samples = self._settings.default_samples
            self._select(sampler, samples if self._features else 1 + resolving)
        queries = self._row_queries(sampler)
        empty = np.count_nonzero(queries.rows.counts[queries.open] == 0)
        if not selection.shrinks and empty > sampler.remaining > 0:
            raise InvalidValueError(
                f"Trying each action once in each state of constraints= takes at least {empty:,} "
                f"steps, and {sampler.remaining:,} were left after the self-check and other "
                "setting up. Call this agent's learn() again with that budget or more, or choose "
                "fewer states."
            )
        return queries

    def _select(self, sampler: Sampler, samples: int) -> None:
        old, selection, budget = self._layout, self._selection, sampler.remaining
        chosen = selection.for_queries(sampler, samples, budget, None)
        if chosen is None:
            chosen = selection.for_queries(sampler, samples, budget, self._visit(sampler, samples))
        assert chosen is not None
        layout, handles = chosen
        if old is not None and old.budget and self._features is not None:
            layout, handles = extended(layout, handles, old)
            handles = selection.handles(layout, sampler) or handles
        self._use(layout, handles)

    def _visit(self, sampler: Sampler, samples: int) -> States:
        """The states that some episodes step from."""
        rollouts, steps = self._rollouts, self._selection.visits_wanted(sampler.remaining, samples)
        rollouts.restart(sampler)
        length, rollouts.visited = min(rollouts.longest(sampler), 200) / 2, []
        for batch in rollouts.query(sampler, self._behaviour(), steps, length, keep=steps):
            self._queries.add(batch)
        visited, rollouts.visited = rollouts.states() if rollouts.visited else sampler.starts(1), []
        return visited

    def _row_queries(self, sampler: Sampler) -> RowQueries:
        assert self._handles is not None
        rows, settings = self._current_rows(), self._settings
        if eliminates(self._method):
            check_weights(rows.columns.size)
        return RowQueries(sampler, self._rng, rows, self._handles, self._queries, settings)

    def _use(self, layout: Layout, handles: Handles | None) -> None:
        self._layout, self._handles, self._rows = layout, handles, None

    def _current_rows(self) -> SampleAverage:
        """The rows, with every transition in them."""
        assert self._layout is not None
        rows, self._rows = self._rows, None  # if the user's function fails, none are half built
        steps = self._steps.all()
        if rows is None:
            rows = SampleAverage(self._task, self._layout, self._features, self._settings)
            rows.pool(self._queries.all(), exact=bool(self._layout.budget))
            self._pooled = 0
        rows.pool(steps, exact=False, start=self._pooled)
        self._rows, self._pooled = rows, len(steps)
        return rows

    def _publish(self, optimum: Optimum) -> Result:
        rows = self._current_rows()
        basic = optimum.basis.rows[optimum.basis.rows < len(rows.counts)]
        self._advice = _advice_on(rows, optimum)
        slack, errors = rows.program().slack(optimum.weights), rows.errors(optimum.weights)
        tabular = self._features is None or isinstance(self._features, OneHot)
        smooth = not (tabular and self._task.integer.all())  # labels have no neighbours
        noise = np.zeros(len(slack)) if errors is None else errors
        scores = action_scores(rows, slack, noise, smooth, self._settings)
        unit = rows.unit or 1.0
        return self._adopt(
            rows.layout,
            rows.columns,
            scores * unit,
            rows.anchors is not None and np.array_equal(rows.anchors, range(rows.columns.size)),
            weights=optimum.weights * unit,
            basis=replace(optimum.basis, rows=basic),
            objective=optimum.objective * unit,
            duals=optimum.duals[: len(rows.counts)],
            support=0.0 if errors is None else fixed_support(rows, basic, slack, errors),
        )

    def _adopt(
        self, layout: Layout, columns: Columns, scores: FloatArray, lattice: bool, **solved: Any
    ) -> Result:
        states, actions = scores.shape
        policy = RowPolicy(layout, columns, solved["weights"].copy(), scores, lattice)
        solution = Solution(
            row_observations=layout.observations.repeat(actions, axis=0),
            row_actions=np.tile(np.arange(actions), states),
            **solved,
        )
        self._result = Result(solution, policy, None)
        return self._result

    def save(self) -> Saved:
        saved: Saved = {"queries": self._queries.save(), "steps": self._steps.save()}
        if self._layout is not None:
            saved["layout"] = self._layout.save()
        policy, solution = self.policy, self.solution
        if isinstance(policy, RowPolicy) and solution is not None:
            saved["solved"] = {
                "layout": policy.layout.save(),
                "scores": policy.scores,
                "lattice": policy.lattice,
                "weights": policy.weights,
                "basic_weights": solution.basis.weights,
                "basic_rows": solution.basis.rows,
                "objective": solution.objective,
                "duals": solution.duals,
                "support": solution.support,
            }
        return saved

    def restore(self, saved: Saved) -> None:
        self._queries.restore(saved["queries"])
        self._steps.restore(saved["steps"])
        if "layout" in saved:
            self._use(Layout.restore(saved["layout"], self._task), None)
        if "solved" not in saved:
            return
        solved = saved["solved"]
        layout = Layout.restore(solved["layout"], self._task)
        columns, rows = layout.columns(self._features), layout.allowed.size
        if len(solved["weights"]) != columns.size:
            raise InvalidValueError(
                f"The agent learned {len(solved['weights'])} weights, and these features are "
                f"{columns.size}. Pass the features that it was trained with."
            )
        basic = checked_indices(solved, "basic_rows", rows)
        basis = Basis(checked_indices(solved, "basic_weights", columns.size), basic)
        if (lattice := bool(checked(solved, "lattice", bool))) and columns.size != len(layout.mu):
            raise ValueError("the stored solution does not fit the stored rows")
        self._adopt(
            layout,
            columns,
            checked(solved, "scores", float, *layout.allowed.shape),
            lattice,
            weights=checked(solved, "weights", float, columns.size),
            basis=basis,
            objective=float(checked(solved, "objective", float)),
            duals=checked(solved, "duals", float, rows),
            support=float(checked(solved, "support", float)),
        )


def _advice_on(rows: SampleAverage, optimum: Optimum) -> str | None:
    cure = "Learn with a larger budget, pass fewer features, or more states as constraints=."
    if optimum.duals[len(rows.counts) :].any():  # the floor holds it up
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


def _listed(constraints: Any) -> Listed:
    if not isinstance(constraints, list | tuple | range | np.ndarray):
        raise InvalidTypeError(
            f"constraints must be None, Grid(...), Sampled(...), Listed(...) or an array of "
            f"observations, not {constraints!r}."
        )
    return Listed(constraints)
