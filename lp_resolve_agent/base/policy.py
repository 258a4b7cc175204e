"""What every policy promises."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base.records import Choices, best_allowed


class Acting(Protocol):
    """Anything that can play: a learned policy, or the user's rule."""

    def act(
        self,
        observations: FloatArray,
        masks: BoolArray | None,
        rng: np.random.Generator | None = None,
    ) -> Choices:
        """Allowed actions for observations [n, o]. With no ``rng``, the likeliest ones."""


class Policy(Acting, Protocol):
    """What a learner leaves behind."""

    def act(
        self,
        observations: FloatArray,
        masks: BoolArray | None,
        rng: np.random.Generator | None = None,
    ) -> Choices:
        return best_allowed(self.preferences(observations), masks)

    def preferences(self, observations: FloatArray) -> FloatArray:
        """Finite scores [n, A] for observations [n, o]; the best allowed action is taken."""

    def value(self, observations: FloatArray) -> FloatArray:
        """The estimated discounted return [n]."""
