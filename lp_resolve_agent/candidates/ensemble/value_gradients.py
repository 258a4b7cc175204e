"""How continuous actions improve: up the gradient of λ-returns through the model.

See Heess and others (2015), and Hafner and others (2020).
"""

from __future__ import annotations

import numpy as np

from lp_resolve_agent.candidates.ensemble.actor import Actor, ActorGradient, Rollout
from lp_resolve_agent.candidates.ensemble.critic import Critic, Evaluation
from lp_resolve_agent.networks import Singles, Tape

# All are tuned but the last.
_ENTROPY = 0.2  # the pull of a control to its middle, as a share of the usual gradient
_MAX_STATE_GRADIENT = 5.0  # in lengths of the critic's usual gradient
_MAX_ACTION_GRADIENT = 5.0  # in sizes of the usual gradient in that control
_MAX_OUTPUT = 3.0  # past it an output is pushed back, since tanh has no slope there
_MAX_PUSH = 2  # the hardest that it is pushed, in usual gradients; a judgement


def value_gradient(
    actor: Actor,
    critic: Critic,
    rollout: Rollout,
    evaluation: Evaluation,
    *,
    centring: Singles,
    gamma: float,
    trace: float,
) -> ActorGradient:
    """The gradient of the actor's loss: minus the λ-returns, and a pull towards middle controls.

    ``centring`` [m] is the factor on that pull for each control.
    """
    alive = evaluation.alive[:-1]
    ascent = _return_gradients(actor, critic.slopes(evaluation), rollout, evaluation, gamma, trace)
    ascent *= alive[..., None]
    usual = np.sqrt(np.square(ascent).mean(axis=(0, 1))) + 1e-20
    ascent = (ascent / usual).clip(-_MAX_ACTION_GRADIENT, _MAX_ACTION_GRADIENT)

    # The entropy of a squashed Gaussian pulls to the middle, so that tanh does not saturate.
    pull = _ENTROPY * centring * rollout.codes
    overshoot = rollout.outputs - rollout.outputs.clip(-_MAX_OUTPUT, _MAX_OUTPUT)
    ascent -= (pull + overshoot.clip(-_MAX_PUSH, _MAX_PUSH)) * alive[..., None]
    return ActorGradient(
        Tape.joined(rollout.tapes), ascent.reshape(1, alive.size, -1) / -alive.size
    )


def _return_gradients(
    actor: Actor,
    value_slopes: Singles,
    rollout: Rollout,
    evaluation: Evaluation,
    gamma: float,
    trace: float,
) -> Singles:
    """The gradient [H, n, m] of the λ-return from each point in the actor's outputs there."""
    usual_slope = float(np.sqrt(np.square(value_slopes[0]).sum(axis=1).mean()))
    max_length = _MAX_STATE_GRADIENT * usual_slope
    grad_survival = gamma * ((1 - trace) * evaluation.values + trace * evaluation.returns)
    grad_outputs = np.empty_like(rollout.codes)
    costate = value_slopes[-1]  # the gradient of the next λ-return in its point
    for age in reversed(range(len(rollout.steps))):
        step = rollout.steps[age]
        grad_reached = (1 - trace) * value_slopes[age + 1] + trace * costate
        grad_reached *= gamma * (step.survival * step.trust)[:, None]
        costate, grad_codes = step.backward(grad_reached, grad_survival[age + 1])
        grad_outputs[age] = grad_codes * (1 - np.square(rollout.codes[age]))  # through tanh
        if age > 0:
            costate += actor.network.backward(rollout.tapes[age], grad_outputs[age][None])[0]
            # Through a contact, gradients can grow without bound.
            lengths = np.sqrt(np.square(costate).sum(axis=1, keepdims=True)) + 1e-20
            costate *= np.minimum(max_length / lengths, 1)
    return grad_outputs
