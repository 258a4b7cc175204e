"""How to act while exploring: greedily, around a rule, or in random bursts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Acting, Choices, Policy, Task, best_allowed

_MOST_STRAYING = 0.6  # the highest chance that an episode has, of leaving a rule in a step
_STRAYED_AXES = 2  # that a stray action changes on average, so that it stays near the rule's
_MOST_BURSTING = 0.15  # the highest chance that an episode has, of a burst in a step; tuned
_LONGEST_BURST = 30  # a burst lasts n steps with a chance ∝ 1 / n², up to this
_LONG_BURSTS = 0.7  # in an episode, on average; tuned
_LONG_BURST_SHARE = 0.08  # of an episode that a long burst lasts, on average; tuned


@dataclass
class Episode:
    """What a behaviour remembers of one episode."""

    kind: float  # uniform in [0, 1]; by it a behaviour plays some episodes in another way
    daring: float  # likewise, for how often the episode leaves the policy
    burst: int = 0  # the steps for which the episode still keeps to ``held``
    held: FloatArray | None = None  # [A] preferences, or noise
    last: FloatArray | None = None  # [1, A] what the behaviour gave last

    @staticmethod
    def drawn(rng: np.random.Generator) -> Episode:
        """A new episode, of a random kind and daring."""
        kind, daring = rng.random(2).tolist()
        return Episode(kind, daring)


class Chosen(NamedTuple):
    """What a behaviour gives in place of preferences, if it has chosen for itself."""

    actions: Choices


#: Preferences [n, A] at observations [n, o] with their masks, each in its own episode.
Behaviour: TypeAlias = Callable[[FloatArray, BoolArray | None, Sequence[Episode]], Any]


def chosen(answer: FloatArray | Chosen, masks: BoolArray | None) -> Choices:
    """The actions that a behaviour's answer stands for."""
    return answer.actions if isinstance(answer, Chosen) else best_allowed(answer, masks)


def choose_one(
    behaviour: Behaviour, observation: FloatArray, mask: BoolArray | None, episode: Episode
) -> Any:
    """The behaviour's action at a single observation [o]."""
    masks = None if mask is None else mask[None]
    return chosen(behaviour(observation[None], masks, [episode]), masks)[0]


def greedy(policy: Policy) -> Behaviour:
    """The policy itself, whose steps fall on the basic rows in proportion to their duals."""
    return lambda observations, *_: policy.preferences(observations)


def around(policy: Acting, task: Task, rng: np.random.Generator) -> Behaviour:
    """Follow any policy, but stray from it at a chance that each episode draws for itself."""

    def choose(observations: FloatArray, masks: Any, episodes: Sequence[Episode]) -> Chosen:
        usual = policy.act(observations, masks, rng)
        chances = _MOST_STRAYING * np.array([episode.daring for episode in episodes]) ** 2
        strays = rng.random(len(usual)) < chances
        return Chosen(np.where(strays, strayed(task, usual, masks, rng).T, usual.T).T)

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
    return np.where(rng.random(own.shape) * own.shape[1] < _STRAYED_AXES, other, own)


def bursts(
    guide: Behaviour | None, actions: int, length: float, rng: np.random.Generator
) -> Behaviour:
    """Follow a guide, but for random actions that are held for a while (Dabney and others, 2021).

    Each episode has its own chance of such a burst. With no guide, every step is in one. A few
    last for a share of an episode's ``length``, since some rewards come only to those who wait.
    """

    def maybe_start_burst(episode: Episode) -> None:
        if guide is None or rng.random() < _MOST_BURSTING * episode.daring**2:
            episode.held = rng.random(actions)
            episode.burst = min(rng.zipf(2), _LONGEST_BURST)
        elif rng.random() * length < _LONG_BURSTS:
            episode.held = rng.random(actions)
            episode.burst = 1 + int(rng.exponential(_LONG_BURST_SHARE * length))

    def choose(observations: FloatArray, masks: Any, episodes: Sequence[Episode]) -> FloatArray:
        for episode in episodes:
            if not episode.burst:
                maybe_start_burst(episode)
        scores = np.empty((len(episodes), actions))
        if guide is not None and not all(episode.burst for episode in episodes):
            scores[:] = guide(observations, masks, episodes)
        for row, episode in enumerate(episodes):
            if episode.burst:
                scores[row] = episode.held
                episode.burst -= 1
        return scores

    return choose
