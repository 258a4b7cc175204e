import itertools

import numpy as np
import pytest
from gymnasium import spaces

from lp_resolve_agent.errors import LimitError, LPResolveError
from lp_resolve_agent.spaces import (
    ActionSet,
    build_space,
    describe_space,
    random_action,
    read_masks,
)

TORQUE = spaces.Box(-2, 2, (1,))


@pytest.mark.parametrize(
    ("space", "count"),
    [
        (spaces.Discrete(3, start=-1), 3),
        (spaces.MultiDiscrete([2, 3], start=[5, -1]), 6),
        (spaces.MultiBinary(3), 8),
        (TORQUE, 5),
        (spaces.Box(-0.4, 0.4, (2, 2)), 81),
        (spaces.Box(0, 1, ()), 5),
        (spaces.Box(np.float32([0, 1]), np.float32([1, 1])), 5),
        (spaces.Box(0, 6, (1,), np.int32), 7),
        (spaces.Box(0, 999, (1,), np.int64), 5),
        (spaces.Tuple([spaces.Discrete(2), TORQUE]), 10),
        (spaces.Dict(fire=spaces.Discrete(2), move=spaces.MultiBinary(2)), 8),
    ],
    ids=str,
)
def test_every_action_is_a_member_and_reads_back_as_its_index(space, count):
    actions = ActionSet(space)
    assert len(actions) == count
    for index, action in enumerate(actions.table):
        assert actions.to_member(action) in space
        read = actions.read(actions.to_member(action), "test")
        assert actions.nearest_indices(read).tolist() == [index]
    everything = np.arange(count)
    read = actions.read(actions.to_members(actions.at(everything)), "test")
    np.testing.assert_array_equal(actions.nearest_indices(read), everything)


def test_continuous_levels_and_their_controls():
    actions = ActionSet(TORQUE)
    assert actions.table.ravel().tolist() == [-2, -1, 0, 1, 2]
    assert actions.controls.ravel().tolist() == [-1, -0.5, 0, 0.5, 1]
    read = actions.read([[0.75], [-9]], "test")
    assert actions.nearest_indices(read).tolist() == [3, 0]
    assert actions.to_controls(read).ravel().tolist() == [0.375, -1]
    assert ActionSet(spaces.Discrete(3)).controls is None


def test_the_user_can_replace_the_set():
    assert ActionSet(TORQUE, 3).table.ravel().tolist() == [-2, 0, 2]
    assert ActionSet(TORQUE, [-2, 0.5]).table.ravel().tolist() == [-2, 0.5]
    subset = ActionSet(spaces.Discrete(7), [0, 2])
    assert subset.to_member(subset.at(1)) == 2
    unbounded = ActionSet(spaces.Box(-np.inf, np.inf, (1,)), [[10], [30]])
    assert unbounded.controls.ravel().tolist() == [-1, 1]
    assert len(ActionSet(spaces.Box(-0.1, 0.1, (17,)), 0.1 * np.eye(17))) == 17


def test_a_returned_action_can_be_changed_safely():
    actions = ActionSet(TORQUE)
    actions.to_member(actions.table[0])[:] = 7
    assert actions.to_member(actions.table[0]) == -2


@pytest.mark.parametrize(
    ("space", "given"),
    [
        (spaces.Box(-1, 1, (17,)), None),
        (spaces.Discrete(10**12), None),
        (spaces.MultiBinary(500), None),
        (TORQUE, 10**12),
        (spaces.Discrete(10**12), itertools.count()),
    ],
)
def test_too_many_actions_are_refused_before_they_are_listed(space, given):
    with pytest.raises(LimitError, match="actions="):
        ActionSet(space, given)


@pytest.mark.parametrize("given", [[], [[3.0]], [[0], [0]], [[np.nan]], [[0, 1]], 1, 2.5, "all"])
def test_a_bad_set_is_refused(given):
    with pytest.raises(LPResolveError, match="actions="):
        ActionSet(TORQUE, given)


LARGE = [
    spaces.MultiDiscrete([8] * 10, start=[-3] * 10),
    spaces.MultiBinary(50),
    spaces.MultiBinary((4, 4)),
    spaces.Box(0, 40, (30,), np.int32),
    spaces.Dict(on=spaces.MultiBinary(12), level=spaces.Box(-2, 2, (3,), int)),
    spaces.Tuple([spaces.Discrete(7, start=2), spaces.Discrete(1), spaces.MultiDiscrete([9] * 4)]),
]


@pytest.mark.parametrize("space", LARGE, ids=str)
def test_too_many_combinations_are_taken_by_axis(space):
    actions, rng = ActionSet(space, continuous=True), np.random.default_rng(0)
    assert actions.factored and actions.continuous and not actions.gridded
    assert actions.levels == tuple(actions.codec.high - actions.codec.low + 1)
    assert all(actions.to_member(action) in space for action in actions.table)
    mask = read_masks(actions, rng.random(sum(actions.levels)) < 0.5, 1, "mask")[0]
    drawn = np.array([random_action(actions, mask, rng) for _ in range(400)])
    assert all(actions.to_member(row) in space for row in drawn[:20])
    np.testing.assert_array_equal(actions.rounded(drawn), drawn)
    picks = actions.codec.read(actions.to_members(drawn), "test")[0] - actions.codec.low
    entries = picks + np.cumsum(actions.levels) - actions.levels
    np.testing.assert_array_equal(np.unique(entries), np.flatnonzero(mask))
    again = ActionSet(
        build_space(describe_space(space)), map(actions.to_member, actions.table), True
    )
    assert again.factored and again.levels == actions.levels
    np.testing.assert_array_equal(again.table, actions.table)


def test_a_space_that_can_be_listed_is():
    actions = ActionSet(spaces.MultiBinary(10), continuous=True)
    assert len(actions) == 1024 and not (actions.factored or actions.continuous)


@pytest.mark.parametrize(
    ("space", "continuous", "advice"),
    [
        (spaces.MultiBinary(51), True, "51 axes, and the limit is 50.*a few axes at each step"),
        (spaces.Box(0, 3, (51,), int), True, "PPO on a MultiDiscrete"),
        (spaces.Dict(on=spaces.MultiBinary(51)), True, r"in a wrapper\.$"),
        (spaces.MultiDiscrete([2**20 + 1, 2]), True, "split a long axis"),
        (spaces.MultiBinary(20), False, "leave out actions=, model="),
        (spaces.Tuple([spaces.Discrete(99), spaces.Box(0, 1, (3,))]), True, "one Box or one Multi"),
    ],
)
def test_a_refusal_advises_what_suits_the_space(space, continuous, advice):
    with pytest.raises(LimitError, match=advice):
        ActionSet(space, continuous=continuous)


def test_a_logged_action_by_axis_must_be_in_the_space():
    with pytest.raises(LPResolveError, match="outside"):
        ActionSet(spaces.MultiDiscrete([8] * 4), continuous=True).read([0, 0, 0, 8], "observe()")


def test_a_logged_discrete_action_must_be_in_the_set():
    with pytest.raises(LPResolveError, match="not among"):
        ActionSet(spaces.Discrete(7), [0, 2]).read(1, "observe()")


def test_masks_are_given_for_the_space_and_apply_to_the_set():
    subset = ActionSet(spaces.Discrete(4, start=1), [4, 1])
    assert read_masks(subset, [0, 1, 1, 1], 1, "mask").tolist() == [[True, False]]
    assert read_masks(subset, [0, 0, 0, 0], 1, "mask").tolist() == [[True, True]]
    pairs = ActionSet(spaces.MultiDiscrete([2, 3]))
    for mask in ([0, 1, 1, 0, 1], (np.int8([0, 1]), np.int8([1, 0, 1]))):
        assert pairs.table[read_masks(pairs, mask, 1, "mask")[0]].tolist() == [[1, 0], [1, 2]]
    with pytest.raises(LPResolveError, match="must hold 4"):
        read_masks(subset, [1, 1], 1, "mask")
