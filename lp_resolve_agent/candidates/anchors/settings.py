"""The settings of the LP on anchors that several modules read, or that an ablation varies.

Every other number stands beside the code that uses it. Throughout this folder, "tuned" means on
the development tasks of the benchmarks, with seeds from 100 up, and "the ablation" is
``benchmarks/ablation.py``. Distances are in the embedding's units.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass(frozen=True)
class ModelSettings:
    """How the model of a step is fitted."""

    #: Rprop's iterations on a Gaussian process's hyperparameters, with no earlier fit; tuned.
    cold_iterations: int = 25
    #: Its iterations when it starts from an earlier fit; tuned.
    warm_iterations: int = 7
    #: The most inducing points of a process. The cost of a prediction is linear in them.
    inducing_points: int = 400
    #: The most steps that a process is fitted to. More only matter to the local corrections.
    fitted_steps: int = 4_000
    #: Whether neighbours correct the processes. If the user has not said, the trials decide.
    local: bool | None = None
    #: The neighbours in a local fit to curved residuals; tuned.
    few_neighbours: int = 24
    #: The neighbours in a local fit to noisy residuals; tuned.
    many_neighbours: int = 96
    #: The steps that are left out, one at a time, to choose among corrections.
    trials: int = 500
    #: Whether a reward for progress is recognised as the change of a potential; see the ablation.
    shaping: bool = True


class Hazards(NamedTuple):
    """The largest chances that a row ends in the unknown state."""

    outside: float = 0.2  # for a row whose successor is outside the anchors
    far: float = 1.0  # for each step far from all real steps, as a multiple of 1 - γ


@dataclass(frozen=True)
class RowSettings:
    """Where the anchors are, and what their rows hold."""

    #: Most anchors lie within this distance of a real step; tuned.
    usual_reach: float = 0.5
    #: The most steps that a row spans; see the ablation.
    action_repeat: int = 8
    #: Whether a row pays back what interpolation adds to its value; see the ablation.
    interpolation_penalty: bool = True
    #: Whether short episodes are planned for with a shorter horizon; see the ablation.
    shorter_horizon: bool = True
    #: How pessimistic rows are about the unknown; see the ablation.
    hazards: Hazards = field(default_factory=Hazards)


@dataclass(frozen=True)
class ExplorationSettings:
    """How real steps are spent."""

    #: The bonus at a new state, in usual rewards of the policy; tuned.
    optimism: float = 2.0
    #: Whether queries go by occupancy and uncertainty, or evenly over anchors; see the ablation.
    by_duals: bool = True


@dataclass(frozen=True)
class PolicySettings:
    """How the action values at the anchors become a policy."""

    #: A local fit in z coordinates has z + smoothing · duration · z² anchors; see the ablation.
    smoothing: float = 8.0


@dataclass(frozen=True)
class AnchorSettings:
    """All settings of the candidate, by stage."""

    model: ModelSettings = field(default_factory=ModelSettings)
    rows: RowSettings = field(default_factory=RowSettings)
    exploration: ExplorationSettings = field(default_factory=ExplorationSettings)
    policy: PolicySettings = field(default_factory=PolicySettings)
