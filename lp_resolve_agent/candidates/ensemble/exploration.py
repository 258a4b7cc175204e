"""How a network acts while collecting: with noise that drifts, and so goes somewhere."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.networks import Singles
from lp_resolve_agent.play.behaviours import Chosen, Episode
from lp_resolve_agent.policies.network import NetworkPolicy, continuous_actions
from lp_resolve_agent.policies.scaled import OUTPUTS, ScaledPolicy
from lp_resolve_agent.spaces import ActionSet

# Each episode draws the deviation of its noise between a least and a most; tuned.
_MIN_CONTROL_NOISE = 0.1  # before tanh
_MAX_CONTROL_NOISE = 0.65
_MIN_SCORE_NOISE = 0.2  # on the log-odds of discrete actions
_MAX_SCORE_NOISE = 1.2
_CORRELATION = 0.75  # of the noise from one step of the model to the next

# Orders for products of unlike scale.
_MAX_GATE_NOISE = 2.5  # on whether to order
_MAX_AMOUNT_NOISE = 0.5  # on the logarithm of the amount
_MIN_ORDER_SHARE = 0.2  # of that noise, which an episode gets,
_RULES_SHARE = 0.5  # and the share that a simple reorder rule gets
# The first episodes draw a reorder point and a batch up to these, in sizes; judgements.
_MAX_REORDER_POINT = 10.0
_MAX_BATCH = 16.0


class NoisyActor:
    """A ``Behaviour``: the actor's outputs plus an Ornstein-Uhlenbeck process.

    Each episode has its own amount of noise. With no actor to follow, the noise is all there is.
    """

    def __init__(
        self,
        action_set: ActionSet,
        policy: NetworkPolicy | None,
        span: int,
        restraint: Singles,
        rng: np.random.Generator,
    ) -> None:
        """Go by this policy, with the ``span`` and the ``restraint`` of its model."""
        self._action_set = action_set
        self._policy = policy
        self._span = span
        self._restraint = restraint
        self._rng = rng

    def __call__(
        self, observations: FloatArray, masks: BoolArray | None, episodes: Sequence[Episode]
    ) -> Chosen | FloatArray:
        """The continuous action, or the scores [1, A] of discrete actions, for a single episode."""
        (episode,) = episodes
        if self._action_set.continuous:
            controls = np.tanh(self._noisy_outputs(observations, episode))
            return Chosen(continuous_actions(self._action_set, observations, controls, masks))
        # A discrete action is held for a span, since that is what the model is asked about.
        if episode.burst:
            assert episode.burst_preferences is not None
            episode.burst -= 1
        else:
            episode.burst_preferences = self._noisy_outputs(observations, episode)[0]
            episode.burst = self._span - 1
        return episode.burst_preferences[None]

    def _noisy_outputs(self, observations: FloatArray, episode: Episode) -> FloatArray:
        """The actor's outputs [1, ·] plus the episode's noise, which moves on by a step."""
        episode.noise = self._next_noise(episode.noise)
        noise = episode.noise[None]
        if self._policy is None:
            return noise
        least = _MIN_CONTROL_NOISE if self._action_set.continuous else _MIN_SCORE_NOISE
        most = _MAX_CONTROL_NOISE if self._action_set.continuous else _MAX_SCORE_NOISE
        deviation = least + (most - least) * episode.kind
        return self._policy.preferences(observations) + deviation * self._restraint * noise

    def _next_noise(self, previous: FloatArray | None) -> FloatArray:
        """Standard normal noise for each output, correlated with the ``previous`` noise."""
        innovation = self._rng.standard_normal(self._action_set.actor_outputs)
        if previous is None:
            return innovation
        correlation = _CORRELATION
        # Controls draw noise at each real step, and scores once a span.
        if self._action_set.continuous:
            correlation **= 1 / self._span
        return np.asarray(correlation * previous + np.sqrt(1 - correlation**2) * innovation)


class NoisyOrders:
    """A ``Behaviour`` for products of unlike scale: a policy's two decisions, with drifting noise.

    A network that has seen few products floods or starves the next one, and learns little from
    that. So while it is not ``trusted``, each episode draws a reorder point and a batch instead.
    """

    def __init__(self, policy: ScaledPolicy, rng: np.random.Generator, *, trusted: bool) -> None:
        self._policy = policy
        self._rng = rng
        self._trusted = trusted

    def __call__(
        self, observations: FloatArray, masks: BoolArray | None, episodes: Sequence[Episode]
    ) -> Chosen:
        (episode,) = episodes
        noise = self._rng.standard_normal(OUTPUTS)
        if episode.noise is not None and len(episode.noise) == OUTPUTS:
            noise = _CORRELATION * episode.noise + np.sqrt(1 - _CORRELATION**2) * noise
        episode.noise = noise
        if self._trusted:
            decisions = self._policy.decisions(observations)
            share = _MIN_ORDER_SHARE + (1 - _MIN_ORDER_SHARE) * episode.kind
        else:
            scale = self._policy.scale
            shortfalls = _MAX_REORDER_POINT * episode.daring - scale.totals(scale(observations))
            log_batches = np.full(len(observations), episode.kind * np.log(_MAX_BATCH))
            decisions = np.column_stack([shortfalls, log_batches])
            share = _RULES_SHARE
        decisions = decisions + share * noise * [_MAX_GATE_NOISE, _MAX_AMOUNT_NOISE]
        return Chosen(self._policy.actions_for(observations, masks, decisions))
