"""Which actions the environment allows at a state that the model has imagined."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from lp_resolve_agent._arrays import BoolArray
from lp_resolve_agent.candidates.ensemble.model.batches import Batch
from lp_resolve_agent.candidates.ensemble.settings import ModelSettings
from lp_resolve_agent.networks import Network, Singles, Soap

_MAX_ODDS = 30  # log-odds are clipped here, against underflow


class MaskClassifier:
    """A network that gives the log-odds that each entry of a mask is true."""

    def __init__(
        self, size: int, entries: int, settings: ModelSettings, rng: np.random.Generator
    ) -> None:
        self._network = Network.random(1, [size, *settings.classifier, entries], rng)
        self._optimiser = Soap(self._network, settings.weight_decay)

    def fit(self, points: Singles, masks: BoolArray, batches: Iterator[Batch]) -> None:
        """Go on from the last fit, with the masks [n, A] that were seen at points [n, z]."""
        for rows, rate in batches:
            odds, tape = self._network.forward(points[rows])
            errors = expit(odds.clip(-_MAX_ODDS, _MAX_ODDS)) - masks[rows]
            self._optimiser.step(tape, errors / rows.size, rate)

    def allowed(self, points: Singles) -> BoolArray:
        """The masks [n, A] at points [n, z]. The likeliest entry is always allowed."""
        odds = self._network(points)[0]
        return np.asarray(odds >= np.minimum(odds.max(axis=1, keepdims=True), 0))
