"""The tuned numbers of resolving."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class ResolvingSettings:
    rounds: int = 3  # N; each costs one evaluation of the policy
    tolerance: float = 0.02  # of the correction, whose noise is far larger
    significance: float = 2.0  # standard errors that a mean residual needs to count: about 95%
    # On learned features.
    model_steps: int = 500  # real steps that the model's rows count for; a judgement
    ridge: float = 0.1  # holds still the weights of features that no row tells apart
