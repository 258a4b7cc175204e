"""A policy that is a small network, with a value that is linear in another network's outputs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, parts
from lp_resolve_agent.base import Choices, Policy, Saved, Task, best_allowed
from lp_resolve_agent.base.policy import behind_best
from lp_resolve_agent.base.saved import Sizes, saved, saved_as
from lp_resolve_agent.features import Embedding
from lp_resolve_agent.networks import Network, single
from lp_resolve_agent.policies.forms import EmbeddingForm, NetworkForm
from lp_resolve_agent.policies.graph import ChosenTensors, SeenTensors, Tensor
from lp_resolve_agent.policies.graph_parts import embedded, network_outputs

_CHUNK = 4096  # observations evaluated at once; bounds memory


class _TaskForm:
    """Saves nothing, since whoever reads a policy knows the task."""

    def write(self, value: Task) -> Saved:
        return {}

    def read(self, saved: Saved, sizes: Sizes) -> Task:
        return sizes.task


@dataclass(frozen=True)
class NetworkPolicy(Policy):
    """The actor gives a score for each action, or the inverse tanh of each continuous control."""

    embedding: Embedding = saved_as(EmbeddingForm("embedding", axes="e"))
    actor: Network = saved_as(NetworkForm("actor", inputs="e", outputs="u"))
    basis: Network = saved_as(NetworkForm("basis", inputs="e", outputs="d"))  # gives the features φ
    weights: FloatArray = saved("weights", "d")
    task: Task = saved_as(_TaskForm())

    def act(
        self,
        observations: FloatArray,
        masks: BoolArray | None,
        rng: np.random.Generator | None = None,
    ) -> Choices:
        outputs = self.preferences(observations)
        if self.task.continuous:
            return self.controls(self.task, outputs, masks)
        return best_allowed(outputs, masks)

    def preferences(self, observations: FloatArray) -> FloatArray:
        """The actor's outputs: [n, A], or [n, m] if the actions are continuous."""
        return self._outputs(self.actor, observations)

    @staticmethod
    def controls(task: Task, outputs: FloatArray, masks: BoolArray | None) -> FloatArray:
        """The controls [n, m] for an actor's outputs.

        A mask speaks of the action set, or of the levels of each axis, so it keeps them to those.
        """
        controls = np.tanh(outputs)
        if masks is None or task.controls is None:
            return controls
        if task.factored:
            return _on_allowed_levels(task, controls, masks)
        distances = np.square(task.controls).sum(axis=1) - 2 * controls @ task.controls.T
        return task.controls[np.where(masks, distances, np.inf).argmin(axis=1)]

    def features(self, observations: FloatArray) -> FloatArray:
        """The features φ [n, d] in which the value is linear."""
        return self._outputs(self.basis, observations)

    def value(self, observations: FloatArray) -> FloatArray:
        return self.features(observations) @ self.weights

    def with_values(self, weights: FloatArray) -> NetworkPolicy:
        """A policy that acts alike, and has other weights [d]."""
        return replace(self, weights=weights)

    def graph(self, seen: SeenTensors) -> ChosenTensors:
        points = embedded(self.embedding, seen.observations).cast(np.float32)
        (first_layer,) = self.actor.layers[0]
        first_sums = points @ first_layer[:-1] + first_layer[-1]
        outputs = network_outputs(self.actor, first_sums).cast(float)
        if seen.action_set.continuous:
            return ChosenTensors(_continuous_actions(outputs("Tanh"), seen))
        return seen.best_allowed(outputs)

    def slacks(self, observations: FloatArray, masks: BoolArray | None) -> FloatArray | None:
        """An actor's scores only rank actions, so each worse action loses from 1 to 2."""
        if self.task.continuous:
            return None
        gaps = behind_best(self.preferences(observations), masks)
        return np.asarray((gaps > 0) + gaps / (gaps.max(axis=1, keepdims=True) + 1e-300))

    @property
    def slacks_are_values(self) -> bool:
        return False

    @property
    def duals_show_visits(self) -> bool:
        return False

    def _outputs(self, network: Network, observations: FloatArray) -> FloatArray:
        """A network's outputs [n, ·] in float64."""
        if len(observations) > _CHUNK:
            chunks = parts(len(observations), _CHUNK)
            return np.vstack([self._outputs(network, observations[chunk]) for chunk in chunks])
        return network(single(self.embedding(observations)))[0].astype(float)


def _on_allowed_levels(task: Task, controls: FloatArray, masks: BoolArray) -> FloatArray:
    """Factored controls [n, m], with each axis moved to its nearest allowed level."""
    sizes = np.array(task.levels)
    picks = np.rint((controls + 1) * (sizes - 1) / 2)
    masks_by_axis = np.split(masks, sizes.cumsum()[:-1], axis=1)
    for axis, allowed in enumerate(masks_by_axis):
        gaps = abs(np.arange(sizes[axis]) - picks[:, [axis]])
        picks[:, axis] = np.where(allowed, gaps, np.inf).argmin(axis=1)
    return np.asarray((2 * picks - (sizes - 1)) / np.maximum(sizes - 1, 1))


def _continuous_actions(controls: Tensor, seen: SeenTensors) -> Tensor:
    """Flat actions [n, m] for controls, kept within a mask as ``NetworkPolicy.controls`` does."""
    action_set = seen.action_set
    codec = action_set.codec
    actions = (controls * action_set.radius + action_set.centre).clip(codec.low, codec.high)
    actions = actions.graph.apply("Where", codec.integer, actions("Round"), actions)
    if action_set.factored:
        return seen.nearest_allowed_levels(actions - codec.low) + codec.low
    listed = np.asarray(action_set.controls)
    nearness = controls @ listed.T - np.square(listed).sum(axis=1) / 2
    return seen.has_mask.choose(seen.best_allowed(nearness).actions, actions)
