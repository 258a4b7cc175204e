"""The tuned numbers of the recipes, and those of every stage in one record.

"Tuned" means on the development tasks of the benchmarks, with seeds from 100 up.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from lp_resolve_agent.candidates.anchors.settings import AnchorSettings
from lp_resolve_agent.candidates.ensemble.settings import EnsembleSettings
from lp_resolve_agent.candidates.paired.settings import PairedSettings
from lp_resolve_agent.candidates.table.settings import TableSettings
from lp_resolve_agent.candidates.tree.settings import TreeSettings
from lp_resolve_agent.planning.settings import LimitSettings, RaceSettings, ResolvingSettings


@dataclass(frozen=True)
class RecipeSettings:
    # Rounds on anchors. Each costs a whole solve.
    first_round: float = 0.06  # of the budget,
    first_steps: tuple[int, int] = (24, 600)  # within these bounds; tuned
    growth: float = 0.6  # a later round, as a share of all steps before it; tuned
    practice: float = 0.4  # of a round is played by its policy as it is; tuned
    starts: int = 128  # resets that a generative sampler is asked for, to know μ
    tolerance: float = 1e-3  # of the values, far below the error of interpolation
    # Rounds on a table; tuned on the toy-text tasks and the queues.
    table_growth: tuple[float, float] = (0.35, 0.15)  # of queries; of a walk, which goes stale
    table_steps: int = 64  # the least
    taper: float = 0.7  # with noise, the most that a large round takes of the steps that are left
    # The choice of a model.
    samples_per_row: int = 100  # fill a noisy table: its error is then a tenth of the noise
    large_budget: int = 40_000  # then one sample a row will do; tuned on the networks and the car
    concentrations: tuple[float, ...] = (30.0, 8.0, 2.0, 0.25)  # candidates, for a smooth prior
    least_gain: float = 0.1  # in squared error, for own samples to count; tuned on the noisy car
    thin: float = 0.2  # the share of states seen once, past which they do not count as repeating
    covered: float = 0.5  # the share of the occupancy that a table must have rows for
    judged_steps: int = 5_000  # bounds time
    sized_steps: int = 50_000  # from which the size of a table is judged; bounds time
    buffered: int = 2_000_000  # numbers: past this, a table in use is final, and steps are let go
    tree_budget: int = 4_000  # the least for a tree; with less, a smooth prior is worth more
    tree_rows: int = 500  # a smaller table has too little to pool; tuned on Ridge
    tree_growth: float = 2.0  # of its rounds: it learns from any step, so few solves will do
    tree_exits: float = 0.05  # the most share of steps that may leave its envelope
    tree_tolerance: float = 1e-5  # of its values
    coordinates: tuple[int, int] = (3, 5)  # that anchors always take; and if they predict well
    missed: float = 0.15  # of fresh moves: Acrobot has up to 0.11, and the swing-up 0.18 or more
    # Of the rewards. Pendulum has up to 0.033, and a coarse order 0.09. The second is for cost
    # limits, which anchors keep more exactly; tuned on Turbine.
    grid_loss: tuple[float, float] = (0.05, 0.2)
    ensemble_budget: tuple[int, int] = (500, 800)  # the least in all; before those two are judged


@dataclass(frozen=True)
class Hyperparameters:
    recipe: RecipeSettings = field(default_factory=RecipeSettings)
    ensemble: EnsembleSettings = field(default_factory=EnsembleSettings)
    paired: PairedSettings = field(default_factory=PairedSettings)
    resolving: ResolvingSettings = field(default_factory=ResolvingSettings)
    race: RaceSettings = field(default_factory=RaceSettings)
    limits: LimitSettings = field(default_factory=LimitSettings)
    anchors: AnchorSettings = field(default_factory=AnchorSettings)
    table: TableSettings = field(default_factory=TableSettings)
    tree: TreeSettings = field(default_factory=TreeSettings)
