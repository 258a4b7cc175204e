"""The policy of fixed rows: the action of least slack, shrunk toward its neighbours'."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Policy
from lp_resolve_agent.features import Nearest, made_exact
from lp_resolve_agent.fixed.layout import Columns, Layout
from lp_resolve_agent.fixed.sample_average import SampleAverage
from lp_resolve_agent.fixed.settings import FixedSettings


@dataclass(frozen=True, eq=False)
class RowPolicy(Policy):
    """Values come from the features, and preferences from the rows of the states nearby."""

    layout: Layout
    columns: Columns
    weights: FloatArray  # [d]
    scores: FloatArray  # [S, A]
    lattice: bool  # the states are the anchors of ``columns``, in order
    exact: bool = False  # whether ties among the states nearby are broken in a repeatable way

    @cached_property
    def between(self) -> Columns:
        """The weights of the states for an observation."""
        between = self.columns if self.lattice else self.layout.nearest
        return made_exact(between) if self.exact and isinstance(between, Nearest) else between

    def preferences(self, observations: FloatArray) -> FloatArray:
        return np.asarray(self.between(observations) @ self.scores)

    def value(self, observations: FloatArray) -> FloatArray:
        return np.asarray(self.columns(observations) @ self.weights)


def action_scores(
    rows: SampleAverage,
    slack: FloatArray,
    errors: FloatArray,
    smooth: bool,
    settings: FixedSettings,
) -> FloatArray:
    """How much better each action [S, A] is than the mean of its state's, from slacks [K].

    An action with no row comes last, unless ``smooth`` lets the neighbours speak for it.
    """
    sampled, allowed = rows.sampled, rows.layout.allowed
    tried = sampled.sum(axis=1, keepdims=True)
    scores = np.where(sampled, -slack.reshape(sampled.shape), 0.0)
    scores = np.where(sampled, scores - scores.sum(axis=1, keepdims=True) / tried.clip(1), np.nan)
    if smooth and (errors.any() or (allowed & ~sampled).any()):
        variances = settings.understated * np.where(sampled, errors.reshape(sampled.shape) ** 2, 0)
        scores = _smoothed(rows.layout, scores, variances, sampled & (tried > 1), settings)
    known = allowed & ~np.isnan(scores)
    scores = np.where(known, scores, 0.0)
    last = scores.min(axis=1, keepdims=True) - np.abs(scores).mean() - 1e-9
    return np.where(known, scores, last - ~allowed * 1e-9 * (1 + np.abs(last)))


def _smoothed(
    layout: Layout,
    own: FloatArray,
    variances: FloatArray,
    heard: BoolArray,
    settings: FixedSettings,
) -> FloatArray:
    """Go from a wide average over neighbours to each state's own scores, as far as noise allows.

    Each step is shrunk by the rule of James and Stein (1961), so exact rows stay as they are.
    """
    terms = np.stack([heard, heard * np.nan_to_num(own), heard * variances], axis=1)
    result = np.full(own.shape, np.nan)
    for size in settings.neighbourhoods:
        count, total, variance = layout.sum_nearby(terms, size).transpose(1, 0, 2)
        mean, variance = total / count.clip(1), variance / count.clip(1) ** 2
        result = np.where(np.isnan(result) & (count > 0), mean, result)
        step, noisy = np.where(count > 0, mean - result, 0.0), variance > 0
        surprise = np.minimum(step**2, settings.loudest * variance) / np.where(noisy, variance, 1.0)
        evidence = np.stack([noisy.sum(axis=1), surprise.sum(axis=1)], axis=1)
        expected, found = layout.sum_nearby(evidence, settings.judges).T
        trust = 1 - expected / np.maximum(found, expected).clip(1)
        result += np.where(noisy, trust[:, None], 1.0) * step
    return np.where(np.isnan(result), own, result)
