"""The nearest-neighbour bootstrap (Lall and Sharma, 1996).

A simulated step borrows the residuals of a real step nearby, which is called its donor.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.candidates.anchors.model.embedded_steps import EmbeddedSteps
from lp_resolve_agent.features import Neighbours

_CANDIDATES = 8  # the nearest steps, of which one becomes the donor
_NEARNESS_BIAS = 1.5  # the power of a uniform draw of the donor's rank; 1 would favour none
_ACTION_SCALE = 1.5  # of an action's code, in the embedding's units
_SHARPEST_SCALE = 5.0  # the stretch of the input that a target depends on most
_TIE_SCALE = 0.15  # of a random coordinate, which chooses among equally near steps
_SEARCH_SLACK = 0.5  # trades the exactness of the search for speed


class Draw(NamedTuple):
    """The real steps that n simulated steps borrow from."""

    candidates: IntArray  # [n, k] the nearest real steps
    donors: IntArray  # [n] one of them


class Bootstrap:
    """Finds the real steps that were taken near a point, with a like action.

    If the hyperparameters ``theta`` of a Gaussian process are given, nearness goes by its lengths.
    An input that its target does not depend on then hardly counts.
    """

    def __init__(self, steps: EmbeddedSteps, theta: FloatArray | None = None) -> None:
        state_size = steps.points.shape[1]
        code_size = steps.codes.shape[1]
        if theta is None:
            self._scales = np.repeat([1, _ACTION_SCALE], [state_size, code_size])
        else:
            log_lengths = theta[: state_size + code_size]
            self._scales = _SHARPEST_SCALE * np.exp(log_lengths.min() - log_lengths)
        # Multiples of the golden ratio are spread evenly over any run of steps.
        ties = np.arange(len(steps)) * (5**0.5 - 1) / 2 % 1
        places = self._places(steps.points, steps.codes, ties)
        self._search = Neighbours(places, slack=_SEARCH_SLACK)

    def nearest(
        self, points: FloatArray, codes: FloatArray, ties: FloatArray | float = 0.5
    ) -> IntArray:
        """The nearest steps [n, k]. ``ties`` in [0, 1] choose among equally near ones."""
        return self._search.nearest(self._places(points, codes, ties), _CANDIDATES)[1]

    def draw(self, points: FloatArray, codes: FloatArray, rng: np.random.Generator) -> Draw:
        """A random donor for each point [n, z] and action [n, m], the nearer steps more often."""
        candidates = self.nearest(points, codes, ties=rng.random(len(points)))
        count, choices = candidates.shape
        ranks = (rng.random(count) ** _NEARNESS_BIAS * choices).astype(np.intp)
        return Draw(candidates, donors=candidates[np.arange(count), ranks])

    def _places(
        self, points: FloatArray, codes: FloatArray, ties: FloatArray | float
    ) -> FloatArray:
        """The coordinates [n, z + m + 1] in which distances are measured."""
        tie_column = np.broadcast_to(_TIE_SCALE * ties, len(points))
        return np.column_stack([np.hstack([points, codes]) * self._scales, tie_column])
