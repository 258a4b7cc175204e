"""Policies: from observation vectors to action values, with no simulator. Private."""

from __future__ import annotations

from typing import Protocol

from lp_resolve_agent._arrays import FloatArray

__all__: list[str] = []


class Policy(Protocol):
    """What a learner leaves behind."""

    def preferences(self, observations: FloatArray) -> FloatArray:
        """Finite scores [n, A] for observations [n, d]; the best allowed action is taken."""

    def value(self, observations: FloatArray) -> FloatArray:
        """The estimated discounted return [n]."""
