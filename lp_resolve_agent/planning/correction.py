"""Resolving on a fixed basis: real steps correct the weights that a model's rows gave.

The unknown is the correction x. The model's rows say Â x = 0, and a real step says
(φ(s) − γ φ(s′))·x = δ, where δ is its Bellman residual under the weights so far.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base import Policy, Rows, Steps, Vertex
from lp_resolve_agent.lp import feed_back
from lp_resolve_agent.planning.discounted import Discounted, basic_successors
from lp_resolve_agent.planning.settings import ResolvingSettings


def bellman_residuals(policy: Policy, steps: Steps, gamma: float) -> FloatArray:
    """[n] r + γ V(s′) − V(s) of each step, by the policy's values."""
    later = gamma * policy.value(steps.next_observations) * ~steps.terminated
    return steps.rewards + later - policy.value(steps.observations)


def correction(
    criterion: Discounted,
    rows: Rows,
    vertex: Vertex,
    steps: Steps,
    residuals: FloatArray,
    settings: ResolvingSettings,
) -> FloatArray:
    """What to add to the weights [S], given fresh steps of the basis and their residuals [n]."""
    gamma = criterion.discount
    states = len(rows.mu)
    here = rows.features(steps.observations)
    there = rows.features(steps.next_observations)
    known = (here.sum(axis=1) > 0) & ((there.sum(axis=1) > 0) | steps.terminated)
    if known.sum() < 2:  # The prior needs a variance.
        return np.zeros(states)
    samples = sparse.csr_array(here - there * (gamma * ~steps.terminated)[:, None])[known]
    here = here[known]
    residuals = residuals[known]

    # Each row is a mean of its real steps and of the model's row, which counts as several steps.
    prior = _prior(here, residuals, settings)
    counts = here.sum(axis=0)
    step_shares = 1 / (counts + prior.steps)  # [S] the share of one real step in each row
    model_shares = 1 - counts * step_shares
    model_rows = sparse.eye_array(states) - gamma * basic_successors(rows, vertex.actions)
    model_rows = model_rows * (model_shares / rows.durations)[:, None]

    def estimate(block: IntArray, scale: float) -> tuple[sparse.csr_array, FloatArray]:
        """The rows [S, S] and their residuals [S], if these steps each count ``scale`` times."""
        gather = sparse.csr_array(here[block].T * (scale * step_shares)[:, None])
        matrix = model_rows + gather @ samples[block]
        return matrix, prior.residual * model_shares + gather @ residuals[block]

    all_steps = np.arange(len(residuals))
    _, mean_residuals = estimate(all_steps, 1.0)
    if not mean_residuals.any():
        return np.zeros(states)

    invert = _WarmInverse(criterion, rows, vertex.actions)
    radius = 2 * np.abs(invert(mean_residuals)).sum()
    blocks = np.array_split(all_steps, min(settings.rounds, len(all_steps)))
    played = ((invert, mean_residuals, *estimate(block, len(blocks))) for block in blocks)
    return np.asarray(feed_back(played, len(blocks), radius))


class _WarmInverse:
    """Applies the inverse of the model's basis matrix. Each solve starts from the last answer."""

    def __init__(self, criterion: Discounted, rows: Rows, actions: IntArray) -> None:
        self._criterion = criterion
        self._rows = rows
        self._actions = actions
        self._last: FloatArray | None = None

    def __call__(self, residuals: FloatArray) -> FloatArray:
        """The correction [S] that these residuals [S] of single steps call for."""
        row_residuals = residuals * self._rows.durations
        self._last = self._criterion.invert(self._rows, self._actions, row_residuals, self._last)
        return self._last


class _Prior(NamedTuple):
    """What is believed of a row's residual before any real step of that row is seen."""

    residual: float
    steps: float  # how many real steps that belief is worth; infinite if rows do not differ


def _prior(here: sparse.csr_array, residuals: FloatArray, settings: ResolvingSettings) -> _Prior:
    """The prior that steps with the features ``here`` [n, S] and these residuals [n] suggest.

    It is an empirical Bayes estimate (Efron and Morris, 1973), so noise alone corrects nothing.
    """
    mean = residuals.mean()
    variance = residuals.var(ddof=1)
    doubt = settings.significance**2 * variance / len(residuals)
    shrunk_mean = float(mean * (1 - doubt / mean**2)) if mean**2 > doubt else 0.0

    # The variance between rows is the covariance of two steps in one row, over all such pairs.
    deviations = residuals - mean
    squares = here * here
    pairs = float((here.sum(axis=0) ** 2).sum() - squares.sum())
    products = ((here.T @ deviations) ** 2).sum() - (squares.T @ deviations**2).sum()
    by_chance = settings.significance * variance * np.sqrt(2 * abs(pairs))
    between_rows = (products - by_chance) / max(pairs, 1)
    if between_rows > 0:
        return _Prior(shrunk_mean, max(variance / between_rows - 1, 1.0))
    return _Prior(shrunk_mean, np.inf)
