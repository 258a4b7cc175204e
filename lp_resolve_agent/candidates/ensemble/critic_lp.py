"""The LP on the critic's features, which gives a trained actor its values and its ``Solution``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Linker, Proposal, Solution, Steps, Task
from lp_resolve_agent.candidates.ensemble.actor import Actor
from lp_resolve_agent.candidates.ensemble.actor_critic import ActorCritic
from lp_resolve_agent.candidates.ensemble.model.batches import recent_rows
from lp_resolve_agent.candidates.ensemble.model.neural_model import NeuralModel
from lp_resolve_agent.candidates.ensemble.rows import ImaginedRows, TracedRows, traced_rows
from lp_resolve_agent.candidates.ensemble.settings import EnsembleSettings
from lp_resolve_agent.candidates.ensemble.smoothed import solve_smoothed, traced_correction
from lp_resolve_agent.lp import Optimum
from lp_resolve_agent.networks import Network, Singles, single
from lp_resolve_agent.planning.correction import bellman_residuals
from lp_resolve_agent.planning.settings import ResolvingSettings
from lp_resolve_agent.policies.network import NetworkPolicy
from lp_resolve_agent.policies.scaled import staked_features
from lp_resolve_agent.spaces import (
    ActionSet,
    allowed_listed,
    best_allowed,
    straight_distance,
)

_FEATURES = 12  # 1, the critic's value, and ten directions of its last hidden layer
_TRACE = 0.96  # λ of a row: more trusts the model further, and less trusts the features
_RIVALS = 2  # other first actions at each state; each costs a rollout
_SLACK_PRICE = 2.0  # makes a value the median of a state's best row


@dataclass(frozen=True, eq=False)
class EnsembleProposal(Proposal):
    """A proposal with the rows that resolving needs."""

    policy: NetworkPolicy
    imagined: ImaginedRows
    decay: float  # γ λ of those rows, for one real step

    def resolved(self, fresh: Steps, gamma: float) -> EnsembleProposal:
        policy = self.policy
        next_features = (
            gamma * policy.features(fresh.next_observations) * ~fresh.terminated[:, None]
        )
        change = traced_correction(
            self.imagined,
            self.solution.duals,
            (policy.features(fresh.observations), next_features),
            bellman_residuals(policy, fresh, gamma),
            Linker().link(fresh).following,
            self.decay,
            ResolvingSettings(),
        )
        slack_count = len(self.solution.weights) - len(change)  # the weights that are no features
        weights = self.solution.weights + np.pad(change, (0, slack_count))
        policy_rows = self.imagined.matrix[:, 0]
        gain = float((policy_rows @ change / policy_rows[:, 0]).mean())
        solution = replace(self.solution, weights=weights, objective=self.solution.objective + gain)
        return replace(self, solution=solution, policy=policy.with_values(weights[: len(change)]))


class _FirstActions(NamedTuple):
    """The first action of each row at N states: the policy's, and then the rivals."""

    indices: IntArray  # [N, R] of listed actions
    allowed: BoolArray  # [N, R]


class LPDraws(NamedTuple):
    """All that is random in the LP."""

    states: IntArray  # [N] rows of the model's points
    noise: Singles  # [H, 2, N, z] of the rollouts from there
    priorities: FloatArray  # [N, A] by which each state's rivals are chosen

    @staticmethod
    def of(
        task: Task, model: NeuralModel, settings: EnsembleSettings, rng: np.random.Generator
    ) -> LPDraws:
        states = recent_rows(len(model.points), settings.lp_states, rng)
        noise = model.draw_noise(states, settings.lp_horizon)
        return LPDraws(states, noise, rng.random((len(states), len(task.actions))))


def solve_critic_lp(
    task: Task,
    model: NeuralModel,
    networks: ActorCritic,
    draws: LPDraws,
    solver: str | None,
) -> EnsembleProposal:
    """The actor as a policy, with the values that the smoothed LP gives it in the model."""
    gamma = task.gamma**model.span
    unit = model.scales.unit
    states = draws.states
    feature_map, critic_weights = networks.critic.features(model.points[states], _FEATURES)
    first_actions = _first_actions(task.actions, model, networks.actor, draws)
    maker = _RowMaker(task, model, networks.actor, feature_map, states)
    rows = maker.all_rows(first_actions, draws.noise)

    largest_value = np.abs(model.reward_range).max() / (1 - gamma)
    if model.scale is not None:  # The stakes also multiply what was taken off the rewards.
        offset_value = model.scales.offsets[0] / unit / (1 - gamma)
        critic_weights = np.append(-offset_value, critic_weights)
        critic_weights[1] += offset_value
    radius = 2 * np.abs(critic_weights).sum() + largest_value + 1e-6
    optimum = solve_smoothed(rows, critic_weights, radius, _SLACK_PRICE, solver)
    weights = optimum.weights[: len(critic_weights)]

    other_noise = np.roll(draws.noise, len(states) // 2, axis=2)
    solution = Solution(
        weights=optimum.weights * unit,
        basis=optimum.basis,
        objective=optimum.objective * unit,
        duals=optimum.duals,
        support=_support(rows, maker.rows_of(other_noise), optimum, weights),
        row_observations=model.observations[states].repeat(rows.actions.shape[1], axis=0),
        row_actions=rows.actions.ravel(),
    )
    if task.average:  # The model's rewards are less their mean, so values are nearly relative.
        mean_value = (rows.features @ weights).mean()
        gain = model.scales.offsets[0] + (1 - task.gamma) * mean_value * unit
        starts = model.starts if len(model.starts) else states
        start_value = float(weights @ maker.features_of(model.points[starts], starts).mean(axis=0))
        weights = weights.copy()
        weights[0] -= start_value
        solution.weights[0] -= start_value * unit
        occupancy = optimum.duals / optimum.duals.sum()
        solution = replace(solution, objective=float(gain), duals=occupancy)

    actor = networks.actor.network.copy()
    policy = model.policy_of(actor, feature_map, weights * unit)
    decay = task.gamma * _TRACE ** (1 / model.span)
    return EnsembleProposal(solution, policy, "ensemble", imagined=rows, decay=decay)


@dataclass(frozen=True)
class _RowMaker:
    """Turns the actor's rollouts from some real states into rows of the LP."""

    task: Task
    model: NeuralModel
    actor: Actor
    feature_map: Network
    states: IntArray  # [N] rows of the model's points

    def all_rows(self, first: _FirstActions, noise: Singles) -> ImaginedRows:
        """The rows of the policy and of its rivals, which all meet the same noise."""
        observations = self.model.observations[self.states]
        by_action = [self.rows_of(noise)]
        for rivals in first.indices.T[1:]:
            codes = self.model.codes_of(observations, self.task.actions.at(rivals))
            by_action.append(self.rows_of(noise, single(codes)))
        rewards = np.stack([rows.rewards for rows in by_action], axis=1)
        durations = np.stack([rows.durations for rows in by_action], axis=1)
        return ImaginedRows(
            features=self.features_of(self.model.points[self.states], self.states),
            matrix=np.stack([rows.matrix for rows in by_action], axis=1),
            rewards=np.where(first.allowed, rewards, -np.inf),
            durations=durations * self.model.span,
            actions=first.indices,
        )

    def rows_of(self, noise: Singles, first_codes: Singles | None = None) -> TracedRows:
        """A row for each state. ``first_codes`` [N, m] replace the actor's first actions."""
        model = self.model
        rollout = self.actor.roll_out(model, self.states, noise, first_codes=first_codes)
        features = self.features_of(rollout.points, self.states)
        rewards = rollout.rewards
        if model.scale is not None:  # The model's rewards are in units of each product's stake.
            offset = model.scales.offsets[0] / model.scales.unit
            rewards = (rewards + offset) * self._stakes(self.states) - offset
        discounts = self.task.gamma**model.span * rollout.survival
        return traced_rows(features, rewards, discounts, _TRACE)

    def features_of(self, points: Singles, origins: IntArray) -> FloatArray:
        """The features [..., n, d] of points [..., n, z] in the episodes of these real rows [n]."""
        features = self.feature_map(points.reshape(-1, self.model.size)).astype(float)
        features = features.reshape(*points.shape[:-1], -1)
        if self.model.scale is None:
            return features
        return staked_features(features, self._stakes(origins))

    def _stakes(self, rows: IntArray) -> FloatArray:
        scale = self.model.scale
        assert scale is not None
        return scale.stakes(scale(self.model.observations[rows]))


def _support(
    rows: ImaginedRows, repeated: TracedRows, optimum: Optimum, weights: FloatArray
) -> float:
    """The share of the occupancy at states whose best row leads by more than noise would change.

    ``repeated`` are the policy's rows on other noise, and ``weights`` are those of the features.
    """
    advantages = rows.rewards - rows.matrix @ weights
    noise = np.abs(repeated.rewards - repeated.matrix @ weights - advantages[:, 0])
    ranked = np.sort(advantages, axis=1)
    second_best = ranked[:, -2] if ranked.shape[1] > 1 else -np.inf
    clear = ranked[:, -1] - second_best > noise
    occupancy = optimum.duals.reshape(advantages.shape).sum(axis=1)
    return float(occupancy @ clear / (occupancy.sum() + 1e-300))


def _first_actions(
    action_set: ActionSet,
    model: NeuralModel,
    actor: Actor,
    draws: LPDraws,
) -> _FirstActions:
    """The policy's action at each state, and random rivals. Allowed rivals come first."""
    points = model.points[draws.states]
    scores = actor.network(points)[0].astype(float)
    if model.scale is not None:
        policy = model.policy_of(actor.network, actor.network, np.zeros(0))
        scores = policy.preferences(model.observations[draws.states])
    elif action_set.continuous:  # The nearest listed action is best.
        scores = -straight_distance(action_set, action_set.from_controls(np.tanh(scores)))
    allowed = model.allowed(points)
    if allowed is None:
        allowed = np.ones(scores.shape, dtype=bool)
    elif action_set.factored:
        allowed = allowed_listed(action_set, allowed)
        allowed[~allowed.any(axis=1)] = True
    priorities = draws.priorities + allowed
    priorities[np.arange(len(points)), best_allowed(scores, allowed)] = np.inf
    indices = np.argsort(-priorities, axis=1)[:, : 1 + _RIVALS]
    return _FirstActions(indices, np.take_along_axis(allowed, indices, axis=1))
