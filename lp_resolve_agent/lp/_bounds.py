"""Sample sizes and confidence radii of the published analysis. They assume values in [0, 1]."""

import math

from lp_resolve_agent.errors import InvalidValueError


def confidence_radius(samples: int, failure: float) -> float:
    """Hoeffding's bound on the error of a mean of ``samples`` values in [0, 1]."""
    _check(failure, samples=samples)
    return math.sqrt(math.log(2 / failure) / (2 * samples))


def identification_samples(rows: int, weights: int, gap: float, failure: float) -> int:
    """The samples of each row after which the basis is right, except with chance ``failure``.

    The optimal basis must be unique and not degenerate. ``gap`` is the margin min(η, Δ / 2C), where
    Δ separates that basis from the others, and η and C measure the LP's stability under errors in
    its matrix. It is smaller than Δ, and rarely known.
    """
    _check(failure, rows=rows, weights=weights, gap=gap)
    return math.ceil(math.log(2 * weights * rows / failure) / (2 * gap**2))


def rows_to_draw(accuracy: float, failure: float) -> int:
    """(1/ε) log(1/ε) log(1/δ): the order of the rows to draw. The theory omits the constant."""
    _check(failure, accuracy=accuracy)
    return max(1, math.ceil(math.log(1 / accuracy) * math.log(1 / failure) / accuracy))


def _check(failure: float, **sizes: float) -> None:
    """Require ``failure`` to be a chance, and each of the named sizes to be positive."""
    if not 0 < failure < 1:
        raise InvalidValueError(f"failure is a chance strictly between 0 and 1, not {failure!r}.")
    for name, size in sizes.items():
        if not 0 < size < math.inf:
            raise InvalidValueError(f"{name} must be a positive number, not {size!r}.")
