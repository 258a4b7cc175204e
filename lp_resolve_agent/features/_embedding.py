"""The state embedding: coordinates in which distance means something, whatever the units.

An observation has o coordinates. Encoding its angles gives e, and the embedded point has z.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.features._covering import spread_out
from lp_resolve_agent.features._periods import encode_angles, find_angles
from lp_resolve_agent.features._relevance import ROUNDING_SPREAD, survey_steps

MAX_AXES = 16  # beyond this, only the principal directions are kept
_FLAT_DIRECTION = 1e-5  # of the widest principal direction: a narrower one is dropped
FARTHEST_POINT = 1e6  # standard deviations, to which a point is clipped
_SURVEYED_STEPS = 3_000  # enough for spreads to within a few per cent
_COVERING_POINTS = 500  # of the surveyed states, which stand for the ground that they cover

# A coordinate is stretched by a power of its slowness: the median pace over its own. These
# judgements keep the stretch between 2/3 and 3/2.
_LEAST_SLOWNESS = 0.2
_MOST_SLOWNESS = 5
_STRETCH_POWER = 0.25


@dataclass(frozen=True)
class Embedding:
    """Puts each angle on a circle, then shifts, scales and drops coordinates."""

    frequencies: FloatArray  # [o] 2π over the period of a coordinate that wraps round, else 0
    centre: FloatArray  # [e] where e = o + the number of angles
    matrix: FloatArray  # [e, z]
    inverse: FloatArray  # [z, e]

    def __call__(self, observations: FloatArray) -> FloatArray:
        """The points [n, z] of observations [n, o]."""
        points = (encode_angles(observations, self.frequencies) - self.centre) @ self.matrix
        return np.minimum(np.maximum(points, -FARTHEST_POINT), FARTHEST_POINT)

    def invert(self, points: FloatArray) -> FloatArray:
        """Observations [n, o] at these points. A dropped coordinate gets its mean."""
        encoded = self.centre + points @ self.inverse
        observations, sines = np.hsplit(encoded, [len(self.frequencies)])
        (angles,) = self.frequencies.nonzero()
        phases = np.arctan2(sines, observations[:, angles])
        observations[:, angles] = phases / self.frequencies[angles]
        return observations

    def bounds(self, low: FloatArray, high: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Bounds [z] on points, from bounds [o] on observations. A mixed coordinate has none."""
        sources = np.abs(self.matrix).argmax(axis=0)  # [z] the encoded coordinate behind each axis
        sines = len(self.centre) - len(low)
        is_plain = np.append(self.frequencies == 0, np.zeros(sines, dtype=bool))  # [e]
        has_one_source = np.count_nonzero(self.matrix, axis=0) == 1
        (bounded,) = (is_plain[sources] & has_one_source).nonzero()
        sources = sources[bounded]

        point_low = np.full(self.matrix.shape[1], -np.inf)
        point_high = np.full(self.matrix.shape[1], np.inf)
        centred = np.array([low[sources], high[sources]]) - self.centre[sources]
        ends = np.sort(centred * self.matrix[sources, bounded], axis=0)
        point_low[bounded] = ends[0]
        point_high[bounded] = ends[1]
        return point_low, point_high

    @staticmethod
    def standardising(
        observations: FloatArray, frequencies: FloatArray, weights: FloatArray
    ) -> Embedding:
        """The embedding that gives each encoded coordinate the spread in ``weights`` [e]."""
        encoded = encode_angles(observations, frequencies)
        centre = encoded.mean(axis=0)
        spread = encoded.std(axis=0)
        used = (spread > ROUNDING_SPREAD * np.abs(centre)) & (weights > 0)
        if not used.any():
            nothing = np.zeros((len(centre), 1))
            return Embedding(frequencies, centre, nothing, nothing.T)

        axes = np.eye(len(centre))[:, used]
        stretches = weights[used] / spread[used]
        matrix = axes * stretches
        inverse = (axes / stretches).T
        if used.sum() > MAX_AXES:
            directions, spreads = _principal_directions((encoded - centre) @ matrix)
            matrix = matrix @ directions.T / spreads
            inverse = spreads[:, None] * directions @ inverse
        return Embedding(frequencies, centre, matrix, inverse)


def _principal_directions(centred: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The widest directions [z, k] of centred points [n, k], and the spread [z] along each."""
    _, sizes, directions = np.linalg.svd(centred, full_matrices=False)
    rank = min(MAX_AXES, np.count_nonzero(sizes > _FLAT_DIRECTION * sizes[0]))
    return directions[:rank], sizes[:rank] / np.sqrt(len(centred))


def fit_embedding(
    before: FloatArray,
    after: FloatArray,
    codes: FloatArray,
    rewards: FloatArray,
    terminated: BoolArray,
    rng: np.random.Generator,
) -> Embedding:
    """The embedding for steps from ``before`` to ``after`` [n, o], by actions with these codes.

    Spreads are taken over the ground covered, not over the steps, so that they do not shrink as
    a good policy spends its time in one place. A coordinate that moves slowly is stretched a
    little, since interpolation blurs it most.
    """
    going = ~terminated
    frequencies = find_angles(before[going], after[going])
    sample = rng.permutation(len(before))[:_SURVEYED_STEPS]
    start = encode_angles(before[sample], frequencies)
    end = encode_angles(after[sample], frequencies)
    arrivals, relevant = survey_steps(
        start, end, codes[sample], rewards[sample], terminated[sample]
    )

    # With the extremes, a coordinate that varies only rarely is not taken for a constant.
    seen = np.vstack([before, after[going]])
    seen = seen[np.r_[sample, seen.argmin(axis=0), seen.argmax(axis=0)]]
    rough = Embedding.standardising(seen, frequencies, relevant.astype(float))
    covering = seen[spread_out(rough(seen), _COVERING_POINTS, rng)]

    spreads = encode_angles(covering, frequencies).std(axis=0) + 1e-300
    paces = np.abs(arrivals - start).mean(axis=0) / spreads + 1e-9
    slowness = np.clip(np.median(paces[relevant]) / paces, _LEAST_SLOWNESS, _MOST_SLOWNESS)
    weights = relevant * slowness**_STRETCH_POWER
    return Embedding.standardising(covering, frequencies, weights / weights[relevant].mean())
