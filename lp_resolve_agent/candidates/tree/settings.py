"""The tuned numbers of the tree model.

"Tuned" means on the development tasks of the benchmarks, with seeds from 100 up.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class TreeSettings:
    # The model.
    kinds_of_move: int = 512  # rarer ones get no pseudo-counts; bounds the cost
    regions: int = 128  # the most leaves of the tree; bounds the cost
    tree_steps: int = 400_000  # that choose its splits; all steps fill its regions
    tree_coordinates: int = 8  # with more, no envelope holds the states that a policy reaches
    tree_levels: int = 100_000  # on one coordinate
    novel_moves: float = 0.1  # the most share of recent moves that were new to their region
    unexplained: float = 0.02  # the most correlation that is left between samples of one row
    rows_per_region: int = 4  # with fewer, the tree is only a table
    # The envelope of a tree model; tuned on lost sales and the networks.
    envelope_entries: int = 3_000_000  # of its rows, and
    envelope_states: int = 36_000  # its states; these bound time and memory
    early_envelope: float = 0.25  # the share of those before the last solve
    envelope_layers: int = 16  # the fewest in which it is filled
    exit_charge: float = 4.0  # times the usual slope of the values, which is steeper far out
    rival_odds: float = 0.4  # of each action, to those of the next better one
    # Queries.
    even_share: float = 0.25  # of the samples go to all rows alike, however settled they look
    tree_share: float = 0.8  # of a round on a tree model is queried, if states can be set
    leak: float = 0.08  # the share of a row that may leave the known states without distorting it
