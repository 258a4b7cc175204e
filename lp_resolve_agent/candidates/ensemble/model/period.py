"""The length of a cycle that runs by itself, such as the day."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.features import least_squares

_LATEST_STEPS = 2_000  # that are examined; bounds time
_STEPS_PER_COORDINATE = 4  # with no more, a linear map could fit by chance
_MIN_RANGE = 1e-3  # in deviations: a coordinate with less stands still
_MAX_ERROR = 1e-2  # in deviations: of a coordinate that a linear map predicts exactly
_MAX_DAMPING = 1e-3  # by which the modulus of a rotation's eigenvalue may differ from 1
_MIN_TURN = 5e-3  # the sine of the least angle by which a rotation turns in a step


def period_of(before: FloatArray, after: FloatArray) -> float:
    """The steps in which some coordinates [n, z] go round a circle by themselves, or 0."""
    spreads = before.std(axis=0) + 1e-300
    before = before[-_LATEST_STEPS:] / spreads
    after = after[-_LATEST_STEPS:] / spreads
    if len(before) <= _STEPS_PER_COORDINATE * before.shape[1]:
        return 0.0
    # Coordinates are dropped until the rest predict each other exactly.
    autonomous = np.ptp(before, axis=0) > _MIN_RANGE
    while autonomous.any():
        fit = least_squares(before[:, autonomous], after[:, autonomous])
        errors = before[:, autonomous] @ fit[:-1] + fit[-1] - after[:, autonomous]
        exact = np.abs(errors).max(axis=0) < _MAX_ERROR
        if exact.all():
            return _longest_period(fit[:-1])
        autonomous[autonomous] = exact
    return 0.0


def _longest_period(transition: FloatArray) -> float:
    """The period of the slowest rotation in a linear map, or 0 if the map has none."""
    roots = np.linalg.eigvals(transition)
    rotates = (np.abs(np.abs(roots) - 1) < _MAX_DAMPING) & (roots.imag > _MIN_TURN)
    if not rotates.any():
        return 0.0
    return float(2 * np.pi / np.angle(roots[rotates]).min())
