"""Identifying a basis: the optimum of the LP that the samples so far estimate.

If a solve is ``strict``, the user chose the rows, and should hear if they are too few to bound the
LP. Otherwise an unbounded LP gets a floor, and an anchor with no row may be worth 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base.methods import Method, Resolve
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
    solve,
    solve_interpolating,
)


def eliminates(method: Method) -> TypeGuard[Resolve]:
    """Whether the method identifies a basis by elimination."""
    return isinstance(method, Resolve) and method.identification == "elimination"


def identify(
    queries: RowQueries,
    strict: bool,
    start: Optimum | None = None,
    relaxation: FloatArray | None = None,
) -> Optimum:
    """The optimum by ``by_simplex``, which is strict only once every open row has a sample."""
    return by_simplex(queries.rows, strict and not queries.shortfall(1), start, relaxation)


def by_simplex(
    rows: SampleAverage,
    strict: bool,
    start: Optimum | None = None,
    relaxation: FloatArray | None = None,
) -> Optimum:
    """The optimum of the estimated LP, in which each row may be broken by its ``relaxation`` [K].

    The search begins at ``start``. Policy iteration stands in for the simplex method where the two
    give the same optimum.
    """
    solver = rows.task.solver
    every_anchor_has_a_row = rows.sampled.any(axis=1).sum() >= rows.columns.size
    may_iterate = solver is None and (every_anchor_has_a_row or not strict)

    def optimum_of(program: Program) -> Optimum:
        floor_rows = len(program.rewards) - len(rows.counts)
        if relaxation is not None:
            program = replace(
                program, rewards=program.rewards - np.pad(relaxation, (0, floor_rows))
            )
        if rows.anchors is not None and may_iterate and not floor_rows:
            return _by_policy_iteration(rows, rows.anchors, program, start)
        return solve(program, solver, None if start is None else start.basis)

    return _bounded(rows, optimum_of, strict)


def by_elimination(rows: SampleAverage, method: Resolve, strict: bool) -> Optimum:
    """The vertex that elimination identifies, with the user's tolerance τ or the published one."""
    if method.tolerance is not None:
        tolerance = method.tolerance / rows.unit
    else:
        sampled = rows.counts > 0
        failure = method.failure / (rows.columns.size * np.count_nonzero(sampled))
        radius = confidence_radius(int(rows.counts[sampled].min()), failure)
        reward_range = np.ptp(np.append(rows.estimates.rewards[sampled], 0.0))
        tolerance = math.sqrt(radius) * reward_range
    return _bounded(rows, lambda program: eliminate(program, tolerance, rows.task.solver), strict)


def _by_policy_iteration(
    rows: SampleAverage, anchors: IntArray, program: Program, start: Optimum | None
) -> Optimum:
    """The optimum of an LP in which each state anchors one feature, as listed in ``anchors``."""
    gamma = rows.task.gamma
    successors, rewards = rows.interpolating_form(program)
    solved = solve_interpolating(
        successors, rewards, gamma, None if start is None else start.weights
    )

    states = np.flatnonzero(rows.sampled.any(axis=1))
    features = anchors[states]
    basis = Basis(np.sort(features), states * len(rows.task.actions) + solved.actions[features])
    duals = np.zeros(len(rows.counts))
    duals[basis.rows] = occupancy(successors, solved.actions, gamma, rows.objective)[features]
    return Optimum(solved.values, float(rows.objective @ solved.values), duals, basis)


def _bounded(
    rows: SampleAverage, optimum_of: Callable[[Program], Optimum], strict: bool
) -> Optimum:
    """What ``optimum_of`` gives for the LP. Unless ``strict``, an unbounded LP gets a floor."""
    try:
        return optimum_of(rows.program())
    except UnboundedError:
        if strict:
            raise
    return optimum_of(rows.program(floor=True))
