"""The three ways to spend a budget on fixed rows. Each yields its optima, and the last is final.

Published resolving is Algorithms 1 to 3 of Jiang, Ye and Zong (2025). Adaptive resolving never
commits to a basis that the data does not support. Of many noisy rows, those that bind are mostly
those whose noise made them look tight, so the estimated LP overstates the value. Four things work
against that. The rows of a state are sampled on common noise, so that none is luckier than its
rivals. While searching, each row may be broken by its standard error, so that a row with few
samples cannot hold the basis. Samples go to the rows that might bind. And resolving, on fresh
noise, measures the bias that is left.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base.methods import Adaptive, Method, Resolve
from lp_resolve_agent.errors import SolverError
from lp_resolve_agent.fixed.queries import RowQueries
from lp_resolve_agent.fixed.sample_average import SampleAverage
from lp_resolve_agent.lp import (
    Basis,
    Optimum,
    Program,
    UnboundedError,
    confidence_radius,
    eliminate,
    occupancy,
    resolve,
    solve,
    solve_interpolating,
)

# The adaptive method's shares, tuned on the noisy car, the queue and the network.
EVEN = 0.2  # of the budget, spread over all rows at the start
CHECKS, CHECK = 6, 0.015  # short last stages, in which no row may be broken; of the budget, each
RESOLVING, RIVALS = 0.2, 0.2  # of each other stage: for the basic rows; for the policy
# The measured bias reaches from above the true optimum to the basis's true vertex, which is below
# it and breaks rows. Only this share is taken off, of the part that is beyond doubt.
CORRECTED = 0.24
STAGES_PER_POLICY = 6


def plugin(queries: RowQueries, strict: bool) -> Iterator[Optimum]:
    """Spend the budget evenly, and take the estimated LP for the true one."""
    queries.evenly(queries.sampler.remaining)
    yield identify(queries, strict)


def published(queries: RowQueries, strict: bool, method: Resolve) -> Iterator[Optimum]:
    """Take K·N_I queries to identify a basis (I, J), and |J|·(N + 1) for N rounds on it.

    Samples from before this call, which the publication does not have, keep their weight.
    """
    sampler, rows, before = queries.sampler, queries.rows, queries.rows.counts.copy()
    count = max(1, int(queries.open.sum()))
    samples = round(method.identification_share * sampler.remaining / count)
    samples = min(samples, (sampler.remaining - 1) // count)
    queries.evenly(samples * count or int((rows.counts[queries.open] == 0).sum()))
    if eliminates(method):
        optimum = by_elimination(rows, method, strict)
    else:
        optimum = identify(queries, strict)
    yield optimum

    live = optimum.basis.rows[queries.queried_rows(optimum)]
    if not (len(live) and len(optimum.basis.weights) and sampler.remaining):
        return
    if sampler.remaining < 2 * len(live):
        warnings.warn(
            f"Resolving was skipped: it needs {2 * len(live):,} steps, two for each binding row, "
            f"and only {sampler.remaining:,} were left. The policy is the plug-in answer from the "
            "steps so far. Learn with a larger budget, or choose fewer states with constraints=.",
            stacklevel=5,
        )
        return
    draw = queries.basic_draws(optimum)
    history, rounds = draw(1), sampler.remaining // len(live)
    if not rounds:  # the run was stopped
        return
    radius = 2 * float(np.abs(optimum.weights).sum())
    if method.radius is not None:
        radius = method.radius / (rows.unit or 1.0)
    mean, known = resolve(draw, rounds, radius, (*history, 1)), int(np.median(before[live]))
    identified = optimum.weights[optimum.basis.weights]
    weights = np.zeros(len(optimum.weights))
    weights[optimum.basis.weights] = mean + (identified - mean) * known / (known + rounds)
    yield replace(optimum, weights=weights, objective=float(rows.objective @ weights))


def adaptive(queries: RowQueries, strict: bool, method: Adaptive) -> Iterator[Optimum]:
    """In each stage: identify the basis again, resolve on it, and sample the rows in doubt."""
    sampler, rows, paired = queries.sampler, queries.rows, queries.paired()
    check = int(CHECK * sampler.remaining)
    twice = np.maximum(2 - rows.counts[queries.open], 0).sum()
    paired.evenly(max(int(EVEN * sampler.remaining), twice))
    best = _attempt(queries, None)
    falls = np.zeros(0)  # of the objective on fresh samples, in the basic rows' standard errors

    for stage in range(method.stages):
        steps = (sampler.remaining - CHECKS * check) // (method.stages - stage)
        if steps <= 0:
            continue
        if best is not None and stage % STAGES_PER_POLICY == 0:
            yield best
        errors = None if best is None else rows.errors(best.weights)
        best, end = _attempt(queries, best, errors), sampler.remaining - steps
        spread = 0.0 if best is None or errors is None else best.duals[: len(errors)] @ errors
        if method.resolving and best is not None and spread:
            falls = np.append(falls, queries.fresh_falls(best, int(RESOLVING * steps)) / spread)
        weights = best.weights if best else None
        paired.in_doubt(weights, int(RIVALS * steps), rivals=True)
        paired.in_doubt(weights, sampler.remaining - end)

    for left in range(CHECKS, 0, -1):
        if sampler.remaining:
            best = _attempt(queries, best)
            queries.in_doubt(best.weights if best else None, -(-sampler.remaining // left))

    best = identify(queries, strict, best)
    errors = rows.errors(best.weights)
    bias = falls.mean() - 2 * falls.std() / math.sqrt(len(falls) - 1) if len(falls) > 1 else 0.0
    if bias > 0 and errors is not None:
        best = identify(queries, strict, best, min(CORRECTED * bias, 1.0) * errors)
    yield best


def identify(
    queries: RowQueries,
    strict: bool,
    start: Optimum | None = None,
    relaxation: FloatArray | None = None,
) -> Optimum:
    """The optimum of the estimated LP, in which each row may be broken by its relaxation [K].

    If ``strict``, the user chose the rows, and should hear if they are too few.
    """
    strict = strict and bool(queries.rows.counts[queries.open].all())
    return by_simplex(queries.rows, strict, start, relaxation)


def eliminates(method: Method) -> TypeGuard[Resolve]:
    """Whether the method identifies a basis by elimination."""
    return isinstance(method, Resolve) and method.identification == "elimination"


def by_simplex(
    rows: SampleAverage,
    strict: bool,
    start: Optimum | None = None,
    relaxation: FloatArray | None = None,
) -> Optimum:
    """Or by policy iteration, where that is the same. Unless ``strict``, an anchor with no row may
    be worth 0."""
    solver, covered = rows.task.solver, rows.sampled.any(axis=1).sum() >= rows.columns.size

    def find(program: Program) -> Optimum:
        if relaxation is not None:
            padded = np.pad(relaxation, (0, len(program.rewards) - len(relaxation)))
            program = replace(program, rewards=program.rewards - padded)
        plain = len(program.rewards) == len(rows.counts) and solver is None
        if rows.anchors is not None and plain and (covered or not strict):
            return _by_policy_iteration(rows, rows.anchors, program, start)
        return solve(program, solver, start.basis if start else None)

    return _bounded(rows, find, strict)


def by_elimination(rows: SampleAverage, method: Resolve, strict: bool) -> Optimum:
    """Identify a basis by elimination, with the user's τ or the published one."""
    if method.tolerance is not None:
        tolerance = method.tolerance / (rows.unit or 1.0)
    else:
        sampled = rows.counts > 0
        failure = method.failure / (rows.columns.size * np.count_nonzero(sampled))
        radius = confidence_radius(int(rows.counts[sampled].min()), failure)
        tolerance = math.sqrt(radius) * np.ptp(np.append(rows.estimates.rewards[sampled], 0.0))
    return _bounded(rows, lambda program: eliminate(program, tolerance, rows.task.solver), strict)


def _by_policy_iteration(
    rows: SampleAverage, anchors: IntArray, program: Program, start: Optimum | None
) -> Optimum:
    (successors, rewards), gamma = rows.interpolating_form(program), rows.task.gamma
    found = solve_interpolating(successors, rewards, gamma, start.weights if start else None)
    states = np.flatnonzero(rows.sampled.any(axis=1))
    weights, duals = anchors[states], np.zeros(len(rows.counts))
    basis = Basis(np.sort(weights), states * rows.task.actions + found.actions[weights])
    duals[basis.rows] = occupancy(successors, found.actions, gamma, rows.objective)[weights]
    return Optimum(found.values, float(rows.objective @ found.values), duals, basis)


def _bounded(rows: SampleAverage, find: Callable[[Program], Optimum], strict: bool) -> Optimum:
    """What ``find`` makes of the LP. Unless ``strict``, an unbounded one gets a floor."""
    try:
        return find(rows.program())
    except UnboundedError:
        if strict:
            raise
    return find(rows.program(floor=True))


def _attempt(
    queries: RowQueries, last: Optimum | None, errors: FloatArray | None = None
) -> Optimum | None:
    try:
        return identify(queries, False, last, errors)
    except SolverError:  # noise can make an LP infeasible; even samples may mend it
        return None
