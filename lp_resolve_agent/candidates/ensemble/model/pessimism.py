"""Caution where the members of the ensemble disagree, since a policy finds a model's errors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.candidates.ensemble.model.ground import Ground
from lp_resolve_agent.candidates.ensemble.model.training_set import TrainingSet
from lp_resolve_agent.features import Embedding
from lp_resolve_agent.networks import Singles, single

# Tuned on HalfCheetah, which needs pessimism, and Reacher, which it can harm.
_LOW_QUANTILE = 0.05  # of real rewards: the one towards which a doubtful reward falls
_ALWAYS_ALLOWED = 0.11  # in deviations: disagreement that costs nothing, unless steps are logged
_TRUSTED_SHARE = 0.6  # of real steps have a disagreement that is allowed
_TRUSTED_SHARE_OF_LOG = 0.95


class Disagreement(NamedTuple):
    """How far the members' means are apart at n steps."""

    size: Singles  # [n] 1 if two members differ by a standard deviation in each output
    slopes: Singles  # [E, n, ·] its gradient in the means


@dataclass
class Pessimism:
    """Where the members disagree more than on real steps, the reward falls towards a low one.

    See Yu and others (2020). The reward never falls below the low one, so that an ending is not
    made to look good.
    """

    strength: float  # 0 turns pessimism off
    yardsticks: Singles  # [z + 1 + C] the weight of each output in the disagreement
    allowed_disagreement: float
    low: Singles  # [1 + C] a low value of each signal
    worst: Singles  # [1 + C] the least that each could add up to from a state
    #: Whether disagreement may also end an episode with the ``worst`` value. That is for a log,
    #: where no real step will check the policy.
    ends_episodes: bool


def disagreement(means: Singles, yardsticks: Singles) -> Disagreement:
    """The spread of the members' means [E, n, ·], with each output weighted by its yardstick."""
    gaps = (means - means.sum(axis=0) / len(means)) * yardsticks
    size = np.sqrt(np.square(gaps).sum(axis=(0, 2)) + 1e-12)
    return Disagreement(size, gaps * (yardsticks / size[:, None]))


def yardsticks_of(data: TrainingSet, embedding: Embedding, ground: Ground) -> Singles:
    """The weight of each move and each signal in the disagreement; 0 for an unused or fixed one."""
    used = np.append(embedding.matrix.any(axis=1), [True] * data.signals.shape[1])
    state_spreads = data.before.std(axis=0) / ground.half_ranges
    signal_spreads = [signal[data.ongoing].std() for signal in data.signals.T]
    spreads = np.append(state_spreads, signal_spreads)
    varies = spreads > 1e-6
    return single(used * varies / (spreads + 1e-6) * np.sqrt(2 / used.sum()))


def allowed_disagreement(at_real_steps: Singles, *, logged: bool) -> float:
    """The disagreement up to which a step is trusted, given its sizes [n] at the real steps."""
    if logged:
        return float(np.quantile(at_real_steps, _TRUSTED_SHARE_OF_LOG))
    return max(float(np.quantile(at_real_steps, _TRUSTED_SHARE)), _ALWAYS_ALLOWED)


def low_signals(data: TrainingSet) -> FloatArray:
    """A low value [1 + C] of each signal, among the steps that did not end."""
    lows = [np.quantile(signal[data.ongoing], _LOW_QUANTILE) for signal in data.signals.T]
    return np.array(lows, dtype=float)


def worst_returns(data: TrainingSet, gamma: float) -> Singles:
    """For each signal [1 + C], its low value for ever, or its worst ending if that is less."""
    worst_ending = data.signals[data.ended].min(axis=0, initial=np.inf)
    return single(np.minimum(low_signals(data) / (1 - gamma), worst_ending))
