"""Rows from a model: each successor is spread over the anchors around it.

The features are non-negative and sum to one, so the LP is that of a finite MDP and always has an
optimum (Gordon, 1995).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, parts
from lp_resolve_agent.base import Rows, Steps, Task, Vertex
from lp_resolve_agent.candidates.anchors.model.step_model import StepModel
from lp_resolve_agent.candidates.anchors.settings import (
    RowSettings,
)
from lp_resolve_agent.features import Neighbours, sparse_rows

_CHUNK = 4096  # rows estimated at once
_UNDISCOUNTED = 1 - 1e-9  # a geometric sum must not divide by zero


@dataclass(frozen=True)
class AnchorRows(Rows):
    """Rows for S anchors and A actions. Lengths are in the embedding's units."""

    model: StepModel
    anchors: Neighbours
    potential: FloatArray  # [S] by how much the weights exceed the values
    distance: FloatArray  # [S] to the nearest real steps
    reached: FloatArray  # [S, A, z] the mean successor
    spread: FloatArray  # [S, A] the distance from that to its anchors
    bias: FloatArray  # [S, A] and to their mean; large where it leaves the anchors behind
    noise: FloatArray  # [S, A] the successor's own standard deviation
    noisy: BoolArray  # [S, A] whether that is written out
    unpenalised: AnchorRows | None = None  # the same rows with no pessimism

    def features(self, observations: FloatArray) -> sparse.csr_array:
        weights, near = self.anchors.interpolate(self.model.embedding(observations))
        return sparse_rows(near, weights, len(self.mu))

    def deviations(self, values: FloatArray) -> FloatArray:
        """[S, A] the standard deviation of the values [S] among each row's successors."""
        values, successors = values - values.mean(), self.successors
        mass = successors @ np.ones(len(values)) + 1e-300
        variances = successors @ values**2 / mass - (successors @ values / mass) ** 2
        return np.asarray(np.sqrt(np.maximum(variances, 0)).reshape(self.rewards.shape))


def interpolated_rows(
    task: Task,
    model: StepModel,
    points: FloatArray,
    steps: Steps,
    starts: FloatArray,
    settings: RowSettings,
) -> AnchorRows:
    """The rows of every action at the anchors ``points`` [S, z]. μ is where episodes began."""
    anchors, size = Neighbours(points), len(points)
    chunks = parts(size, max(1, _CHUNK // task.actions))
    gamma = _UNDISCOUNTED if task.average else task.gamma
    made = [_rows_at(model, anchors, points[chunk], gamma, settings) for chunk in chunks]
    blocks, *columns = zip(*made, strict=True)
    rewards, durations, distance, reached, spread, bias, noise, noisy, costs = map(
        np.concatenate, columns
    )
    mu = np.full(size, 1 / size)
    if len(starts):
        weights, near = anchors.interpolate(model.embedding(starts[-500:]))
        mu = np.bincount(near.ravel(), weights.ravel(), size) / len(weights)
    return AnchorRows(
        model.embedding.invert(points),
        sparse.csr_array(sparse.vstack(blocks, format="csr")),
        np.where(_allowed(task, steps, model, points), rewards, -np.inf),
        durations,
        mu,
        model,
        anchors,
        model.potential(points),
        *(distance, reached, spread, bias, noise, noisy),
        costs=costs,
    )


def modelled_returns(
    rows: AnchorRows, points: FloatArray, values: FloatArray, gamma: float, settings: RowSettings
) -> FloatArray:
    """The model's mean of r + γ V(s′) [n, A] at points [n, z], for the anchors' values [S]."""
    single = replace(settings, action_repeat=1)
    successors, rewards, *_ = _rows_at(rows.model, rows.anchors, points, gamma, single)
    later = (successors @ (values + rows.potential)).reshape(rewards.shape)
    return np.asarray(rewards + gamma * later - rows.model.potential(points)[:, None])


def _rows_at(
    model: StepModel, anchors: Neighbours, points: FloatArray, gamma: float, settings: RowSettings
) -> tuple[Any, ...]:
    """Successors, rewards, durations, the six fields of ``AnchorRows`` from distance, and costs."""
    step, advance, size = model.predict(points), model.manifold.advance, points.shape[1]
    shape, count = step.rewards.shape, model.manifold.dimension + settings.spare_anchors
    chances = np.broadcast_to(step.noise, (*shape, len(model.departures)))
    centres = chances @ model.departures
    variances = np.maximum(
        chances @ (model.departures**2).sum(axis=1) - (centres**2).sum(axis=2), 0
    )
    usual = (chances * np.linalg.norm(model.departures - centres[:, :, None], axis=3)).sum(axis=2)
    # Each row costs one error of interpolation, however short its step. So where steps are much
    # shorter than the anchors' spacing, a row repeats its action.
    lengths = (np.linalg.norm(step.moves, axis=2) + usual).max(axis=1)
    spacing = anchors.nearest(points, 6)[0][:, -1] * (not model.manifold.gaps.all())
    repeats = np.floor(spacing / (lengths + 1e-12)).clip(1, settings.action_repeat)[:, None]
    moves, noise = step.moves * repeats[..., None], np.sqrt(variances * repeats)
    going = gamma * (1 - step.termination)
    rewards = (1 - step.termination) * step.rewards + step.final_rewards
    rewards = rewards * (1 - going**repeats) / (1 - going)

    reached = advance(points[:, None], moves)
    weights, near = anchors.interpolate(reached.reshape(-1, size), count)
    offsets = anchors.points[near] - reached.reshape(-1, 1, size)
    spread = np.sqrt(np.einsum("nk,nkc,nkc->n", weights, offsets, offsets)).reshape(shape)
    bias = np.linalg.norm((weights[:, None] @ offsets)[:, 0], axis=1).reshape(shape)
    # Interpolation scatters a successor too, so only wider noise is written out.
    noisy = (usual * np.sqrt(repeats) > settings.wide[0] * spread) | (
        noise > settings.wide[1] * spread
    )
    rows = np.flatnonzero(~noisy)
    weights, near = weights[rows], near[rows]
    if noisy.any():
        chances = chances * noisy[..., None]
        state, action, value = chances.nonzero()
        departures = (model.departures[value] - centres[state, action]) * np.sqrt(repeats[state])
        shares, drawn = anchors.interpolate(
            advance(points[state], moves[state, action] + departures), count
        )
        shares *= chances[state, action, value][:, None]
        rows = np.append(rows, state * shape[1] + action)
        weights, near = np.vstack([weights, shares]), np.vstack([near, drawn])
    weights *= (going**repeats / gamma).ravel()[rows, None]
    kept = weights > 1e-9
    successors = sparse.csr_array(
        (weights[kept], (np.broadcast_to(rows[:, None], kept.shape)[kept], near[kept])),
        shape=(rewards.size, len(anchors.points)),
    )
    costs = step.costs * ((1 - going**repeats) / (1 - going))[..., None]
    details = step.distance, reached, spread, bias, noise, noisy
    return successors, rewards, repeats[:, 0], *details, costs


def _allowed(task: Task, steps: Steps, model: StepModel, points: FloatArray) -> BoolArray:
    """An anchor has a row for each action that is allowed there and that anything is known of."""
    known = np.bincount(steps.actions, minlength=task.actions) > 0
    allowed = np.tile(known | (task.controls is not None), (len(points), 1))
    if steps.masks is not None:
        nearest = model.search.nearest(points, 1)[1][:, 0]
        allowed &= steps.masks[nearest]
        allowed[np.arange(len(allowed)), steps.actions[nearest]] |= ~allowed.any(axis=1)
    return allowed


def with_own_steps(rows: AnchorRows, steps: Steps, concentration: float) -> AnchorRows:
    """A table with a smooth prior: each row is the mean of the real steps that were taken at its
    anchor and of ``concentration`` samples from the model."""
    (size, actions), model = rows.rewards.shape, rows.model
    distances, near = rows.anchors.nearest(model.embedding(steps.observations), 1)
    own = (distances[:, 0] < 1e-4) & (rows.durations[near[:, 0]] == 1)
    steps, state = steps[own], near[own, 0]
    row, going = state * actions + steps.actions, ~steps.terminated
    counts = np.bincount(row, minlength=size * actions)
    gather = sparse.csr_array(
        (going, (row, np.arange(len(row)))), (size * actions, len(row)), float
    )
    ahead = rows.features(steps.next_observations)
    share = 1 / (counts + concentration)
    successors = (rows.successors * concentration + gather @ ahead) * share[:, None]
    shaped = steps.rewards + rows.potential[state] - model.gamma * going * (ahead @ rows.potential)
    rewards = (rows.rewards.ravel() * concentration + np.bincount(row, shaped, len(share))) * share
    costs = rows.costs.reshape(len(share), rows.costs.shape[2]) * concentration
    np.add.at(costs, row, steps.signals[:, 1:])
    return replace(
        rows,
        successors=sparse.csr_array(successors),
        rewards=rewards.reshape(size, actions),
        costs=(costs * share[:, None]).reshape(rows.costs.shape),
    )


def anchor_support(rows: AnchorRows, vertex: Vertex) -> float:
    """The share of the occupancy at which the basic row leads by more than its noise."""
    if rows.rewards.shape[1] < 2:
        return 1.0
    noise = rows.deviations(vertex.values) * np.minimum(rows.noise / (rows.spread + 1e-12), 1)
    others = vertex.action_values.copy()
    others[np.arange(len(others)), vertex.actions] = -np.inf
    leads = vertex.values - others.max(axis=1)
    clear = leads > noise.mean(axis=1) + 1e-9 * np.abs(vertex.values)
    return min(1.0, float(vertex.duals @ clear / vertex.duals.sum()))
