"""The settings of paired rows that tests and benchmarks vary.

The other tuned numbers are constants beside the code that uses them. All were tuned on the same
tasks as these.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class PairedSettings:
    """Tuned on the stores, a workshop, a market, three routers and a ward."""

    # For the ablation.
    pairing: bool = True  # False gives each copy noise of its own

    # The bundles.
    copies: int = 4  # in a bundle, with its lead
    branch_steps: float = 8.0  # the mean life of a branch that does not meet its lead
    lead_straying: float = 0.06  # the chance that a lead takes a rival action at a step
    branch_straying: float = 0.25  # the chance that a branch does so after its first step
    online_straying: float = 0.4  # the chance of a rival action where states cannot be set

    # The network. A hidden layer grows with the coordinates, between these two widths.
    min_width: int = 48
    max_width: int = 128

    # The fit. A pass pivots the basis once, and then trains the network on the new returns.
    trace_decay: float = 0.4  # the λ of the λ-returns
    round_passes: int = 3  # after a usual round
    tail_passes: int = 8  # after a round near the end of the budget, and for each missed round
    final_passes: int = 24  # at the end of a run
    batch_rows: int = 384  # the mean number of rows in a batch
    min_batches: int = 30  # in a pass
