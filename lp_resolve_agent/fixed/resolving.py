"""The three ways to spend a budget on fixed rows. Each yields its optima, and the last is final.

Published resolving is Algorithms 1 to 3 of Jiang, Ye and Zong (2025). Adaptive resolving never
commits to a basis that the data does not support. Of many noisy rows, those that bind are mostly
those whose noise made them look tight, so the estimated LP overstates the value. Four things work
against that. The rows of a state are sampled on common noise, so that none is luckier than its
rivals. While searching, each row may be broken by its standard error, so that a row with few
samples cannot hold the basis. Samples go to the rows that might bind. And resolving, on fresh
noise, measures the bias that is left.

Each method passes ``strict`` on to ``identification``, which explains it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base.methods import Adaptive, Resolve
from lp_resolve_agent.errors import SolverError, warn
from lp_resolve_agent.fixed.identification import by_elimination, eliminates, identify
from lp_resolve_agent.fixed.queries import RowQueries
from lp_resolve_agent.lp import Optimum, resolve

# The adaptive method's shares, tuned on the noisy car, the queue and the network.
_EVEN_SHARE = 0.2  # of the budget, spread over all rows at the start
_RESOLVING_SHARE = 0.2  # of each stage, for the basic rows
_RIVALS_SHARE = 0.2  # of each stage, for the rows that decide the policy
_CHECKS = 6  # short last stages, in which no row may be broken
_CHECK_SHARE = 0.015  # of the budget, for each check
# The measured bias reaches from above the true optimum to the basis's true vertex, which is below
# it and breaks rows. Only this share is taken off, of the part that is beyond doubt.
_CORRECTED_SHARE = 0.24
_BIAS_DOUBT = 2  # standard errors of the measured bias, which are not beyond doubt
_MAX_CORRECTION = 1.0  # standard errors by which the final optimum may break a row

_SAMPLES_FOR_VARIANCE = 2  # the fewest from which a row has one
_STAGES_PER_POLICY = 6  # More frequent policies would keep callbacks up to date, but take time.


def plugin(queries: RowQueries, strict: bool) -> Iterator[Optimum]:
    """Spend the budget evenly, and take the estimated LP for the true one."""
    queries.evenly(queries.sampler.remaining)
    yield identify(queries, strict)


def published(queries: RowQueries, strict: bool, method: Resolve) -> Iterator[Optimum]:
    """Take K·N_I queries to identify a basis (I, J), and |J|·(N + 1) for N rounds on it.

    Samples from before this call, which the publication does not have, keep their weight.
    """
    sampler = queries.sampler
    earlier_counts = queries.rows.counts.copy()
    queries.evenly(_identification_steps(queries, method))
    if eliminates(method):
        optimum = by_elimination(queries.rows, method, strict)
    else:
        optimum = identify(queries, strict)
    yield optimum

    basic_rows = optimum.basis.rows[queries.open_in_basis(optimum)]
    if not (len(basic_rows) and len(optimum.basis.weights) and sampler.remaining):
        return
    if sampler.remaining < 2 * len(basic_rows):
        warn(
            f"Resolving was skipped: it needs {2 * len(basic_rows):,} steps, two for each binding "
            f"row, and only {sampler.remaining:,} were left. The policy is the plug-in answer from "
            "the steps so far. Learn with a larger budget, or choose fewer states with "
            "constraints=."
        )
        return
    resolved = _resolved(queries, optimum, method, earlier_counts[basic_rows])
    if resolved is not None:
        yield resolved


def _identification_steps(queries: RowQueries, method: Resolve) -> int:
    """K·N_I steps, or if the budget gives no N_I, enough for one sample of each row."""
    budget = queries.sampler.remaining
    open_rows = max(1, int(queries.open.sum()))
    samples = round(method.identification_share * budget / open_rows)
    samples = min(samples, (budget - 1) // open_rows)
    return samples * open_rows if samples else queries.shortfall(1)


def _resolved(
    queries: RowQueries, identified: Optimum, method: Resolve, earlier_counts: IntArray
) -> Optimum | None:
    """The optimum after resolving on its basis until the budget ends, or None if the run stops.

    ``earlier_counts`` has the samples that each open basic row had before this ``learn`` call.
    """
    draw = queries.basic_draws(identified)
    first_matrix, first_rewards = draw(1)
    rounds = queries.sampler.remaining // len(earlier_counts)
    if not rounds:
        return None
    if method.radius is None:
        radius = 2 * float(np.abs(identified.weights).sum())
    else:
        radius = method.radius / queries.rows.unit
    resolved = resolve(draw, rounds, radius, history=(first_matrix, first_rewards, 1))

    basic = identified.basis.weights
    earlier_rounds = int(np.median(earlier_counts))
    pull = (identified.weights[basic] - resolved) * earlier_rounds / (earlier_rounds + rounds)
    weights = np.zeros(len(identified.weights))
    weights[basic] = resolved + pull
    return replace(identified, weights=weights, objective=float(queries.rows.objective @ weights))


def adaptive(queries: RowQueries, strict: bool, method: Adaptive) -> Iterator[Optimum]:
    """In each stage: identify the basis again, resolve on it, and sample the rows in doubt."""
    sampler = queries.sampler
    paired = queries.paired()
    steps_for_checks = _CHECKS * int(_CHECK_SHARE * sampler.remaining)
    paired.evenly(
        max(int(_EVEN_SHARE * sampler.remaining), queries.shortfall(_SAMPLES_FOR_VARIANCE))
    )
    optimum = _attempt(queries, start=None)
    falls = np.zeros(0)  # of the objective on fresh samples, in the basic rows' standard errors

    for stage in range(method.stages):
        steps = (sampler.remaining - steps_for_checks) // (method.stages - stage)
        if steps <= 0:
            continue
        if optimum is not None and stage % _STAGES_PER_POLICY == 0:
            yield optimum
        errors = None if optimum is None else queries.rows.errors(optimum.weights)
        optimum = _attempt(queries, optimum, relaxation=errors)
        steps_to_leave = sampler.remaining - steps
        if method.resolving and optimum is not None and errors is not None:
            falls = np.append(
                falls, _falls(queries, optimum, errors, int(_RESOLVING_SHARE * steps))
            )
        weights = None if optimum is None else optimum.weights
        paired.in_doubt(weights, int(_RIVALS_SHARE * steps), rivals=True)
        paired.in_doubt(weights, sampler.remaining - steps_to_leave)

    for checks_left in range(_CHECKS, 0, -1):
        if sampler.remaining:
            optimum = _attempt(queries, optimum)
            weights = None if optimum is None else optimum.weights
            queries.in_doubt(weights, -(-sampler.remaining // checks_left))  # rounded up

    yield _corrected_optimum(queries, strict, optimum, falls)


def _attempt(
    queries: RowQueries, start: Optimum | None, relaxation: FloatArray | None = None
) -> Optimum | None:
    """The optimum of the estimated LP, or None if it has none yet."""
    try:
        return identify(queries, strict=False, start=start, relaxation=relaxation)
    except SolverError:  # Noise can make an LP infeasible, and even samples may mend it.
        return None


def _falls(queries: RowQueries, optimum: Optimum, errors: FloatArray, steps: int) -> FloatArray:
    """How far each of so many fresh samples lowers the objective, in the rows' standard errors.

    A fall of 1 is what breaking each row by its standard error, ``errors`` [K], would give.
    """
    unit = optimum.duals[: len(errors)] @ errors
    if not unit:
        return np.zeros(0)
    return np.asarray(queries.fresh_falls(optimum, steps) / unit)


def _corrected_optimum(
    queries: RowQueries, strict: bool, start: Optimum | None, falls: FloatArray
) -> Optimum:
    """The final optimum, with the rows relaxed by part of the bias that the ``falls`` show."""
    optimum = identify(queries, strict, start)
    errors = queries.rows.errors(optimum.weights)
    if errors is None or len(falls) < 2:
        return optimum
    bias = falls.mean() - _BIAS_DOUBT * falls.std() / math.sqrt(len(falls) - 1)
    if bias > 0:
        correction = min(_CORRECTED_SHARE * bias, _MAX_CORRECTION)
        return identify(queries, strict, optimum, correction * errors)
    return optimum
