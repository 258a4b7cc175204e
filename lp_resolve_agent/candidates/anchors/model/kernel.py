"""The kernel of a Gaussian process on a state and an action.

It is the sum of three parts: a curved one, which is squared-exponential with a length for each
input; a linear one; and one of the products of state and action. The hyperparameters are one
vector ``theta``, which holds the log lengths and then the logs of the four ``Variances``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from lp_resolve_agent._arrays import FloatArray

#: Smaller similarities would be subnormal numbers, on which products are very slow.
LEAST_EXPONENT = -30
#: The least variance of the noise, as a share of the target's. It is a guard for float32.
LEAST_NOISE = 1e-5
#: With more products of state and action than this, all are left out, which bounds time.
_MOST_PRODUCTS = 96


class Variances(NamedTuple):
    """The prior variance of each part of the kernel, and the variance of the noise."""

    curved: float
    linear: float
    products: float
    noise: float


VARIANCE_COUNT = len(Variances._fields)


def log_lengths_of(theta: FloatArray) -> FloatArray:
    """The log of the length [z + m] of each input."""
    return theta[:-VARIANCE_COUNT]


def rates_of(theta: FloatArray) -> FloatArray:
    """The inverse of the length [z + m] of each input."""
    return np.exp(-log_lengths_of(theta))


def variances_of(theta: FloatArray) -> Variances:
    """The variances whose logs end the hyperparameters ``theta``."""
    return Variances(*np.exp(theta[-VARIANCE_COUNT:]))


def similarity(
    first: FloatArray, second: FloatArray, rates: FloatArray, dtype: DTypeLike
) -> FloatArray:
    """exp(−½ ‖(x − x′) · rates‖²) for each x in ``first`` and each x′ in ``second``."""
    first = (first * rates).astype(dtype)
    second = (second * rates).astype(dtype)
    exponents = first @ second.T
    exponents -= (first * first).sum(axis=1, keepdims=True) / 2
    exponents -= (second * second).sum(axis=1) / 2
    np.maximum(exponents, LEAST_EXPONENT, out=exponents)
    return np.asarray(np.exp(exponents, out=exponents))


def linear_terms(inputs: FloatArray, state_size: int) -> FloatArray:
    """The features of the kernel's last two parts: 1, the inputs, and state times action.

    The first ``state_size`` columns of ``inputs`` [n, z + m] are the state.
    """
    terms = [np.ones((len(inputs), 1)), inputs]
    product_count = state_size * (inputs.shape[1] - state_size)
    if product_count <= _MOST_PRODUCTS:
        products = inputs[:, :state_size, None] * inputs[:, None, state_size:]
        terms.append(products.reshape(len(inputs), product_count))
    return np.concatenate(terms, axis=1)
