"""The policies of an MDP that is given as arrays. An observation is an index into their tables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Policy
from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.policies.graph import ChosenTensors, SeenTensors, Tensor
from lp_resolve_agent.policies.mixed import MixedPolicy
from lp_resolve_agent.spaces import Actions, ActionSet


@dataclass(frozen=True)
class KnownPolicy(Policy):
    """One action at each of N places. If a mask rules it out, the action values choose another.

    A place is a state, or with a horizon a pair of a state and a reading of the clock.
    """

    action_set: ActionSet
    shape: tuple[int, ...]  # the number of states, and with a horizon that of the readings
    actions: IntArray  # [N] indices
    values: FloatArray  # [N]
    action_values: FloatArray  # [N, A] -inf for a forbidden action

    def places(self, observations: FloatArray) -> IntArray:
        """The places [n] of observations [n, o]."""
        outside = ((observations < 0) | (observations >= self.shape)).any(axis=1)
        if outside.any():
            clock = "".join(f", after 0 to {readings - 1:,} steps" for readings in self.shape[1:])
            raise InvalidValueError(
                f"The observation {observations[outside][0].astype(int).tolist()} is not in the "
                f"arrays. Pass a state from 0 to {self.shape[0] - 1:,}{clock}."
            )
        return np.ravel_multi_index(tuple(observations.astype(np.intp).T), self.shape, order="F")

    def graph_places(self, observations: Tensor) -> Tensor:
        """The places [n] of observations [n, o], in ONNX. One that has no place fails the run."""
        nearest = observations.clip(0.0, np.subtract(self.shape, 1.0))("Round")
        strides = np.cumprod([1.0, *self.shape[:-1]])
        places = (observations * strides).sum(1).cast(np.int64)
        fault = f"the_observation_is_not_in_the_arrays_{places.name}"  # Nodes need unique names.
        return places.provided(nearest("Equal", observations), fault)

    def scores(self, places: IntArray) -> FloatArray:
        """Finite scores [n, A]: 0 for the policy's action, and less for another by what it loses.

        A forbidden action scores below all the others of its place.
        """
        action_values = self.action_values[places]
        taken = (np.arange(len(places)), self.actions[places])
        scores = np.minimum(action_values - action_values[taken][:, None], -1e-30)
        scores[taken] = 0.0
        least_allowed = np.min(scores, axis=1, keepdims=True, where=scores > -np.inf, initial=0.0)
        return np.asarray(np.maximum(scores, 2 * least_allowed - 1))

    def preferences(self, observations: FloatArray) -> FloatArray:
        return self.scores(self.places(observations))

    def value(self, observations: FloatArray) -> FloatArray:
        return self.values[self.places(observations)]

    def graph(self, seen: SeenTensors) -> ChosenTensors:
        all_scores = self.scores(np.arange(len(self.values)))
        return seen.best_allowed(self.graph_places(seen.observations).rows_of(all_scores))


@dataclass(frozen=True)
class KnownMixture(MixedPolicy):
    """A mixture in which each place has chances of its own."""

    parts: tuple[KnownPolicy, ...]
    chances: FloatArray  # type: ignore[misc]  # [N, K]; mypy takes saved() for a default

    def act(
        self,
        observations: FloatArray,
        masks: BoolArray | None,
        rng: np.random.Generator | None = None,
    ) -> Actions:
        count = len(observations)
        chances = self.chances[self.parts[0].places(observations)]
        if rng is None:
            drawn = chances.argmax(axis=1)
        else:
            thresholds = chances.cumsum(axis=1)[:, :-1]
            drawn = (thresholds <= rng.random((count, 1))).sum(axis=1)
        actions_by_part = np.array([part.act(observations, masks) for part in self.parts])
        return np.asarray(actions_by_part[drawn, np.arange(count)])

    def _graph_chances(self, seen: SeenTensors) -> list[Tensor]:
        chances = self.parts[0].graph_places(seen.observations).rows_of(self.chances)
        return [chances.columns([part]) for part in range(len(self.parts))]
