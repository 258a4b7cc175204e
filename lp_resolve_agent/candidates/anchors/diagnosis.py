"""Whether anchors suit a task, as far as the steps show before any policy has played."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.candidates.anchors.model.step_model import StepModel
from lp_resolve_agent.candidates.anchors.rows import AnchorRows
from lp_resolve_agent.candidates.endings import gives_up
from lp_resolve_agent.candidates.on_states import StateProposal
from lp_resolve_agent.features import keys_of, steps_to_judge
from lp_resolve_agent.spaces import action_codes, listed_codes

_SETTLED_STEPS = 800  # before the grid of actions and the predicted moves are judged
_SHORT_EPISODE = 2  # steps; a policy with shorter episodes is judged at once
_RECENT_STEPS = 5_000  # in which repeated states are counted; bounds time

# The grid of actions. Its loss is a share of the rewards.
_MOST_GRID_LOSS = 0.05  # Pendulum has up to 0.033, and a coarse order 0.09
_MOST_LIMITED_GRID_LOSS = 0.2  # anchors keep cost limits more exactly; tuned on Turbine
_HIGH_QUANTILE = 0.8  # of the gains, since a battery has nothing to gain all night
_PARABOLA_POINTS = 17  # at which the top of a parabola is looked for

# The coordinates.
_FEW_COORDINATES = 3  # anchors always take this many
_MOST_COORDINATES = 5  # and this many if they predict well
_NOISE_VARIANCE = 0.75  # a coordinate may be noise if a linear fit leaves more of its variance
_STEPS_PER_INPUT = 5  # the fewest from which that fit can tell

# The error of the predicted moves, as a share of the real ones.
_MOST_MOVE_ERROR = 0.15  # Acrobot has up to 0.11, and the swing-up 0.18 or more
_MOST_FRESH_STEPS = 500  # on which it is measured; bounds time
_FEWEST_FRESH_STEPS = 20  # with fewer, the model is trusted


def anchors_fail(
    task: Task, steps: Steps, last: StateProposal[Any], waiting_for_tree: bool
) -> bool:
    """Whether the solve ``last`` shows a need for the ensemble, which costs several times as much.

    The grid of actions may be too coarse, even to keep an episode going; the coordinates may be
    too many for anchors; or their model may mispredict fresh steps. Only the grid counts while
    ``waiting_for_tree``.
    """
    settled = len(steps) >= _SETTLED_STEPS
    if settled and _grid_is_too_coarse(task, steps, last):
        return True
    if task.actions.continuous:
        length = last.vertex.duals.sum()  # discounted, which a short episode hardly is
        if (settled or length < _SHORT_EPISODE) and gives_up(task, steps, length):
            return True
    if waiting_for_tree or not isinstance(last.rows, AnchorRows):
        return False
    if _states_repeat(steps):  # Then a table may yet be filled.
        return False

    model = last.rows.model
    used_coordinates = model.embedding.matrix.any(axis=1).sum() - model.manifold.circle_count
    noise_coordinates = _undecided_noise_coordinates(task, steps, model)
    if used_coordinates - noise_coordinates > _MOST_COORDINATES:
        return True
    if noise_coordinates or not settled or model.manifold.dimension <= _FEW_COORDINATES:
        return False
    fresh = steps[len(model.search.points) :][-_MOST_FRESH_STEPS:]
    return _move_error(model, fresh) > _MOST_MOVE_ERROR


def _states_repeat(steps: Steps) -> bool:
    """Whether the recent steps were taken at under half as many different states."""
    recent = steps.observations[-_RECENT_STEPS:]
    return 2 * len(set(keys_of(recent))) < len(recent)


def _grid_is_too_coarse(task: Task, steps: Steps, last: StateProposal[Any]) -> bool:
    """Whether actions between those of the grid would gain enough to call for the ensemble."""
    most = _MOST_LIMITED_GRID_LOSS if task.costs else _MOST_GRID_LOSS
    return min(_headroom(steps), _grid_loss(task, last, steps)) > most


def _headroom(steps: Steps) -> float:
    """By how much the best reward exceeds the mean, as a share of the rewards' size.

    It bounds the grid's loss, since a parabola beside a cliff promises more than there is. If most
    steps pay the same least cost, the gain lies in an ending, which anchors find sooner.
    """
    ended = steps.terminated
    rewards = steps.rewards if ended.all() else steps.rewards[~ended]
    most_pay_the_best = np.median(rewards) == rewards.max()
    if most_pay_the_best and rewards.max() < 0:
        return 0.0
    return float((rewards.max() - rewards.mean()) / (np.abs(rewards).mean() + 1e-300))


def _grid_loss(task: Task, solve: StateProposal[Any], steps: Steps) -> float:
    """What actions between those of the grid would gain, as a share of the rewards' size.

    The gain is the median over the occupancy, since a few states lie at cliffs that no parabola
    fits. A high quantile of the gains counts too, as a share of the rewards of all steps.
    """
    rows = solve.rows
    vertex = solve.vertex
    if not task.actions.continuous:
        return 0.0
    grid_shape = [len(np.unique(axis)) for axis in task.actions.table.T]
    if math.prod(grid_shape) != len(task.actions):
        return 0.0
    states = np.flatnonzero(np.isfinite(vertex.action_values).all(axis=1))
    visits = (vertex.duals / rows.durations)[states]
    if not visits.sum():
        return 0.0

    doubts = rows.doubts if isinstance(rows, AnchorRows) else 0.0  # They would bend the parabolas.
    action_values = (vertex.action_values + doubts)[states]
    gains = _gains_between_actions(action_values, grid_shape)
    order = np.argsort(gains)
    shares = visits[order].cumsum() / visits.sum()
    median_gain, high_gain = gains[order[np.searchsorted(shares, [0.5, _HIGH_QUANTILE])]]
    overall_reward = rows.durations.mean() * np.abs(steps.rewards).mean() + 1e-300
    if task.costs:  # The rows' rewards are less their priced costs, and the two may cancel.
        return float(median_gain / overall_reward)
    best_rewards = rows.rewards[states, action_values.argmax(axis=1)]
    policy_reward = visits @ np.abs(best_rewards) / visits.sum() + 1e-300
    return float(max(median_gain / policy_reward, high_gain / max(policy_reward, overall_reward)))


def _gains_between_actions(action_values: FloatArray, grid_shape: list[int]) -> FloatArray:
    """What each state would gain [n] from actions between those that have values [n, A].

    On each axis of the grid, a parabola is laid through the best action and its two neighbours.
    """
    states = np.arange(len(action_values))
    best = action_values.argmax(axis=1)
    best_levels = np.unravel_index(best, grid_shape)
    offsets = np.linspace(-1, 1, _PARABOLA_POINTS)[:, None]
    gains = np.zeros(len(states))
    for axis, (level, level_count) in enumerate(zip(best_levels, grid_shape, strict=True)):
        if level_count < 3:
            continue
        stride = math.prod(grid_shape[axis + 1 :])
        centre = best + (level.clip(1, level_count - 2) - level) * stride  # inside the grid's edge
        below = action_values[states, centre - stride]
        middle = action_values[states, centre]
        above = action_values[states, centre + stride]
        curvature = below + above - 2 * middle
        parabola = middle + offsets * (above - below) / 2 + offsets**2 * curvature / 2
        gains += parabola.max(axis=0) - action_values[states, best]
    return gains


def _undecided_noise_coordinates(task: Task, steps: Steps, model: StepModel) -> int:
    """How many coordinates may be pure noise that the embedding has too few steps to leave out.

    With too few steps even for a linear fit to their next values, all of them may be.
    """
    needed = steps_to_judge(len(model.embedding.centre) + listed_codes(task.actions).shape[1])
    if len(model.search.points) >= needed:
        return 0
    steps = steps[:needed]
    steps = steps[~steps.terminated]
    inputs = np.hstack([steps.observations, action_codes(task.actions, steps.actions)])
    if len(inputs) < _STEPS_PER_INPUT * inputs.shape[1]:
        return task.dimension
    inputs = _standardised(inputs)
    targets = _standardised(steps.next_observations)
    residuals = targets - inputs @ np.linalg.lstsq(inputs, targets, rcond=1e-6)[0]
    return int(np.count_nonzero(residuals.var(axis=0) > _NOISE_VARIANCE))


def _standardised(columns: FloatArray) -> FloatArray:
    """The columns with zero mean and unit variance."""
    return np.asarray((columns - columns.mean(axis=0)) / (columns.std(axis=0) + 1e-300))


def _move_error(model: StepModel, fresh: Steps) -> float:
    """The error of the moves that the model predicts for fresh steps, over the moves' size."""
    fresh = fresh[~fresh.terminated]
    if len(fresh) < _FEWEST_FRESH_STEPS:
        return 0.0
    points = model.embedding(fresh.observations)
    moves = model.manifold.between(points, model.embedding(fresh.next_observations))
    errors = moves - model.predict(points).moves[np.arange(len(fresh)), fresh.indices]
    total_move = np.linalg.norm(moves, axis=1).sum() + 1e-300
    return float(np.linalg.norm(errors, axis=1).sum() / total_move)
