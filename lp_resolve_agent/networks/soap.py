"""SOAP: Adam in the eigenvectors of each layer's gradients (Vyas and others, 2024)."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent.networks.network import Network, Singles, Tape

_MEAN_DECAY = 0.9  # of the running mean of gradients: Adam's β₁
_SQUARE_DECAY = 0.99  # of the running means of their squares and products: Adam's β₂
_STEPS_PER_MOMENT = 4  # one gradient in so many shapes the eigenvectors, which saves time
_WARM_UP_STEPS = 16  # before this step, every gradient shapes them
_STEPS_PER_ROTATION = 64  # between two updates of the eigenvectors, which cost as much as six steps
_EARLY_ROTATIONS = (4, 16, 32)  # the steps at which the eigenvectors are also updated
_EPSILON = 1e-12  # is added to the size of a gradient, as in Adam


class Soap:
    """Trains one network in place. A step shrinks the weights by ``decay`` times its rate."""

    def __init__(self, network: Network, decay: float = 0.0) -> None:
        self.network = network
        self.decay = decay
        self._states: list[_LayerState] = []

    def step(self, tape: Tape, gradient: Singles, rate: float) -> None:
        """Take one step downhill, given the ``gradient`` [E, n, ·] in the outputs of a pass."""
        layers = self.network.layers
        if [state.shape for state in self._states] != [layer.shape for layer in layers]:
            # The network is new or resized.
            self._states = [_LayerState(layer) for layer in layers]
        gradients = self.network.gradients(tape, gradient)
        for layer, state, layer_gradient in zip(layers, self._states, gradients, strict=True):
            if self.decay:
                layer *= 1 - rate * self.decay
            layer -= state.step(layer_gradient, rate)


class _LayerState:
    """What the optimiser remembers of one layer's gradients G [E, inputs + 1, outputs]."""

    def __init__(self, layer: Singles) -> None:
        self.shape = layer.shape
        members, inputs, outputs = layer.shape
        self._steps = 0
        # Running sums of G Gᵀ and of Gᵀ G, and their eigenvectors.
        self._input_moment = np.zeros((members, inputs, inputs), dtype=np.float32)
        self._output_moment = np.zeros((members, outputs, outputs), dtype=np.float32)
        self._input_axes = np.tile(np.eye(inputs, dtype=np.float32), (members, 1, 1))
        self._output_axes = np.tile(np.eye(outputs, dtype=np.float32), (members, 1, 1))
        # Adam's running sums of G and of its squares, in the coordinates of those eigenvectors.
        self._sum = np.zeros_like(layer)
        self._squares = np.zeros_like(layer)

    def step(self, gradient: Singles, rate: float) -> Singles:
        """Take in one gradient, and return what to subtract from the layer."""
        self._steps += 1
        if self._steps % _STEPS_PER_MOMENT == 0 or self._steps < _WARM_UP_STEPS:
            self._update_moments(gradient)
        if self._steps % _STEPS_PER_ROTATION == 0 or self._steps in _EARLY_ROTATIONS:
            self._update_axes()
        rotated = _transposed(self._input_axes) @ gradient @ self._output_axes
        change = self._adam(rotated, rate)
        return np.asarray(self._input_axes @ change @ _transposed(self._output_axes))

    def _update_moments(self, gradient: Singles) -> None:
        decay = _SQUARE_DECAY**_STEPS_PER_MOMENT
        self._input_moment *= decay
        self._input_moment += gradient @ _transposed(gradient)
        self._output_moment *= decay
        self._output_moment += _transposed(gradient) @ gradient

    def _update_axes(self) -> None:
        """Find the eigenvectors again, and carry Adam's sums over into their coordinates."""
        _, input_axes = np.linalg.eigh(self._input_moment)
        _, output_axes = np.linalg.eigh(self._output_moment)
        input_turn = _transposed(self._input_axes) @ input_axes
        output_turn = _transposed(self._output_axes) @ output_axes
        self._sum = _transposed(input_turn) @ self._sum @ output_turn
        self._squares = (
            _transposed(input_turn * input_turn) @ self._squares @ (output_turn * output_turn)
        )
        self._input_axes = input_axes
        self._output_axes = output_axes

    def _adam(self, gradient: Singles, rate: float) -> Singles:
        """Adam's change for a rotated gradient, whose memory is reused for every stage."""
        self._sum *= _MEAN_DECAY
        self._sum += gradient

        squares = np.multiply(gradient, gradient, out=gradient)
        squares += _EPSILON**2  # This also keeps out subnormal numbers, which are slow.
        self._squares *= _SQUARE_DECAY
        self._squares += squares

        sizes = np.sqrt(self._squares, out=squares)
        change: Singles = np.divide(self._sum, sizes, out=sizes)
        # The factors turn both running sums into means.
        squares_summed = (1 - _SQUARE_DECAY**self._steps) / (1 - _SQUARE_DECAY)
        change *= rate * (1 - _MEAN_DECAY) * squares_summed**0.5
        return change


def _transposed(stack: Singles) -> Singles:
    """The transpose of each matrix in a stack [E, ·, ·]."""
    return stack.transpose(0, 2, 1)
