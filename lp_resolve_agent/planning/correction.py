"""Resolving on a fixed basis: real steps correct the weights that a model's rows gave.

The unknown is the correction x. The model's rows say Â x = 0, and a real step says
(φ(s) − γ φ(s′))·x = δ, where δ is its Bellman residual under the weights so far.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base import Rows, Steps, Vertex
from lp_resolve_agent.lp import feed_back
from lp_resolve_agent.planning.discounted import Discounted, basic_successors
from lp_resolve_agent.planning.settings import ResolvingSettings


def correction(
    criterion: Discounted,
    rows: Rows,
    vertex: Vertex,
    steps: Steps,
    residuals: FloatArray,
    settings: ResolvingSettings,
) -> FloatArray:
    """What to add to the weights [S], given fresh steps of the basis and their residuals [n]."""
    gamma, size = criterion.discount, len(rows.mu)
    here, there = rows.features(steps.observations), rows.features(steps.next_observations)
    known = (here.sum(axis=1) > 0) & ((there.sum(axis=1) > 0) | steps.terminated)
    if known.sum() < 2:
        return np.zeros(size)
    samples = sparse.csr_array(here - there * (gamma * ~steps.terminated)[:, None])[known]
    here, residuals = here[known], residuals[known]
    common, strength = _prior(here, residuals, settings)
    counts = here.sum(axis=0)
    shares = 1 / (counts + strength)  # of one real step in a row
    modelled = sparse.eye_array(size) - gamma * basic_successors(rows, vertex.actions)
    modelled = modelled * ((1 - counts * shares) / rows.durations)[:, None]

    last: FloatArray | None = None  # each solve starts from the one before

    def invert(gains: FloatArray) -> FloatArray:
        nonlocal last
        last = criterion.invert(rows, vertex.actions, gains * rows.durations, last)
        return last

    def row_means(block: IntArray, scale: float) -> tuple[sparse.csr_array, FloatArray]:
        gather = sparse.csr_array(here[block].T * (scale * shares)[:, None])
        real = gather @ residuals[block]
        return modelled + gather @ samples[block], common * (1 - counts * shares) + real

    every = np.arange(len(residuals))
    mean = row_means(every, 1.0)[1]
    if not mean.any():
        return np.zeros(size)
    blocks = np.array_split(every, min(settings.rounds, len(every)))
    played = ((invert, mean, *row_means(block, len(blocks))) for block in blocks)
    return np.asarray(feed_back(played, len(blocks), 2 * np.abs(invert(mean)).sum()))


def _prior(
    here: sparse.csr_array, residuals: FloatArray, settings: ResolvingSettings
) -> tuple[float, float]:
    """The residual that a row with no sample is given, and how many samples that is worth.

    Both are empirical Bayes estimates (Efron and Morris, 1973), so noise alone corrects nothing.
    """
    mean, variance = residuals.mean(), residuals.var(ddof=1)
    doubt = settings.significance**2 * variance / len(residuals)
    common = mean * (1 - doubt / mean**2) if mean**2 > doubt else 0.0
    # The covariance of two steps in one row, from all such pairs.
    deviations, squares = residuals - mean, here * here
    pairs = float((here.sum(axis=0) ** 2).sum() - squares.sum())
    products = ((here.T @ deviations) ** 2).sum() - (squares.T @ deviations**2).sum()
    chance = settings.significance * variance * np.sqrt(2 * abs(pairs))
    between = (products - chance) / max(pairs, 1)
    return float(common), max(variance / between - 1, 1.0) if between > 0 else np.inf
