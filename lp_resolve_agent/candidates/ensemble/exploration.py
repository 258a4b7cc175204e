"""How a network acts while collecting: with noise that drifts, and so goes somewhere."""

from __future__ import annotations

from typing import Any

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Policy, Task
from lp_resolve_agent.candidates.ensemble.settings import (
    ExplorationSettings,
)
from lp_resolve_agent.play.player import Chosen, Episode
from lp_resolve_agent.policies.network import NetworkPolicy


class NoisyActor:
    """A ``Behaviour``: the actor's outputs plus an Ornstein-Uhlenbeck process.

    Each episode has its own amount of noise. With no actor to follow, the noise is all there is.
    """

    def __init__(self, task: Task, settings: ExplorationSettings, rng: np.random.Generator) -> None:
        self._task, self._settings, self._rng = task, settings, rng
        self.follow(None, 1)

    def follow(self, policy: Policy | None, span: int, restraint: Any = 1.0) -> None:
        """Go by this policy, with the ``span`` and the ``restraint`` of its model."""
        self._restraint = restraint
        self._policy, self._span = policy if isinstance(policy, NetworkPolicy) else None, span

    def __call__(self, observations: FloatArray, masks: Any, episodes: list[Episode]) -> Any:
        (episode,), task, settings = episodes, self._task, self._settings
        # A discrete action is held for a span, since that is what the model is asked about.
        if episode.burst and not task.continuous:
            episode.burst -= 1
            return episode.last
        fresh, kept = self._rng.standard_normal(task.outputs), settings.drift
        kept **= 1 / self._span if task.continuous else 1
        if episode.held is not None:
            fresh = kept * episode.held + np.sqrt(1 - kept**2) * fresh
        episode.held, outputs = fresh, fresh[None]
        if self._policy is not None:
            least, most = settings.control_noise if task.continuous else settings.score_noise
            size = least + (most - least) * episode.draws[0]
            outputs = self._policy.preferences(observations) + size * self._restraint * outputs
        if not task.continuous:
            episode.last, episode.burst = outputs, self._span - 1
            return outputs
        return Chosen(NetworkPolicy.controls(task, outputs, masks))
