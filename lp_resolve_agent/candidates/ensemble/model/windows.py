"""The steps that the networks learn from. Where a step is very short, several are taken as one."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base import Steps
from lp_resolve_agent.candidates.ensemble.settings import (
    ModelSettings,
)
from lp_resolve_agent.features import Embedding, keys_of, least_squares

_BLOCK = 500  # steps that are kept or left out together
# Times the mean's effect, or in deviations. FlappyBird has 0.9 or more, and LunarLander about 0.2.
_MIXING = 3, 0.6
_EPISODES = 6  # that show what is usual


class Windows(NamedTuple):
    """Runs of real steps, each as one step."""

    steps: Steps
    codes: FloatArray  # [n, m] the mean of their actions' codes
    changes: FloatArray  # [n, 2m] the trend and the spread of those; 0 if one action was held
    following: IntArray  # [n] the window that begins where this one ends, or -1


def recent_rows(count: int, size: int, rng: np.random.Generator) -> IntArray:
    """Draws among ``count`` steps in the order of time. Half fall in the last quarter."""
    return count - 1 - (count * rng.random(size) ** 2).astype(np.intp)


def useful_steps(steps: Steps, settings: ModelSettings) -> Steps:
    """As many steps as memory allows, less the poor ones that are far from usual episodes.

    Random orders can fill a store a thousand times over, and would then set every scale.
    """
    room = max(settings.numbers // steps.observations.shape[1] // _BLOCK, 1)
    if (blocks := -(-len(steps) // _BLOCK)) > room:
        kept = blocks - 1 - np.linspace(0, blocks - 1, room).astype(np.intp)
        steps = steps[np.isin(np.arange(len(steps)) // _BLOCK, kept)]
    later = steps[len(steps) // 2 :]
    if len(starts := np.flatnonzero(later.first)) < _EPISODES:
        return steps
    low = np.quantile(np.minimum.reduceat(later.observations, starts), 0.25, axis=0)
    high = np.quantile(np.maximum.reduceat(later.observations, starts), 0.75, axis=0)
    reach = np.where(high > low, settings.farthest * (high - low), np.inf)
    near = (np.abs(steps.observations - (low + high) / 2) <= reach).all(axis=1)
    near |= steps.rewards >= np.median(later.rewards)
    # With every ending gone, a policy would forget what to avoid.
    return steps if near.all() or (steps.terminated & ~near).any() else steps[near]


def followers(steps: Steps) -> IntArray:
    """[n] the step that went on from where each step arrived, or -1."""
    found, waiting = np.full(len(steps), -1), dict[bytes, int]()
    keys = keys_of(steps.observations), keys_of(steps.next_observations)
    flags = steps.first.tolist(), steps.terminated.tolist()
    for step, (here, there, first, ended) in enumerate(zip(*keys, *flags, strict=True)):
        if here in waiting and not first:
            found[waiting.pop(here)] = step
        if not ended:
            waiting[there] = step
    return found


def span_of(
    steps: Steps,
    following: IntArray,
    embedding: Embedding,
    effect: float,
    last: int,
    settings: ModelSettings,
) -> int:
    """How many steps to take as one: as move the state noticeably, and are little of an episode.

    A rollout then reaches further at the same cost. An action's ``effect`` must not add up to
    much in that time. The ``last`` answer stays if it is close.
    """
    some = steps[len(steps) // 2 :: 1 + len(steps) // 6000]
    moves = embedding(some.next_observations) - embedding(some.observations)
    paces = np.abs(moves[~some.terminated]).sum(axis=0) / len(some)
    pace = np.sqrt(np.square(paces).sum() / max(np.count_nonzero(paces), 1)) + 1e-12
    (near, far), (usual, most), (ended, cut) = (
        settings.paces,
        settings.spans,
        settings.episode_spans,
    )
    stops = following < 0
    lately = steps.terminated[-(1 + len(steps) // 4) :].mean()  # as a goal is reached sooner
    room = 1 / max(ended * max(stops.mean(), lately), cut * (stops & ~steps.terminated).mean())
    wanted = min(
        far / pace, max(usual, near / pace), most, room, settings.largest_effect / (effect + 1e-12)
    )
    if 0.8 < wanted / last < 1.3:
        return last
    return int(wanted) if wanted >= 3 else 1  # two would save little, and delay every reaction


def windows(
    steps: Steps, following: IntArray, codes: FloatArray, span: int, gamma: float
) -> Windows:
    """The runs of ``span`` steps from each step, or of fewer up to an ending."""
    last, whole = np.arange(len(steps)), np.ones(len(steps), dtype=bool)
    rewards, costs = steps.rewards.copy(), None if steps.costs is None else steps.costs.copy()
    sums = codes.copy()
    squares = codes**2
    trends = codes * (1 - span)
    for age in range(1, span):
        whole &= steps.terminated[last] | (following[last] >= 0)
        on = whole & ~steps.terminated[last]
        last[on] = following[last[on]]
        rewards[on] += gamma**age * steps.rewards[last[on]]
        if costs is not None and steps.costs is not None:
            costs[on] += steps.costs[last[on]]
        sums += codes[last]
        squares += codes[last] ** 2
        trends += codes[last] * (2 * age + 1 - span)
    changes = np.hstack([2 * trends / span**2, squares / span - (sums / span) ** 2])
    numbers = np.append(np.where(whole, np.cumsum(whole) - 1, -1), -1)
    reached, ended = steps.next_observations[last], steps.terminated[last]
    joined = replace(
        steps, rewards=rewards, next_observations=reached, terminated=ended, costs=costs
    )
    return Windows(
        joined[whole], sums[whole] / span, changes[whole], numbers[following[last[whole]]]
    )


def order_matters(
    steps: Steps, following: IntArray, codes: FloatArray, embedding: Embedding
) -> bool:
    """Whether mixing two actions does more than their mean, as when one resets a speed."""
    pairs, means, changes, _ = windows(steps, following, codes, 2, 1.0)
    going, size = ~pairs.terminated, means.shape[1]
    inputs = np.hstack([means, changes, embedding(pairs.observations)])[going]
    if len(inputs) < 10 * inputs.shape[1]:
        return True
    slopes = least_squares(inputs, embedding(pairs.next_observations[going]))
    # Codes of labels are collinear, so only what they predict means anything, and not each slope.
    mixed = changes[going & changes.any(axis=1)] @ slopes[size : 3 * size]
    effect = np.sqrt(np.square(mixed).sum(axis=0).max() / max(len(mixed), 1))
    return bool(
        effect > min(_MIXING[0] * (means[going] @ slopes[:size]).std(axis=0).max(), _MIXING[1])
    )


def period_of(before: FloatArray, after: FloatArray) -> float:
    """The steps in which some coordinates [n, e] go round a circle by themselves, or 0."""
    spreads = before.std(axis=0) + 1e-300
    before, after = (x[-_BLOCK * 4 :] / spreads for x in (before, after))
    own = (np.ptp(before, axis=0) > 1e-3) & (len(before) > 4 * before.shape[1])
    while own.any():
        turn = least_squares(before[:, own], after[:, own])
        exact = np.abs(before[:, own] @ turn[:-1] + turn[-1] - after[:, own]).max(axis=0) < 1e-2
        if exact.all():
            roots = np.linalg.eigvals(turn[:-1])
            angles = np.angle(roots[(np.abs(np.abs(roots) - 1) < 1e-3) & (roots.imag > 5e-3)])
            return float(2 * np.pi / angles.min()) if len(angles) else 0.0
        own[own] = exact
    return 0.0


def action_effects(steps: Steps, controls: FloatArray, embedding: Embedding) -> FloatArray:
    """How far [m] one unit of each control, before tanh, moves the state in one step."""
    going = ~steps.terminated
    if going.sum() < 2 * (controls.shape[1] + len(embedding.centre)):
        return np.zeros(controls.shape[1])
    inputs = np.hstack([np.arctanh(controls.clip(-0.99, 0.99)), embedding(steps.observations)])
    slopes = least_squares(inputs[going], embedding(steps.next_observations[going]))
    return np.asarray(np.linalg.norm(slopes[: controls.shape[1]], axis=1))
