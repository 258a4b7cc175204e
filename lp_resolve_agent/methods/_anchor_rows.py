"""The rows of the LP of interpolating features: anchors × actions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.features._neighbours import Neighbours
from lp_resolve_agent.methods._anchor_model import Model, parts

_CHUNK = 4096  # rows estimated at once
SCAT = 0.5


@dataclass(frozen=True)
class Rows:
    """The estimates for S anchors and A actions."""

    successors: sparse.csr_array  # [S·A, S] expected features after the step
    rewards: FloatArray  # [S, A]
    novelty: FloatArray  # [S, A] how far the step is from those taken
    doubt: FloatArray  # [S, A] the scatter of the successor, as a share of the anchors' spacing


def estimate_rows(model: Model, anchors: Neighbours, actions: int) -> Rows:
    """Forecast every action at every anchor, and spread each successor over the anchors."""
    chunks = parts(len(anchors.points), max(1, _CHUNK // actions))
    made = [_rows_at(model, anchors, anchors.points[chunk]) for chunk in chunks]
    return Rows(
        sparse.csr_array(sparse.vstack([rows.successors for rows in made], format="csr")),
        np.vstack([rows.rewards for rows in made]),
        np.vstack([rows.novelty for rows in made]),
        np.vstack([rows.doubt for rows in made]),
    )


def _rows_at(model: Model, anchors: Neighbours, points: FloatArray) -> Rows:
    forecast = model.forecast(points)
    shape = forecast.rewards.shape
    reached = forecast.reached.reshape(-1, points.shape[1])
    scatter = forecast.scatter.reshape(len(reached), -1, points.shape[1])
    weights, indices, gaps = anchors.interpolate(reached)
    # Interpolation scatters a successor too. Only noise that is wider than that needs its draws.
    blur = (weights * ((anchors.points[indices] - reached[:, None]) ** 2).sum(axis=2)).sum(axis=1)
    doubt = np.sqrt((scatter**2).sum(axis=2).mean(axis=1) / (blur + 1e-24))
    noisy = doubt > SCAT
    rows = np.flatnonzero(~noisy)
    weights, indices = weights[rows], indices[rows]
    if noisy.any():
        draws = scatter.shape[1]
        drawn = (reached[noisy, None] + scatter[noisy]).reshape(-1, points.shape[1])
        more_weights, more_indices, _ = anchors.interpolate(drawn)
        rows = np.append(rows, np.repeat(np.flatnonzero(noisy), draws))
        weights, indices = (
            np.vstack([weights, more_weights / draws]),
            np.vstack([indices, more_indices]),
        )
    weights *= 1 - forecast.ends.ravel()[rows, None]
    successors = sparse.csr_array(
        (weights.ravel(), (np.repeat(rows, indices.shape[1]), indices.ravel())),
        shape=(len(reached), len(anchors.points)),
    )
    novelty = forecast.radius[:, None] + gaps.reshape(shape)
    return Rows(successors, forecast.rewards, novelty, np.minimum(doubt, 1).reshape(shape))
