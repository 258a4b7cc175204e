"""The policy of an LP on anchors: local linear regression of their advantages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, parts
from lp_resolve_agent.base import Policy, Saved
from lp_resolve_agent.base.policy import behind_best
from lp_resolve_agent.base.saved import Nested, Sizes, saved, saved_as
from lp_resolve_agent.features import Embedding, Neighbours
from lp_resolve_agent.policies.forms import ActionSetForm, EmbeddingForm
from lp_resolve_agent.policies.graph import ChosenTensors, SeenTensors, Tensor
from lp_resolve_agent.policies.graph_parts import embedded, nearest_points
from lp_resolve_agent.spaces import ActionSet

_CHUNK = 4096  # observations whose values are interpolated at once; bounds memory
_MOST_NEIGHBOURS = 64  # that a file may ask for; bounds the work of one action
_MOST_COMPRESSED = 0.9  # undoing the compression of advantages then multiplies by 10 at most


class _NeighboursForm:
    """Saves how many centres add up their scores. Reading keeps that number within bounds."""

    def write(self, value: int) -> Saved:
        return {"neighbours": value}

    def read(self, saved: Saved, sizes: Sizes) -> int:
        return int(sizes.checked(saved, "neighbours", "", int).clip(1, _MOST_NEIGHBOURS))


class _AnchorsForm:
    """Saves a search among anchors as its points [S, z]."""

    def write(self, value: Neighbours) -> Saved:
        return {"anchors": value.points}

    def read(self, saved: Saved, sizes: Sizes) -> Neighbours:
        return Neighbours(sizes.checked(saved, "anchors", "S z"))


@dataclass(frozen=True)
class LocalLinear:
    """Scores for the actions that are linear in the state around each of P centres."""

    centres: FloatArray = saved("centres", "P z")
    planes: FloatArray = saved("planes", "P 1+z A")  # the score at the origin, then the slopes
    neighbours: int = saved_as(_NeighboursForm(), default=3)  # the nearest centres add their scores
    exact: bool = False  # whether the nearest centres are found exactly, which is slower

    def __call__(self, points: FloatArray) -> FloatArray:
        """The scores [n, A] at points [n, z]."""
        _, nearest = self._search.nearest(points, self.neighbours)
        planes = self.planes[nearest].sum(axis=1)
        rises = points[:, None] @ planes[:, 1:]
        return np.asarray(planes[:, 0] + rises[:, 0])

    def graph(self, points: Tensor) -> Tensor:
        """The scores [n, A] at points [n, z], in ONNX."""
        nearest = nearest_points(self._search, points, self.neighbours)
        slopes = nearest.rows_of(self.planes[:, 1:]).sum(1)
        at_origin = nearest.rows_of(self.planes[:, 0]).sum(1)
        return at_origin + (points.expand_dims(2) * slopes).sum(1)

    @staticmethod
    def pooled(fits: Sequence[LocalLinear]) -> LocalLinear:
        """The sum of the scores of fits on different anchors: bagging (Breiman, 1996)."""
        return LocalLinear(
            centres=np.vstack([fit.centres for fit in fits]),
            planes=np.vstack([fit.planes for fit in fits]),
            neighbours=sum(fit.neighbours for fit in fits),
        )

    @cached_property
    def _search(self) -> Neighbours:
        search = Neighbours(self.centres)
        return search.exact() if self.exact else search


@dataclass(frozen=True)
class AnchorPolicy(Policy):
    """Acts by local linear scores, and interpolates its values between the anchors."""

    action_set: ActionSet = saved_as(ActionSetForm())
    embedding: Embedding = saved_as(EmbeddingForm("embedding", axes="z"))
    anchors: Neighbours = saved_as(_AnchorsForm())
    values: FloatArray = saved("values", "S")
    scores: LocalLinear = saved_as(Nested("scores", LocalLinear))

    def preferences(self, observations: FloatArray) -> FloatArray:
        return self.scores(self.embedding(observations))

    def value(self, observations: FloatArray) -> FloatArray:
        points = self.embedding(observations)
        values = []
        for chunk in parts(len(points), _CHUNK):
            weights, nearest = self.anchors.interpolate(points[chunk])
            values.append((weights * self.values[nearest]).sum(axis=1))
        return np.concatenate(values)

    def with_values(self, values: FloatArray) -> AnchorPolicy:
        """A policy that acts alike, and has other values [S]."""
        return replace(self, values=values)

    def graph(self, seen: SeenTensors) -> ChosenTensors:
        points = embedded(self.embedding, seen.observations)
        return seen.best_allowed(self.scores.graph(points))

    def deployed(self) -> AnchorPolicy:
        return replace(self, scores=replace(self.scores, exact=True))

    def slacks(self, observations: FloatArray, masks: BoolArray | None) -> FloatArray:
        """The fit compressed advantages, to give each anchor about an equal vote. Undo that."""
        compressed = self.preferences(observations) / self.scores.neighbours
        largest = np.abs(compressed).max(axis=1, keepdims=True).clip(0, _MOST_COMPRESSED)
        return behind_best(compressed / (1 - largest), masks)
