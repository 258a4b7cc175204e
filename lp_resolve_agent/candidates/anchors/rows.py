"""Rows from a model: each successor is spread over the anchors around it.

The features are non-negative and sum to one, so the LP is that of a finite MDP and always has an
optimum (Gordon, 1995).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, parts
from lp_resolve_agent.base import Rows, Steps, Task, Vertex
from lp_resolve_agent.candidates.anchors.interpolation import RowBlock, rows_at
from lp_resolve_agent.candidates.anchors.model.step_model import StepModel
from lp_resolve_agent.candidates.anchors.settings import RowSettings
from lp_resolve_agent.features import Neighbours, sparse_rows
from lp_resolve_agent.spaces.cutting import listed_within

_CHUNK = 4096  # rows estimated at once; bounds memory
_UNDISCOUNTED = 1 - 1e-9  # a geometric sum must not divide by zero
_MOST_STARTS = 500  # the latest starts, which make up μ; bounds time
_SAME_STATE = 1e-4  # a step within this distance of an anchor was taken at it


@dataclass(frozen=True)
class AnchorRows(Rows):
    """Rows for S anchors and A actions. Lengths are in the embedding's units."""

    model: StepModel
    anchors: Neighbours
    potential: FloatArray  # [S] by how much the weights exceed the values
    distance: FloatArray  # [S] from each anchor to the nearest real steps
    reached: FloatArray  # [S, A, z] the mean successor
    spread: FloatArray  # [S, A] the root mean square distance from that to its anchors
    bias: FloatArray  # [S, A] the distance to their mean; large where it leaves the anchors behind
    noise: FloatArray  # [S, A] the successor's own standard deviation
    noisy: BoolArray  # [S, A] whether the row has a successor for each value of the noise
    unpenalised: AnchorRows | None = None  # these rows before any pessimism
    doubts: FloatArray | float = 0.0  # [S, A] what was taken off rewards that are unsure

    @property
    def rewarded(self) -> bool:
        return self.model.rewarded

    def features(self, observations: FloatArray) -> sparse.csr_array:
        """The weights [n, S] with which the anchors interpolate each observation."""
        weights, near = self.anchors.interpolate(self.model.embedding(observations))
        return sparse_rows(near, weights, len(self.mu))

    def deviations(self, values: FloatArray) -> FloatArray:
        """The standard deviation [S, A] of the ``values`` [S] among each row's successors."""
        centred = values - values.mean()
        mass = self.successors @ np.ones(len(values)) + 1e-300
        variances = self.successors @ centred**2 / mass - (self.successors @ centred / mass) ** 2
        return np.asarray(np.sqrt(np.maximum(variances, 0)).reshape(self.rewards.shape))


def interpolated_rows(
    task: Task,
    model: StepModel,
    points: FloatArray,
    steps: Steps,
    starts: FloatArray,
    settings: RowSettings,
) -> AnchorRows:
    """The rows of every action at the anchors ``points`` [S, z].

    μ is that of the ``starts`` [n, o] of episodes, or uniform if there are none.
    """
    anchors = Neighbours(points)
    gamma = _UNDISCOUNTED if task.average else task.gamma
    chunks = parts(len(points), max(1, _CHUNK // len(task.actions)))
    block = RowBlock.stack(
        [rows_at(model, anchors, points[chunk], gamma, settings.action_repeat) for chunk in chunks]
    )
    return AnchorRows(
        observations=model.embedding.invert(points),
        successors=block.successors,
        rewards=np.where(_has_row(task, steps, model, points), block.rewards, -np.inf),
        durations=block.durations,
        mu=_start_distribution(model, anchors, starts),
        costs=block.costs,
        model=model,
        anchors=anchors,
        potential=model.potential(points),
        distance=block.distance,
        reached=block.reached,
        spread=block.spread,
        bias=block.bias,
        noise=block.noise,
        noisy=block.noisy,
    )


def _start_distribution(model: StepModel, anchors: Neighbours, starts: FloatArray) -> FloatArray:
    """μ [S], the mean of the weights with which the anchors interpolate the starts."""
    count = len(anchors.points)
    if not len(starts):
        return np.full(count, 1 / count)
    weights, near = anchors.interpolate(model.embedding(starts[-_MOST_STARTS:]))
    return np.bincount(near.ravel(), weights.ravel(), count) / len(weights)


def _has_row(task: Task, steps: Steps, model: StepModel, points: FloatArray) -> BoolArray:
    """Whether [S, A] each action is allowed at each anchor, and anything is known of it."""
    if task.actions.controls is None:
        known = np.bincount(steps.indices, minlength=len(task.actions)) > 0
    else:  # The model generalises from one continuous action to another.
        known = np.ones(len(task.actions), dtype=bool)
    has_row = np.tile(known, (len(points), 1))
    if steps.masks is not None:
        nearest = model.search.nearest(points, 1)[1][:, 0]
        has_row &= steps.masks[nearest]
        # An anchor that is left with no row gets the action of its nearest step.
        has_row[np.arange(len(points)), steps.indices[nearest]] |= ~has_row.any(axis=1)
    if task.capacity is not None:  # The nearest step may have had more room than the anchor.
        room = task.capacity.room(model.embedding.invert(points))
        return listed_within(task.actions, room, has_row)
    return has_row


def modelled_returns(
    rows: AnchorRows, points: FloatArray, values: FloatArray, gamma: float
) -> FloatArray:
    """The model's mean of r + γ V(s′) [n, A] at points [n, z], for the anchors' values [S].

    It is for a single step, even if the rows repeat actions.
    """
    block = rows_at(rows.model, rows.anchors, points, gamma, most_repeats=1)
    next_values = (block.successors @ (values + rows.potential)).reshape(block.rewards.shape)
    return np.asarray(block.rewards + gamma * next_values - rows.model.potential(points)[:, None])


def with_own_steps(rows: AnchorRows, steps: Steps, concentration: float) -> AnchorRows:
    """A table with a smooth prior.

    Each row becomes the mean of the real steps that were taken at its anchor, and of
    ``concentration`` samples from the model. A row of several steps stays as it is.
    """
    anchor_count, actions, cost_count = rows.costs.shape
    row_count = anchor_count * actions
    distances, near = rows.anchors.nearest(rows.model.embedding(steps.observations), 1)
    at_anchor = (distances[:, 0] < _SAME_STATE) & (rows.durations[near[:, 0]] == 1)
    steps = steps[at_anchor]
    step_anchors = near[at_anchor, 0]
    step_rows = step_anchors * actions + steps.indices
    continues = ~steps.terminated
    sample_weights = 1 / (np.bincount(step_rows, minlength=row_count) + concentration)

    next_features = rows.features(steps.next_observations)
    sum_by_row = sparse.csr_array(
        (continues, (step_rows, np.arange(len(steps)))), (row_count, len(steps)), float
    )
    successor_sums = rows.successors * concentration + sum_by_row @ next_features

    next_potential = rows.model.gamma * continues * (next_features @ rows.potential)
    step_rewards = steps.rewards + rows.potential[step_anchors] - next_potential
    reward_sums = rows.rewards.ravel() * concentration
    reward_sums += np.bincount(step_rows, step_rewards, row_count)

    cost_sums = rows.costs.reshape(row_count, cost_count) * concentration
    np.add.at(cost_sums, step_rows, steps.signals[:, 1:])
    return replace(
        rows,
        successors=sparse.csr_array(successor_sums * sample_weights[:, None]),
        rewards=(reward_sums * sample_weights).reshape(rows.rewards.shape),
        costs=(cost_sums * sample_weights[:, None]).reshape(rows.costs.shape),
    )


def anchor_support(rows: AnchorRows, vertex: Vertex) -> float:
    """The share of the occupancy at which the basic row leads its rivals by more than its noise."""
    if rows.rewards.shape[1] < 2:
        return 1.0
    # Interpolation scatters a successor too, and that part of the deviation is no noise.
    noise_share = np.minimum(rows.noise / (rows.spread + 1e-12), 1)
    noise = rows.deviations(vertex.values) * noise_share
    rival_values = vertex.action_values.copy()
    rival_values[np.arange(len(rival_values)), vertex.actions] = -np.inf
    leads = vertex.values - rival_values.max(axis=1)
    is_clear = leads > noise.mean(axis=1) + 1e-9 * np.abs(vertex.values)
    return min(1.0, float(vertex.duals @ is_clear / vertex.duals.sum()))
