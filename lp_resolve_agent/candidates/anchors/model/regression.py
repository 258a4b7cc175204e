"""One quantity of a step: a Gaussian process, corrected by its residuals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.candidates.anchors.model.bootstrap import Draw
from lp_resolve_agent.candidates.anchors.model.embedded_steps import EmbeddedSteps
from lp_resolve_agent.candidates.anchors.model.gaussian_process import GaussianProcess, Means
from lp_resolve_agent.candidates.anchors.model.local_regression import (
    ConditionalMean,
    Trials,
    Vicinity,
)
from lp_resolve_agent.candidates.anchors.settings import ModelSettings
from lp_resolve_agent.features import simplest_sound, spread_out

_CONSIDERED_PER_FITTED = 4  # random steps among which each fitted one is chosen; bounds time


class Estimates(NamedTuple):
    """A quantity [n, A, t] at n points, for every action."""

    corrected: FloatArray  # the best estimate
    smooth: FloatArray  # that of the processes alone


class Regression:
    """Estimates the ``targets`` [n, t] of steps, with one process for each column.

    ``choose_correction`` must be called before any estimate. It is a step of its own because the
    noise, which it should not chase, is found from the ``residuals``.

    Args:
        codes: [A, m] the code of every action.
        sample: The steps that the processes are fitted to, in random order.
        previous: The same regression on fewer steps, to start from.
        robust: Weight down steps that fit badly, such as collisions and rare jumps.

    Attributes:
        residuals: [n, t] what the processes miss on each step, when they have not seen it.
    """

    def __init__(
        self,
        steps: EmbeddedSteps,
        targets: FloatArray,
        codes: FloatArray,
        sample: IntArray,
        previous: Regression | None,
        settings: ModelSettings,
        *,
        robust: bool,
    ) -> None:
        self._codes = codes
        self._targets = targets
        self._robust = robust

        starts: list[FloatArray | None] = [None] * targets.shape[1]
        if previous is not None and len(previous.processes) == len(starts):
            starts = [process.hyperparameters for process in previous.processes]
        fitted = steps[sample]
        self.processes: list[GaussianProcess] = [
            GaussianProcess(fitted.points, fitted.codes, column, start, robust, settings)
            for column, start in zip(targets[sample].T, starts, strict=True)
        ]
        self.means = Means(self.processes, fitted.points.shape[1] + codes.shape[1])

        self.residuals = np.empty(targets.shape)
        self.residuals[sample] = np.column_stack(
            [process.left_out_errors for process in self.processes]
        )
        unseen = np.ones(len(steps), dtype=bool)
        unseen[sample] = False
        guesses = self.means(steps.points[unseen], steps.codes[unseen])
        self.residuals[unseen] = targets[unseen] - guesses

    def choose_correction(self, trials: Trials, noise: FloatArray | float = 0.0) -> None:
        """Choose how to add back the residuals, less the part [n, t] that is known as ``noise``."""
        actions = len(self._codes)
        self._correction = ConditionalMean(
            self.residuals - noise, actions, trials, slopes=True, by_column=self._robust
        )
        self._plain: ConditionalMean | None = None
        if self._robust:
            return
        # A process only adds ripples to a target that is not smooth, so a plain mean competes.
        plain = ConditionalMean(self._targets, actions, trials, slopes=False)
        if simplest_sound([plain.errors, self._correction.errors]) == 0:
            self._plain = plain

    @property
    def local(self) -> bool:
        """Whether the neighbours have a say."""
        return (self._plain or self._correction).local

    def across(self, points: FloatArray, vicinity: Vicinity) -> Estimates:
        """The estimates at the points [n, z], whose ``vicinity`` is given, for every action."""
        columns = [process.across(points, self._codes) for process in self.processes]
        smooth = np.stack(columns, axis=2)
        corrected = smooth + self._correction.at(vicinity)
        if self._plain is not None:  # It knows nothing of an action that no near step has taken.
            shares = self._plain.own_shares(vicinity)
            corrected = shares * self._plain.at(vicinity) + (1 - shares) * corrected
        return Estimates(corrected, smooth)

    def clipped_across(self, points: FloatArray, vicinity: Vicinity) -> FloatArray:
        """The estimates [n, A] of a single target, within the range that it had in real steps."""
        estimates = self.across(points, vicinity).corrected[..., 0]
        return estimates.clip(self._targets.min(), self._targets.max())

    def deviations_across(self, points: FloatArray) -> FloatArray:
        """The standard deviation [n, A] of a single target's estimates at points [n, z]."""
        (process,) = self.processes
        if self._plain is not None:  # A plain mean makes up no values.
            return np.zeros((len(points), len(self._codes)))
        columns = [
            process.deviation(points, np.tile(code, (len(points), 1))) for code in self._codes
        ]
        return np.asarray(process.scale * np.column_stack(columns))

    def at(self, points: FloatArray, actions: IntArray) -> FloatArray:
        """Estimates [n, t] of a robust fit for one action each, quickly, without the neighbours."""
        return self.means(points, self._codes[actions]) + self._correction.action_means[actions]

    def resampled(self, points: FloatArray, codes: FloatArray, draw: Draw) -> FloatArray:
        """Random values [n, 1] of a single target: the means, plus the donors' residuals.

        Where all candidates for donor agree, as where a cost is zero, their value stands.
        """
        donated = self._targets[draw.donors]
        if self._plain is not None:
            return donated
        adjusted = self.means(points, codes) + self.residuals[draw.donors]
        candidates_differ = np.ptp(self._targets[draw.candidates], axis=1) > 0
        return np.where(candidates_differ, adjusted, donated)


def regression_sample(
    points: FloatArray, settings: ModelSettings, rng: np.random.Generator
) -> IntArray:
    """The indices of the steps that a process is fitted to.

    They are spread out over the ``points`` [n, z], and the first ones most of all.
    """
    most = settings.fitted_steps
    sample: IntArray = rng.permutation(len(points))[: _CONSIDERED_PER_FITTED * most]
    if len(sample) > most:
        covering = sample[spread_out(points[sample], most, rng)]
        sample = _beginning_with(covering, sample)[:most]
    inducing = sample[spread_out(points[sample], settings.inducing_points, rng)]
    return _beginning_with(rng.permutation(inducing), sample)


def _beginning_with(first: IntArray, indices: IntArray) -> IntArray:
    """The indices ``first``, and then the rest of ``indices`` in their order."""
    return np.concatenate([first, np.setdiff1d(indices, first, assume_unique=True)])
