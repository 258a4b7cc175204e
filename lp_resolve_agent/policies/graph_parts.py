"""The ONNX forms of what several policies are made of: embeddings, searches and networks."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.features import FARTHEST_POINT, Embedding, Neighbours
from lp_resolve_agent.networks import BEND, Network
from lp_resolve_agent.policies.graph import Tensor

LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


def embedded(embedding: Embedding, observations: Tensor) -> Tensor:
    """The points [n, z] that an embedding gives for observations [n, o]."""
    frequencies = embedding.frequencies
    angles = np.flatnonzero(frequencies)
    encoded = observations
    if len(angles):
        phases = observations * frequencies
        cosines = (phases + np.pi / 2)("Sin")  # Some runtimes have no cosine in float64.
        sines = phases.columns(angles)("Sin")
        with_cosines = observations.graph.apply("Where", frequencies != 0, cosines, observations)
        encoded = with_cosines("Concat", sines, axis=1)
    return ((encoded - embedding.centre) @ embedding.matrix).clip(-FARTHEST_POINT, FARTHEST_POINT)


def nearest_points(search: Neighbours, queries: Tensor, count: int) -> Tensor:
    """The indices [n, k] of up to ``count`` of the search's points, the nearest first."""
    centre = search.points.mean(axis=0)
    points = search.points - centre
    nearness = (queries - centre) @ points.T - np.square(points).sum(axis=1) / 2
    return nearness("TopK", [min(count, len(points))], outputs=2)


def network_outputs(network: Network, first_sums: Tensor) -> Tensor:
    """The outputs of a network of one member, given the sums of its first layer."""
    sums = first_sums
    for (weights,) in network.layers[1:]:
        roots = (sums * sums + np.float32(BEND**2))("Sqrt")
        hidden = sums + roots - np.float32(BEND)
        sums = hidden @ weights[:-1] + weights[-1]
    return sums


def rounded_to_float32(values: FloatArray) -> FloatArray:
    """What is left of numbers that pass through float32."""
    return values.clip(-LARGEST_FLOAT32, LARGEST_FLOAT32).astype(np.float32).astype(float)
