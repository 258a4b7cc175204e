"""Coordinates with a regular pattern: angles, clocks that start again, and even levels.

The thresholds are judgements. Each trades a pattern that is missed against one that is imagined.
"""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray

# Angles. A move is measured as a share of its coordinate's span.
_WRAP = 0.75  # a longer move goes from end to end
_SMALL_MOVE = 0.35  # an angle seldom makes a move between this and a wrap
_FEWEST_WRAPS = 3
_MOST_WRAP_SHARE = 0.3  # of all moves

# Cycles.
_TICK_TOLERANCE = 1e-3  # of a tick: moves that differ by less are equal
_FEWEST_RESTARTS = 2
_SHORTEST_RESTART = 2.5  # in ticks backwards, so a cycle has at least four readings

# Lattices.
_ROUNDING = 1e-5  # of the span: values that are closer are one level
_MOST_GAPS_PER_POINT = 0.9  # with more, hardly any level is seen twice
_OFF_LEVEL = 0.01  # of a gap: the most by which a value may miss its level


def encode_angles(observations: FloatArray, frequencies: FloatArray) -> FloatArray:
    """Observations with each angle replaced by its cosine, and the sines appended."""
    (angles,) = frequencies.nonzero()
    if not len(angles):
        return observations
    phases = observations[:, angles] * frequencies[angles]
    encoded = np.hstack([observations, np.sin(phases)])
    encoded[:, angles] = np.cos(phases)
    return encoded


def find_angles(before: FloatArray, after: FloatArray) -> FloatArray:
    """The frequency [o] of each coordinate that is an angle in steps [n, o], and 0 for the rest.

    An angle moves by small steps, or else from one end of its span to the other.
    """
    if not len(before):
        return np.zeros(before.shape[1])
    span = np.maximum(before.max(axis=0), after.max(axis=0))
    span -= np.minimum(before.min(axis=0), after.min(axis=0))
    span[span == 0] = np.inf
    moves = np.abs(after - before) / span
    is_wrap = moves > _WRAP
    wraps = is_wrap.sum(axis=0)
    middling_moves = ((moves > _SMALL_MOVE) & (moves <= _WRAP)).sum(axis=0)

    is_angle = (wraps >= _FEWEST_WRAPS) & (wraps < _MOST_WRAP_SHARE * len(moves))
    is_angle &= middling_moves < wraps / 2
    # A switch jumps from end to end too, but it mostly stands still.
    is_angle &= (moves > 0).mean(axis=0) > 0.5
    # A coordinate that is reset lands on one value each time, and an angle does not.
    landings = [len(np.unique(after[is_wrap[:, axis], axis])) for axis in range(len(span))]
    is_angle &= np.array(landings) > wraps / 2
    # The period of a count is not its span.
    is_angle &= (before != np.rint(before)).any(axis=0)
    return np.where(is_angle, 2 * np.pi / span, 0.0)


def find_cycles(before: FloatArray, after: FloatArray) -> FloatArray:
    """The frequency [o] of each coordinate that ticks evenly and starts again, as the hour does.

    Every other coordinate of the steps from ``before`` to ``after`` [n, o] gets 0.
    """
    frequencies = np.zeros(before.shape[1])
    if not len(before):
        return frequencies
    for axis, moves in enumerate((after - before).T):
        tick = np.median(moves)
        tolerance = _TICK_TOLERANCE * abs(tick)
        restarts = moves[np.abs(moves - tick) > tolerance]
        if tick == 0 or len(restarts) < _FEWEST_RESTARTS:
            continue
        if np.ptp(restarts) < tolerance and restarts[0] / tick < -_SHORTEST_RESTART:
            frequencies[axis] = 2 * np.pi / abs(tick - restarts[0])
    return frequencies


def lattice_gaps(points: FloatArray) -> FloatArray:
    """For each coordinate of points [n, z], the gap of the even levels that it keeps to, or 0."""
    gaps = np.zeros(points.shape[1])
    for axis, column in enumerate(points.T):
        levels = np.unique(column)
        span = levels[-1] - levels[0]
        rises = np.diff(levels)
        rises = rises[rises > _ROUNDING * span]
        if 0 < len(rises) < _MOST_GAPS_PER_POINT * len(column):
            gap = span / np.rint(rises / rises.min()).sum()
            places = (levels - levels[0]) / gap
            if np.abs(places - np.rint(places)).max() < _OFF_LEVEL:
                gaps[axis] = gap
    return gaps
