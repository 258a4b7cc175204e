"""The smoothed approximate LP (Desai, Farias and Moallemi, 2012), and resolving on its basis.

Each state has a slack by which its rows may be broken, at a price. Without that, the luckiest of
many noisy rows would set the values. The weights are those of the features, then the slacks.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.candidates.ensemble.rows import ImaginedRows
from lp_resolve_agent.lp import Basis, Optimum, Program, feed_back, solve
from lp_resolve_agent.planning.settings import ResolvingSettings

_SINGULAR = 1e-4  # a singular value under this share of the largest counts as 0
_RADIUS_FACTOR = 2  # resolving stays within so many times the size of the plain solution


def solve_smoothed(
    rows: ImaginedRows, centre: FloatArray, radius: float, slack_price: float, solver: str | None
) -> Optimum:
    """The optimal vertex whose feature weights are each within ``radius`` of ``centre`` [d].

    At a ``slack_price`` of p, about one state in p has slack, so 2 gives a median. The duals [N·R]
    are scaled to discounted steps, and the objective leaves out what the slacks cost.
    """
    states, rows_per_state, size = rows.matrix.shape
    row_count = states * rows_per_state
    program = _smoothed_program(rows, centre, radius, slack_price)
    optimum = solve(program, solver, direct=True)

    # A weight that a bound holds in place is left out of the basis, and so is that bound.
    tight = optimum.basis.rows
    weights_at_bounds = (tight[tight >= row_count] - row_count) % (size + states)
    basis = Basis(np.setdiff1d(optimum.basis.weights, weights_at_bounds), tight[tight < row_count])
    duals = optimum.duals[:row_count] * rows.durations.ravel()
    feature_costs = _visits(rows) @ rows.matrix[:, 0]
    objective = float(feature_costs @ optimum.weights[:size])
    return Optimum(optimum.weights, objective, duals, basis)


def _smoothed_program(
    rows: ImaginedRows, centre: FloatArray, radius: float, slack_price: float
) -> Program:
    """The LP with the ``rows``, then lower bounds on all weights, then upper bounds on features."""
    states, rows_per_state, size = rows.matrix.shape
    slacks = sparse.eye_array(states)
    features = sparse.eye_array(size)
    bellman = sparse.csr_array(rows.matrix.reshape(states * rows_per_state, size))
    slack_of_row = sparse.kron(slacks, np.ones((rows_per_state, 1)))
    blocks = [[bellman, slack_of_row], [features, None], [None, slacks], [-features, None]]
    lower_bounds = [rows.rewards.ravel(), centre - radius, np.zeros(states), -centre - radius]
    visits = _visits(rows)
    costs = np.append(visits @ rows.matrix[:, 0], slack_price * visits)
    matrix = sparse.csr_array(sparse.block_array(blocks))
    return Program(costs, matrix, np.concatenate(lower_bounds))


def _visits(rows: ImaginedRows) -> FloatArray:
    """The weight [N] of each state's policy row in the objective.

    μ is such that the sampled states are the policy's occupancy. With any other μ, the LP would
    gain without bound from states that rollouts reach and that have no row.
    """
    return 1 / (len(rows.matrix) * rows.matrix[:, 0, 0])


def traced_correction(
    rows: ImaginedRows,
    duals: FloatArray,
    features: tuple[FloatArray, FloatArray],
    residuals: FloatArray,
    following: IntArray,
    decay: float,
    settings: ResolvingSettings,
) -> FloatArray:
    """What to add to the feature weights [d], given fresh steps of the policy.

    ``features`` are φ(s) and γ φ(s′) [n, d], and ``following`` [n] joins the steps into episodes.
    A real step is at no basic row, so rows are summed with φ as their weights, as in LSTD(λ)
    (Boyan, 2002): the model's by their duals, and the real ones by traces that ``decay``.
    """
    start_features, later_features = features
    real_rows = start_features - later_features
    traces = _eligibility_traces(start_features, following, decay)
    modelled = _modelled_matrix(rows, duals, settings.ridge)
    count = len(residuals)
    real_share = count / (count + settings.model_steps)

    def equations(block: IntArray) -> tuple[FloatArray, FloatArray]:
        """The matrix [d, d] and the right-hand side [d] that the model and these steps give."""
        weights = traces[block].T * (real_share / len(block))
        matrix = (1 - real_share) * modelled + weights @ real_rows[block]
        return matrix, weights @ residuals[block]

    matrix, mean_residuals = equations(np.arange(count))
    inverse = np.linalg.pinv(matrix, _SINGULAR)
    blocks = [
        np.arange(first, count, settings.rounds) for first in range(min(settings.rounds, count))
    ]
    rounds = ((inverse.dot, mean_residuals, *equations(block)) for block in blocks)
    radius = _RADIUS_FACTOR * np.abs(inverse @ mean_residuals).sum() + 1e-300
    return np.asarray(feed_back(rounds, len(blocks), radius))


def _eligibility_traces(features: FloatArray, following: IntArray, decay: float) -> FloatArray:
    """The features [n, d] of each step, plus the decayed features of the steps that led to it."""
    traces = features.copy()
    for step in np.flatnonzero(following >= 0).tolist():
        traces[following[step]] += decay * traces[step]
    return traces


def _modelled_matrix(rows: ImaginedRows, duals: FloatArray, ridge: float) -> FloatArray:
    """LSTD's matrix [d, d] from the imagined rows, weighted by their duals, with a ridge."""
    shares = duals.reshape(rows.durations.shape) / rows.durations
    matrix = rows.features.T @ np.einsum("nr,nrd->nd", shares / shares.sum(), rows.matrix)
    return np.asarray(matrix + ridge * matrix[0, 0] * np.eye(len(matrix)))
