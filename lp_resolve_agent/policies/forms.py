"""The saved forms of what several policies are made of. ``base/saved.py`` explains forms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lp_resolve_agent.base import Saved
from lp_resolve_agent.base.saved import Sizes
from lp_resolve_agent.features import Embedding
from lp_resolve_agent.networks import Network
from lp_resolve_agent.spaces import ActionSet


class ActionSetForm:
    """Saves nothing, since whoever reads a policy knows the task."""

    def write(self, value: ActionSet) -> Saved:
        return {}

    def read(self, saved: Saved, sizes: Sizes) -> ActionSet:
        return sizes.task.actions


@dataclass(frozen=True)
class EmbeddingForm:
    """An ``Embedding``. It settles e, the coordinates once each angle is put on a circle."""

    key: str
    axes: str  # the letter of the coordinates of its points

    def write(self, value: Embedding) -> Saved:
        arrays = {
            "frequencies": value.frequencies,
            "centre": value.centre,
            "matrix": value.matrix,
            "inverse": value.inverse,
        }
        return {self.key: arrays}

    def read(self, saved: Saved, sizes: Sizes) -> Embedding:
        arrays = saved[self.key]
        frequencies = sizes.checked(arrays, "frequencies", "o")
        sizes.learn("e", len(frequencies) + int(np.count_nonzero(frequencies)))
        return Embedding(
            frequencies,
            sizes.checked(arrays, "centre", "e"),
            sizes.checked(arrays, "matrix", f"e {self.axes}"),
            sizes.checked(arrays, "inverse", f"{self.axes} e"),
        )


@dataclass(frozen=True)
class NetworkForm:
    """A ``Network`` with so many inputs and outputs, each written like an axis of a shape."""

    key: str
    inputs: str
    outputs: str

    def write(self, value: Network) -> Saved:
        return {self.key: value.save()}

    def read(self, saved: Saved, sizes: Sizes) -> Network:
        layers = saved[self.key]
        last_layer = layers[str(len(layers) - 1)]
        sizes.learn(self.outputs, np.shape(last_layer)[-1])
        return Network.restore(layers, sizes.length(self.inputs), sizes.length(self.outputs))
