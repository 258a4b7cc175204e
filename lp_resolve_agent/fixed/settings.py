"""The settings with which the policy of fixed rows smooths its scores.

The other tuned numbers of fixed rows are constants beside the code that uses them. "Tuned" means
on the development tasks of the benchmarks, with seeds from 100 up.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class FixedSettings:
    """Tuned on the noisy car."""

    neighbourhoods: tuple[int, ...] = (65, 21, 9, 3, 1)  # states to average over
    judges: int = 21  # states that judge whether a finer average shows more than noise
    loudest: float = 25.0  # the most that one of them counts, in squared standard errors
    understated: float = 2.0  # variances are too small by up to this, as slack rows get no samples
