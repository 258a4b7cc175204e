"""A generator for ``step_batch`` that gives each row of a batch the noise of its own key."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partialmethod
from typing import Any, TypeAlias

import numpy as np

from lp_resolve_agent.sampling.snapshots._noise import SYNCHRONISED, Jumping, Noise, stream_state

#: For each draw of a step, the axis of the drawn array along which the batch's rows lie.
Layout: TypeAlias = tuple[int, ...]

#: Distributions that are drawn entry by entry, and how many parameters come before ``size``.
_ENTRYWISE = {
    **dict.fromkeys(("random", "standard_normal", "standard_exponential"), 0),
    **dict.fromkeys(("poisson", "exponential", "geometric", "weibull", "standard_gamma"), 1),
    **dict.fromkeys(("normal", "lognormal", "uniform", "integers", "gamma", "beta"), 2),
    **dict.fromkeys(("binomial", "negative_binomial", "laplace", "logistic", "gumbel"), 2),
    "triangular": 3,
}


def _is_array(parameter: Any) -> bool:
    """Whether a parameter has axes. ``np.ndim`` alone would say so of the type ``np.int64``."""
    return not isinstance(parameter, type) and np.ndim(parameter) > 0


class RowNoise(Jumping):
    """Row i of each draw is what a single step with ``keys[i]`` would have drawn.

    Without a ``layout``, the batch must have one row, and ``axes`` finds the layout out. A draw
    that does not fit the layout comes from the generator of ``noise``: it has the right
    distribution, but follows no key.

    Attributes:
        axes: The layout of the draws that have followed the keys so far.
    """

    def __init__(self, noise: Noise, keys: Sequence[int], layout: Layout | None) -> None:
        super().__init__(noise.generator.bit_generator)
        self._keys = np.asarray(keys)
        self._layout = layout
        self._drawn: list[str] = []  # the distributions drawn from so far
        self._drawer = np.random.Generator(np.random.PCG64(0))  # set to each row's stream in turn
        self._follows_keys = True
        self.axes: Layout = ()

    def stop_jumping(self) -> None:
        self._follows_keys = False

    def _row_axis(self, shape: tuple[int, ...]) -> int | None:
        """The axis that has the rows in the next draw, or None if a draw of this shape has none."""
        turn = len(self.axes)
        possible = range(len(shape)) if self._layout is None else self._layout[turn : turn + 1]
        for axis in possible:
            if shape[axis : axis + 1] == self._keys.shape:
                return axis
        return None

    def _draw(self, name: str, /, *given: Any, **named: Any) -> Any:
        """What the generator's method of this name returns, by the rows' keys if that can be."""
        size_position = _ENTRYWISE[name]
        parameters: dict[Any, Any] = dict(enumerate(given)) | named  # by position or by name
        size = parameters.pop(size_position if size_position in parameters else "size", None)
        arrays = {slot: value for slot, value in parameters.items() if _is_array(value)}
        if size is None:
            shape = np.broadcast_shapes(*map(np.shape, arrays.values()))
        else:
            shape = np.broadcast_shapes(size)
        axis = self._row_axis(shape)
        is_unusual = "out" in named or len(given) > size_position + 1 or not self._follows_keys
        if axis is None or is_unusual or len(self._drawn) >= SYNCHRONISED:
            return getattr(np.random.Generator, name)(self, *given, **named)

        self.axes += (axis,)
        by_row = {
            slot: np.moveaxis(np.broadcast_to(array, shape), axis, 0)
            for slot, array in arrays.items()
        }
        positional = list(given[:size_position])
        keywords = {slot: value for slot, value in parameters.items() if isinstance(slot, str)}
        row_shape = shape[:axis] + shape[axis + 1 :]
        keywords["size"] = row_shape or None
        rows = self._draw_rows(name, positional, keywords, by_row)
        self._drawn.append(name)
        return np.moveaxis(rows, 0, axis)

    def _draw_rows(
        self, name: str, positional: list[Any], keywords: dict[str, Any], by_row: dict[Any, Any]
    ) -> np.ndarray:
        """One draw for each row, on the stream of its key, as an array [rows, ...].

        ``by_row`` has the parameters that are arrays [rows, ...], by position or by name. Rows with
        equal keys are drawn once, unless their parameters may differ.
        """
        if any(array.strides[0] for array in by_row.values()):
            keys = self._keys
            draw_of_row = np.arange(len(keys))
        else:
            keys, draw_of_row = np.unique(self._keys, return_inverse=True)
        method = getattr(np.random.Generator, name)
        bits = self._drawer.bit_generator
        draws = []
        for row, key in enumerate(keys.tolist()):
            for slot, array in by_row.items():
                if isinstance(slot, int):
                    positional[slot] = array[row]
                else:
                    keywords[slot] = array[row]
            bits.state = stream_state(key, name, self._drawn)
            draws.append(method(self._drawer, *positional, **keywords))
        return np.array(draws, keywords.get("dtype"))[draw_of_row]


for _name in _ENTRYWISE:
    setattr(RowNoise, _name, partialmethod(RowNoise._draw, _name))
