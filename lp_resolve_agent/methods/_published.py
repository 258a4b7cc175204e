"""Resolving as published by Jiang, Ye and Zong (arXiv 2505.12037): identify once, then resolve."""

from __future__ import annotations

import math

import numpy as np

from lp_resolve_agent.lp import Optimum, Program, confidence_radius, eliminate, resolve
from lp_resolve_agent.methods._fixed_rows import Rows
from lp_resolve_agent.methods._fixed_run import Run, bounded
from lp_resolve_agent.methods._settings import Resolve


def published(run: Run, settings: Resolve) -> Optimum:
    """Take K·N_I queries to identify a basis (I, J), and |J|·(N + 1) for N rounds on it.

    Samples from before this call, which the publication does not have, keep their weight.
    """
    simulator, rows, before = run.simulator, run.rows, run.rows.counts.copy()
    count = max(1, int(run.open.sum()))
    samples = round(settings.identification_share * simulator.remaining / count)
    samples = min(samples, (simulator.remaining - 1) // count)
    run.query_evenly(samples * count or int((rows.counts[run.open] == 0).sum()))
    if settings.identification == "simplex":
        optimum = run.identify()
    else:
        optimum = bounded(rows, lambda lp: by_elimination(rows, lp, settings), run.strict)

    live = optimum.basis.rows[run.queried_rows(optimum)]
    basic_rows = len(live)
    if not basic_rows or not len(optimum.basis.weights) or simulator.remaining < 2 * basic_rows:
        return optimum
    run.publish(optimum)
    draw = run.basic_draws(optimum)
    history = draw(1)
    rounds = simulator.remaining // basic_rows
    if not rounds:  # the run was stopped
        return optimum
    if settings.radius is None:
        radius = 2 * float(np.abs(optimum.weights).sum())
    else:
        radius = settings.radius / (rows.unit or 1.0)
    resolved, known = resolve(draw, rounds, radius, (*history, 1)), int(np.median(before[live]))
    identified = optimum.weights[optimum.basis.weights]
    return run.with_weights(optimum, resolved + (identified - resolved) * known / (known + rounds))


def by_elimination(rows: Rows, program: Program, settings: Resolve) -> Optimum:
    """Identify a basis by elimination, with the user's τ or the published one."""
    if settings.tolerance is not None:
        return eliminate(program, settings.tolerance / (rows.unit or 1.0), rows.task.solver)
    sampled = rows.counts > 0
    failure = settings.failure / (rows.columns.size * np.count_nonzero(sampled))
    radius = confidence_radius(int(rows.counts[sampled].min()), failure)
    span = np.ptp(np.append(rows.estimates.rewards[sampled], 0.0))
    return eliminate(program, math.sqrt(radius) * span, rows.task.solver)
