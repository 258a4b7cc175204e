"""From the model's prediction at some points to rows whose successors are anchors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.candidates.anchors.model.step_model import StepModel
from lp_resolve_agent.features import Neighbours

_SPARE_ANCHORS = 6  # that a successor is spread over, besides one for each dimension; tuned
_SPACING_RANK = 6  # the anchors' spacing at a point is the distance to this nearest anchor
# Interpolation scatters a successor too, so only wider noise gets successors of its own. Both
# thresholds are multiples of that scatter, and tuned.
_WIDE_USUAL_NOISE = 0.5  # for the mean size of the noise
_WIDE_RARE_NOISE = 8.0  # for its standard deviation, which rare jumps rule
_LEAST_WEIGHT = 1e-9  # a successor with less is left out


class RowBlock(NamedTuple):
    """The rows of A actions at n points. ``AnchorRows`` explains each field."""

    successors: sparse.csr_array  # [n·A, S]
    rewards: FloatArray  # [n, A]
    costs: FloatArray  # [n, A, C]
    durations: FloatArray  # [n]
    distance: FloatArray  # [n]
    reached: FloatArray  # [n, A, z]
    spread: FloatArray  # [n, A]
    bias: FloatArray  # [n, A]
    noise: FloatArray  # [n, A]
    noisy: BoolArray  # [n, A]

    @staticmethod
    def stack(blocks: Sequence[RowBlock]) -> RowBlock:
        """One block with the points of all the blocks."""
        successors, *arrays = zip(*blocks, strict=True)
        stacked = sparse.csr_array(sparse.vstack(successors, format="csr"))
        return RowBlock(stacked, *map(np.concatenate, arrays))


class _StepNoise(NamedTuple):
    """The noise of a single step of A actions at n points, which takes D values."""

    chances: FloatArray  # [n, A, D]
    means: FloatArray  # [n, A, z] which the predicted moves already hold
    variances: FloatArray  # [n, A] summed over the coordinates
    usual_sizes: FloatArray  # [n, A] the mean distance from the mean


class _Successors(NamedTuple):
    """Some successors, each spread over k anchors. One row may have several."""

    rows: IntArray  # [q] the row of each
    anchors: IntArray  # [q, k]
    weights: FloatArray  # [q, k] which sum to the successor's chance

    def join(self, other: _Successors) -> _Successors:
        """These successors and then the others."""
        return _Successors(
            rows=np.concatenate([self.rows, other.rows]),
            anchors=np.vstack([self.anchors, other.anchors]),
            weights=np.vstack([self.weights, other.weights]),
        )


def anchor_spacing(anchors: Neighbours, points: FloatArray) -> FloatArray:
    """How far apart [n] the anchors are around each of the points [n, z]."""
    return anchors.nearest(points, _SPACING_RANK)[0][:, -1]


def rows_at(
    model: StepModel, anchors: Neighbours, points: FloatArray, gamma: float, most_repeats: int
) -> RowBlock:
    """The rows of every action at the points [n, z]. Each spans at most ``most_repeats`` steps."""
    step = model.predict(points)
    shape = step.rewards.shape
    step_noise = _describe_noise(step.noise, model.noise.departures, shape)
    step_lengths = (np.linalg.norm(step.moves, axis=2) + step_noise.usual_sizes).max(axis=1)
    durations = _durations(model, anchors, points, step_lengths, most_repeats)
    repeats = durations[:, None]

    # Rewards and costs are geometric sums over the repeated steps.
    survival = gamma * (1 - step.termination)  # of one step, with its discount
    row_survival = survival**repeats
    step_rewards = (1 - step.termination) * step.rewards + step.final_rewards
    rewards = step_rewards * (1 - row_survival) / (1 - survival)
    costs = step.costs * ((1 - row_survival) / (1 - survival))[..., None]

    moves = step.moves * repeats[..., None]
    reached = model.manifold.advance(points[:, None], moves)
    flat_reached = reached.reshape(-1, points.shape[1])
    weights, near = _interpolate(model, anchors, flat_reached)
    offsets = anchors.points[near] - flat_reached[:, None]
    spread = np.sqrt(np.einsum("nk,nkc,nkc->n", weights, offsets, offsets)).reshape(shape)
    bias = np.linalg.norm((weights[:, None] @ offsets)[:, 0], axis=1).reshape(shape)

    noise = np.sqrt(step_noise.variances * repeats)
    usually_wide = step_noise.usual_sizes * np.sqrt(repeats) > _WIDE_USUAL_NOISE * spread
    noisy = usually_wide | (noise > _WIDE_RARE_NOISE * spread)
    quiet_rows = np.flatnonzero(~noisy)
    successors = _Successors(quiet_rows, near[quiet_rows], weights[quiet_rows])
    if noisy.any():
        drawn = _noisy_successors(model, anchors, points, moves, repeats, step_noise, noisy)
        successors = successors.join(drawn)
    row_masses = (row_survival / gamma).ravel()  # The LP applies the first step's discount.
    return RowBlock(
        successors=_as_matrix(successors, row_masses, len(anchors.points)),
        rewards=rewards,
        costs=costs,
        durations=durations,
        distance=step.distance,
        reached=reached,
        spread=spread,
        bias=bias,
        noise=noise,
        noisy=noisy,
    )


def _describe_noise(
    chances: FloatArray, departures: FloatArray, shape: tuple[int, ...]
) -> _StepNoise:
    """The noise of rows of this ``shape``, from the chances [n, A or 1, D] of departures [D, z]."""
    chances = np.broadcast_to(chances, (*shape, len(departures)))
    means = chances @ departures
    variances = np.maximum(chances @ (departures**2).sum(axis=1) - (means**2).sum(axis=2), 0)
    sizes = np.linalg.norm(departures - means[:, :, None], axis=3)
    return _StepNoise(chances, means, variances, usual_sizes=(chances * sizes).sum(axis=2))


def _durations(
    model: StepModel,
    anchors: Neighbours,
    points: FloatArray,
    step_lengths: FloatArray,
    most_repeats: int,
) -> FloatArray:
    """The number of steps [n] for which the rows at each point repeat their action.

    Each row costs one error of interpolation, however short its step. So where steps are much
    shorter than the anchors' spacing, a row takes several. On a lattice, it never does.
    """
    if model.manifold.on_lattice:
        return np.ones(len(points))
    repeats = np.floor(anchor_spacing(anchors, points) / (step_lengths + 1e-12))
    return np.asarray(repeats.clip(1, most_repeats))


def _interpolate(
    model: StepModel, anchors: Neighbours, points: FloatArray
) -> tuple[FloatArray, IntArray]:
    """The weights and the indices [q, k] of the anchors that stand for each point [q, z]."""
    return anchors.interpolate(points, model.manifold.dimension + _SPARE_ANCHORS)


def _noisy_successors(
    model: StepModel,
    anchors: Neighbours,
    points: FloatArray,
    moves: FloatArray,
    repeats: FloatArray,
    step_noise: _StepNoise,
    noisy: BoolArray,
) -> _Successors:
    """A successor for each value that the noise can take in each of the ``noisy`` [n, A] rows.

    The noise around the mean ``moves`` [n, A, z] grows with the root of the ``repeats`` [n, 1].
    """
    chances = step_noise.chances * noisy[..., None]
    point, action, label = chances.nonzero()
    departures = model.noise.departures[label] - step_noise.means[point, action]
    departures = departures * np.sqrt(repeats[point])
    reached = model.manifold.advance(points[point], moves[point, action] + departures)
    weights, near = _interpolate(model, anchors, reached)
    weights *= chances[point, action, label][:, None]
    return _Successors(point * model.action_count + action, near, weights)


def _as_matrix(
    successors: _Successors, row_masses: FloatArray, anchor_count: int
) -> sparse.csr_array:
    """The matrix [n·A, S] of the successors, with each row scaled by its mass [n·A]."""
    weights = successors.weights.copy()
    weights *= row_masses[successors.rows, None]  # in place, so that the dtype stays
    matters = weights > _LEAST_WEIGHT
    rows = np.broadcast_to(successors.rows[:, None], weights.shape)
    return sparse.csr_array(
        (weights[matters], (rows[matters], successors.anchors[matters])),
        shape=(len(row_masses), anchor_count),
    )
