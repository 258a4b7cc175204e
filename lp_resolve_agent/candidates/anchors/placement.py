"""Which states become anchors: all that was seen, a little beyond, and most where it counts.

Candidates come from real steps and from rollouts of the model, and an evenly spread choice among
them becomes the anchors. A number here with no other reason is a judgement.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Policy, Steps
from lp_resolve_agent.candidates.anchors.model.step_model import FARTHEST, StepModel
from lp_resolve_agent.candidates.anchors.settings import RowSettings
from lp_resolve_agent.features import Neighbours, spread_out

# How many anchors there are.
MOST_ANCHORS = 8_000  # in one solve; several such solves beat a larger one
MOST_ROWS = 80_000  # anchors × actions; bounds time and memory
_MOST_SUCCESSORS = 75_000  # rows × values of the noise, while steps are few; likewise
_MOST_BAGS = 4  # solves whose policies are pooled; tuned on LunarLander
_DENSITY = 13.0  # anchors over dimension^1.5 · √(steps + head start); tuned
_MOST_DIMENSION = 4  # further dimensions bring no more anchors
_HEAD_START = 1_000  # steps, so that a model of few steps is still solved finely; tuned
_FARTHEST_REACH = 6.0  # of any anchor from a real step; tuned

# Candidates from real steps.
_REAL_PER_ANCHOR = 3  # the most real steps for each anchor; bounds time
_ANCHORS_PER_ENDING = 20  # at most one in so many anchors is set aside for an ending
_ENDING_PRIORITY = 2.0  # high, since an ending may lie on a very thin set, as coming to rest does
_JITTER = 0.55  # of the spacing, times √dimension; tuned
_LEAST_JITTER_DIMENSION = 4  # a lower dimension is jittered as this one is
_JITTER_SPACING_RANK = 8  # the spacing is the distance to this nearest point

# Candidates from rollouts.
_EXPANSIONS = 8  # waves of random rollouts, each from where the earlier ones came
_CARRIED_PER_ROLLOUT = 4  # earlier points that the next wave may still start from; bounds time
_RANDOM_STEPS = 12  # in a rollout of random actions; tuned
_RANDOM_SLIP = 0.1  # its chance of a new action at each step
_POLICY_STEPS = 120  # in a rollout of the policy; tuned
_POLICY_SLIP = 0.05  # its chance of a random action at each step
_START_SCATTER = 0.2  # of a policy's start, as a share of the way to another start


class _Candidates(NamedTuple):
    """Points that may become anchors."""

    points: FloatArray  # [n, z]
    priorities: FloatArray  # [n] each 1 more halves the spacing of the anchors there


def anchor_count(steps: int, dimension: int, actions: int) -> int:
    """How many anchors ``steps`` steps get in one solve, on a manifold of this dimension."""
    wanted = int(_anchors_wanted(steps, dimension))
    return max(1, min(wanted, MOST_ANCHORS, MOST_ROWS // actions))


def bag_count(steps: int, dimension: int) -> int:
    """How many solves it takes to use all the anchors that these steps are worth."""
    return int(np.clip(_anchors_wanted(steps, dimension) // MOST_ANCHORS, 1, _MOST_BAGS))


def _anchors_wanted(steps: int, dimension: int) -> float:
    """How many anchors these steps are worth, if time and memory were free."""
    return _DENSITY * math.sqrt(min(dimension, _MOST_DIMENSION) ** 3 * (steps + _HEAD_START))


def place_anchors(
    model: StepModel,
    steps: Steps,
    starts: FloatArray,
    previous_policy: Policy | None,
    settings: RowSettings,
    rng: np.random.Generator,
) -> FloatArray:
    """Anchors [S, z], spread over real steps and over rollouts of the model.

    Recent steps, and rollouts of the previous policy from ``starts`` [n, o], get denser anchors.
    Rollouts of random actions close gaps and reach beyond the real steps. As real steps grow in
    number, rollouts get a smaller share.
    """
    maturity = len(steps) / _HEAD_START
    successors_per_anchor = model.action_count * model.noise.branching
    affordable = _MOST_SUCCESSORS * math.sqrt(1 + maturity) / successors_per_anchor
    count = anchor_count(len(steps), model.manifold.dimension, model.action_count)
    count = min(count, 1 + int(affordable))

    real = _real_states(model, steps, count, rng)
    groups = [real, _final_states(model, steps, count, rng), _jittered(model, real, count, rng)]
    # Rollouts fill up to two candidates for each anchor, and give at least one for every two.
    simulated_steps = max(2 * count - len(real.points), count // 2)
    groups += _random_rollouts(model, real.points, simulated_steps, rng)
    if previous_policy is not None:
        origins = model.embedding(starts) if len(starts) else real.points
        groups.append(_policy_rollouts(model, previous_policy, origins, simulated_steps, rng))

    candidates = _Candidates(
        points=model.manifold.snap(np.concatenate([group.points for group in groups])),
        priorities=np.concatenate([group.priorities for group in groups]),
    )
    most_outlying = int(count / (2 + maturity))
    return _choose(model, candidates, count, most_outlying, settings.usual_reach, rng)


def _real_states(
    model: StepModel, steps: Steps, count: int, rng: np.random.Generator
) -> _Candidates:
    """The states of random real steps, for ``count`` anchors. Recent ones have priority."""
    chosen = np.sort(rng.permutation(len(steps))[: _REAL_PER_ANCHOR * count])
    return _Candidates(model.embedding(steps.observations[chosen]), (chosen / len(steps)) ** 2)


def _final_states(
    model: StepModel, steps: Steps, count: int, rng: np.random.Generator
) -> _Candidates:
    """The states of a few real steps that ended their episode, for ``count`` anchors."""
    chosen = rng.permutation(np.flatnonzero(steps.terminated))[: 1 + count // _ANCHORS_PER_ENDING]
    points = model.embedding(steps.observations[chosen])
    return _Candidates(points, np.full(len(chosen), _ENDING_PRIORITY))


def _jittered(
    model: StepModel, real: _Candidates, count: int, rng: np.random.Generator
) -> _Candidates:
    """Up to ``count`` real states, each moved at random by about their spacing.

    Anchors strung along a few paths would span too few directions to interpolate between.
    """
    chosen = spread_out(real.points, count, rng, real.priorities)
    points = real.points[chosen]
    spacing = Neighbours(points, slack=1.0).nearest(points, _JITTER_SPACING_RANK)[0][:, -1:]
    moves = rng.standard_normal(points.shape) * spacing / np.sqrt(points.shape[1])
    moves *= _JITTER * math.sqrt(max(model.manifold.dimension, _LEAST_JITTER_DIMENSION))
    return _Candidates(model.manifold.advance(points, moves), real.priorities[chosen])


def _random_rollouts(
    model: StepModel, points: FloatArray, steps: int, rng: np.random.Generator
) -> Iterator[_Candidates]:
    """Waves of random rollouts that spread out from the points [n, z], of about ``steps`` in all.

    Half of a wave starts from evenly spread points. The quarter of such points that is farthest
    from real steps starts two rollouts each.
    """
    rollouts = 2 + steps // (_RANDOM_STEPS * _EXPANSIONS)
    for _ in range(_EXPANSIONS):
        spread = points[np.resize(spread_out(points, rollouts, rng), rollouts)]
        distances = model.cover.nearest(spread, 1)[0][:, 0]
        frontier = spread[np.argsort(-distances)[: 1 + rollouts // 4]]
        origins = np.vstack([spread[: rollouts // 2], frontier, frontier])
        passed = _roll_out(model, origins, _RANDOM_STEPS, None, _RANDOM_SLIP, rng)
        yield _Candidates(passed, np.zeros(len(passed)))
        carried = rng.permutation(len(points))[: _CARRIED_PER_ROLLOUT * rollouts]
        points = np.vstack([points[carried], passed])


def _policy_rollouts(
    model: StepModel, policy: Policy, starts: FloatArray, steps: int, rng: np.random.Generator
) -> _Candidates:
    """Rollouts of the policy from around the ``starts`` [n, z], of about ``steps`` in all."""
    rollouts = 1 + steps // _POLICY_STEPS
    origins, others = starts[rng.integers(len(starts), size=(2, rollouts))]
    moves = model.manifold.between(origins, others) * rng.normal(0, _START_SCATTER, origins.shape)
    origins = model.manifold.advance(origins, moves)
    passed = _roll_out(model, origins, _POLICY_STEPS, policy, _POLICY_SLIP, rng)
    return _Candidates(passed, np.ones(len(passed)))


def _roll_out(
    model: StepModel,
    points: FloatArray,
    length: int,
    policy: Policy | None,
    slip_chance: float,
    rng: np.random.Generator,
) -> FloatArray:
    """The points that the model passes from each of these [n, z], at no cost in budget.

    Each rollout follows the policy, or holds a random action if there is no policy. With
    ``slip_chance``, a step takes a new random action. A rollout stops once it has likely ended.
    """
    passed = [points]
    actions = rng.integers(model.action_count, size=len(points))
    for _ in range(length):
        if policy is not None:
            actions = policy.preferences(model.embedding.invert(points)).argmax(axis=1)
        random_actions = rng.integers(model.action_count, size=len(points))
        actions = np.where(rng.random(len(points)) < slip_chance, random_actions, actions)
        points, ending_chances = model.sample(points, actions, rng)
        continues = (ending_chances < 0.5) & (np.abs(points).max(axis=1) < FARTHEST)
        points = points[continues]
        actions = actions[continues]
        if not len(points):
            break
        passed.append(points)
    return np.vstack(passed)


def _choose(
    model: StepModel,
    candidates: _Candidates,
    count: int,
    most_outlying: int,
    usual_reach: float,
    rng: np.random.Generator,
) -> FloatArray:
    """Up to ``count`` evenly spread candidates [S, z].

    At most ``most_outlying`` of them are beyond ``usual_reach`` of a real step, and their spacing
    grows in proportion to their distance.
    """
    points, priorities = candidates
    is_close = np.isfinite(model.search.nearest(points, 1, within=usual_reach)[0][:, 0])
    distances = model.cover.nearest(points[~is_close], 1)[0][:, 0]
    in_reach = distances < _FARTHEST_REACH
    outlying = points[~is_close][in_reach]
    if len(outlying):
        outlying_priorities = (priorities[~is_close] - np.log2(distances))[in_reach]
        outlying = outlying[spread_out(outlying, most_outlying, rng, outlying_priorities)]
    close = points[is_close]
    chosen = spread_out(close, count - len(outlying), rng, priorities[is_close])
    return np.vstack([close[chosen], outlying])
