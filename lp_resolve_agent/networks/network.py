"""A stack of perceptrons of one shape, evaluated together in float32.

In shapes, E is the number of members of the stack and n the number of inputs in a batch.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lp_resolve_agent._arrays import FloatArray

Singles: TypeAlias = NDArray[np.float32]
BEND = 0.5  # the b of the activation, which rounds its corner; 0.3 to 1 fit alike
_INITIAL_SPREAD = 0.8  # of a new layer's weights, times the root of its inputs; a judgement
_INITIAL_OUTPUT_SCALE = 0.01  # shrinks a new network's last layer, so that it gives almost 0


def single(array: Any) -> Singles:
    """The array in float32."""
    return np.asarray(array, dtype=np.float32)


class Tape(NamedTuple):
    """What a forward pass leaves for a backward one."""

    inputs: list[Singles]  # [E, n, ·] of each layer
    slopes: list[Singles]  # [E, n, ·] of the activation after each layer but the last

    @staticmethod
    def joined(tapes: list[Tape]) -> Tape:
        """The tape of one pass over the batches of all these passes."""
        inputs = zip(*(tape.inputs for tape in tapes), strict=True)
        slopes = zip(*(tape.slopes for tape in tapes), strict=True)
        return Tape(
            inputs=[np.concatenate(batches, axis=1) for batches in inputs],
            slopes=[np.concatenate(batches, axis=1) for batches in slopes],
        )


class Network:
    """A stack of E perceptrons. A layer is [E, inputs + 1, outputs], with the bias as its last row.

    The activation is x + √(x² + b²) − b, a smooth ramp (Barron, 2021) that needs no exponential.
    """

    def __init__(self, layers: list[Singles]) -> None:
        self.layers = layers

    @staticmethod
    def random(members: int, sizes: list[int], rng: np.random.Generator) -> Network:
        """A network that gives almost 0 everywhere. ``sizes`` run from inputs to outputs."""
        layers = []
        for inputs, outputs in pairwise(sizes):
            draws = rng.standard_normal((members, inputs + 1, outputs))
            layers.append(single(draws * _INITIAL_SPREAD / np.sqrt(inputs)))
        layers[-1] *= _INITIAL_OUTPUT_SCALE
        return Network(layers)

    def __call__(self, inputs: Singles) -> Singles:
        """Outputs [E, n, ·] for inputs [E, n, ·], or for inputs [n, ·] that all members share."""
        return _affine(self.hidden(inputs), self.layers[-1])

    def hidden(self, inputs: Singles) -> Singles:
        """The last hidden layer [E, n, ·]."""
        activations = inputs
        for layer in self.layers[:-1]:
            activations = _affine(activations, layer)
            _activate(activations)
        return activations

    def from_sums(self, sums: Singles) -> Singles:
        """The outputs, given the sums [E, n, ·] of the first layer, which are overwritten."""
        for layer in self.layers[1:]:
            _activate(sums)
            sums = _affine(sums, layer)
        return sums

    def forward(self, inputs: Singles) -> tuple[Singles, Tape]:
        """The outputs for inputs [E, n, ·], and the tape of the pass."""
        tape = Tape([inputs], [])
        for layer in self.layers[:-1]:
            sums = _affine(tape.inputs[-1], layer)
            roots = _root(sums)
            sums += roots
            slopes = np.divide(sums, roots, out=roots)  # (x + root) / root, in the roots' memory
            tape.slopes.append(slopes)
            sums -= BEND
            tape.inputs.append(sums)
        return _affine(tape.inputs[-1], self.layers[-1]), tape

    def backward(self, tape: Tape, gradient: Singles) -> Singles:
        """The gradient in the inputs [E, n, ·], given the ``gradient`` in the outputs."""
        for layer, slopes in zip(reversed(self.layers[1:]), reversed(tape.slopes), strict=True):
            gradient = _input_gradient(gradient, layer)
            gradient *= slopes
        return _input_gradient(gradient, self.layers[0])

    def gradients(self, tape: Tape, gradient: Singles) -> list[Singles]:
        """The gradient in each layer's weights, given the ``gradient`` in the outputs."""
        last_to_first = []
        ones = np.ones((1, gradient.shape[1]), dtype=np.float32)
        for depth in reversed(range(len(self.layers))):
            in_weights = tape.inputs[depth].transpose(0, 2, 1) @ gradient
            in_biases = ones @ gradient
            last_to_first.append(np.concatenate([in_weights, in_biases], axis=1))
            if depth > 0:
                gradient = _input_gradient(gradient, self.layers[depth])
                gradient *= tape.slopes[depth - 1]
        return last_to_first[::-1]

    def map_inputs(self, change: FloatArray) -> None:
        """Rewrite the first layer for new inputs x, where [x, 1] @ ``change`` are the old ones."""
        first = self.layers[0]
        self.layers[0] = single(change @ first[:, :-1])
        self.layers[0][:, -1] += first[:, -1]

    def map_outputs(self, factors: Any, shifts: Any) -> None:
        """Rewrite the last layer to give outputs · factors + shifts (van Hasselt et al., 2016)."""
        self.layers[-1] *= single(factors)
        self.layers[-1][:, -1] += single(shifts)

    def copy(self) -> Network:
        """A network that later training leaves as it is."""
        return Network([layer.copy() for layer in self.layers])

    def save(self) -> dict[str, Any]:
        """The layers, by their numbers."""
        return {str(depth): layer for depth, layer in enumerate(self.layers)}

    @staticmethod
    def restore(saved: dict[str, Any], inputs: int, outputs: int) -> Network:
        """The network that ``save`` described. Its layers must fit each other and these sizes."""
        layers = [np.array(saved[str(depth)], dtype=np.float32) for depth in range(len(saved))]
        members = len(layers[0])
        sizes = [inputs, *(layer.shape[-1] for layer in layers[:-1]), outputs]
        shapes = [(members, before + 1, after) for before, after in pairwise(sizes)]
        fitting = [layer.shape for layer in layers] == shapes
        if not fitting or not all(np.isfinite(layer).all() for layer in layers):
            raise ValueError("a stored network has layers that do not fit, or are not finite")
        return Network(layers)


def _affine(inputs: Singles, layer: Singles) -> Singles:
    """The sums [E, n, ·] that a layer makes of its inputs, before the activation."""
    sums: Singles = inputs @ layer[:, :-1]
    sums += layer[:, -1:]
    return sums


def _activate(sums: Singles) -> None:
    """Apply the activation in place."""
    sums += _root(sums)
    sums -= BEND


def _root(sums: Singles) -> Singles:
    """√(x² + b²) for each sum x."""
    squares: Singles = np.square(sums)
    squares += BEND**2
    return np.sqrt(squares, out=squares)


def _input_gradient(gradient: Singles, layer: Singles) -> Singles:
    """The gradient in a layer's inputs, given the ``gradient`` in its sums."""
    weights = layer[:, :-1].transpose(0, 2, 1)
    if weights.shape[1] == 1:  # With one output, the matrix product is a plain one.
        return single(gradient * weights)
    return single(gradient @ weights)
