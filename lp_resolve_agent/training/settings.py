"""The candidates' settings in one record, so that tests and ablations can pass others."""

from __future__ import annotations

from dataclasses import dataclass, field

from lp_resolve_agent.base.methods import Adaptive
from lp_resolve_agent.candidates.anchors.settings import AnchorSettings
from lp_resolve_agent.candidates.ensemble.settings import EnsembleSettings
from lp_resolve_agent.candidates.paired.settings import PairedSettings
from lp_resolve_agent.candidates.table.settings import TableSettings
from lp_resolve_agent.candidates.tree.settings import TreeSettings


@dataclass(frozen=True)
class Hyperparameters:
    anchors: AnchorSettings = field(default_factory=AnchorSettings)
    table: TableSettings = field(default_factory=TableSettings)
    tree: TreeSettings = field(default_factory=TreeSettings)
    ensemble: EnsembleSettings = field(default_factory=EnsembleSettings)
    paired: PairedSettings = field(default_factory=PairedSettings)
    pivoting: bool = True  # False keeps "auto" from paired rows, so real samples change no action
    least_paired_budget: int = 5_000  # below which "auto" does not try them; tuned on the stores


@dataclass(frozen=True)
class Tuned(Adaptive):
    """The default method with other hyperparameters, for ``Agent(method=...)``. Private.

    A saved file does not keep them.
    """

    hyperparameters: Hyperparameters = field(default_factory=Hyperparameters)
