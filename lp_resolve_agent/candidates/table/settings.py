"""The settings of the table. Its other numbers are constants beside the code that uses them."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class TableSettings:
    """The numbers were tuned on the toy-text tasks, the queues and the noisy car."""

    #: Whether rows get pseudo-counts from rows that move alike. It is off only in the ablation.
    prior: bool = True
    #: The share of the samples that go to all rows alike, however settled the rows look.
    even_share: float = 0.25
    #: If a larger share of the samples are alone in their rows, the table outgrows its budget.
    max_lone_share: float = 0.03
    #: The discount of the problem in which the walk is planned.
    walk_discount: float = 0.98
