"""The tuned numbers of the table.

"Tuned" means on the development tasks of the benchmarks, with seeds from 100 up.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class TableSettings:
    # The prior of a table.
    concentrations: tuple[float, ...] = tuple(4.0**power for power in range(-2, 11))  # candidates
    least_concentration: float = 4.0  # less is no sign that rows are alike
    kinds_of_move: int = 512  # rarer ones get no pseudo-counts; bounds the cost
    pseudo_entries: int = 3_000_000  # bounds memory; the rows sampled most are served first
    surprise: float = 1e-3  # the most chance, when scoring, of a move new to its region
    likelihood_tie: float = 2.0  # within it of the best, the greatest concentration is taken
    likelihood_gain: float = 3.0  # that a region's prior must bring; odds of 20 to 1
    regions: int = 128  # the most leaves of the tree; bounds the cost
    tree_work: int = 20_000_000  # outcomes × coordinates looked at in one fit
    # A table.
    leak: float = 0.08  # the share of a row that may leave the known states without distorting it
    unending: float = 0.1  # with a larger share of states that leak, a table has no end in sight,
    firm: int = 4  # and there a row needs this many samples to be trusted; all tuned on the queues
    pooled_samples: int = 2  # the weight of the mean variance in a row's own
    # On a table; tuned on the toy-text tasks, the queues and the noisy car.
    even_share: float = 0.25  # of the samples go to all rows alike, however settled they look
    common_samples: int = 4  # of each row share their noise; sharing all loses on the noisy car
    thin: float = 0.03  # with more of the samples alone in their rows, a table outgrows its budget
    handles: int = 32  # kept for a state that its observation does not determine
    broad: int = 15_000  # rows, up to which breadth comes before repeats
    repeats: int = 8  # the most samples of one row in one breadth-first layer
    probes: int = 200  # the most trials for hidden state in one round
    hidden_state_errors: float = 4.0  # by which the sign test must show it
    walk_discount: float = 0.98  # of the problem in which the walk is planned
    shortest_episode: int = 100  # of a walk that is given up early
