"""The coordinates of the networks: centred, and with no correlation left."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Steps
from lp_resolve_agent.candidates.ensemble.model.batches import SURVEYED, recent_rows
from lp_resolve_agent.features import (
    Embedding,
    encode_angles,
    find_angles,
    find_cycles,
    least_squares,
    survey_steps,
)

_VARIANCE_FLOOR = 0.01  # whitening stretches no direction more than tenfold
_ROUNDING_SPREAD = 1e-13  # of its mean: a coordinate with less spread is a constant
_ROUNDING_VARIANCE = 1e-9  # a direction with less variance is rounding
_MAX_GROWTH = 1.1  # the most that weights grow in one change of coordinates
_MAX_SHIFT = 1  # in deviations: the most that the origin moves in such a change


def choose_embedding(
    steps: Steps, codes: FloatArray, rng: np.random.Generator, *, cycles: bool
) -> Embedding:
    """Whitened coordinates for the steps, with angles on circles and no irrelevant coordinate.

    With ``cycles``, a count that starts again goes on a circle too.
    """
    before = steps.observations
    after = steps.next_observations
    ended = steps.terminated
    frequencies = find_angles(before[~ended], after[~ended])
    if cycles:  # A network blurs the jump at midnight, and rollouts would lose the time.
        cycle_frequencies = find_cycles(before[~ended], after[~ended])
        frequencies = np.where(cycle_frequencies > 0, cycle_frequencies, frequencies)

    surveyed = rng.permutation(len(steps))[:SURVEYED]
    _, relevant = survey_steps(
        encode_angles(before[surveyed], frequencies),
        encode_angles(after[surveyed], frequencies),
        codes[surveyed],
        steps.signals[surveyed],
        ended[surveyed],
    )
    # With the extremes, a coordinate that varies only rarely is not taken for a constant.
    recent = recent_rows(len(steps), SURVEYED, rng)
    rows = np.concatenate([recent, before.argmin(axis=0), before.argmax(axis=0)])
    return whitening(before[rows], frequencies, relevant, _VARIANCE_FLOOR)


def whitening(
    observations: FloatArray, frequencies: FloatArray, relevant: BoolArray, floor: float
) -> Embedding:
    """Zero-phase whitening (Bell and Sejnowski, 1997) of the ``relevant`` encoded coordinates.

    What tells stacked frames or mixed sensors apart is a small direction among large ones. Here
    each direction gets the same spread, unless its variance is under ``floor``.
    """
    encoded = encode_angles(observations, frequencies)
    centre = encoded.mean(axis=0)
    spread = encoded.std(axis=0)
    used = relevant & (spread > _ROUNDING_SPREAD * np.abs(centre))
    stretch = np.divide(1, spread, out=np.zeros(len(spread)), where=used)
    standard = (encoded - centre) * stretch
    variances, directions = np.linalg.eigh(standard.T @ standard / len(standard))
    varies = variances > _ROUNDING_VARIANCE
    directions = directions[:, varies]
    deviations = np.sqrt(variances[varies] + floor)
    matrix = stretch[:, None] * (directions / deviations @ directions.T)
    inverse = (directions * deviations @ directions.T) * spread
    return Embedding(frequencies, centre, matrix, inverse)


def affine_change(new: FloatArray, old: FloatArray) -> FloatArray:
    """The map [z + 1, z′] from [new, 1] to the same points in ``old`` [n, z′], within bounds.

    A network keeps its function through the map. Where the data has spread far, that would take
    large weights which never train again, so there the network's function is stretched instead.
    """
    change = least_squares(new, old)
    left_vectors, growth, right_vectors = np.linalg.svd(change[:-1], full_matrices=False)
    slopes = left_vectors * np.minimum(growth, _MAX_GROWTH) @ right_vectors
    return np.vstack([slopes, change[-1].clip(-_MAX_SHIFT, _MAX_SHIFT)])
