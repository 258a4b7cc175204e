import numpy as np
import pytest
from scipy.spatial.distance import cdist

from lp_resolve_agent.features import Neighbours, spread_out


@pytest.mark.parametrize("size", [1, 2, 4])
def test_interpolation_weights_are_a_distribution_centred_near_the_query(size):
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (2000, size))
    queries = rng.uniform(-0.5, 0.5, (300, size))
    weights, near = Neighbours(points).interpolate(queries)
    assert weights.min() >= 0
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    miss = np.linalg.norm((weights[..., None] * points[near]).sum(axis=1) - queries, axis=1)
    plain = np.linalg.norm(points[near].mean(axis=1) - queries, axis=1)
    assert np.median(miss) < 0.15 * np.median(plain)


def test_a_point_stands_for_itself():
    points = np.random.default_rng(0).normal(size=(50, 3))
    weights, near = Neighbours(points).interpolate(points)
    np.testing.assert_allclose(weights[:, 0], 1)
    assert near[:, 0].tolist() == list(range(50))


@pytest.mark.parametrize("points", [np.zeros((1, 2)), np.zeros((9, 2)), np.eye(2)])
def test_few_or_equal_points_and_far_queries_give_finite_weights(points):
    weights, _ = Neighbours(points).interpolate(np.array([[0.0, 0], [1e6, -1e6]]))
    np.testing.assert_allclose(weights.sum(axis=1), 1)


def test_an_even_subset_ignores_a_crowd():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.uniform(-2, 2, (500, 2)), rng.normal(0, 0.01, (10_000, 2))])
    chosen = spread_out(points, 200, rng)
    assert len(chosen) == 200 and (chosen >= 500).sum() < 10
    assert cdist(points, points[chosen]).min(axis=1).max() < 0.6


def test_a_bonus_of_one_halves_the_spacing():
    rng = np.random.default_rng(0)
    points = rng.uniform(-2, 2, (40_000, 2))
    favoured = points[:, 0] > 0
    chosen = spread_out(points, 1000, rng, favoured.astype(float))
    assert favoured[chosen].mean() == pytest.approx(4 / 5, abs=0.05)


def test_an_even_subset_has_no_point_twice():
    points = np.repeat(np.eye(3), 100, axis=0)
    assert len(spread_out(points, 50, np.random.default_rng(0))) == 3
