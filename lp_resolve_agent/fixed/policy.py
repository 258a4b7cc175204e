"""The policy of fixed rows: the action of least slack, shrunk toward its neighbours'."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Policy
from lp_resolve_agent.features import ON_ANCHOR, ON_LEVEL, FeatureMap, Nearest, OneHot, made_exact
from lp_resolve_agent.fixed.layout import Columns, Layout
from lp_resolve_agent.fixed.sample_average import SampleAverage
from lp_resolve_agent.fixed.settings import FixedSettings
from lp_resolve_agent.policies.graph import ChosenTensors, SeenTensors, Tensor
from lp_resolve_agent.policies.graph_parts import nearest_points
from lp_resolve_agent.spaces import ActionSet

_TIE_BREAK = 1e-9  # puts one score below another, by more than rounding


@dataclass(frozen=True, eq=False)
class RowPolicy(Policy):
    """Values come from the features, and preferences from the rows of the states nearby."""

    action_set: ActionSet
    layout: Layout
    columns: Columns
    weights: FloatArray  # [d]
    scores: FloatArray  # [S, A]
    on_anchors: bool  # whether the states are the anchors of ``columns``, in order
    exact: bool = False  # whether ties among the states nearby are broken in a repeatable way

    def preferences(self, observations: FloatArray) -> FloatArray:
        return np.asarray(self._interpolation(observations) @ self.scores)

    def value(self, observations: FloatArray) -> FloatArray:
        return np.asarray(self.columns(observations) @ self.weights)

    def graph(self, seen: SeenTensors) -> ChosenTensors:
        interpolation = self._interpolation
        if isinstance(interpolation, Nearest):
            states, weights = _by_distance(interpolation, seen.observations)
        else:
            states, weights = _on_a_grid(cast(FeatureMap, interpolation), seen.observations)
        return seen.best_allowed((states.rows_of(self.scores) * weights.expand_dims(2)).sum(1))

    def deployed(self) -> RowPolicy:
        return replace(self, exact=True)

    @cached_property
    def _interpolation(self) -> Columns:
        """The map from observations to the weights [n, S] of the states."""
        interpolation = self.columns if self.on_anchors else self.layout.nearest
        if self.exact and isinstance(interpolation, Nearest):
            return made_exact(interpolation)
        return interpolation


# The scores of the actions.


def action_scores(
    rows: SampleAverage,
    slack: FloatArray,
    errors: FloatArray,
    smooth: bool,
    settings: FixedSettings,
) -> FloatArray:
    """How much better each action [S, A] is than the mean of its state's actions.

    ``slack`` [K] and its standard ``errors`` [K] are those of the rows. An action with no row comes
    last, unless ``smooth`` lets the neighbours speak for it.
    """
    sampled = rows.sampled
    allowed = rows.layout.allowed
    actions_tried = sampled.sum(axis=1, keepdims=True)
    gains = np.where(sampled, -slack.reshape(sampled.shape), 0.0)
    mean_gains = gains.sum(axis=1, keepdims=True) / actions_tried.clip(1)
    scores = np.where(sampled, gains - mean_gains, np.nan)
    if smooth and (errors.any() or (allowed & ~sampled).any()):
        variances = settings.understated * np.where(sampled, errors.reshape(sampled.shape) ** 2, 0)
        compared = sampled & (actions_tried > 1)
        scores = _smoothed(rows.layout, scores, variances, compared, settings)
    return _with_unknown_last(scores, allowed)


def _with_unknown_last(scores: FloatArray, allowed: BoolArray) -> FloatArray:
    """Finite scores [S, A], in which a NaN comes after the rest, and a forbidden action last."""
    known = allowed & ~np.isnan(scores)
    scores = np.where(known, scores, 0.0)
    unknown_score = scores.min(axis=1, keepdims=True) - np.abs(scores).mean() - _TIE_BREAK
    forbidden_score = unknown_score - _TIE_BREAK * (1 + np.abs(unknown_score))
    return np.where(known, scores, np.where(allowed, unknown_score, forbidden_score))


def _smoothed(
    layout: Layout,
    scores: FloatArray,
    variances: FloatArray,
    compared: BoolArray,
    settings: FixedSettings,
) -> FloatArray:
    """Scores [S, A] that go from a wide average toward each state's own, as far as noise allows.

    Only the actions that were ``compared`` [S, A] with another count in an average. Each step to a
    narrower average is shrunk by the rule of James and Stein (1961), so exact rows stay unchanged.
    """
    terms = np.stack([compared, compared * np.nan_to_num(scores), compared * variances], axis=1)
    smoothed = np.full(scores.shape, np.nan)
    for size in settings.neighbourhoods:
        count, total, total_variance = layout.sum_nearby(terms, size).transpose(1, 0, 2)
        mean = total / count.clip(1)
        variance = total_variance / count.clip(1) ** 2
        smoothed = np.where(np.isnan(smoothed) & (count > 0), mean, smoothed)
        step = np.where(count > 0, mean - smoothed, 0.0)
        smoothed += _shrinkage(layout, step, variance, settings) * step
    return np.where(np.isnan(smoothed), scores, smoothed)


def _shrinkage(
    layout: Layout, step: FloatArray, variance: FloatArray, settings: FixedSettings
) -> FloatArray:
    """The share [S, A] of each step to take: the more that nearby steps exceed noise, the more."""
    noisy = variance > 0
    surprise = np.minimum(step**2, settings.loudest * variance) / np.where(noisy, variance, 1.0)
    evidence = np.stack([noisy.sum(axis=1), surprise.sum(axis=1)], axis=1)
    expected, observed = layout.sum_nearby(evidence, settings.judges).T
    trust = 1 - expected / np.maximum(observed, expected).clip(1)
    return np.where(noisy, trust[:, None], 1.0)


# Interpolating between the states in ONNX.


def _by_distance(search: Nearest, observations: Tensor) -> tuple[Tensor, Tensor]:
    """The nearest states [n, k], and their weights [n, k] by inverse squared distance."""
    points = observations / search.scale
    states = nearest_points(search.tree, points, search.count)
    gaps = states.rows_of(search.tree.points) - points.expand_dims(1)
    squares = (gaps * gaps).sum(2)
    between_states = squares.columns([0])("Greater", ON_ANCHOR**2)
    all_on_nearest = np.eye(1, min(search.count, search.size))
    weights = between_states.choose(squares("Max", ON_ANCHOR**2)("Pow", -1.0), all_on_nearest)
    return states, weights / weights.sum(1, keepdims=True)


def _on_a_grid(features: FeatureMap, observations: Tensor) -> tuple[Tensor, Tensor]:
    """The corners [n, k] of a ``Lattice``'s cell, or the one state of ``OneHot``, with weights."""
    span = features.high - features.low
    in_unit_box = ((observations - features.low) / np.where(span > 0, span, np.inf)).clip(0.0, 1.0)
    states = in_unit_box.columns([0]) * 0.0
    weights = states + 1.0
    for axis, count in enumerate(features.settings._counts(span)):
        position = in_unit_box.columns([axis]) * (count - 1.0)
        level = position("Round")
        states = states * float(count)
        if isinstance(features.settings, OneHot):
            states = states + level
        elif count > 1:
            position = (position - level)("Abs")("Less", ON_LEVEL).choose(level, position)
            cell = (position - 0.5)("Round").clip(0.0, count - 2.0)
            lower_weights = weights * (cell + 1.0 - position)
            upper_weights = weights * (position - cell)
            states = (states + cell)("Concat", states + cell + 1.0, axis=1)
            weights = lower_weights("Concat", upper_weights, axis=1)
    return states.cast(np.int64), weights
