"""Which real steps the networks learn from, and the arrays in which they see them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Steps
from lp_resolve_agent.candidates.ensemble.model.inputs import window_inputs
from lp_resolve_agent.candidates.ensemble.model.scales import SignalScales
from lp_resolve_agent.candidates.ensemble.model.windows import Windows
from lp_resolve_agent.features import Embedding, encode_angles
from lp_resolve_agent.networks import Singles, single

_MAX_NUMBERS = 3_000_000  # in the observations of all steps; bounds memory
_BLOCK = 500  # steps that are kept or left out together
_MIN_EPISODES = 6  # that show what is usual
_FARTHEST = 4.0  # in ranges of a usual episode; tuned on the inventory


class TrainingSet(NamedTuple):
    """n steps of the model's span, in the model's coordinates and units."""

    points: Singles  # [n, z] where they began
    codes: FloatArray  # [n, m] the mean of their actions' codes
    inputs: Singles  # [n, ·] of the networks
    before: FloatArray  # [n, z] the observations with their angles encoded, but not whitened
    after: FloatArray  # [n, z] the next observations, likewise
    signals: Singles  # [n, 1 + C]
    ended: BoolArray  # [n]
    ongoing: IntArray  # the rows that did not end an episode; all rows, if every one did

    @property
    def rewards(self) -> Singles:
        """[n] the first of the signals."""
        return self.signals[:, 0]


def training_set(
    joined: Windows, embedding: Embedding, scales: SignalScales, *, continuous: bool
) -> TrainingSet:
    """The arrays for these windows, whose signals are already centred."""
    steps = joined.steps
    points = single(embedding(steps.observations))
    before = encode_angles(steps.observations, embedding.frequencies)
    if steps.terminated.all():  # Nothing is known of moves, so the model learns to stand still.
        after = before
        ongoing = np.arange(len(steps))
    else:
        after = encode_angles(steps.next_observations, embedding.frequencies)
        ongoing = np.flatnonzero(~steps.terminated)
    return TrainingSet(
        points=points,
        codes=joined.codes,
        inputs=window_inputs(points, joined.codes, joined.changes, continuous=continuous),
        before=before,
        after=after,
        signals=scales.to_model(steps),
        ended=steps.terminated,
        ongoing=ongoing,
    )


def useful_rows(steps: Steps) -> IntArray:
    """The places of as many steps as memory allows, less poor ones far from usual episodes.

    Random orders can fill a store a thousand times over, and would then set every scale.
    """
    rows = _within_memory(steps)
    steps = steps[rows]
    later = steps[len(steps) // 2 :]
    starts = np.flatnonzero(later.first)
    if len(starts) < _MIN_EPISODES:
        return rows
    # Three in four of the later episodes keep above ``low``, and as many keep below ``high``.
    low = np.quantile(np.minimum.reduceat(later.observations, starts), 0.25, axis=0)
    high = np.quantile(np.maximum.reduceat(later.observations, starts), 0.75, axis=0)
    radii = np.where(high > low, _FARTHEST * (high - low), np.inf)
    near = (np.abs(steps.observations - (low + high) / 2) <= radii).all(axis=1)
    useful = near | (steps.rewards >= np.median(later.rewards))
    # With every ending gone, a policy would forget what to avoid.
    if useful.all() or (steps.terminated & ~useful).any():
        return rows
    return np.asarray(rows[useful])


def _within_memory(steps: Steps) -> IntArray:
    """The places of all steps if they fit, or else of evenly spaced blocks, the newest included."""
    rows = np.arange(len(steps))
    max_blocks = max(_MAX_NUMBERS // steps.observations.shape[1] // _BLOCK, 1)
    blocks = math.ceil(len(steps) / _BLOCK)
    if blocks <= max_blocks:
        return rows
    chosen = blocks - 1 - np.linspace(0, blocks - 1, max_blocks).astype(np.intp)
    return rows[np.isin(rows // _BLOCK, chosen)]
