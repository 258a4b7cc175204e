"""Gaussian process regression on a state and an action (Rasmussen and Williams, 2006).

The hyperparameters maximise the marginal likelihood of a subset of the steps, and the mean rests
on inducing points. scikit-learn's process has no inducing points.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lp_resolve_agent._arrays import FloatArray, parts
from lp_resolve_agent.candidates.anchors.model.kernel import (
    LEAST_EXPONENT,
    LEAST_NOISE,
    VARIANCE_COUNT,
    linear_terms,
    variances_of,
)
from lp_resolve_agent.candidates.anchors.model.likelihood import tune_hyperparameters
from lp_resolve_agent.candidates.anchors.model.posterior import Posterior, inducing_candidates
from lp_resolve_agent.candidates.anchors.settings import ModelSettings

_TUNING_STEPS = 200  # behind the hyperparameters; the cost is cubic in them
_STEPS_PER_POINT = 5  # the fewest steps that the mean is fitted to for each inducing point; tuned
_STEPS_PER_NOISE = 1e4  # more for each point, times the noise's variance, which they average out
_OUTLIER = 4.0  # in median errors: beyond this, a step is weighted down; tuned
_OUTLIER_GAIN = 4  # outliers count if weighting them down divides the squared error by this much
_CHUNK = 128  # points whose means are found at once; bounds memory


class GaussianProcess:
    """One target [n] as a function of points [n, z] and action codes [n, m].

    The steps must be in random order, since parts of the fit use only the first of them.

    Args:
        start: The ``hyperparameters`` of an earlier fit, to start from.
        robust: Weight down steps that fit badly, such as collisions and rare jumps.

    Attributes:
        hyperparameters: The vector ``theta`` of the kernel. A constant target passes on ``start``.
        posterior: That of (target - ``mean``) / ``scale``. A constant target has none.
        left_out_errors: [n] the error on each step, had it been left out.
    """

    def __init__(
        self,
        points: FloatArray,
        codes: FloatArray,
        targets: FloatArray,
        start: FloatArray | None,
        robust: bool,
        settings: ModelSettings,
    ) -> None:
        self.state_size = points.shape[1]
        self.mean = targets.mean()
        self.scale = targets.std()
        self.hyperparameters = start
        self.posterior: Posterior | None = None
        self.left_out_errors = np.zeros(len(targets))
        is_constant = self.scale <= 1e-9 * abs(self.mean)
        if is_constant:
            return
        inputs = np.hstack([points, codes])
        if start is not None and len(start) != inputs.shape[1] + VARIANCE_COUNT:
            start = None  # The earlier fit had another number of coordinates.
        self._fit(inputs, (targets - self.mean) / self.scale, start, robust, settings)

    def across(self, points: FloatArray, codes: FloatArray) -> FloatArray:
        """The mean [n, A] at each point [n, z] with every action [A, m]."""
        if self.posterior is None:
            return np.full((len(points), len(codes)), self.mean)
        return np.asarray(self.mean + self.scale * self.posterior.across(points, codes))

    def deviation(self, points: FloatArray, codes: FloatArray) -> FloatArray:
        """The standard deviation [n] of the mean, as a share of the target's."""
        if self.posterior is None:
            return np.zeros(len(points))
        return self.posterior.deviation(np.hstack([points, codes]))

    def _fit(
        self,
        inputs: FloatArray,
        targets: FloatArray,
        start: FloatArray | None,
        robust: bool,
        settings: ModelSettings,
    ) -> None:
        """Fit to the first few standardised targets, and again if outliers or noise call for it."""
        size = self.state_size
        weights = np.ones(len(targets))

        def tune(theta: FloatArray | None) -> FloatArray:
            first = slice(_TUNING_STEPS)
            return tune_hyperparameters(
                inputs[first], size, targets[first], weights[first], theta, settings
            )

        def condition(count: int, theta: FloatArray) -> Posterior:
            return Posterior(
                inputs[:count], size, targets[:count], weights[:count], theta, settings
            )

        fitted = min(inducing_candidates(settings), len(targets))
        theta = tune(start)
        self.posterior = condition(fitted, theta)
        if robust and _has_outliers(self.posterior.left_out_errors):
            weights[:fitted] = _robust_weights(self.posterior.left_out_errors)
            theta = tune(theta)
            self.posterior = condition(fitted, theta)
            weights[:] = _robust_weights(self._unseen_errors(inputs, targets))

        # Where little is noise, more steps would add little.
        steps_per_point = _STEPS_PER_POINT + _STEPS_PER_NOISE * variances_of(theta).noise
        wanted = min(int(len(self.posterior.centres) * steps_per_point), len(targets))
        if wanted > fitted or weights.min() < 1:
            self.posterior = condition(max(wanted, fitted), theta)
        self.hyperparameters = theta
        self.left_out_errors = self._unseen_errors(inputs, targets) * self.scale

    def _unseen_errors(self, inputs: FloatArray, targets: FloatArray) -> FloatArray:
        """The error [n] on each standardised target of a fit that has not seen it.

        The posterior was fitted to the first steps, so each of those is left out in turn.
        """
        assert self.posterior is not None
        fitted = len(self.posterior.left_out_errors)
        points, codes = np.hsplit(inputs[fitted:], [self.state_size])
        means = Means([self], inputs.shape[1])(points, codes)[:, 0]
        later_errors = targets[fitted:] - (means - self.mean) / self.scale
        return np.concatenate([self.posterior.left_out_errors, later_errors])


def _robust_weights(errors: FloatArray) -> FloatArray:
    """Weights [n] that are near 1 for usual errors [n], and fall quickly for outliers."""
    limit = _OUTLIER * np.median(np.abs(errors)) + np.sqrt(LEAST_NOISE)
    return np.asarray(1 / (1 + (errors / limit) ** 2) ** 2)


def _has_outliers(errors: FloatArray) -> bool:
    """Whether a few of the errors [n] make up most of their sum of squares."""
    weighted = np.mean(_robust_weights(errors) * errors**2)
    return bool(np.mean(errors**2) > _OUTLIER_GAIN * weighted)


class Means:
    """The means of t processes on ``width`` = z + m inputs, with two matrix products for all.

    The exponent of the similarity of x to a centre is linear in (x, x², 1). So the centres of all
    the processes, each with its own lengths, are the columns of one matrix.
    """

    def __init__(self, processes: Sequence[GaussianProcess], width: int) -> None:
        self._state_size = processes[0].state_size
        term_count = linear_terms(np.zeros((1, width)), self._state_size).shape[1]
        self._slopes = np.zeros((term_count, len(processes)))
        exponents: list[FloatArray] = [np.zeros((0, 2 * width + 1))]
        alphas = [np.zeros((0, len(processes)))]
        dtype = np.dtype(np.float32)
        for column, process in enumerate(processes):
            posterior = process.posterior
            if posterior is not None:
                exponents.append(_exponent_coefficients(posterior))
                in_column = np.eye(len(processes))[column] * process.scale
                alphas.append(np.outer(posterior.alpha, in_column))
                self._slopes[:, column] = posterior.slopes * process.scale
                dtype = np.result_type(dtype, posterior.alpha.dtype)
            self._slopes[0, column] += process.mean
        self._exponents = np.vstack(exponents).T.astype(dtype)
        self._alphas = np.vstack(alphas).astype(dtype)

    def __call__(self, points: FloatArray, codes: FloatArray) -> FloatArray:
        """The means [n, t] at points [n, z] with one action [n, m] each."""
        inputs = np.concatenate([points, codes], axis=1)
        means = linear_terms(inputs, self._state_size) @ self._slopes
        ones = np.ones((len(inputs), 1))
        powers = np.concatenate([inputs, inputs**2, ones], axis=1, dtype=self._alphas.dtype)
        for part in parts(len(inputs), _CHUNK):
            exponents = powers[part] @ self._exponents
            exponents.clip(LEAST_EXPONENT, 0, out=exponents)
            similarities = np.exp(exponents, out=exponents)
            means[part] += similarities @ self._alphas
        return np.asarray(means)


def _exponent_coefficients(posterior: Posterior) -> FloatArray:
    """The coefficients [k, 2 (z + m) + 1] of x, x² and 1 in −½ ‖(x − centre) · rates‖²."""
    squared_rates = np.broadcast_to(posterior.rates**2, posterior.centres.shape)
    linear = posterior.centres * squared_rates
    constant = (linear * posterior.centres).sum(axis=1, keepdims=True)
    return np.hstack([linear, -squared_rates / 2, -constant / 2])
