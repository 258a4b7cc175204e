"""A policy that is a small network, with a value that is linear in another network's outputs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, parts
from lp_resolve_agent.base import Policy
from lp_resolve_agent.base.policy import behind_best
from lp_resolve_agent.base.saved import saved, saved_as
from lp_resolve_agent.features import Embedding
from lp_resolve_agent.networks import Network, single
from lp_resolve_agent.policies.forms import ActionSetForm, EmbeddingForm, NetworkForm
from lp_resolve_agent.policies.graph import ChosenTensors, SeenTensors, Tensor
from lp_resolve_agent.policies.graph_capacity import graph_cut
from lp_resolve_agent.policies.graph_parts import embedded, network_outputs
from lp_resolve_agent.spaces import Actions, ActionSet, cut_to_capacity, nearest_allowed

_CHUNK = 4096  # observations evaluated at once; bounds memory


@dataclass(frozen=True)
class NetworkPolicy(Policy):
    """The actor gives a score for each action, or the inverse tanh of each continuous control."""

    action_set: ActionSet = saved_as(ActionSetForm())
    embedding: Embedding = saved_as(EmbeddingForm("embedding", axes="e"))
    actor: Network = saved_as(NetworkForm("actor", inputs="e", outputs="u"))
    basis: Network = saved_as(NetworkForm("basis", inputs="e", outputs="d"))  # gives the features φ
    weights: FloatArray = saved("weights", "d")

    def act(
        self,
        observations: FloatArray,
        masks: BoolArray | None,
        rng: np.random.Generator | None = None,
    ) -> Actions:
        if not self.action_set.continuous:
            return super().act(observations, masks)
        controls = np.tanh(self.preferences(observations))
        return continuous_actions(self.action_set, observations, controls, masks)

    def preferences(self, observations: FloatArray) -> FloatArray:
        """The actor's outputs: [n, A], or [n, m] if the actions are continuous."""
        return self._outputs(self.actor, observations)

    def features(self, observations: FloatArray) -> FloatArray:
        """The features φ [n, d] in which the value is linear."""
        return self._outputs(self.basis, observations)

    def value(self, observations: FloatArray) -> FloatArray:
        return self.features(observations) @ self.weights

    def with_values(self, weights: FloatArray) -> NetworkPolicy:
        """A policy that acts alike, and has other weights [d]."""
        return replace(self, weights=weights)

    def graph(self, seen: SeenTensors) -> ChosenTensors:
        outputs = self._graph_outputs(seen.observations)
        if seen.action_set.continuous:
            return ChosenTensors(graph_continuous_actions(outputs("Tanh"), seen))
        return seen.best_allowed(outputs)

    def slacks(self, observations: FloatArray, masks: BoolArray | None) -> FloatArray | None:
        """An actor's scores only rank actions, so each worse action loses from 1 to 2."""
        if self.action_set.continuous:
            return None
        gaps = behind_best(self.preferences(observations), masks)
        return np.asarray((gaps > 0) + gaps / (gaps.max(axis=1, keepdims=True) + 1e-300))

    @property
    def duals_show_visits(self) -> bool:
        return False

    def _outputs(self, network: Network, observations: FloatArray) -> FloatArray:
        """A network's outputs [n, ·] in float64."""
        if len(observations) > _CHUNK:
            chunks = parts(len(observations), _CHUNK)
            return np.vstack([self._outputs(network, observations[chunk]) for chunk in chunks])
        return network(single(self._points(observations)))[0].astype(float)

    def _points(self, observations: FloatArray) -> FloatArray:
        """The networks' inputs [n, z]."""
        return self.embedding(observations)

    def _graph_outputs(self, observations: Tensor) -> Tensor:
        """The actor's outputs [n, ·] in float64, for what the embedding takes."""
        points = embedded(self.embedding, observations).cast(np.float32)
        (first_layer,) = self.actor.layers[0]
        first_sums = points @ first_layer[:-1] + first_layer[-1]
        return network_outputs(self.actor, first_sums).cast(float)


def continuous_actions(
    action_set: ActionSet, observations: FloatArray, controls: FloatArray, masks: BoolArray | None
) -> Actions:
    """The allowed actions for controls [n, m]."""
    actions = nearest_allowed(action_set, action_set.from_controls(controls), masks)
    return cut_by_controls(action_set, observations, actions, masks, controls)


def cut_by_controls(
    action_set: ActionSet,
    observations: FloatArray,
    actions: Actions,
    masks: BoolArray | None,
    controls: FloatArray,
) -> Actions:
    """Allowed actions within the capacity. The axes whose controls ask for most come first."""
    if action_set.capacity is None:
        return actions
    priorities = controls * np.sign(action_set.capacity.usage)
    return cut_to_capacity(action_set, observations, actions, masks, priorities)


def graph_continuous_actions(controls: Tensor, seen: SeenTensors) -> Tensor:
    """Actions [n, m] for controls, kept within limits as ``continuous_actions`` does."""
    actions = _graph_nearest_allowed(controls, seen)
    capacity = seen.action_set.capacity
    if capacity is None:
        return actions
    return graph_cut(actions, seen, controls * np.sign(capacity.usage))


def _graph_nearest_allowed(controls: Tensor, seen: SeenTensors) -> Tensor:
    """Actions [n, m] for controls, moved as ``nearest_allowed`` moves them."""
    action_set = seen.action_set
    codec = action_set.codec
    actions = (controls * action_set.radius + action_set.centre).clip(codec.low, codec.high)
    actions = actions.graph.apply("Where", codec.integer, actions("Round"), actions)
    if action_set.factored:
        return seen.nearest_allowed_levels(actions - codec.low) + codec.low
    listed = np.asarray(action_set.controls)
    nearness = controls @ listed.T - np.square(listed).sum(axis=1) / 2
    return seen.has_mask.choose(seen.best_allowed(nearness).actions, actions)
