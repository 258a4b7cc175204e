"""The part of a reward that is the change of a potential (Ng, Harada and Russell, 1999).

A shaped reward sums to nothing round a loop, but only exactly. Interpolation moves a successor a
little without paying for it, and the LP would go round such loops for ever. With the potential
taken out of the rewards and put into the value as a known term, there is nothing to gain.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray

# The size of the search, which trades time against the potentials that can be found.
_STAGES = 6
_RANDOM_STAGES = 2  # have only random candidates; in later ones, half are nudged terms
_CANDIDATES = 400  # terms that a stage tries
_PICKED = 40  # terms that a stage adds
_NUDGE_DECAY = 0.6  # the size of a nudge is this to the power of the stage
_STRETCH_SPREAD = 0.3  # the standard deviation of a random term's log stretch
_TWO_AXES_SHARE = 0.75  # of the random terms; the others have one axis

# The error that may remain, as a share of the rewards' spread.
_HOPELESS_ERROR = 0.6  # with more after any stage, the search is given up
_ACCEPTED_ERROR = 0.1  # with less after the last stage, the potential is used

#: The fewest steps to search in. Fewer would overfit the up to 240 terms.
FEWEST_SHAPING_STEPS = 1_000
#: The most steps to search in, which bounds time.
MOST_SHAPING_STEPS = 3_000


@dataclass(frozen=True)
class Potential:
    """A weighted sum of f distances to centres, each measured along one or two coordinates."""

    axes: IntArray  # [2, f]
    centres: FloatArray  # [2, f]
    stretches: FloatArray  # [f] of the second axis; 0 for one axis alone
    weights: FloatArray  # [f]

    def __call__(self, points: FloatArray) -> FloatArray:
        """The potential [n] at the points [n, z]."""
        return np.asarray(self.terms(points) @ self.weights)

    def terms(self, points: FloatArray) -> FloatArray:
        """The distances [n, f] from the points [n, z] to the centres."""
        columns = np.ascontiguousarray(points.T, dtype=np.float32)
        first, second = columns[self.axes] - self.centres[..., None].astype(np.float32)
        second *= self.stretches[:, None].astype(np.float32)
        return np.asarray(np.sqrt(first * first + second * second).T)

    def pick(self, chosen: IntArray) -> Potential:
        """A potential with only the ``chosen`` terms."""
        return Potential(*(part[..., chosen] for part in vars(self).values()))

    def join(self, other: Potential) -> Potential:
        """A potential with these terms and then those of ``other``."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Potential(*(np.concatenate(pair, axis=-1) for pair in pairs))


def fit_potential(
    points: FloatArray,
    moves: FloatArray,
    codes: FloatArray,
    rewards: FloatArray,
    rng: np.random.Generator,
) -> Potential | None:
    """The potential whose change over a step explains most of the rewards, if there is one.

    Beside that change, a reward may hold a constant and a linear function of the action's code.
    Each stage adds the candidate terms that best match what is still unexplained.
    """
    design = np.column_stack([np.ones(len(codes)), codes])
    fixed_columns = design.shape[1]
    residuals = rewards - design @ _least_squares(design, rewards)
    spread = np.abs(residuals).mean()
    if spread <= 1e-6 * np.abs(rewards).mean():
        return None
    potential = _random_terms(points, 0, rng)
    for stage in range(_STAGES):
        candidates = _candidates(potential, points, stage, rng)
        changes = (candidates.terms(points + moves) - candidates.terms(points)).astype(float)
        chosen = _best_columns(design, changes, residuals)
        design = np.hstack([design, changes[:, chosen]])
        weights = _least_squares(design, rewards)
        potential = potential.join(candidates.pick(chosen))
        potential = replace(potential, weights=weights[fixed_columns:].copy())
        residuals = rewards - design @ weights
        if np.abs(residuals).mean() > _HOPELESS_ERROR * spread:
            return None
    return potential if np.abs(residuals).mean() < _ACCEPTED_ERROR * spread else None


def _candidates(
    potential: Potential, points: FloatArray, stage: int, rng: np.random.Generator
) -> Potential:
    """The terms that a stage tries, given the ``potential`` so far."""
    if stage < _RANDOM_STAGES:
        return _random_terms(points, _CANDIDATES, rng)
    random = _random_terms(points, _CANDIDATES // 2, rng)
    return random.join(_nudged_terms(potential, _CANDIDATES // 2, _NUDGE_DECAY**stage, rng))


def _random_terms(points: FloatArray, count: int, rng: np.random.Generator) -> Potential:
    """Terms along random axes, each centred on one of the points [n, z]."""
    axes = rng.integers(points.shape[1], size=(2, count))
    centres = points[rng.integers(len(points), size=count), axes]
    stretches = np.exp(rng.normal(0, _STRETCH_SPREAD, count))
    has_two_axes = rng.random(count) < _TWO_AXES_SHARE
    return Potential(axes, centres, stretches * has_two_axes, np.zeros(count))


def _nudged_terms(
    potential: Potential, count: int, size: float, rng: np.random.Generator
) -> Potential:
    """Copies of the potential's terms, the weightiest most often, changed by about ``size``."""
    squares = potential.weights**2
    copies = potential.pick(rng.choice(len(squares), count, p=squares / squares.sum()))
    centres = copies.centres + rng.normal(0, size, copies.centres.shape)
    stretches = copies.stretches * np.exp(rng.normal(0, size, count))
    return Potential(copies.axes, centres, stretches, copies.weights)


def _best_columns(design: FloatArray, columns: FloatArray, residuals: FloatArray) -> IntArray:
    """Forward selection of the columns that explain most of the residuals, beyond ``design``."""
    ridges = 1e-6 * (columns**2).sum(axis=0) + 1e-300
    columns = columns - design @ _least_squares(design, columns)
    gram = columns.T @ columns
    moments = columns.T @ residuals
    chosen = []
    for _ in range(_PICKED):
        best = int((moments**2 / (np.abs(gram.diagonal()) + ridges)).argmax())
        chosen.append(best)
        # What the best column explains is taken out of all the others.
        projections = gram[best] / (gram[best, best] + ridges[best])
        gram = gram - np.outer(projections, gram[best])
        moments = moments - projections * moments[best]
    return np.unique(chosen)


def _least_squares(design: FloatArray, targets: FloatArray) -> FloatArray:
    """The coefficients that fit ``targets`` best, with a tiny ridge against dependent columns."""
    gram = design.T @ design
    gram += np.diag(1e-7 * gram.diagonal() + 1e-300)
    return np.asarray(np.linalg.solve(gram, design.T @ targets))
