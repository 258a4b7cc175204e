"""One quantity of a step: a Gaussian process, corrected by its residuals."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.candidates.anchors.model.gaussian_process import GaussianProcess, Means
from lp_resolve_agent.candidates.anchors.model.residuals import (
    EmbeddedSteps,
    Pool,
    Trials,
    Vicinity,
)
from lp_resolve_agent.candidates.anchors.settings import (
    ModelSettings,
)
from lp_resolve_agent.features import simplest_sound, spread_out


class Regression:
    """Estimates ``targets`` [n, t] of steps, for actions whose codes are ``codes`` [A, m].

    Args:
        sample: The steps that the processes are fitted to, in random order.
        previous: The same regression on fewer steps, to start from.
        robust: As in ``GaussianProcess``.
    """

    def __init__(
        self,
        steps: EmbeddedSteps,
        targets: FloatArray,
        codes: FloatArray,
        sample: IntArray,
        previous: Regression | None,
        robust: bool,
        settings: ModelSettings,
    ) -> None:
        self._codes, self._targets, some = codes, None if robust else targets, steps[sample]
        earlier = [] if previous is None else [p.hyperparameters for p in previous.processes]
        starts = earlier if len(earlier) == targets.shape[1] else [None] * targets.shape[1]
        self.processes: list[GaussianProcess] = [
            GaussianProcess(some.points, some.codes, column, start, robust, settings)
            for column, start in zip(targets[sample].T, starts, strict=True)
        ]
        self.means = Means(self.processes, some.points.shape[1] + codes.shape[1])
        others = np.ones(len(steps), dtype=bool)
        others[sample] = False
        #: [n, t] what the processes miss on each step that they have not seen.
        self.residuals = np.empty(targets.shape)
        self.residuals[sample] = np.column_stack([p.left_out for p in self.processes])
        guesses = self.means(steps.points[others], steps.codes[others])
        self.residuals[others] = targets[others] - guesses

    def correct(self, trials: Trials, explained: FloatArray | float = 0.0) -> None:
        """Choose how to add back the residuals, less the part [n, t] that is ``explained``."""
        actions, robust = len(self._codes), self._targets is None
        self._pool = Pool(self.residuals - explained, actions, trials, slopes=True, each=robust)
        self._alone = False
        if self._targets is not None:
            # A process only adds ripples to a target that is not smooth, so a pool competes alone.
            plain = Pool(self._targets, actions, trials, slopes=False)
            self._alone = simplest_sound([plain.errors, self._pool.errors]) == 0
            self._pool = plain if self._alone else self._pool
        #: Whether the neighbours have a say.
        self.local = self._pool.local

    def at(self, points: FloatArray, actions: IntArray) -> FloatArray:
        """Estimates [n, t] of a robust fit for one action each, quickly, without the neighbours."""
        return self.means(points, self._codes[actions]) + self._pool.means[actions]

    def resampled(
        self, points: FloatArray, codes: FloatArray, near: IntArray, lenders: IntArray
    ) -> FloatArray:
        """Draws [n, 1], with the residuals of ``lenders`` [n] among the steps ``near`` [n, k].

        Where those all agree, as where a cost is zero, their value stands.
        """
        assert self._targets is not None
        own = self._targets[lenders]
        if self._alone:
            return own
        smooth = self.means(points, codes) + self.residuals[lenders]
        return np.where(np.ptp(self._targets[near], axis=1) > 0, smooth, own)

    def across(self, points: FloatArray, around: Vicinity) -> tuple[FloatArray, FloatArray]:
        """Estimates [n, A, t] for every action; and those of the processes alone."""
        smooth = np.stack([p.across(points, self._codes) for p in self.processes], axis=2)
        return (0.0 if self._alone else 1.0) * smooth + self._pool.at(around), smooth


def regression_sample(
    points: FloatArray, settings: ModelSettings, rng: np.random.Generator
) -> IntArray:
    """As many steps as a process needs. They are spread out, and the first ones most of all."""
    most = settings.fitted_steps
    chosen = rng.permutation(len(points))[: 4 * most]
    if len(chosen) > most:
        covering = chosen[spread_out(points[chosen], most, rng)]
        chosen = np.r_[covering, np.setdiff1d(chosen, covering, assume_unique=True)][:most]
    first = chosen[spread_out(points[chosen], settings.inducing, rng)]
    return np.r_[rng.permutation(first), np.setdiff1d(chosen, first, assume_unique=True)]
