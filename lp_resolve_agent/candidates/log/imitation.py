"""A small network that imitates given actions."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base import Task
from lp_resolve_agent.candidates.log.moves import MoveSpace
from lp_resolve_agent.features import Embedding
from lp_resolve_agent.networks import Network, Singles, Soap, single
from lp_resolve_agent.policies.network import NetworkPolicy

# These trade the fidelity of the imitation against time, and are a judgement.
_BATCH = 128
_WIDTH = 32  # of each of the two hidden layers
_RATE = 0.02  # at first; it falls linearly to 0
_VALUE_FEATURES = 64  # random ones, on which the policy's values are later fitted

_MAX_TARGET = 0.999  # A control is the tanh of an output, which never reaches 1.
_SMOOTH_ERROR = 0.01  # Below this, the absolute error turns into a square, as in Huber's loss.
_LEAKY_ONE = 1.05  # stands for 1 in the slope of tanh, so that a saturated output still learns
_MIN_LOGIT = -30  # relative to the largest; guards the exponential against underflow


def imitate(
    task: Task, observations: FloatArray, moves: FloatArray, updates: int, rng: np.random.Generator
) -> NetworkPolicy:
    """A policy that learns, in so many ``updates``, to make the moves at observations [n, o].

    The ``moves`` [n, m] are those of ``MoveSpace``. The policy's values are all 0.
    """
    size = task.dimension
    centre = observations.mean(axis=0)
    spread = np.where(np.ptp(observations, axis=0), observations.std(axis=0), 1.0)
    embedding = Embedding(np.zeros(size), centre, np.diag(1 / spread), np.diag(spread))
    inputs = single(embedding(observations))

    actor = Network.random(1, [size, _WIDTH, _WIDTH, task.actions.actor_outputs], rng)
    optimiser = Soap(actor)
    space = MoveSpace(task.actions)
    for update in range(updates):
        batch = rng.integers(len(inputs), size=_BATCH)
        (outputs,), tape = actor.forward(inputs[None, batch])
        if task.actions.continuous:
            gradient = _absolute_error_gradient(outputs, space.controls(moves[batch]))
        else:
            gradient = _cross_entropy_gradient(outputs, space.indices(moves[batch]))
        optimiser.step(tape, single(gradient[None]), _RATE * (1 - update / updates))

    # The last layer passes on all random features but one, and puts a constant 1 in its place.
    features = Network.random(1, [size, _VALUE_FEATURES, _VALUE_FEATURES], rng)
    features.layers[1][0] = np.eye(_VALUE_FEATURES + 1, _VALUE_FEATURES, -1)
    return NetworkPolicy(task.actions, embedding, actor, features, np.zeros(_VALUE_FEATURES))


def _absolute_error_gradient(outputs: Singles, controls: FloatArray) -> FloatArray:
    """The gradient [n, m] of a loss on controls that an operator's stray actions do not pull."""
    predicted = np.tanh(outputs)
    errors = predicted - controls.clip(-_MAX_TARGET, _MAX_TARGET)
    gradient: FloatArray = (errors / _SMOOTH_ERROR).clip(-1, 1)
    gradient *= _LEAKY_ONE - predicted**2
    return gradient


def _cross_entropy_gradient(logits: Singles, indices: IntArray) -> FloatArray:
    """The gradient [n, A] of the cross-entropy between a softmax and the actions' indices [n]."""
    gradient: FloatArray = np.exp((logits - logits.max(axis=1, keepdims=True)).clip(_MIN_LOGIT))
    gradient /= gradient.sum(axis=1, keepdims=True)
    gradient[np.arange(len(logits)), indices] -= 1
    return gradient
