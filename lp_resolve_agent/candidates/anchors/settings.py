"""The tuned numbers of the LP on anchors.

"Tuned" means on the development tasks of the benchmarks, with seeds from 100 up.
"""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class ModelSettings:
    # The Gaussian process.
    tuning_steps: int = 200  # behind its hyperparameters; the cost is cubic
    iterations: tuple[int, int] = (25, 7)  # of Rprop, from nothing and from the last fit; tuned
    inducing: int = 400  # the most inducing points; the cost of a prediction is linear
    fitted_steps: int = 4_000  # behind its mean; more only matter to the local corrections
    steps_per_point: int = 5  # the fewest of those for each inducing point; tuned
    least_noise: float = 1e-5  # a variance, as a share of the target's: a guard for float32
    outlier: float = 4.0  # in median errors: beyond it, a move is weighted down; tuned
    # Local corrections, and noise.
    local: bool | None = None  # whether to correct; None leaves it to the steps left out
    neighbours: tuple[int, int] = (24, 96)  # for curved and for noisy residuals; tuned
    other_actions: float = 0.01  # the weight of a step that took another action; tuned
    slope_ridges: tuple[float, ...] = (0.3, 0.02)  # the candidates of a local linear fit
    trials: int = 500  # steps left out, one at a time, to choose among corrections
    departures: int = 16  # the most values that noise is quantised to; the rows' cost is linear
    rare: float = 2e-3  # a value of the noise with less chance is left out
    # Endings, and shaping.
    ending_steps: int = 4_000  # of each class, behind the chance of ending
    ending_ridge: float = 1e-4  # hardly any: most episodes end at a sharp boundary
    negligible: float = 1e-3  # a chance of ending that counts as none, so that it cannot add up
    shaping_steps: int = 1_000  # fewer overfit its 240 terms
    shaping_left: tuple[float, float] = (0.6, 0.1)  # of the rewards' spread: midway, at the end
    # Simulated episodes.
    bootstrap: int = 8  # nearest steps, of which one lends its residuals
    action_distance: float = 1.5  # of an action's code, in the embedding's units
    sharpest: float = 5.0  # the stretch of the coordinate that a cost depends on most
    tie_distance: float = 0.15  # of a random coordinate, which chooses among equally near steps


@dataclass(frozen=True)
class RowSettings:
    # Where anchors go.
    density: float = 13.0  # anchors over min(dimension, 4)^1.5 · √(steps + head start); tuned
    head_start: int = 1_000  # so that a model of few steps is still solved finely; tuned
    anchors: int = 8_000  # the most in one solve; several such solves beat a larger one
    anchor_rows: int = 80_000  # the most anchors × actions; bounds time and memory
    bags: int = 4  # the most solves whose policies are pooled; tuned on LunarLander
    successors: int = 75_000  # the most of those × values of the noise; likewise
    coarsest: float = 0.13  # noise below this and the anchors' spacing is left out; tuned
    reach: tuple[float, float] = (0.5, 6.0)  # from a real step: of most anchors, and of any; tuned
    expansions: int = 8
    rollout_steps: tuple[int, int] = (12, 120)  # of random actions, and of the policy; tuned
    slips: tuple[float, float] = (0.1, 0.05)  # the chance of a new random action in those
    jitter: float = 0.55  # of the spacing, times √max(dimension, 4), for real steps; tuned
    # What their rows hold.
    spare_anchors: int = 6  # that a successor is spread over, besides one a dimension; tuned
    wide: tuple[float, float] = (0.5, 8.0)  # usual and rare noise, over the spread of that; tuned
    action_repeat: int = 8  # the most steps that a row spans; see the ablation
    interpolation_penalty: bool = True  # see the ablation
    hazards: tuple[float, float] = (0.2, 1.0)  # outside the anchors; far away, over 1 - γ; likewise
    outside: float = 0.2  # the bias, over the anchors' spacing, from which a row is outside; tuned
    far: float = 1.4  # the distance from real steps that has half of the second hazard; tuned


@dataclass(frozen=True)
class ExplorationSettings:
    # How they are played, on anchors.
    optimism: float = 2.0  # the bonus at a new state, in usual rewards of the policy; tuned
    least_unit: float = 0.3  # of all rewards' deviation, where the usual one is next to nothing
    optimistic_share: float = 0.5  # of the episodes; tuned
    fading: int = 5_000  # steps after which that share has halved; tuned on LunarLander
    optimistic_discount: float = 0.97  # shorter-sighted, since a bonus is used up; tuned
    novel: float = 0.5  # the distance from all steps that earns half the bonus; tuned
    replans: int = 4  # of the optimistic LP in a round; tuned
    own_replan: int = 250  # steps of the user's own loop between two of those; bounds time
    # Where generative steps start, on anchors.
    queried_share: float = 0.5  # of a round; tuned
    by_duals: bool = True  # or else evenly over the anchors; see the ablation
    widening: float = 3.0  # in standard deviations, while no reward has been seen; tuned
    query_steps: int = 20  # from a kept state, which is rarely just where it was wanted; tuned
    kept_states: int = 6_000  # bounds time and memory


@dataclass(frozen=True)
class PolicySettings:
    # On anchors; tuned on the development tasks, with seeds from 100 up.
    smoothing: float = 8.0  # a fit has z + smoothing · duration · z² anchors; see the ablation
    slope_ridge: float = 0.1


@dataclass(frozen=True)
class AnchorSettings:
    model: ModelSettings = field(default_factory=ModelSettings)
    rows: RowSettings = field(default_factory=RowSettings)
    exploration: ExplorationSettings = field(default_factory=ExplorationSettings)
    policy: PolicySettings = field(default_factory=PolicySettings)
