"""Policies: from observation vectors to action values, with no simulator. Private."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.features._chart import Chart
from lp_resolve_agent.features._neighbours import Neighbours, kernel

__all__: list[str] = []

VOTERS = 8
VSHARP = 3.0


class Policy(Protocol):
    """What a learner leaves behind."""

    def preferences(self, observations: FloatArray) -> FloatArray:
        """Finite scores [n, A] for observations [n, d]; the best allowed action is taken."""

    def value(self, observations: FloatArray) -> FloatArray:
        """The estimated discounted return [n]."""


class AnchorPolicy:
    """Averages the action values of the nearest anchors."""

    def __init__(self, chart: Chart, anchors: Neighbours, action_values: FloatArray) -> None:
        self._chart, self._anchors, self._action_values = chart, anchors, action_values

    def preferences(self, observations: FloatArray) -> FloatArray:
        distances, indices = self._anchors.nearest(self._chart(observations), VOTERS)
        weights = kernel(distances, VSHARP)
        return np.asarray((weights[:, None] @ self._action_values[indices])[:, 0])

    def value(self, observations: FloatArray) -> FloatArray:
        weights, indices, _ = self._anchors.interpolate(self._chart(observations))
        return np.asarray((weights * self._action_values.max(axis=1)[indices]).sum(axis=1))
