"""Axes with many ordered levels, which paired rows search as numbers."""

import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete, MultiDiscrete

from lp_resolve_agent import Agent, evaluate
from lp_resolve_agent.candidates.order import has_labels
from lp_resolve_agent.candidates.paired import zoom
from lp_resolve_agent.policies.axes import Axes, Zoom, long_axes
from lp_resolve_agent.spaces import ActionSet, Levels
from tests.marks import case
from tests.saving import reloaded
from tests.toys import SCALED, Kiosk, kiosk, steps_of, task_of

pytestmark = pytest.mark.filterwarnings("ignore")

MILLION = Discrete(10**6 + 1)


def axes_of(space, centre, spread):
    task = task_of(np.zeros(1), np.ones(1), space, 0.9)
    return Axes(task, Zoom(np.array([centre], float), np.array([spread], float)))


@pytest.mark.parametrize(
    ("space", "expected"),
    [
        (Discrete(32), [False]),
        (Discrete(33), [True]),
        (MultiDiscrete([2001, 3]), [True, False]),
        (Box(0, 5000, (1,), int), [True]),
        (SCALED, [True]),
    ],
)
def test_which_axes_are_long(space, expected):
    assert long_axes(ActionSet(space, continuous=True)).tolist() == expected


def test_fine_levels_stand_for_any_real_action():
    levels = Levels(ActionSet(Box(-1, 3, (1,), float), continuous=True), fine=True)
    actions = np.array([[-1.0], [0.123456], [3.0]])
    np.testing.assert_allclose(levels.actions_of(levels.picks_of(actions)), actions, atol=2e-6)


def test_a_code_is_the_distance_from_the_zoom_and_whether_nothing_is_done():
    axes = axes_of(Box(-500, 500, (1,), int), centre=600, spread=50)
    codes = axes.encode(axes.picks_of(np.array([[200.0], [0], [-500]])))
    assert codes.tolist() == [[2, 0, 0], [-2, 0, 1], [-12, 1, 0]]


def test_moves_have_the_scale_of_the_zoom_and_stop_at_its_reach():
    axes = axes_of(MILLION, centre=5_000, spread=300)
    assert (np.abs(axes.steps).min(), np.abs(axes.steps).max()) == (4, 2_048)
    largest = np.array([axes.steps.argmax()])
    assert axes.after(np.array([[8_000]]), largest).tolist() == [[5_000 + 12 * 300]]


def test_the_zoom_follows_the_policy_but_closes_in_slowly():
    basis = np.array([[90], [110]] * 5)
    assert zoom.followed(axes_of(MILLION, 500, 300), basis) == (100, pytest.approx(0.7 * 300))
    assert zoom.followed(axes_of(MILLION, 500, 5), basis) == (100, pytest.approx(10 + 5))


@pytest.mark.parametrize("shuffled", [False, True])
def test_labels_that_only_look_ordered_are_told_apart(shuffled):
    rng = np.random.default_rng(0)
    levels = rng.integers(100, size=600)
    worth = rng.permutation(100) if shuffled else np.arange(100)
    seen = rng.random((600, 1))
    rewards = -np.abs(worth[levels] - 60) + rng.normal(size=600)
    flags = np.zeros(600, bool)
    assert has_labels(steps_of(seen, levels, rewards, seen, flags, flags), 0) == shuffled


@pytest.fixture(
    scope="module",
    params=[
        SCALED,
        case(Discrete(1001), is_long=True),
        case(Box(0, 1000, (1,), int), is_long=True),
        case(MILLION, is_long=True),
    ],
    ids=str,
)
def vendor(request):
    return Agent(kiosk(request.param), seed=0).learn(6_000)


def test_the_newsvendor_is_near_the_optimum_in_any_form(vendor):
    space = vendor.action_space

    def best(seen):
        order = max(Kiosk.BEST_LEVEL - int(seen[0]), 0)
        return np.reshape(order / 500 - 1 if space == SCALED else order, space.shape)

    earned, optimum = (evaluate(each, kiosk(space), episodes=10).mean for each in (vendor, best))
    assert vendor.model == "paired" and earned > 1.1 * optimum


def test_random_orders_far_beyond_the_policys_do_not_widen_its_forecast(vendor):
    forecast = vendor.forecast
    assert forecast.high - forecast.low < 0.5 * abs(forecast.mean)


def test_readable_rules_follow_the_range_that_is_used(vendor):
    env = kiosk(vendor.action_space)
    of_rules = evaluate(vendor.explain(leaves=4), env, episodes=10).mean
    assert of_rules > 1.5 * evaluate(vendor, env, episodes=10).mean


def test_a_loaded_agent_learns_on_within_its_zoom(vendor):
    env = kiosk(vendor.action_space)
    later = reloaded(vendor, kiosk(vendor.action_space)).learn(300)
    assert evaluate(later, env, episodes=10).mean > 1.1 * evaluate(vendor, env, episodes=10).mean


@pytest.mark.long
def test_the_zoom_outlasts_a_change_of_discount():
    agent = Agent(kiosk(MILLION), criterion="total", duration="hours", seed=0).learn(4_000)
    assert agent.predict([0.0], deterministic=True)[0] == pytest.approx(Kiosk.BEST_LEVEL, abs=15)
