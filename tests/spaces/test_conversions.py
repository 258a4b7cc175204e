"""Each other form of an action leads back to it, and each search agrees with brute force."""

import itertools

import numpy as np
import pytest
from gymnasium import spaces

from lp_resolve_agent.readable.tree import distance_by_axes
from lp_resolve_agent.spaces import (
    NO_INDEX,
    ActionSet,
    Levels,
    action_codes,
    allowed_listed,
    best_actions,
    listed_codes,
    mask_by_axis,
    nearest_allowed,
    random_action,
    random_actions,
    read_masks,
    straight_distance,
)

BOX = spaces.Box(np.float32([0.7, -30]), np.float32([3.3, 10]))
SETS = {
    "discrete": ActionSet(spaces.Discrete(5, start=-2)),
    "product": ActionSet(spaces.MultiDiscrete([3, 6], start=[5, -1])),
    "narrowed": ActionSet(spaces.Discrete(9), [7, 0, 3, 4]),
    "grid": ActionSet(BOX, 4),
    "continuous": ActionSet(BOX, continuous=True),
    "mixed": ActionSet(spaces.Tuple([spaces.Discrete(3, start=1), BOX])),
    "factored": ActionSet(
        spaces.MultiDiscrete([7, 1, 12, 13], start=[-3, 4, 0, 1]), continuous=True
    ),
}
COUNT = 40


def some_actions(action_set, rng):
    """Actions that the agent may take, which lie between the listed ones wherever they can."""
    codec = action_set.codec
    between = rng.uniform(codec.low, codec.high, (COUNT, codec.dimension))
    listed = action_set.at(rng.integers(len(action_set), size=COUNT))
    return action_set.rounded(np.where(action_set.continuous_axes, between, listed))


def some_masks(action_set, rng):
    """A learner's masks, which allow something on every axis."""
    masks = rng.random((COUNT, action_set.mask_width)) < 0.3
    if action_set.factored:
        return read_masks(action_set, masks, COUNT, "mask")
    masks[np.arange(COUNT), rng.integers(len(action_set), size=COUNT)] = True
    return masks


def allowed_by(action_set, mask):
    """Every action [·, m] that one mask allows, in order."""
    if not action_set.factored:
        return action_set.table[mask]
    by_axis = np.split(mask, action_set.mask_offsets[1:])
    return action_set.codec.low + np.array(list(itertools.product(*map(np.flatnonzero, by_axis))))


@pytest.mark.parametrize("name", SETS)
def test_members_indices_and_picks_lead_back_to_the_listed_actions(name):
    action_set = SETS[name]
    indices = np.random.default_rng(0).permutation(len(action_set))
    actions = action_set.at(indices)
    np.testing.assert_array_equal(action_set.exact_indices(actions), indices)
    np.testing.assert_array_equal(action_set.nearest_indices(actions), indices)
    np.testing.assert_array_equal(action_set.read(action_set.to_members(actions), "test"), actions)
    levels = Levels(action_set)
    picks = levels.picks_of(actions)
    assert ((picks >= 0) & (picks < levels.sizes)).all()
    np.testing.assert_array_equal(picks, levels.listed_picks[indices])
    np.testing.assert_array_equal(levels.actions_of(picks), actions)
    np.testing.assert_array_equal(
        action_codes(action_set, actions), listed_codes(action_set)[indices]
    )


@pytest.mark.parametrize("name", SETS)
def test_members_and_controls_lead_back_to_any_action(name):
    action_set = SETS[name]
    actions = some_actions(action_set, np.random.default_rng(0))
    for action in actions:
        member = action_set.to_member(action)
        assert member in action_set.space
        np.testing.assert_array_equal(action_set.read(member, "test"), [action])
    controls = action_set.to_controls(actions)
    assert np.abs(controls).max() <= 1
    np.testing.assert_allclose(action_set.from_controls(controls), actions, rtol=0, atol=1e-13)
    np.testing.assert_array_equal(
        action_set.from_controls(np.full(len(actions.T), 9.0)), action_set.codec.high
    )


@pytest.mark.parametrize("name", SETS)
def test_no_actions_convert_to_none(name):
    action_set = SETS[name]
    none = action_set.table[:0]
    assert action_set.nearest_indices(none).shape == (0,)
    assert action_set.rounded(none).shape == none.shape
    masks = np.ones((0, action_set.mask_width), dtype=bool)
    assert nearest_allowed(action_set, none, masks).shape == none.shape


@pytest.mark.parametrize("name", SETS)
def test_the_nearest_listed_action_is_that_of_brute_force(name):
    action_set = SETS[name]
    actions = some_actions(action_set, np.random.default_rng(0))
    assert not action_set.is_unlisted(actions).any()
    nearest = action_set.nearest_indices(actions)
    for action, index, exact in zip(
        actions, nearest, action_set.exact_indices(actions), strict=True
    ):
        gaps = (action_set.table - action) / action_set.radius
        agrees = ~gaps[:, ~action_set.continuous_axes].any(axis=1)
        distances = np.square(gaps).sum(axis=1)
        assert agrees[index] and distances[index] == pytest.approx(distances[agrees].min())
        assert exact == (NO_INDEX if distances[index] else index)


def test_an_action_is_unlisted_only_by_its_discrete_axes():
    assert SETS["narrowed"].is_unlisted(np.array([[3.0], [5.0], [-0.0]])).tolist() == [0, 1, 0]
    assert SETS["mixed"].is_unlisted(np.array([[1, 1.1, 0.1], [0, 2, 10]])).tolist() == [0, 1]


@pytest.mark.parametrize(("distance", "power"), [(straight_distance, 2), (distance_by_axes, 1)])
@pytest.mark.parametrize("name", SETS)
def test_the_nearest_allowed_action_is_that_of_brute_force(name, distance, power):
    action_set = SETS[name]
    rng = np.random.default_rng(0)
    actions = some_actions(action_set, rng)
    masks = some_masks(action_set, rng)
    assert nearest_allowed(action_set, actions, None) is actions
    moved = nearest_allowed(action_set, actions, masks, distance)
    for action, mask, nearest in zip(actions, masks, moved, strict=True):
        allowed = allowed_by(action_set, mask)
        distances = (np.abs((allowed - action) / action_set.radius) ** power).sum(axis=1)
        (place,) = np.flatnonzero((allowed == nearest).all(axis=1))
        assert distances[place] == pytest.approx(distances.min())


@pytest.mark.parametrize("name", SETS)
def test_picks_move_by_the_fewest_levels_and_to_the_first_of_equals(name):
    action_set = SETS[name]
    levels = Levels(action_set)
    rng = np.random.default_rng(0)
    picks = rng.integers(levels.sizes, size=(COUNT, len(levels.sizes)))
    masks = some_masks(action_set, rng)
    moved = levels.allowed_picks(picks, masks)
    assert levels.allows(masks, moved[:, None]).all()
    np.testing.assert_array_equal(
        levels.allows(masks, picks[:, None])[:, 0], (moved == picks).all(axis=1)
    )
    for wanted, mask, nearest in zip(picks, masks, moved, strict=True):
        allowed = levels.picks_of(allowed_by(action_set, mask))
        np.testing.assert_array_equal(
            nearest, allowed[np.square(allowed - wanted).sum(axis=1).argmin()]
        )


@pytest.mark.parametrize("name", SETS)
def test_random_actions_are_all_the_allowed_ones_and_equal_scores_give_the_first(name):
    action_set = SETS[name]
    rng = np.random.default_rng(0)
    masks = some_masks(action_set, rng)[:1]
    allowed = allowed_by(action_set, masks[0])
    count = 20 * len(allowed)
    together = random_actions(action_set, count, masks.repeat(count, axis=0), rng)
    one_by_one = [random_action(action_set, masks[0], rng) for _ in range(count)]
    for drawn in (together, one_by_one):
        np.testing.assert_array_equal(np.unique(drawn, axis=0), np.unique(allowed, axis=0))
    np.testing.assert_array_equal(
        best_actions(action_set, np.zeros(masks.shape), masks), allowed[:1]
    )


def test_a_mask_by_axis_leads_to_the_listed_actions_and_back():
    action_set = SETS["product"]
    by_axis = np.array([[1, 0, 1, 0, 1, 0, 0, 0, 1]], dtype=bool)
    (mask,) = allowed_listed(action_set, by_axis)
    assert action_set.table[mask].tolist() == [[5, 0], [5, 4], [7, 0], [7, 4]]
    np.testing.assert_array_equal(mask_by_axis(action_set, mask), by_axis[0])
