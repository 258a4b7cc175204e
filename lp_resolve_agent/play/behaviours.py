"""How to act while collecting: greedily, in random bursts, or by an exploration bonus."""

from __future__ import annotations

from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Acting, Choices, Policy, Task, best_allowed
from lp_resolve_agent.play.player import Behaviour, Chosen, Episode

_STRAYING = 0.6
_BURST_CHANCE = 0.15
_LONGEST_BURST = 30
_LONG_BURSTS = 0.7
_LONG_BURST_SHARE = 0.08


def greedy(policy: Policy) -> Behaviour:
    """The policy itself, whose steps fall on the basic rows in proportion to their duals."""
    return lambda observations, *_: policy.preferences(observations)


def around(policy: Acting, task: Task, rng: np.random.Generator) -> Behaviour:
    """Follow any policy, but stray from it at a chance that each episode draws for itself."""

    def choose(observations: FloatArray, masks: Any, episodes: list[Episode]) -> Chosen:
        own = policy.act(observations, masks, rng)
        chances = _STRAYING * np.array([episode.draws[1] for episode in episodes]) ** 2
        strays = rng.random(len(own)) < chances
        return Chosen(np.where(strays, strayed(task, own, masks, rng).T, own.T).T)

    return choose


def strayed(task: Task, own: Choices, masks: BoolArray | None, rng: np.random.Generator) -> Choices:
    """Random allowed actions in the form of ``own``. Of many axes, only a few change."""
    scores = rng.random((len(own), task.mask_width))
    if own.ndim == 1:
        return best_allowed(scores, masks)
    if task.factored and task.levels:
        scores = scores if masks is None else np.where(masks, scores, -1.0)
        axes = np.split(scores, np.cumsum(task.levels)[:-1], axis=1)
        spans = np.array(task.levels) - 1
        other = (2 * np.column_stack([x.argmax(axis=1) for x in axes]) - spans) / spans.clip(1)
    elif task.controls is None:  # only some axes are continuous, and the set has no such form
        return own
    elif masks is not None or not task.continuous:
        return task.controls[best_allowed(scores, masks)]
    else:
        other = rng.uniform(-1, 1, own.shape)
    return np.where(rng.random(own.shape) * own.shape[1] < 2, other, own)


def bursts(
    guide: Behaviour | None,
    actions: int,
    length: float,
    rng: np.random.Generator,
) -> Behaviour:
    """Follow a guide, but for random actions that are held for a while (Dabney and others, 2021).

    Each episode has its own chance of such a burst. With no guide, every step is in one. A few
    last for a share of an episode's ``length``, since some rewards come only to those who wait.
    """

    def choose(observations: FloatArray, masks: Any, episodes: list[Episode]) -> FloatArray:
        for episode in episodes:
            chance = _BURST_CHANCE * episode.draws[1] ** 2
            if not episode.burst and (guide is None or rng.random() < chance):
                episode.held = rng.random(actions)
                episode.burst = min(rng.zipf(2), _LONGEST_BURST)
            elif not episode.burst and rng.random() * length < _LONG_BURSTS:
                episode.held = rng.random(actions)
                episode.burst = 1 + int(rng.exponential(_LONG_BURST_SHARE * length))
        scores = np.empty((len(episodes), actions))
        if guide is not None and not all(episode.burst for episode in episodes):
            scores[:] = guide(observations, masks, episodes)
        for row, episode in enumerate(episodes):
            if episode.burst:
                scores[row], episode.burst = episode.held, episode.burst - 1
        return scores

    return choose
