"""The part of a reward that is the change of a potential (Ng, Harada and Russell, 1999).

A shaped reward sums to nothing round a loop, but only exactly. Interpolation moves a successor a
little without paying for it, and the LP would go round such loops for ever. With the potential
taken out of the rewards and put into the value as a known term, there is nothing to gain.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.candidates.anchors.settings import (
    ModelSettings,
)

_STAGES, _CANDIDATES, _PICKED = 6, 400, 40  # the size of the search


@dataclass(frozen=True)
class Potential:
    """A weighted sum of distances to centres, each measured along one or two coordinates."""

    axes: IntArray  # [2, f]
    centres: FloatArray  # [2, f]
    stretches: FloatArray  # [f] of the second axis; 0 for one axis alone
    weights: FloatArray  # [f]

    def __call__(self, points: FloatArray) -> FloatArray:
        return np.asarray(self.terms(points) @ self.weights)

    def terms(self, points: FloatArray) -> FloatArray:
        """The distances [n, f]."""
        columns = np.ascontiguousarray(points.T, dtype=np.float32)
        first, second = columns[self.axes] - self.centres[..., None].astype(np.float32)
        second *= self.stretches[:, None].astype(np.float32)
        return np.asarray(np.sqrt(first * first + second * second).T)

    def pick(self, chosen: IntArray) -> Potential:
        """The same with only these terms."""
        return Potential(*(part[..., chosen] for part in vars(self).values()))

    def join(self, other: Potential) -> Potential:
        """The terms of both."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Potential(*(np.concatenate(pair, axis=-1) for pair in pairs))


def fit_potential(
    before: FloatArray,
    moves: FloatArray,
    codes: FloatArray,
    rewards: FloatArray,
    settings: ModelSettings,
    rng: np.random.Generator,
) -> Potential | None:
    """The potential whose change over a step explains most of the rewards, if there is one.

    Terms are added in stages: those among random candidates, and among slight changes of the
    weightiest terms so far, that best match what is still unexplained.
    """
    fixed = np.column_stack([np.ones(len(codes)), codes])
    left = rewards - fixed @ _least_squares(fixed, rewards)
    spread = np.abs(left).mean()
    if spread <= 1e-6 * np.abs(rewards).mean():
        return None
    potential, design = _random_terms(before, 0, rng), fixed
    for stage in range(_STAGES):
        candidates = _random_terms(before, _CANDIDATES if stage < 2 else _CANDIDATES // 2, rng)
        if stage >= 2:
            candidates = candidates.join(_nudged(potential, 0.6**stage, rng))
        changes = (candidates.terms(before + moves) - candidates.terms(before)).astype(float)
        chosen = _best_columns(design, changes, left)
        potential = potential.join(candidates.pick(chosen))
        design = np.hstack([design, changes[:, chosen]])
        weights = _least_squares(design, rewards)
        potential.weights[:] = weights[fixed.shape[1] :]
        left = rewards - design @ weights
        if np.abs(left).mean() > settings.shaping_left[0] * spread:
            return None
    return potential if np.abs(left).mean() < settings.shaping_left[1] * spread else None


def _random_terms(points: FloatArray, count: int, rng: np.random.Generator) -> Potential:
    axes = rng.integers(points.shape[1], size=(2, count))
    centres = points[rng.integers(len(points), size=count), axes]
    stretches = np.exp(rng.normal(0, 0.3, count)) * (rng.random(count) < 0.75)
    return Potential(axes, centres, stretches, np.zeros(count))


def _nudged(potential: Potential, size: float, rng: np.random.Generator) -> Potential:
    heft = potential.weights**2
    like = potential.pick(rng.choice(len(heft), _CANDIDATES // 2, p=heft / heft.sum()))
    centres = like.centres + rng.normal(0, size, like.centres.shape)
    stretches = like.stretches * np.exp(rng.normal(0, size, len(like.stretches)))
    return Potential(like.axes, centres, stretches, like.weights)


def _best_columns(design: FloatArray, columns: FloatArray, left: FloatArray) -> IntArray:
    """Forward selection of the columns that explain most of ``left``, beyond ``design``."""
    floor = 1e-6 * (columns**2).sum(axis=0) + 1e-300
    columns = columns - design @ _least_squares(design, columns)
    gram, moments = columns.T @ columns, columns.T @ left
    chosen = []
    for _ in range(_PICKED):
        best = int((moments**2 / (np.abs(gram.diagonal()) + floor)).argmax())
        chosen.append(best)
        along = gram[best] / (gram[best, best] + floor[best])
        gram, moments = gram - np.outer(along, gram[best]), moments - along * moments[best]
    return np.unique(chosen)


def _least_squares(design: FloatArray, targets: FloatArray) -> FloatArray:
    gram = design.T @ design
    gram += np.diag(1e-7 * gram.diagonal() + 1e-300)
    return np.asarray(np.linalg.solve(gram, design.T @ targets))
