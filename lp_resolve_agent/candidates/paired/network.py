"""Q(s, a) in two stages: from a row to where it leads on average, and from there to its worth."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.candidates.paired.settings import PairedSettings
from lp_resolve_agent.networks import Network, Singles, Soap, single

_WIDTH_PER_COORDINATE = 4  # of a hidden layer, within the bounds of the settings
# A new network gives almost 0 everywhere, so the second stage would at first see nothing. The
# first stage's extra outputs therefore start out this much larger.
_EXTRA_OUTPUT_GAIN = 30


class TwoStages:
    """A network whose first stage learns the mean next state, and whose second stage values it.

    That mean plays the part of a post-decision state (Powell, 2011). Moves are far less noisy than
    returns, so the network soon knows which rows lead to the same place, and pools their returns.
    One extra number for each head passes between the stages, for what that place does not tell.

    The inputs are the ``dimension`` coordinates of a state, and then an action's code.
    """

    def __init__(
        self,
        dimension: int,
        code_width: int,
        heads: int,
        settings: PairedSettings,
        rng: np.random.Generator,
    ) -> None:
        self._dimension = dimension
        width = _WIDTH_PER_COORDINATE * dimension
        width = int(np.clip(width, settings.min_width, settings.max_width))
        between = dimension + heads
        self._first = Network.random(1, [dimension + code_width, width, width, between], rng)
        self._first.layers[-1][..., dimension:] *= _EXTRA_OUTPUT_GAIN
        self.second = Network.random(1, [between, width, width, heads], rng)
        self._first_optimiser = Soap(self._first)
        self._second_optimiser = Soap(self.second)

    def merged(self) -> Network:
        """A copy of both stages as one network, from a row's inputs to the heads."""
        *hidden_layers, output_layer = self._first.copy().layers
        second = self.second.copy()
        second.map_inputs(output_layer[0].astype(float))
        return Network([*hidden_layers, *second.layers])

    def mean_next_states(self, inputs: Singles) -> Singles:
        """The first stage's predictions [n, o] for the inputs [n, ·] of some rows."""
        return single(self._first(inputs)[0, :, : self._dimension])

    def rescale(self, factors: FloatArray, shifts: FloatArray) -> None:
        """Change the units of states, and keep the function as it is.

        From now on it takes and gives states x, such that factors · x + shifts are the old ones.
        """
        for stage in (self._first, self.second):
            input_layer = stage.layers[0][0]
            input_layer[-1] += shifts @ input_layer[: self._dimension]
            input_layer[: self._dimension] *= factors[:, None]
        extra_outputs = (0, self._first.layers[-1].shape[-1] - self._dimension)
        self._first.map_outputs(
            np.pad(1 / factors, extra_outputs, constant_values=1),
            np.pad(-shifts / factors, extra_outputs),
        )

    def rescale_codes(self, places: IntArray, factors: FloatArray, shifts: FloatArray) -> None:
        """Change the units of some entries of an action's code, as ``rescale`` does for states."""
        input_layer = self._first.layers[0][0]
        rows = self._dimension + places
        input_layer[-1] += shifts @ input_layer[rows]
        input_layer[rows] *= factors[:, None]

    def step(
        self,
        inputs: Singles,
        loss_gradient: Callable[[Singles], Singles],
        rate: float,
        decay: float,
    ) -> None:
        """Train both stages on one batch of inputs [n, ·], with this weight ``decay``.

        ``loss_gradient`` maps the outputs [n, o + H], which are the mean next states and then the
        heads, to the gradient of the loss in them.
        """
        dimension = self._dimension
        between, first_tape = self._first.forward(inputs[None])
        heads, second_tape = self.second.forward(between)
        gradient = loss_gradient(np.hstack([between[0, :, :dimension], heads[0]]))[None]
        head_gradient = gradient[..., dimension:]
        between_gradient = self.second.backward(second_tape, head_gradient)
        between_gradient[..., :dimension] += gradient[..., :dimension]

        self._first_optimiser.decay = decay
        self._first_optimiser.step(first_tape, between_gradient, rate)
        self._second_optimiser.decay = decay
        self._second_optimiser.step(second_tape, head_gradient, rate)
