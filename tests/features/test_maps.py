"""One contract for all feature maps, and each against its formula."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator

from lp_resolve_agent import LimitError
from lp_resolve_agent.features import RBF, Fourier, Lattice, OneHot, Polynomial, TileCoding
from lp_resolve_agent.features._map import UserFeatures
from lp_resolve_agent.features._neighbours import Nearest

LOW = np.array([-2.0, 10.0])
HIGH = np.array([2.0, 13.0])
POINTS = np.random.default_rng(0).uniform(LOW, HIGH, (50, 2))
UNIT = (POINTS - LOW) / (HIGH - LOW)
LOCAL = [RBF(3, 0.01, normalize=True), TileCoding(3, 4), OneHot(), Lattice((3, 4))]
MAPS = pytest.mark.parametrize("settings", [RBF(), Polynomial(3), Fourier(2), *LOCAL], ids=repr)


def table(settings, points=POINTS, low=LOW, high=HIGH):
    features = settings.fit(low, high)(points)
    return features.toarray() if sparse.issparse(features) else features


@MAPS
def test_each_observation_gets_a_finite_row_whatever_the_batch(settings):
    size = settings.fit(LOW, HIGH).size
    points = np.vstack([POINTS, LOW, HIGH, LOW - 100, HIGH + 100])
    features = table(settings, points)
    assert features.shape == (len(points), size) and np.isfinite(features).all()
    np.testing.assert_allclose(table(settings, points[3:4]), features[3:4], atol=1e-14)
    assert table(settings, points[:0]).shape == (0, size)


@MAPS
def test_a_constant_coordinate_adds_nothing(settings):
    settings = Lattice(3) if isinstance(settings, Lattice) else settings
    points = np.column_stack([POINTS, np.full(len(POINTS), 7)])
    np.testing.assert_allclose(
        table(settings, points, [*LOW, 7], [*HIGH, 7]), table(settings), atol=1e-14
    )


@MAPS
def test_its_own_bounds_come_first(settings):
    bounded = replace(settings, low=LOW, high=HIGH)
    np.testing.assert_equal(table(bounded, POINTS, [-np.inf] * 2, [np.inf] * 2), table(settings))
    with pytest.raises(ValueError, match="Pass low= and high="):
        settings.fit(LOW, [np.inf, 13])


@MAPS
def test_bad_observations_are_refused(settings):
    for points in (POINTS[0], POINTS[:, :1], [[0, np.nan]]):
        with pytest.raises(ValueError, match=r"finite observations as \[m, 2\]"):
            table(settings, points)


@pytest.mark.parametrize("settings", [RBF(), Polynomial(9), Fourier(), TileCoding(), OneHot()])
def test_too_many_features_are_refused(settings):
    with pytest.raises(LimitError, match="features=None"):
        settings.fit(np.zeros(40), np.ones(40))


def test_a_lattice_of_too_many_coordinates_is_refused():
    with pytest.raises(LimitError, match="corners"):
        Lattice(2).fit(np.zeros(11), np.ones(11))


@pytest.mark.parametrize("settings", LOCAL, ids=repr)
def test_local_features_are_weights(settings):
    features = table(settings, np.vstack([POINTS, LOW - 1, HIGH + 1]))
    assert features.min() >= 0
    np.testing.assert_allclose(features.sum(axis=1), 1)


def test_smooth_features_follow_their_formulas():
    x, y = UNIT.T
    bumps = [np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.09) for a in (0, 1) for b in (0, 0.5, 1)]
    np.testing.assert_allclose(table(RBF((2, 3), 0.3)).T, bumps)
    np.testing.assert_allclose(table(RBF((2, 3), 0.3, True)).T, bumps / np.sum(bumps, axis=0))
    np.testing.assert_allclose(table(Polynomial(2)).T, [x**0, x, y, x * x, x * y, y * y])
    waves = [np.cos(np.pi * (a * x + b * y)) for a in (0, 1) for b in (0, 1, 2)]
    np.testing.assert_allclose(table(Fourier((1, 2))).T, waves, atol=1e-14)


def test_a_lattice_interpolates_as_scipy_does():
    values = np.random.default_rng(0).normal(size=(3, 4))
    reference = RegularGridInterpolator([(-2, 0, 2), (10, 11, 12, 13)], values)
    np.testing.assert_allclose(table(Lattice((3, 4))) @ values.ravel(), reference(POINTS), 1e-3)


def test_a_float32_anchor_has_all_the_weight():
    anchors = np.linspace(-1.2, 0.6, 7, dtype=np.float32)[:, None]
    np.testing.assert_equal(table(Lattice(7), anchors, [-1.2], [0.6]), np.eye(7))


def test_one_hot_numbers_the_cells():
    cells = [(a, b) for a in range(-2, 3) for b in range(10, 14)]
    np.testing.assert_equal(table(OneHot(), cells), np.eye(20))


def test_points_share_fewer_tiles_as_they_move_apart():
    points = 0.01 + np.arange(5)[:, None] / 8  # a tile is 1/2 wide, and the shifts are 1/8
    features = table(TileCoding(tiles=2, tilings=4), points, [0], [1]) > 0
    assert (features & features[0]).sum(axis=1).tolist() == [4, 3, 2, 1, 0]


@pytest.mark.parametrize(
    ("kind", "field", "value"),
    [
        (RBF, "centers", 0),
        (RBF, "centers", 2.5),
        (RBF, "centers", ()),
        (RBF, "width", np.nan),
        (RBF, "normalize", "yes"),
        (RBF, "low", [0, np.inf]),
        (Polynomial, "degree", -1),
        (Polynomial, "degree", True),
        (Fourier, "order", "3"),
        (TileCoding, "tilings", 10**6),
        (Lattice, "points", (3, 0)),
    ],
)
def test_bad_settings_are_refused_by_name(kind, field, value):
    with pytest.raises(ValueError, match=f"{kind.__name__}: {field} must be"):
        kind(**{field: value})


def test_settings_must_fit_the_observations():
    with pytest.raises(ValueError, match="each of 2 coordinates"):
        RBF((2, 2, 2)).fit(LOW, HIGH)
    with pytest.raises(ValueError, match="is above high"):
        RBF(low=20).fit(LOW, HIGH)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda points: points[:, 0], r"\[batch, features\]"),
        (lambda points: points[:1], r"\[batch, features\]"),
        (lambda points: "one", r"\[batch, features\]"),
        (lambda points: points * np.nan, "NaN"),
        (lambda points: np.eye(len(points)), "same number"),
        (lambda points: np.ones((len(points), 2_001)), "limit"),
    ],
)
def test_a_users_function_is_checked(function, message):
    with pytest.raises(ValueError, match=message):
        UserFeatures(function, POINTS[0])(POINTS)


def test_a_users_function_cannot_change_the_observations():
    points = POINTS.copy()
    doubled = UserFeatures(lambda given: np.multiply(given, 2, out=given), points[0])(points)
    np.testing.assert_equal((points, doubled), (POINTS, 2 * POINTS))


def test_nearest_weights_are_exact_at_anchors_and_ignore_units():
    units = np.array([1e-6, 1e6])
    between = POINTS[:5] + 0.1
    np.testing.assert_equal(Nearest(POINTS)(POINTS).toarray(), np.eye(len(POINTS)))
    weights = Nearest(POINTS)(between).toarray()
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    np.testing.assert_allclose(Nearest(POINTS * units)(between * units).toarray(), weights)
