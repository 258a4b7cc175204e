"""The ``preferences`` of each kind of policy, for observations [n, o] in float64."""

from __future__ import annotations

from functools import singledispatch
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.features import (
    ON_ANCHOR,
    ON_LEVEL,
    Embedding,
    FeatureMap,
    Nearest,
    Neighbours,
    OneHot,
    QuantileNeighbours,
)
from lp_resolve_agent.fixed.policy import RowPolicy
from lp_resolve_agent.networks import BEND, Network
from lp_resolve_agent.policies.anchors import AnchorPolicy
from lp_resolve_agent.policies.graph import Tensor
from lp_resolve_agent.policies.network import NetworkPolicy
from lp_resolve_agent.policies.table import TabularPolicy

_LARGEST = float(np.finfo(np.float32).max)


@singledispatch
def preferences(policy: Any, observations: Tensor) -> Tensor:
    """Scores [n, A], or the outputs [n, m] of an actor."""
    raise NotImplementedError(type(policy))


@preferences.register
def _on_anchors(policy: AnchorPolicy, observations: Tensor) -> Tensor:
    points, scores = _embedded(policy.embedding, observations), policy.scores
    near = _nearest(scores.search, points, scores.neighbours)
    slopes = near.rows_of(scores.planes[:, 1:]).sum(1)
    return near.rows_of(scores.planes[:, 0]).sum(1) + (points.axis(2) * slopes).sum(1)


@preferences.register
def _of_a_network(policy: NetworkPolicy, observations: Tensor) -> Tensor:
    points = _embedded(policy.embedding, observations).cast(np.float32)
    (first,) = policy.actor.layers[0]
    return from_sums(policy.actor, points @ first[:-1] + first[-1]).cast(float)


def from_sums(network: Network, sums: Tensor) -> Tensor:
    """A network's outputs, given the sums of its first layer."""
    for (weights,) in network.layers[1:]:
        sums = sums + (sums * sums + np.float32(BEND**2))("Sqrt") - np.float32(BEND)
        sums = sums @ weights[:-1] + weights[-1]
    return sums


@preferences.register
def _of_a_table(policy: TabularPolicy, observations: Tensor) -> Tensor:
    voters, coarse = policy.choosers, rounded(policy.states)
    state, unseen = _looked_up(policy.states, observations)
    if (coarse != policy.states).any():  # an input in float32 stands for a state that rounds to it
        alike, unlike = _looked_up(coarse, observations)
        loose = unseen("And", observations.graph.exact("Not"))
        state = loose("Reshape", [-1]).choose(alike, state)
        unseen = unseen("And", unlike("Or", loose("Not")))
    near = _nearest(voters.search.tree, _quantiles(voters.search, observations), voters.count)
    weights = 1 / np.arange(2, min(voters.count, len(voters.table)) + 2)
    votes = (near.rows_of(voters.table) * (weights / weights.sum())[:, None]).sum(1)
    return unseen.choose(votes, state.rows_of(policy.scores))


@preferences.register
def _of_fixed_rows(policy: RowPolicy, observations: Tensor) -> Tensor:
    between: Any = policy.between
    find = _by_distance if isinstance(between, Nearest) else _on_a_grid
    states, weights = find(between, observations)
    return (states.rows_of(policy.scores) * weights.axis(2)).sum(1)


def rounded(values: FloatArray) -> FloatArray:
    """What is left of numbers in float32."""
    return values.clip(-_LARGEST, _LARGEST).astype(np.float32).astype(float)


def _looked_up(states: FloatArray, observations: Tensor) -> tuple[Tensor, Tensor]:
    """The one state [n] that each observation can be, and [n, 1] whether it is not that.

    A random projection finds it. What float32 drops is projected apart, or it would be lost.
    """
    rng, coarse = np.random.default_rng(0), rounded(states)
    seen = observations.clip(-_LARGEST, _LARGEST).cast(np.float32).cast(float)
    ours, theirs = np.zeros((1, len(states))), []
    for stored, given in ((coarse, seen), (states - coarse, observations - seen)):
        direction = rng.uniform(1, 2, (states.shape[1], 1))
        direction /= np.abs(stored).max(axis=0)[:, None] + 1e-30
        ours += (stored @ direction).T
        theirs.append(given @ direction)
    state = (theirs[0] + theirs[1] - ours)("Abs")("Neg").argmax()
    return state, (observations - state.rows_of(states))("Abs")("Greater", 0.0).any()


def _embedded(embedding: Embedding, observations: Tensor) -> Tensor:
    frequencies = embedding.frequencies
    if len(angles := np.flatnonzero(frequencies)):
        phases = observations * frequencies
        cosines = (phases + np.pi / 2)("Sin")  # some runtimes have no cosine in float64
        plain = observations.graph.apply("Where", frequencies != 0, cosines, observations)
        observations = plain("Concat", phases.columns(angles)("Sin"), axis=1)
    return ((observations - embedding.centre) @ embedding.matrix).clip(-1e6, 1e6)


def _nearest(search: Neighbours, queries: Tensor, count: int) -> Tensor:
    """Indices [n, k], the nearest first."""
    centre = search.points.mean(axis=0)
    points = search.points - centre
    nearness = (queries - centre) @ points.T - np.square(points).sum(axis=1) / 2
    return nearness("TopK", [min(count, len(points))], outputs=2)


def _quantiles(search: QuantileNeighbours, observations: Tensor) -> Tensor:
    columns = []
    for axis, seen, ranks in search.scales:
        value = observations.columns([axis]).clip(float(seen[0]), float(seen[-1]))
        below = value("GreaterOrEqual", seen).cast(np.int64).sum(1, keep=True) - 1
        slopes = np.append(np.diff(ranks) / np.diff(seen), 0.0)
        columns.append(below.rows_of(ranks) + below.rows_of(slopes) * (value - below.rows_of(seen)))
    points = columns[0]("Concat", *columns[1:], axis=1)
    return points if search.axes is None else points @ search.axes


def _by_distance(search: Nearest, observations: Tensor) -> tuple[Tensor, Tensor]:
    """States and their weights [n, k], by inverse squared distance."""
    points = observations / search.scale
    near = _nearest(search.tree, points, search.count)
    gaps = near.rows_of(search.tree.points) - points.axis(1)
    squares, first = (gaps * gaps).sum(2), np.eye(1, min(search.count, search.size))
    apart = squares.columns([0])("Greater", ON_ANCHOR**2)
    weights = apart.choose(squares("Max", ON_ANCHOR**2)("Pow", -1.0), first)
    return near, weights / weights.sum(1, keep=True)


def _on_a_grid(features: FeatureMap, observations: Tensor) -> tuple[Tensor, Tensor]:
    """The same for the corners of a ``Lattice``'s cell, or the one state of ``OneHot``."""
    span = features.high - features.low
    unit = ((observations - features.low) / np.where(span > 0, span, np.inf)).clip(0.0, 1.0)
    states = unit.columns([0]) * 0.0
    weights = states + 1.0
    for axis, count in enumerate(features.settings._counts(span)):
        place, states = unit.columns([axis]) * (count - 1.0), states * float(count)
        level = place("Round")
        if isinstance(features.settings, OneHot):
            states = states + level
        elif count > 1:
            place = (place - level)("Abs")("Less", ON_LEVEL).choose(level, place)
            cell = (place - 0.5)("Round").clip(0.0, count - 2.0)
            states = (states + cell)("Concat", states + cell + 1.0, axis=1)
            weights = (weights * (cell + 1.0 - place))("Concat", weights * (place - cell), axis=1)
    return states.cast(np.int64), weights
