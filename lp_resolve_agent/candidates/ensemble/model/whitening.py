"""The coordinates of the networks: centred, and with no correlation left."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.features import Embedding, encode_angles, least_squares

_NULL = 1e-9  # a direction with less variance is rounding
_STRETCH = 1.1  # the most that weights grow in one change of coordinates


def whitening(
    observations: FloatArray, frequencies: FloatArray, kept: BoolArray, floor: float
) -> Embedding:
    """Zero-phase whitening (Bell and Sejnowski, 1997) of the ``kept`` encoded coordinates.

    What tells stacked frames or mixed sensors apart is a small direction among large ones. Here
    each direction gets the same spread, unless its variance is under ``floor``.
    """
    encoded = encode_angles(observations, frequencies)
    centre, spread = encoded.mean(axis=0), encoded.std(axis=0)
    kept = kept & (spread > 1e-13 * np.abs(centre))
    stretch = np.divide(1, spread, out=np.zeros(len(spread)), where=kept)
    standard = (encoded - centre) * stretch
    variances, directions = np.linalg.eigh(standard.T @ standard / len(standard))
    directions, sizes = directions[:, variances > _NULL], variances[variances > _NULL] + floor
    matrix = stretch[:, None] * (directions / np.sqrt(sizes) @ directions.T)
    inverse = (directions * np.sqrt(sizes) @ directions.T) * spread
    return Embedding(frequencies, centre, matrix, inverse)


def affine_change(new: FloatArray, old: FloatArray) -> FloatArray:
    """The map [z + 1, z′] from [new, 1] to the same points in ``old`` [n, z′], within bounds.

    A network keeps its function through it. Where the data has spread far, that would take large
    weights which never train again, so there the network's function is stretched instead.
    """
    change = least_squares(new, old)
    left, sizes, right = np.linalg.svd(change[:-1], full_matrices=False)
    return np.vstack([left * np.minimum(sizes, _STRETCH) @ right, change[-1].clip(-1, 1)])
