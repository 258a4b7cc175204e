"""Gaussian process regression on a state and an action (Rasmussen and Williams, 2006).

The kernel is squared-exponential with a length for each input, plus a linear one, plus the
products of state and action. Hyperparameters maximise the marginal likelihood of a subset, by
Rprop (Blum and Riedmiller, 2013). The mean rests on inducing points from a pivoted Cholesky
factorisation, so a simple target gets few. scikit-learn's process has no inducing points.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lp_resolve_agent._arrays import FloatArray, parts
from lp_resolve_agent.candidates.anchors.settings import (
    ModelSettings,
)

_MOST_PRODUCTS = 96


class GaussianProcess:
    """One target [n] as a function of points [n, z] and action codes [n, m], in random order.

    Args:
        start: The ``hyperparameters`` of an earlier fit, to start from.
        robust: Weight down steps that fit badly, such as collisions and rare jumps.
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
        self._size, self._mean, self._scale = points.shape[1], targets.mean(), targets.std()
        inputs, size = np.hstack([points, codes]), points.shape[1]
        self.hyperparameters, self.left_out = start, np.zeros(len(targets))
        self.constant = bool(self._scale <= 1e-9 * abs(self._mean))
        if self.constant:
            return
        targets = (targets - self._mean) / self._scale
        tuning = slice(settings.tuning_steps)
        if start is not None and len(start) != inputs.shape[1] + 4:
            start = None
        weights, pool = np.ones(len(targets)), slice(3 * settings.inducing // 2)

        def tuned(start: FloatArray | None) -> FloatArray:
            return _tuned(inputs[tuning], size, targets[tuning], weights[tuning], start, settings)

        def weigh(misses: FloatArray) -> FloatArray:
            limit = settings.outlier * np.median(np.abs(misses)) + np.sqrt(settings.least_noise)
            return np.asarray(1 / (1 + (misses / limit) ** 2) ** 2)

        theta = tuned(start)
        misses = self._fit(inputs[pool], targets[pool], weights[pool], theta, settings)
        if robust and np.mean(misses**2) > 4 * np.mean(weigh(misses) * misses**2):
            weights[pool] = weigh(misses)
            theta = tuned(theta)
            misses = self._fit(inputs[pool], targets[pool], weights[pool], theta, settings)
            weights[:] = weigh(np.r_[misses, self._misses(inputs, targets, len(misses))])
        # Where little is noise, more steps would add little.
        count = int(len(self._alpha) * (settings.steps_per_point + 1e4 * np.exp(theta[-1])))
        if max(count, len(misses)) > len(misses) < len(targets) or weights.min() < 1:
            some = slice(max(count, len(misses)))
            misses = self._fit(inputs[some], targets[some], weights[some], theta, settings)
        misses = np.r_[misses, self._misses(inputs, targets, len(misses))]
        #: Log lengths, then log variances: of the curved, linear and product parts, and the noise.
        self.hyperparameters = theta
        #: [n] the error on each step, had it been left out.
        self.left_out = misses * self._scale

    def across(self, points: FloatArray, codes: FloatArray) -> FloatArray:
        """The mean [n, A] for each point with every action [A, m]. The kernel factorises."""
        if self.constant:
            return np.full((len(points), len(codes)), self._mean)
        size, centres, rates = self._size, self._centres, self._rates
        near = _similarity(points, centres[:, :size], rates[:size], self._alpha.dtype)
        alike = _similarity(codes, centres[:, size:], rates[size:], self._alpha.dtype)
        constant, state, action, products = np.split(self._slopes, [1, 1 + size, 1 + len(rates)])
        total = near @ (alike * self._alpha).T + constant + (points @ state)[:, None]
        total += codes @ action
        if len(products):
            total += points @ products.reshape(size, -1) @ codes.T
        return np.asarray(self._mean + self._scale * total)

    def deviation(self, points: FloatArray, codes: FloatArray) -> FloatArray:
        """The standard deviation [n] of the mean, as a share of the target's."""
        if self.constant:
            return np.zeros(len(points))
        design = self._design(np.hstack([points, codes]))
        unspanned = self._signal - (design[:, : len(self._alpha)] ** 2).sum(axis=1)
        return np.sqrt(((design @ self._root) ** 2).sum(axis=1) + np.maximum(unspanned, 0))

    def _misses(self, inputs: FloatArray, targets: FloatArray, start: int) -> FloatArray:
        means = Means([self], inputs.shape[1])(*np.hsplit(inputs[start:], [self._size]))[:, 0]
        return np.asarray(targets[start:] - (means - self._mean) / self._scale)

    def _design(self, inputs: FloatArray) -> FloatArray:
        """Features [n, f] whose weights have a standard normal prior."""
        curved = _similarity(inputs, self._centres, self._rates, np.float64) @ self._whiten
        return np.hstack([curved, _linear_terms(inputs, self._size) * self._spreads])

    def _fit(
        self,
        inputs: FloatArray,
        targets: FloatArray,
        weights: FloatArray,
        theta: FloatArray,
        settings: ModelSettings,
    ) -> FloatArray:
        """Set the posterior, and give the errors [n] of leaving each step out."""
        from scipy.linalg import lapack

        self._rates, (signal, linear, products, noise) = np.exp(-theta[:-4]), np.exp(theta[-4:])
        pool = inputs[: 3 * settings.inducing // 2]
        similar = _similarity(pool, pool, self._rates, np.float64)
        enough = float(np.clip(0.05 * noise / signal, 1e-7, 0.05))
        factor, order, rank, _ = lapack.dpstrf(similar, tol=enough, lower=True)
        rank = min(rank, settings.inducing)
        chosen = order[:rank] - 1
        self._centres, self._signal = pool[chosen], signal
        self._whiten = np.sqrt(signal) * lapack.dtrtri(np.tril(factor[:rank, :rank]), 1)[0].T
        self._spreads = np.full(_linear_terms(inputs[:1], self._size).shape[1], np.sqrt(products))
        self._spreads[: 1 + inputs.shape[1]] = np.sqrt(linear)
        design = self._design(inputs)
        unspanned = np.maximum(signal - (design[:, :rank] ** 2).sum(axis=1), 0)
        trust = 1 / np.sqrt(noise / weights + unspanned)
        design *= trust[:, None]
        precision = design.T @ design + np.eye(design.shape[1])
        self._root = lapack.dtrtri(np.linalg.cholesky(precision), 1)[0].T
        fitted = self._root @ (self._root.T @ (design.T @ (trust * targets)))
        alpha, exact = self._whiten @ fitted[:rank], similar[np.ix_(chosen, chosen)]
        self._alpha = self._lightest(alpha, exact, settings.least_noise)
        self._slopes = fitted[rank:] * self._spreads
        light = design.astype(np.float32) @ self._root.astype(np.float32)
        leverage = np.einsum("nf,nf->n", light, light)
        return np.asarray((targets - design @ fitted / trust) / np.maximum(1 - leverage, 1e-3))

    def _lightest(
        self, alpha: FloatArray, exact: FloatArray, variance: float
    ) -> NDArray[np.floating[Any]]:
        """The weights in float32, unless rounding then adds more than this variance to the mean.

        A sharp target under long lengths needs huge weights that nearly cancel. ``exact`` is the
        similarity of the centres in float64.
        """
        light = alpha.astype(np.float32)
        rounded = _similarity(self._centres, self._centres, self._rates, np.float32)
        errors = rounded @ light - exact @ alpha
        return light if np.mean(errors**2) <= variance else alpha


class Means:
    """The means [n, t] of several processes at once, for points [n, z] with one action each."""

    def __init__(self, processes: Sequence[GaussianProcess], width: int) -> None:
        self._size = processes[0]._size
        terms = _linear_terms(np.zeros((1, width)), self._size).shape[1]
        self._slopes = np.zeros((terms, len(processes)))
        exponents, alphas = [np.zeros((0, 2 * width + 1))], [np.zeros((0, len(processes)))]
        for column, each in enumerate(processes):
            if not each.constant:
                squares = np.broadcast_to(each._rates**2, each._centres.shape)
                pulls = each._centres * squares
                own = (pulls * each._centres).sum(axis=1, keepdims=True)
                exponents.append(np.hstack([pulls, -squares / 2, -own / 2]))
                alphas.append(np.outer(each._alpha, np.eye(len(processes))[column] * each._scale))
                self._slopes[:, column] = each._slopes * each._scale
            self._slopes[0, column] += each._mean
        dtype = np.result_type(np.float32, *(p._alpha.dtype for p in processes if not p.constant))
        self._exponents = np.vstack(exponents).T.astype(dtype)
        self._alphas = np.vstack(alphas).astype(dtype)

    def __call__(self, points: FloatArray, codes: FloatArray) -> FloatArray:
        inputs = np.concatenate([points, codes], axis=1)
        means = _linear_terms(inputs, self._size) @ self._slopes
        ones = np.ones((len(inputs), 1))
        powers = np.concatenate([inputs, inputs**2, ones], axis=1, dtype=self._alphas.dtype)
        for part in parts(len(inputs), 128):
            exponents = powers[part] @ self._exponents
            similar = np.exp(exponents.clip(-30, 0, out=exponents), out=exponents)
            means[part] += similar @ self._alphas
        return np.asarray(means)


def _similarity(first: FloatArray, second: FloatArray, rates: FloatArray, dtype: Any) -> FloatArray:
    """exp(−½ ‖(x − x′) · rates‖²) for all pairs."""
    first, second = (first * rates).astype(dtype), (second * rates).astype(dtype)
    exponents = first @ second.T
    exponents -= (first * first).sum(axis=1, keepdims=True) / 2
    exponents -= (second * second).sum(axis=1) / 2
    # Smaller results would be subnormal numbers, on which products are very slow.
    return np.asarray(np.exp(np.maximum(exponents, -30, out=exponents), out=exponents))


def _linear_terms(inputs: FloatArray, size: int) -> FloatArray:
    """1, the inputs, and each of the first ``size`` times each of the others unless too many."""
    terms = [np.ones((len(inputs), 1)), inputs]
    if (count := size * (inputs.shape[1] - size)) <= _MOST_PRODUCTS:
        terms.append((inputs[:, :size, None] * inputs[:, None, size:]).reshape(len(inputs), count))
    return np.concatenate(terms, axis=1)


def _tuned(
    inputs: FloatArray,
    size: int,
    targets: FloatArray,
    weights: FloatArray,
    start: FloatArray | None,
    settings: ModelSettings,
) -> FloatArray:
    """Hyperparameters of high posterior density. A weak prior favours long lengths."""
    from scipy.linalg import lapack

    width, terms = inputs.shape[1], _linear_terms(inputs, size)
    linear, products = (part @ part.T for part in np.hsplit(terms, [1 + width]))
    low = np.r_[np.full(width, -2.5), -9, -9, -12, np.log(settings.least_noise)]
    high = np.r_[np.full(width, 5.0), 3, 3, 2, 0.5]
    theta = np.r_[np.full(width, 0.7), -1, -1, -3, -3] if start is None else start
    strides, before = np.full(len(theta), 0.3 if start is None else 0.2), np.zeros(len(theta))
    best = np.inf, theta
    for _ in range(settings.iterations[start is not None]):
        rates, variances = np.exp(-theta[:-4]), np.exp(theta[-4:])
        curved = variances[0] * _similarity(inputs, inputs, rates, np.float64)
        covariance = curved + variances[1] * linear + variances[2] * products
        covariance.flat[:: len(targets) + 1] += variances[3] / weights
        factor = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)[0]
        loss = np.log(factor.diagonal()).sum() + 0.1 * ((theta[:-4] - 1) ** 2).sum()
        inverse = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        inverse = inverse + inverse.T
        inverse.flat[:: len(targets) + 1] /= 2
        alpha = inverse @ targets
        best = min(best, (loss + targets @ alpha / 2, theta), key=lambda pair: pair[0])
        inverse -= np.outer(alpha, alpha)  # twice the slope of the loss in the covariance
        curved *= inverse
        spread = curved.sum(axis=1) @ inputs**2 - (inputs * (curved @ inputs)).sum(axis=0)
        slopes = np.r_[
            spread * rates**2 + 0.2 * (theta[:-4] - 1),
            curved.sum(),
            np.vdot(inverse, linear),
            np.vdot(inverse, products),
            inverse.diagonal() @ (1 / weights),
        ]
        agreement = np.sign(slopes) * before
        strides = np.minimum(strides * np.choose(agreement.astype(int) + 1, (0.5, 1, 1.3)), 1)
        before = np.sign(slopes) * (agreement >= 0)
        theta = (theta - before * strides).clip(low, high)
    return np.asarray(best[1])
