"""What steps say of the models, before any of their policies has played."""

from __future__ import annotations

import math

import numpy as np

from lp_resolve_agent.base import Result, Steps, Task
from lp_resolve_agent.base.codes import action_codes
from lp_resolve_agent.candidates.anchors.model.step_model import StepModel
from lp_resolve_agent.candidates.anchors.rows import AnchorRows
from lp_resolve_agent.candidates.endings import gives_up
from lp_resolve_agent.candidates.hyperparameters import RecipeSettings
from lp_resolve_agent.features import keys_of, steps_to_judge


def anchors_fail(
    task: Task, steps: Steps, last: Result, waiting: bool, recipe: RecipeSettings
) -> bool:
    """Whether the solve ``last`` shows a need for the ensemble, which costs several times as much.

    The grid of actions may be too coarse, even to keep an episode going; the coordinates may be
    too many for anchors; or their model may mispredict fresh steps. Only the grid counts while
    ``waiting`` for a tree.
    """
    settled = len(steps) >= recipe.ensemble_budget[1]
    least = recipe.grid_loss[bool(task.costs)]
    if settled and min(_headroom(steps), grid_loss(task, last, steps)) > least:
        return True
    if task.continuous and last.vertex is not None:
        length = last.vertex.duals.sum()  # discounted, which a short episode hardly is
        if (settled or length < 2) and gives_up(task, steps, length):
            return True
    recent = steps.observations[-recipe.judged_steps :]
    if (
        waiting
        or not isinstance(last.rows, AnchorRows)
        or 2 * len(set(keys_of(recent))) < len(recent)
    ):
        return False  # where states repeat, a table may yet be filled
    model, (few, many) = last.rows.model, recipe.coordinates
    used = model.embedding.matrix.any(axis=1).sum()
    used += model.manifold.dimension - len(model.manifold.gaps)
    # Coordinates of pure noise do not count while anchors may yet find them irrelevant.
    width = len(model.embedding.centre) + action_codes(task).shape[1]
    early = len(model.search.points) < steps_to_judge(width)
    noise = _pure_noise(task, steps[: steps_to_judge(width)]) if early else 0
    if used - noise > many or noise:
        return bool(used - noise > many)
    fresh = steps[len(model.search.points) :][-recipe.judged_steps // 10 :]
    return settled and model.manifold.dimension > few and _missed(model, fresh) > recipe.missed


def grid_loss(task: Task, result: Result, steps: Steps) -> float:
    """What actions between those of the grid would gain, as a share of the rewards' size.

    On each axis, a parabola is laid through the best row of a state and its two neighbours. The
    gain is the median over the occupancy, since a few states lie at cliffs that no parabola fits.
    The gain where the top fifth begins counts too, beside the rewards of all steps, since a
    battery has nothing to gain all night.
    """
    rows, vertex = result.rows, result.vertex
    if not task.continuous or task.controls is None or rows is None or vertex is None:
        return 0.0
    shape = [len(np.unique(axis)) for axis in task.controls.T]
    if math.prod(shape) != task.actions:
        return 0.0
    (states,) = np.nonzero(np.isfinite(vertex.action_values).all(axis=1))
    worth, places = vertex.action_values[states], np.linspace(-1, 1, 17)[:, None]
    every, best, gains = np.arange(len(states)), worth.argmax(axis=1), np.zeros(len(states))
    for axis, (level, size) in enumerate(zip(np.unravel_index(best, shape), shape, strict=True)):
        if size >= 3 and len(states):
            stride = math.prod(shape[axis + 1 :])
            middle = best + (level.clip(1, size - 2) - level) * stride
            left, at, right = (worth[every, middle + shift * stride] for shift in (-1, 0, 1))
            curve = at + places * (right - left) / 2 + places**2 * (left + right - 2 * at) / 2
            gains += curve.max(axis=0) - worth[every, best]
    visits = (vertex.duals / rows.durations)[states]
    if not visits.sum():
        return 0.0
    order = np.argsort(gains)
    shares = visits[order].cumsum() / visits.sum()
    usual, high = gains[order[np.searchsorted(shares, [0.5, 0.8])]]
    size = rows.durations.mean() * np.abs(steps.rewards).mean() + 1e-300
    if task.costs:  # priced rewards may cancel
        return float(usual / size)
    own = visits @ np.abs(rows.rewards[states, best]) / visits.sum() + 1e-300
    return float(max(usual / own, high / max(own, size)))


def _headroom(steps: Steps) -> float:
    """A bound on that share, from the best reward. Beside a cliff, a parabola promises more."""
    rewards = steps.rewards[~steps.terminated | steps.terminated.all()]
    return float((rewards.max() - rewards.mean()) / (np.abs(rewards).mean() + 1e-300))


def _pure_noise(task: Task, steps: Steps) -> int:
    """How many coordinates may be noise: a linear fit explains under a quarter of their next
    values, or the steps are too few to tell."""
    steps = steps[~steps.terminated]
    inputs = np.hstack([steps.observations, action_codes(task, steps)])
    if len(inputs) < 5 * inputs.shape[1]:
        return task.dimension
    inputs, targets = (
        (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300) for x in (inputs, steps.next_observations)
    )
    left = targets - inputs @ np.linalg.lstsq(inputs, targets, rcond=1e-6)[0]
    return int(np.count_nonzero(left.var(axis=0) > 0.75))


def _missed(model: StepModel, fresh: Steps) -> float:
    """The error of the predicted moves, as a share of the real ones."""
    fresh = fresh[~fresh.terminated]
    if len(fresh) < 20:
        return 0.0
    points = model.embedding(fresh.observations)
    moves = model.manifold.between(points, model.embedding(fresh.next_observations))
    errors = moves - model.predict(points).moves[np.arange(len(fresh)), fresh.actions]
    return float(
        np.linalg.norm(errors, axis=1).sum() / (np.linalg.norm(moves, axis=1).sum() + 1e-300)
    )
