"""From solved rows to a policy that needs no simulator, and to a measure of the basis's support."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.lp._program import dense
from lp_resolve_agent.methods._fixed_layout import Columns, Layout
from lp_resolve_agent.methods._fixed_rows import Rows

_NEIGHBOURHOODS = (2, 3, 5, 9, 13, 21, 37, 65)  # states to average over
_AGREEMENT = 2.0  # standard errors within which a wider average must stay
_RIVALRY = 2.0  # a row this many standard errors from binding might belong in the basis
_BLOCK_ENTRIES = 2**20


@dataclass(frozen=True, eq=False)
class RowPolicy:
    """Values come from the features, and preferences from the rows of the states nearby."""

    layout: Layout
    columns: Columns
    weights: FloatArray  # [d]
    scores: FloatArray  # [S, A]
    lattice: bool  # the states are the anchors of ``columns``, in order

    def preferences(self, observations: FloatArray) -> FloatArray:
        between = self.columns if self.lattice else self.layout.nearest
        return np.asarray(between(observations) @ self.scores)

    def value(self, observations: FloatArray) -> FloatArray:
        return np.asarray(self.columns(observations) @ self.weights)


def action_scores(rows: Rows, slack: FloatArray, errors: FloatArray, smooth: bool) -> FloatArray:
    """How much better each action [S, A] is than the mean of its state's, from slacks [K].

    An action with no row comes last, unless ``smooth`` lets the neighbours speak for it.
    """
    sampled, allowed = rows.sampled, rows.layout.allowed
    tried = sampled.sum(axis=1, keepdims=True)
    scores = np.where(sampled, -slack.reshape(sampled.shape), 0.0)
    scores = np.where(sampled, scores - scores.sum(axis=1, keepdims=True) / tried.clip(1), np.nan)
    if smooth and (errors.any() or (allowed & ~sampled).any()):
        variances = np.where(sampled, errors.reshape(sampled.shape) ** 2, 0.0)
        counts = rows.counts.reshape(sampled.shape)
        samples = tried / (sampled / counts.clip(1)).sum(axis=1, keepdims=True).clip(1e-300)
        scores = _smoothed(rows.layout, scores, variances, samples * sampled * (tried > 1))
    known = allowed & ~np.isnan(scores)
    scores = np.where(known, scores, 0.0)
    last = scores.min(axis=1, keepdims=True) - np.abs(scores).mean() - 1e-9
    return np.where(known, scores, last - ~allowed * 1e-9 * (1 + np.abs(last)))


def _smoothed(layout: Layout, own: FloatArray, variances: FloatArray, say: FloatArray) -> FloatArray:
    """For each state, the widest average over its neighbours that agrees with all narrower ones.

    This is Lepski's rule: exact rows stay as they are, and noisy ones borrow until bias shows.
    """
    result = own.copy()
    terms = np.stack([say, say * np.nan_to_num(own), say**2 * variances])
    step = max(1, _BLOCK_ENTRIES // (_NEIGHBOURHOODS[-1] * own.shape[1]))
    for start in range(0, len(own), step):
        part = slice(start, start + step)
        neighbours = layout.nearest.search(layout.observations[part], _NEIGHBOURHOODS[-1])[1]
        totals, lower, upper = np.zeros_like(terms[:, part]), -np.inf, np.inf
        agreed, done = np.ones((len(neighbours), 1), dtype=bool), 0
        for size in (1, *_NEIGHBOURHOODS):
            totals += terms[:, neighbours[:, done:size]].sum(axis=2)
            heard, done = totals[0] > 0, size
            mean = totals[1] / np.where(heard, totals[0], 1.0)
            margin = np.where(heard, _AGREEMENT * np.sqrt(totals[2]), np.inf)
            margin /= np.where(heard, totals[0], 1.0)
            agreed &= ((lower <= mean) & (mean <= upper)).all(axis=1, keepdims=True)
            lower, upper = np.maximum(lower, mean - margin), np.minimum(upper, mean + margin)
            result[part] = np.where(heard & (agreed | np.isnan(result[part])), mean, result[part])
    return result


def support(rows: Rows, basic: IntArray, slack: FloatArray, errors: FloatArray) -> float:
    """The share of the basic rows that have no rival.

    A rival is a row outside the basis that noise could bring in. It is counted against the basic
    row that is closest to it in direction.
    """
    if not len(basic):
        return 0.0
    near = slack < _RIVALRY * errors
    near[basic] = False
    rivals = np.flatnonzero(near & (errors > 0))
    actions = rows.task.actions
    if rows.anchors is not None:  # a basis is one action in each state
        return float(np.isin(basic // actions, rivals // actions, invert=True).mean())
    matrix = rows.estimates.matrix
    scale = 1 / np.maximum(dense(abs(matrix[basic]).max(axis=0)).ravel(), 1e-100)
    directions = matrix[basic] * scale
    lengths = np.sqrt((directions * directions).sum(axis=1)).clip(1e-300)
    directions = (directions * scale * (1 / lengths)[:, None]).T
    directions = sparse.csr_array(directions) if sparse.issparse(directions) else directions
    contested = np.zeros(len(basic), dtype=bool)
    step = max(1, _BLOCK_ENTRIES // len(basic))
    for start in range(0, len(rivals), step):
        contested[dense(matrix[rivals[start : start + step]] @ directions).argmax(axis=1)] = True
    return float(1 - contested.mean())
