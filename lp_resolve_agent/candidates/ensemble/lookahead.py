"""How discrete actions improve: the actor is fitted to a softmax of a lookahead in the model.

The lookahead has one step, or several where a cycle such as the day drives the task.
"""

from __future__ import annotations

import numpy as np
from scipy.special import softmax

from lp_resolve_agent._arrays import BoolArray
from lp_resolve_agent.candidates.ensemble.actor import Actor, ActorGradient, Rollout
from lp_resolve_agent.candidates.ensemble.critic import Critic, Evaluation
from lp_resolve_agent.candidates.ensemble.model.world import World
from lp_resolve_agent.networks import Singles

_COMPARED_ACTIONS = 6  # at a state; tuned
_STEPS_PER_LANE = 14  # of lookahead in an update; tuned
_CYCLE_DEPTH = 8  # steps of the lookahead in a task with a cycle; 4 is worse on the batteries
_TEMPERATURE = 0.1  # of the softmax, as a share of the advantages; tuned
_DRAW_TEMPERATURE = 3  # on the scores, so that unlikely actions are compared too; a judgement
_MAX_STAKE = 30  # in usual advantages: bounds the weight of one state; a judgement
_MASKED = -1e30  # the score of an action that is not allowed


def lookahead_gradient(
    actor: Actor,
    critic: Critic,
    world: World,
    rollout: Rollout,
    evaluation: Evaluation,
    *,
    gamma: float,
    rng: np.random.Generator,
) -> ActorGradient:
    """The gradient of the actor's cross-entropy among a few actions, at points of the rollout."""
    compared = min(len(actor.action_codes), _COMPARED_ACTIONS)
    depth = _CYCLE_DEPTH if world.period else 1
    points, noise = _draw_points(rollout, evaluation.alive[:-1], compared, depth, rng)

    outputs, tape = actor.network.forward(points[None])
    scores = outputs[0]
    allowed = world.allowed(points)
    if allowed is not None:
        scores = np.where(allowed, scores, np.float32(_MASKED))
    # Gumbel noise draws the actions from a softmax, without replacement.
    ranks = -scores / _DRAW_TEMPERATURE - rng.gumbel(size=scores.shape)
    actions = np.argsort(ranks, axis=1)[:, :compared]

    # Rival actions get the same noise, and so are judged on the same real path of prices or demand
    # (Sinclair and others, 2023).
    action_values = returns_of(
        actor,
        critic,
        world,
        points.repeat(compared, axis=0),
        actor.action_codes[actions.ravel()],
        noise.repeat(compared, axis=2),
        gamma,
    ).reshape(actions.shape)
    grad_scores = _cross_entropy_gradient(
        np.take_along_axis(scores, actions, axis=1), action_values
    )
    gradient = np.zeros_like(outputs)
    np.put_along_axis(gradient[0], actions, grad_scores, axis=1)
    return ActorGradient(tape, gradient)


def _draw_points(
    rollout: Rollout, alive: Singles, compared: int, depth: int, rng: np.random.Generator
) -> tuple[Singles, Singles]:
    """Points [k, z] of the rollout that are likely alive, and the noise [depth, 2, k, z] after."""
    horizon, lane_count = alive.shape
    count = lane_count * max(1, _STEPS_PER_LANE // compared) // max(1, depth // 2)
    lanes = np.arange(count) * lane_count // count
    early_enough = alive[: horizon + 1 - depth, lanes]
    ages = (early_enough * rng.random(early_enough.shape)).argmax(axis=0)
    noise = rollout.noise[ages + np.arange(depth)[:, None], :, lanes].swapaxes(1, 2)
    return rollout.points[ages, lanes], noise


def returns_of(
    actor: Actor,
    critic: Critic,
    world: World,
    points: Singles,
    codes: Singles,
    noise: Singles,
    gamma: float,
) -> Singles:
    """The return [n] of taking these codes, and then the actor's for the rest of the ``noise``.

    After a step that is a guess comes the critic's mean value.
    """
    returns = np.zeros(len(points), dtype=np.float32)
    weight = np.ones(len(points), dtype=np.float32)
    for age in range(len(noise)):
        if age > 0:
            codes = actor.codes_of(world, points, actor.network(points)[0])
        step = world.step(points, codes, noise[age])
        discount = gamma * step.survival
        returns += weight * (step.rewards + discount * (1 - step.trust) * critic.shift)
        weight *= discount * step.trust
        points = step.reached
    return returns + weight * critic.values(points)


def _cross_entropy_gradient(scores: Singles, action_values: Singles) -> Singles:
    """The gradient [n, k] in the scores of their cross-entropy to a softmax of the values.

    A state counts for more if more is at stake among its actions.
    """
    allowed: BoolArray = scores > _MASKED / 10
    mean_values = np.average(action_values, axis=1, weights=allowed)
    advantages = np.where(allowed, action_values - mean_values[:, None], 0)
    usual = np.abs(advantages).mean() + 1e-20
    stakes = np.abs(advantages).max(axis=1, keepdims=True)
    target_scores = np.where(allowed, advantages / (_TEMPERATURE * (usual + stakes)), _MASKED)
    weights = np.sqrt(np.minimum(stakes / usual, _MAX_STAKE))
    errors = softmax(scores, axis=1) - softmax(target_scores, axis=1)
    return np.asarray(errors * weights / len(scores))
