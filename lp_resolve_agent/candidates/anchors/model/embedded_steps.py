"""Real steps as the model sees them."""

from __future__ import annotations

from dataclasses import dataclass

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class EmbeddedSteps:
    """Steps in the coordinates of an embedding."""

    points: FloatArray  # [n, z] where each step was taken
    indices: IntArray  # [n] of the nearest listed actions
    codes: FloatArray  # [n, m] the actions as regressors
    moves: FloatArray  # [n, z] to the successor
    rewards: FloatArray  # [n]

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, chosen: IntArray | BoolArray | slice) -> EmbeddedSteps:
        return EmbeddedSteps(*(column[chosen] for column in vars(self).values()))
