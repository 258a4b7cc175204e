"""The actor for products of unlike scale, and how its orders improve.

It decides apart whether to order and how much, since a fee makes the best order jump from nothing
to a batch. Both decisions learn from one step's lookahead.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from lp_resolve_agent.candidates.ensemble.actor import Actor, ActorGradient, Rollout
from lp_resolve_agent.candidates.ensemble.critic import Critic, Evaluation
from lp_resolve_agent.candidates.ensemble.lookahead import returns_of
from lp_resolve_agent.candidates.ensemble.model.orders import (
    OWN_CODES,
    earlier_orders_after,
    own_codes,
)
from lp_resolve_agent.candidates.ensemble.model.world import World
from lp_resolve_agent.networks import Singles, single
from lp_resolve_agent.policies.scaled import GATE, LOG_AMOUNT, MAX_LOG_AMOUNT, OUTPUTS

# The deviation of the noise on each output in imagined steps.
_GATE_JITTER = 1.0
_AMOUNT_JITTER = 0.15
_STATES_PER_LANE = 3  # at which orders are compared
_COMPARED = 4  # orders at a state: none, the actor's, a smaller one and a larger one
# The last two differ from the actor's by a stretch of the logarithm, drawn at all scales between:
_MIN_STRETCH = 0.05
_MAX_STRETCH = 0.6

# Gradients are in their usual sizes.
_MAX_GRADIENT = 5.0  # at one state
_AMOUNT_WEIGHT = 0.2  # of the amount's gradient, beside the gate's
_IDLE_WEIGHT = 0.05  # of the amount where nothing is ordered, beside that where something is
# Weak pulls bring an output back from where it has no slope, such as past a bound of the action.
_GATE_PULL = 0.002
_AMOUNT_PULL = 0.05
_USUAL_LOG_AMOUNT = 1.0


class OrderActor(Actor):
    """A network with the two outputs of a ``ScaledPolicy``."""

    @property
    def output_count(self) -> int:
        return OUTPUTS

    def codes_of(self, world: World, points: Singles, outputs: Singles) -> Singles:
        multiples = np.exp(np.minimum(outputs[:, LOG_AMOUNT], MAX_LOG_AMOUNT))
        return single(own_codes(np.where(outputs[:, GATE] > 0, multiples, 0)))

    def _with_memory(self, codes: Singles, real_codes: Singles, taken: list[Singles]) -> Singles:
        earlier = earlier_orders_after(taken[-1]) if taken else real_codes[:, OWN_CODES:]
        return np.hstack([codes, earlier])

    def _draw_jitter(self, world: World, shape: tuple[int, int, int], share: float) -> Singles:
        if not share:
            return np.zeros(shape, dtype=np.float32)
        return single(share * self._rng.standard_normal(shape) * [_GATE_JITTER, _AMOUNT_JITTER])


def order_gradient(
    actor: Actor,
    critic: Critic,
    world: World,
    rollout: Rollout,
    evaluation: Evaluation,
    *,
    gamma: float,
    rng: np.random.Generator,
) -> ActorGradient:
    """The gradient of the actor's loss at points of the rollout, by rivals on the same noise."""
    lanes = np.arange(evaluation.alive.shape[1]).repeat(_STATES_PER_LANE)
    alive = evaluation.alive[:-1, lanes]
    ages = (alive * rng.random(alive.shape)).argmax(axis=0)
    outputs, tape = actor.network.forward(rollout.points[ages, lanes][None])
    gates = outputs[0, :, GATE]
    log_amounts = outputs[0, :, LOG_AMOUNT]

    stretches = np.exp(rng.uniform(np.log(_MIN_STRETCH), np.log(_MAX_STRETCH), len(lanes)))
    rivals = np.empty((len(lanes), _COMPARED, OUTPUTS), dtype=np.float32)
    rivals[..., GATE] = [-1, 1, 1, 1]
    rivals[..., LOG_AMOUNT] = log_amounts[:, None] + np.outer(stretches, [0, 0, -1, 1])
    ages = ages.repeat(_COMPARED)
    lanes = lanes.repeat(_COMPARED)
    points = rollout.points[ages, lanes]
    codes = rollout.codes[ages, lanes]
    codes[:, :OWN_CODES] = actor.codes_of(world, points, rivals.reshape(-1, OUTPUTS))
    noise = rollout.noise[ages, :, lanes].swapaxes(0, 1)[None]
    returns = returns_of(actor, critic, world, points, codes, noise, gamma)
    nothing, usual, smaller, larger = returns.reshape(-1, _COMPARED).T

    # A logistic loss that is weighted by the gain takes the side that is better on average.
    chances = expit(gates)
    gains = _in_usual_sizes(usual - nothing)
    slopes = _in_usual_sizes((larger - smaller) / stretches * (chances + _IDLE_WEIGHT))
    pulls = _AMOUNT_PULL * (log_amounts - _USUAL_LOG_AMOUNT)
    ascent = np.empty_like(outputs)
    ascent[0, :, GATE] = np.abs(gains) * ((gains > 0) - chances) - _GATE_PULL * gates
    ascent[0, :, LOG_AMOUNT] = _AMOUNT_WEIGHT * (slopes - pulls)
    return ActorGradient(tape, single(ascent / -len(gates)))


def _in_usual_sizes(numbers: Singles) -> Singles:
    """The numbers [n] over their mean size, with outliers clipped."""
    return single(numbers / (np.abs(numbers).mean() + 1e-20)).clip(-_MAX_GRADIENT, _MAX_GRADIENT)
