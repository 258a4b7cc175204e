"""The tuned numbers of fixed rows.

"Tuned" means on the development tasks of the benchmarks, with seeds from 100 up.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class FixedSettings:
    # Fixed rows.
    default_rows: int = 50_000  # times the most dense features, within the limit of entries
    default_anchors: int = 4_096  # bounds time
    grid_axes: int = 6  # with more, a default grid has too few points on each
    lattice_axes: int = 4  # likewise, for a default lattice
    level_probes: int = 1_024  # along one axis, to find the levels of a space that has them
    rows_per_feature: int = 20  # with far fewer, the LP is often unbounded
    steps_per_row: int = 3  # from trajectories; tuned on MountainCar
    variance_states: int = 12  # whose rows give the prior of a row's variance,
    variance_samples: int = 60  # what that prior is worth,
    variance_say: int = 20  # and the most that one row counts in it; tuned on the noisy car
    # On fixed rows; tuned on the noisy car.
    neighbourhoods: tuple[int, ...] = (65, 21, 9, 3, 1)  # states to average over
    judges: int = 21  # states that judge whether a finer average shows more than noise
    loudest: float = 25.0  # the most that one of them counts, in squared standard errors
    understated: float = 2.0  # variances are too small by up to this, as slack rows get no samples
    caution: float = 1.2  # standard errors from binding at which a row is left alone; tuned
    # Fixed rows; tuned on the noisy car, the queue and the network.
    default_samples: int = 16  # for each default row, while the simulator may be noisy
    online_rounds: int = 12
