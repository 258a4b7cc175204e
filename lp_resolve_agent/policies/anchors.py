"""The policy of an LP on anchors: local linear regression of their advantages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lp_resolve_agent._arrays import FloatArray, parts
from lp_resolve_agent.base import Policy, Saved, Task, checked
from lp_resolve_agent.features import Embedding, Neighbours


@dataclass(frozen=True)
class LocalLinear:
    """Scores for the actions that are linear in the state around each of P centres."""

    centres: FloatArray  # [P, z]
    planes: FloatArray  # [P, 1 + z, A] the score at the origin, then the slopes
    neighbours: int = 3  # the nearest centres, whose scores are added
    exact: bool = False  # whether they are found exactly, which is slower

    def __call__(self, points: FloatArray) -> FloatArray:
        planes = self.planes[self.search.nearest(points, self.neighbours)[1]].sum(axis=1)
        return np.asarray(planes[:, 0] + (points[:, None] @ planes[:, 1:])[:, 0])

    @cached_property
    def search(self) -> Neighbours:
        """Among the centres."""
        return Neighbours(self.centres).exact() if self.exact else Neighbours(self.centres)

    @staticmethod
    def pooled(fits: Sequence[LocalLinear]) -> LocalLinear:
        """Bagging (Breiman, 1996): the scores of fits on different anchors, added."""
        centres, planes = np.vstack([f.centres for f in fits]), np.vstack([f.planes for f in fits])
        return LocalLinear(centres, planes, sum(fit.neighbours for fit in fits))


@dataclass(frozen=True)
class AnchorPolicy(Policy):
    """Implements ``Policy`` from the solution of an LP on anchors."""

    embedding: Embedding
    anchors: Neighbours
    values: FloatArray  # [S]
    scores: LocalLinear

    def preferences(self, observations: FloatArray) -> FloatArray:
        return self.scores(self.embedding(observations))

    def value(self, observations: FloatArray) -> FloatArray:
        points = self.embedding(observations)
        found = (self.anchors.interpolate(points[part]) for part in parts(len(points), 4096))
        return np.concatenate([(shares * self.values[near]).sum(axis=1) for shares, near in found])

    def with_values(self, values: FloatArray) -> AnchorPolicy:
        """The same actions, with other values [S]."""
        return replace(self, values=values)

    def save(self) -> Saved:
        embedding, scores = self.embedding, self.scores
        return {
            "chart": {
                "frequencies": embedding.frequencies,
                "centre": embedding.centre,
                "matrix": embedding.matrix,
                "inverse": embedding.inverse,
            },
            "anchors": self.anchors.points,
            "pieces": {
                "centres": scores.centres,
                "planes": scores.planes,
                "voters": scores.neighbours,
            },
        }

    @staticmethod
    def restore(saved: Saved, values: FloatArray, task: Task) -> AnchorPolicy:
        """What ``save`` gave, after checking that it fits the task."""
        chart, pieces = saved["chart"], saved["pieces"]
        frequencies = checked(chart, "frequencies", float, task.dimension)
        width = task.dimension + int(np.count_nonzero(frequencies))
        size, centres = np.shape(saved["anchors"])[1], len(pieces["centres"])
        if not (size and centres):
            raise ValueError("the policy has no anchors")
        embedding = Embedding(
            frequencies,
            checked(chart, "centre", float, width),
            checked(chart, "matrix", float, width, size),
            checked(chart, "inverse", float, size, width),
        )
        scores = LocalLinear(
            checked(pieces, "centres", float, centres, size),
            checked(pieces, "planes", float, centres, 1 + size, task.actions),
            int(checked(pieces, "voters", int).clip(1, 64)),
        )
        anchors = Neighbours(checked(saved, "anchors", float, len(values), size))
        return AnchorPolicy(embedding, anchors, values, scores)

    @property
    def states(self) -> FloatArray:
        """[S, o] the observations at the anchors."""
        return self.embedding.invert(self.anchors.points)
