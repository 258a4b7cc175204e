"""Which states become anchors: all that was seen, a little beyond, and most where it counts."""

from __future__ import annotations

import math

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Policy, Steps
from lp_resolve_agent.candidates.anchors.model.step_model import StepModel
from lp_resolve_agent.candidates.anchors.settings import (
    RowSettings,
)
from lp_resolve_agent.features import Neighbours, spread_out


def anchor_count(steps: int, dimension: int, actions: int, settings: RowSettings) -> int:
    """How many anchors ``steps`` steps get in one solve, on a manifold of this dimension."""
    wanted = int(_wanted(steps, dimension, settings))
    return max(1, min(wanted, settings.anchors, settings.anchor_rows // actions))


def bag_count(steps: int, dimension: int, settings: RowSettings) -> int:
    """How many solves it takes to use all the anchors that these steps are worth."""
    wanted = _wanted(steps, dimension, settings)
    return int(np.clip(wanted // settings.anchors, 1, settings.bags))


def _wanted(steps: int, dimension: int, settings: RowSettings) -> float:
    return settings.density * math.sqrt(min(dimension, 4) ** 3 * (steps + settings.head_start))


def place_anchors(
    model: StepModel,
    steps: Steps,
    starts: FloatArray,
    previous: Policy | None,
    settings: RowSettings,
    rng: np.random.Generator,
) -> FloatArray:
    """Anchors [S, z], spread over real steps and over rollouts of the model.

    Recent steps, and rollouts of the previous policy from ``starts`` [m, o], get denser anchors.
    Rollouts of random actions close gaps and reach beyond the real steps. As those grow in number,
    rollouts get a smaller share.
    """
    embedding, manifold, grown = model.embedding, model.manifold, len(steps) / settings.head_start
    count = anchor_count(len(steps), manifold.dimension, model.actions, settings)
    room = settings.successors * math.sqrt(1 + grown) / (model.actions * model.branching)
    count = min(count, 1 + int(room))
    some = np.sort(rng.permutation(len(steps))[: 3 * count])
    real, recency = embedding(steps.observations[some]), (some / len(steps)) ** 2
    # An ending may lie on a very thin set, as coming to rest does.
    last = rng.permutation(np.flatnonzero(steps.terminated))[: 1 + count // 20]
    groups = [(real, recency), (embedding(steps.observations[last]), np.full(len(last), 2.0))]
    if settings.jitter:
        # Anchors strung along a few paths span too few directions to interpolate between.
        picked = spread_out(real, count, rng, recency)
        spacing = Neighbours(real[picked], slack=1.0).nearest(real[picked], 8)[0][:, -1:]
        shaken = rng.standard_normal(real[picked].shape) * spacing / np.sqrt(real.shape[1])
        shaken *= settings.jitter * math.sqrt(max(manifold.dimension, 4))
        groups.append((manifold.advance(real[picked], shaken), recency[picked]))

    (short, long), imagined = settings.rollout_steps, max(2 * count - len(real), count // 2)
    reached, lanes = real, 2 + imagined // (short * settings.expansions)
    for _ in range(settings.expansions):
        origins = reached[np.resize(spread_out(reached, lanes, rng), lanes)]
        far = np.argsort(-model.cover.nearest(origins, 1)[0][:, 0])[: 1 + lanes // 4]
        origins = np.vstack([origins[: lanes // 2], origins[far], origins[far]])
        passed = _rollouts(model, origins, short, None, settings.slips[0], rng)
        groups.append((passed, np.zeros(len(passed))))
        reached = np.vstack([reached[rng.permutation(len(reached))[: 4 * lanes]], passed])
    if previous is not None:
        starts = embedding(starts) if len(starts) else real
        origins, others = starts[rng.integers(len(starts), size=(2, 1 + imagined // long))]
        shifts = manifold.between(origins, others) * rng.normal(0, 0.2, origins.shape)
        origins = manifold.advance(origins, shifts)
        passed = _rollouts(model, origins, long, previous, settings.slips[1], rng)
        groups.append((passed, np.ones(len(passed))))

    points, bonus = (np.concatenate(column) for column in zip(*groups, strict=True))
    points, (near, reach) = manifold.snap(points), settings.reach
    close = np.isfinite(model.search.nearest(points, 1, within=near)[0][:, 0])
    beyond, distances = points[~close], model.cover.nearest(points[~close], 1)[0][:, 0]
    beyond, lead = (
        beyond[distances < reach],
        (bonus[~close] - np.log2(distances))[distances < reach],
    )
    beyond = (
        beyond[spread_out(beyond, int(count / (2 + grown)), rng, lead)] if len(beyond) else beyond
    )
    chosen = spread_out(points[close], count - len(beyond), rng, bonus[close])
    return np.vstack([points[close][chosen], beyond])


def _rollouts(
    model: StepModel,
    points: FloatArray,
    length: int,
    policy: Policy | None,
    slips: float,
    rng: np.random.Generator,
) -> FloatArray:
    """The points that the model passes from each of these [n, z], at no cost in budget.

    Each rollout follows the policy, with a few slips; with none, it holds random actions.
    """
    passed, actions = [points], rng.integers(model.actions, size=len(points))
    for _ in range(length):
        if policy is not None:
            actions = policy.preferences(model.embedding.invert(points)).argmax(axis=1)
        random = rng.integers(model.actions, size=len(points))
        actions = np.where(rng.random(len(points)) < slips, random, actions)
        points, ends = model.sample(points, actions, rng)
        going = (ends < 0.5) & (np.abs(points).max(axis=1) < 1e3)
        points, actions = points[going], actions[going]
        if not len(points):
            break
        passed.append(points)
    return np.vstack(passed)
