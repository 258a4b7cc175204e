"""Adaptive resolving: never commit to a basis that the data does not support."""

from __future__ import annotations

import contextlib

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.errors import SolverError
from lp_resolve_agent.lp import Optimum, resolve
from lp_resolve_agent.methods._fixed_run import Run
from lp_resolve_agent.methods._settings import Adaptive

_EVEN_SHARE = 0.2  # of the budget, spread over all rows at the start
_RESOLVING_SHARE = 0.15  # of each stage
_LARGEST_RESOLVED = 200  # basic rows; a round on more costs far more time than its samples do
_STAGES_PER_POLICY = 6
_CONFIDENCE = 1.0  # standard errors by which the result may break a row


def adaptive(run: Run, settings: Adaptive) -> Optimum:
    """In each stage: sample the rows in doubt, identify the basis again, and resolve on it."""
    simulator, rows = run.simulator, run.rows
    counts = rows.counts[run.open]
    run.query_evenly(max(int(_EVEN_SHARE * simulator.remaining), np.maximum(2 - counts, 0).sum()))
    best: Optimum | None = None
    with contextlib.suppress(SolverError):
        best = run.identify(final=False)
    for stage in range(settings.stages):
        if not simulator.remaining:
            break
        if best is not None and stage % _STAGES_PER_POLICY == 0:
            run.publish(best)
        steps = -(-simulator.remaining // (settings.stages - stage))
        end = simulator.remaining - steps
        _sample_doubtful_rows(run, best, steps - _resolving_steps(run, best, steps, settings))
        try:
            best = run.identify(best, final=False)
        except SolverError:  # noise can make an LP infeasible; even samples may mend it
            best = None
            continue
        if settings.resolving:
            best = _resolved(run, best, simulator.remaining - end)
    _sample_doubtful_rows(run, best, simulator.remaining)
    if best is not None and len(best.duals) == len(rows.counts) and _stands(run, best):
        return best
    return run.identify(best)


def _resolving_steps(run: Run, best: Optimum | None, steps: int, settings: Adaptive) -> int:
    if best is None or not settings.resolving or len(best.basis.rows) > _LARGEST_RESOLVED:
        return 0
    return int(_RESOLVING_SHARE * steps)


def _sample_doubtful_rows(run: Run, best: Optimum | None, steps: int) -> None:
    variances = None if best is None or steps <= 0 else run.rows.variances(best.weights)
    rows = np.flatnonzero(run.open)
    if best is None or variances is None or not variances[rows].any():
        run.query_evenly(steps)
        return
    slack = run.rows.program().slack(best.weights)[rows].clip(min=0)
    extra = allocate(variances[rows], slack, run.rows.counts[rows], steps, run.rng)
    run.query(rows.repeat(extra))


def allocate(
    variances: FloatArray, slack: FloatArray, counts: IntArray, steps: int, rng: np.random.Generator
) -> IntArray:
    """Samples for each row, up to variance / (slack + ε)², with the ε that uses up ``steps``."""

    def wanted(log_margin: float) -> FloatArray:
        return np.maximum(_Z**2 * variances / (slack + np.exp(log_margin)) ** 2 - counts, 0.0)

    high = np.log(_Z**2 * variances.sum() / steps) / 2
    low = high - 40
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if wanted(middle).sum() > steps else (low, middle)
    shares = wanted(low)
    if not shares.any():
        shares = variances
    edges = np.floor(shares.cumsum() * (steps / shares.sum()) + rng.random()).clip(max=steps)
    edges[-1] = steps
    return np.diff(edges, prepend=0).astype(np.int64)

_Z = 1.0

def _resolved(run: Run, vertex: Optimum, steps: int) -> Optimum:
    """Resolve from all that is known of the basic rows, and weigh the result by its rounds."""
    live, basis = run.queried_rows(vertex), vertex.basis
    rounds = steps // max(1, np.count_nonzero(live))
    if rounds < 1 or not live.any() or not len(basis.weights) or len(live) > _LARGEST_RESOLVED:
        return vertex
    known = int(np.median(run.rows.counts[basis.rows[live]]))
    weights = vertex.weights[basis.weights]
    history = (*run.basic_system(vertex), known)
    fresh = resolve(run.basic_draws(vertex), rounds, 2 * np.abs(weights).sum(), history)
    return run.with_weights(vertex, (known * weights + rounds * fresh) / (known + rounds))


def _stands(run: Run, best: Optimum) -> bool:
    """Whether no row is broken by more than its noise explains."""
    rows = run.rows
    errors = rows.errors(best.weights)
    if errors is None:
        return False
    return bool((rows.program().slack(best.weights) >= -_CONFIDENCE * errors).all())
