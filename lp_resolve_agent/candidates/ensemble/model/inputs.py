"""How a point and an action are laid out as the inputs of the model's networks."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.networks import Singles, single

#: The control whose inverse tanh stands for that of a bound.
NEAR_BOUND = 0.9995
_STRETCH = 0.5  # the factor on the inverse tanh of a control


def held_inputs(points: Singles, codes: Singles, *, continuous: bool) -> Singles:
    """The inputs for actions that are held for a whole span.

    They are the points, the codes, and the trend and the spread of the codes within the span,
    which a held action does not have. A continuous action also comes stretched, so that it is fine
    near its bounds. Its spread is taken about 0, so that the linear part can fit a quadratic cost.
    """
    no_change = np.zeros_like(codes)
    if not continuous:
        return np.concatenate([points, codes, no_change, no_change], axis=1)
    stretched = _STRETCH * np.arctanh(np.minimum(np.maximum(codes, -NEAR_BOUND), NEAR_BOUND))
    return np.concatenate([points, codes, stretched, no_change, np.square(codes)], axis=1)


def window_inputs(
    points: Singles, mean_codes: FloatArray, changes: FloatArray, *, continuous: bool
) -> Singles:
    """The inputs for real windows, whose codes have ``changes`` [n, 2m]: a trend and a spread."""
    inputs = held_inputs(points, single(mean_codes), continuous=continuous)
    inputs[:, -changes.shape[1] :] += single(changes)
    return inputs


def code_gradient(grad_inputs: Singles, codes: Singles, size: int, *, continuous: bool) -> Singles:
    """The gradient in the codes [n, m], given that in ``held_inputs`` on points of this size."""
    width = codes.shape[1]
    grad_codes = grad_inputs[:, size : size + width]
    if not continuous:
        return grad_codes
    grad_stretched = grad_inputs[:, size + width : size + 2 * width]
    grad_squares = grad_inputs[:, -width:]
    stretch_slopes = _STRETCH / (1 - np.minimum(np.square(codes), NEAR_BOUND**2))
    grad_codes = grad_codes + grad_stretched * stretch_slopes
    grad_codes += 2 * codes * grad_squares
    return grad_codes
