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


def solve_smoothed(
    rows: ImaginedRows, centre: FloatArray, reach: float, price: float, solver: str | None
) -> Optimum:
    """The vertex whose feature weights are within ``reach`` of ``centre`` [d].

    At a ``price`` of p, about one state in p has slack, so 2 gives a median. The duals [N·R] are
    scaled to discounted steps, and the objective leaves out what the slacks cost.
    """
    count, each, size = rows.matrix.shape
    total = count * each
    own, weights = sparse.eye_array(count), sparse.eye_array(size)
    blocks = [
        [sparse.csr_array(rows.matrix.reshape(total, size)), sparse.kron(own, np.ones((each, 1)))],
        [weights, None],
        [None, own],
        [-weights, None],
    ]
    least = [rows.rewards.ravel(), centre - reach, np.zeros(count), -centre - reach]
    # μ is such that the sampled states are the policy's occupancy. With a μ of their own, the LP
    # would gain without bound from states that rollouts reach and that have no row.
    visits = 1 / (count * rows.matrix[:, 0, 0])
    costs = np.append(visits @ rows.matrix[:, 0], price * visits)
    program = Program(costs, sparse.csr_array(sparse.block_array(blocks)), np.concatenate(least))
    found = solve(program, solver, direct=True)
    tight = found.basis.rows
    bounded = (tight[tight >= total] - total) % (size + count)
    basis = Basis(np.setdiff1d(found.basis.weights, bounded), tight[tight < total])
    duals = found.duals[:total] * rows.durations.ravel()
    return Optimum(found.weights, float(costs[:size] @ found.weights[:size]), duals, basis)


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
    (here, there), traces = features, features[0].copy()
    for step in np.flatnonzero(following >= 0).tolist():
        traces[following[step]] += decay * traces[step]
    shares = duals.reshape(rows.durations.shape) / rows.durations
    modelled = rows.features.T @ np.einsum("nr,nrd->nd", shares / shares.sum(), rows.matrix)
    modelled += settings.ridge * modelled[0, 0] * np.eye(len(modelled))
    real = len(residuals) / (len(residuals) + settings.model_steps)

    def row_means(block: IntArray) -> tuple[FloatArray, FloatArray]:
        gather = traces[block].T * (real / len(block))
        return (1 - real) * modelled + gather @ (here - there)[block], gather @ residuals[block]

    matrix, mean = row_means(np.arange(len(residuals)))
    inverse = np.linalg.pinv(matrix, 1e-4)
    blocks = [np.arange(k, len(here), settings.rounds) for k in range(settings.rounds)][: len(here)]
    played = ((inverse.dot, mean, *row_means(block)) for block in blocks)
    return np.asarray(feed_back(played, len(blocks), 2 * np.abs(inverse @ mean).sum() + 1e-300))
