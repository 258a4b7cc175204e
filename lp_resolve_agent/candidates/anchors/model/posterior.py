"""The posterior of a Gaussian process whose hyperparameters are given.

The curved part rests on inducing points from a pivoted Cholesky factorisation, so a simple target
gets few. The process is then a Bayesian linear regression on a finite set of features.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.candidates.anchors.model.kernel import (
    LEAST_NOISE,
    linear_terms,
    rates_of,
    similarity,
    variances_of,
)
from lp_resolve_agent.candidates.anchors.settings import ModelSettings

# Inducing points are added until the variance that they leave unspanned is this share of the noise.
_UNSPANNED_SHARE = 0.05
# The bounds on that variance, as shares of the curved part's. They trade time against accuracy.
_LEAST_UNSPANNED = 1e-7
_MOST_UNSPANNED = 0.05
# A guard on 1 - leverage, for a step that alone decides the fit at its place.
_LEAST_FREEDOM = 1e-3


def inducing_candidates(settings: ModelSettings) -> int:
    """The number of first steps among which the inducing points are chosen."""
    return 3 * settings.inducing_points // 2


class Posterior:
    """The posterior under the hyperparameters ``theta``, with k inducing points.

    Args:
        inputs: [n, z + m] states and action codes.
        state_size: z.
        targets: [n] of zero mean and unit variance.
        weights: [n] each divides the variance of its step's noise.

    Attributes:
        rates: [z + m] the inverse lengths.
        centres: [k, z + m] the inducing points.
        alpha: [k] the mean's weight on the similarity to each centre.
        slopes: The mean's weight on each of the kernel's ``linear_terms``.
        left_out_errors: [n] the error on each step, had it been left out.
    """

    def __init__(
        self,
        inputs: FloatArray,
        state_size: int,
        targets: FloatArray,
        weights: FloatArray,
        theta: FloatArray,
        settings: ModelSettings,
    ) -> None:
        from scipy.linalg import lapack

        variances = variances_of(theta)
        self.rates = rates_of(theta)
        self._state_size = state_size
        self._curved_variance = variances.curved

        candidates = inputs[: inducing_candidates(settings)]
        gram = similarity(candidates, candidates, self.rates, np.float64)
        tolerance = _UNSPANNED_SHARE * variances.noise / variances.curved
        tolerance = float(np.clip(tolerance, _LEAST_UNSPANNED, _MOST_UNSPANNED))
        factor, pivots, rank, _ = lapack.dpstrf(gram, tol=tolerance, lower=True)
        rank = min(rank, settings.inducing_points)
        chosen = pivots[:rank] - 1  # LAPACK counts from 1.
        self.centres = candidates[chosen]
        inverse_factor = lapack.dtrtri(np.tril(factor[:rank, :rank]), 1)[0]
        self._whitening = np.sqrt(variances.curved) * inverse_factor.T

        term_count = linear_terms(inputs[:1], state_size).shape[1]
        self._term_scales = np.full(term_count, np.sqrt(variances.products))
        self._term_scales[: 1 + inputs.shape[1]] = np.sqrt(variances.linear)

        # What the inducing points do not span counts as more noise.
        design = self._features(inputs)
        row_scales = 1 / np.sqrt(variances.noise / weights + self._unspanned_variance(design))
        design *= row_scales[:, None]
        precision = design.T @ design + np.eye(design.shape[1])
        root = lapack.dtrtri(np.linalg.cholesky(precision), 1)[0].T
        self._covariance_root = root
        coefficients = root @ (root.T @ (design.T @ (row_scales * targets)))
        alpha = self._whitening @ coefficients[:rank]
        self.alpha = self._in_float32_if_safe(alpha, gram[np.ix_(chosen, chosen)])
        self.slopes = coefficients[rank:] * self._term_scales

        whitened = design.astype(np.float32) @ root.astype(np.float32)
        leverage = np.einsum("nf,nf->n", whitened, whitened)
        errors = targets - design @ coefficients / row_scales
        self.left_out_errors: FloatArray = errors / np.maximum(1 - leverage, _LEAST_FREEDOM)

    def across(self, points: FloatArray, codes: FloatArray) -> FloatArray:
        """The mean [n, A] at each point [n, z] with every action [A, m]. The kernel factorises."""
        size = self._state_size
        dtype = self.alpha.dtype
        by_state = similarity(points, self.centres[:, :size], self.rates[:size], dtype)
        by_action = similarity(codes, self.centres[:, size:], self.rates[size:], dtype)
        intercept, state_slopes, action_slopes, product_slopes = np.split(
            self.slopes, [1, 1 + size, 1 + len(self.rates)]
        )
        means = by_state @ (by_action * self.alpha).T + intercept + (points @ state_slopes)[:, None]
        means += codes @ action_slopes
        if len(product_slopes):
            means += points @ product_slopes.reshape(size, -1) @ codes.T
        return np.asarray(means)

    def deviation(self, inputs: FloatArray) -> FloatArray:
        """The standard deviation [n] of the mean at ``inputs`` [n, z + m]."""
        features = self._features(inputs)
        spanned_variance = ((features @ self._covariance_root) ** 2).sum(axis=1)
        return np.sqrt(spanned_variance + self._unspanned_variance(features))

    def _features(self, inputs: FloatArray) -> FloatArray:
        """Features [n, f] whose weights have a standard normal prior. The first k are curved."""
        curved = similarity(inputs, self.centres, self.rates, np.float64) @ self._whitening
        return np.hstack([curved, linear_terms(inputs, self._state_size) * self._term_scales])

    def _unspanned_variance(self, features: FloatArray) -> FloatArray:
        """The prior variance [n] of the curved part that the inducing points do not account for."""
        spanned = (features[:, : len(self.centres)] ** 2).sum(axis=1)
        return np.asarray(np.maximum(self._curved_variance - spanned, 0))

    def _in_float32_if_safe(self, alpha: FloatArray, gram: FloatArray) -> NDArray[np.floating[Any]]:
        """``alpha`` in float32, unless rounding would add more than the least noise to the mean.

        A sharp target under long lengths needs huge weights that nearly cancel. ``gram`` is the
        similarity [k, k] of the centres in float64.
        """
        rounded_alpha = alpha.astype(np.float32)
        rounded_gram = similarity(self.centres, self.centres, self.rates, np.float32)
        errors = rounded_gram @ rounded_alpha - gram @ alpha
        return rounded_alpha if np.mean(errors**2) <= LEAST_NOISE else alpha
