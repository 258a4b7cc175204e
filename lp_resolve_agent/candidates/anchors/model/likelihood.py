"""The hyperparameters of a Gaussian process, by the marginal likelihood of its targets.

The search is Rprop (Blum and Riedmiller, 2013), which uses only the signs of the gradient.
"""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.candidates.anchors.model.kernel import (
    LEAST_NOISE,
    Variances,
    linear_terms,
    log_lengths_of,
    rates_of,
    similarity,
    variances_of,
)
from lp_resolve_agent.candidates.anchors.settings import ModelSettings

# Where the search starts and where it may go, for targets of unit variance. These are judgements.
_FIRST_LOG_LENGTH = 0.7
_LEAST_LOG_LENGTH = -2.5
_MOST_LOG_LENGTH = 5.0
_FIRST_LOG_VARIANCES = Variances(curved=-1, linear=-1, products=-3, noise=-3)
_LEAST_LOG_VARIANCES = Variances(curved=-9, linear=-9, products=-12, noise=np.log(LEAST_NOISE))
_MOST_LOG_VARIANCES = Variances(curved=3, linear=3, products=2, noise=0.5)

# A weak Gaussian prior on each log length favours long lengths.
_PRIOR_LOG_LENGTH = 1
_PRIOR_WEIGHT = 0.1

# Rprop keeps a stride for each hyperparameter. Long strides travel faster, and overshoot more.
_COLD_STRIDE = 0.3  # the first stride, with no earlier fit
_WARM_STRIDE = 0.2  # the first stride from an earlier fit, which should be near the optimum
_LONGEST_STRIDE = 1
_STRIDE_SHRINKAGE = 0.5  # when the sign of the gradient flips
_STRIDE_GROWTH = 1.3  # when the sign stays


def tune_hyperparameters(
    inputs: FloatArray,
    state_size: int,
    targets: FloatArray,
    weights: FloatArray,
    start: FloatArray | None,
    settings: ModelSettings,
) -> FloatArray:
    """The hyperparameters of the highest posterior density that Rprop meets.

    Args:
        inputs: [n, z + m] states and action codes.
        state_size: z.
        targets: [n] of zero mean and unit variance.
        weights: [n] each divides the variance of its step's noise.
        start: The hyperparameters of an earlier fit, if there is one.
    """
    width = inputs.shape[1]
    lowest = np.r_[np.full(width, _LEAST_LOG_LENGTH), _LEAST_LOG_VARIANCES]
    highest = np.r_[np.full(width, _MOST_LOG_LENGTH), _MOST_LOG_VARIANCES]
    if start is None:
        theta = np.r_[np.full(width, _FIRST_LOG_LENGTH), _FIRST_LOG_VARIANCES]
        strides = np.full(len(theta), _COLD_STRIDE)
        iterations = settings.cold_iterations
    else:
        theta = start
        strides = np.full(len(theta), _WARM_STRIDE)
        iterations = settings.warm_iterations

    objective = _NegativeLogPosterior(inputs, state_size, targets, weights)
    best_loss = np.inf
    best_theta = theta
    signs = np.zeros(len(theta))
    for _ in range(iterations):
        loss, gradient = objective.loss_and_gradient(theta)
        if loss < best_loss:
            best_loss = loss
            best_theta = theta
        agreement = np.sign(gradient) * signs
        strides[agreement < 0] *= _STRIDE_SHRINKAGE
        strides[agreement > 0] *= _STRIDE_GROWTH
        strides = np.minimum(strides, _LONGEST_STRIDE)
        signs = np.sign(gradient) * (agreement >= 0)  # After a flip, it rests for one iteration.
        theta = (theta - signs * strides).clip(lowest, highest)
    return np.asarray(best_theta)


class _NegativeLogPosterior:
    """Minus the log of the marginal likelihood times the prior, up to a constant."""

    def __init__(
        self, inputs: FloatArray, state_size: int, targets: FloatArray, weights: FloatArray
    ) -> None:
        self._inputs = inputs
        self._targets = targets
        self._weights = weights
        linear, products = np.hsplit(linear_terms(inputs, state_size), [1 + inputs.shape[1]])
        self._linear_gram = linear @ linear.T
        self._product_gram = products @ products.T

    def loss_and_gradient(self, theta: FloatArray) -> tuple[float, FloatArray]:
        """The loss at ``theta``, and a vector with the signs of its gradient."""
        from scipy.linalg import lapack

        inputs = self._inputs
        targets = self._targets
        rates = rates_of(theta)
        variances = variances_of(theta)
        diagonal = slice(None, None, len(targets) + 1)  # of a flattened [n, n] matrix

        curved = variances.curved * similarity(inputs, inputs, rates, np.float64)
        covariance = curved + variances.linear * self._linear_gram
        covariance += variances.products * self._product_gram
        covariance.flat[diagonal] += variances.noise / self._weights
        cholesky = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)[0]
        half_log_determinant = np.log(cholesky.diagonal()).sum()

        inverse = lapack.dpotri(cholesky, lower=True, overwrite_c=True)[0]  # only one triangle
        inverse = inverse + inverse.T
        inverse.flat[diagonal] /= 2
        alpha = inverse @ targets
        from_prior = log_lengths_of(theta) - _PRIOR_LOG_LENGTH
        loss = half_log_determinant + _PRIOR_WEIGHT * (from_prior**2).sum() + targets @ alpha / 2

        sensitivity = inverse  # becomes twice the slope of the loss in the covariance, in place
        sensitivity -= np.outer(alpha, alpha)
        curved *= sensitivity
        by_length = curved.sum(axis=1) @ inputs**2 - (inputs * (curved @ inputs)).sum(axis=0)
        by_variance = Variances(
            curved=curved.sum(),
            linear=np.vdot(sensitivity, self._linear_gram),
            products=np.vdot(sensitivity, self._product_gram),
            noise=sensitivity.diagonal() @ (1 / self._weights),
        )
        return loss, np.r_[by_length * rates**2 + 2 * _PRIOR_WEIGHT * from_prior, by_variance]
