"""The policy of a table, at states that it has not seen."""

import numpy as np
import pytest
from gymnasium.spaces import Discrete

from lp_resolve_agent.policies.table import TabularPolicy
from lp_resolve_agent.spaces import ActionSet


def policy_of(observations, best, edge):
    values = np.eye(2)[best]
    actions = ActionSet(Discrete(2))
    return TabularPolicy(actions, observations, values.max(axis=1), values, values > -1, edge)


@pytest.mark.parametrize("coordinates", [1, 12])
def test_an_unseen_state_acts_as_its_neighbours_do(coordinates):
    line = np.arange(40.0)[:, None] * np.ones(coordinates)
    policy = policy_of(line, (np.arange(40) >= 20).astype(int), np.zeros(40, dtype=bool))
    unseen = np.array([[-1e300], [3.5], [30.5], [900]]) * np.ones(coordinates)
    assert list(policy.preferences(unseen).argmax(axis=1)) == [0, 0, 1, 1]
    assert policy.value(unseen) == pytest.approx(1)


def test_a_state_far_beyond_one_coordinate_is_matched_on_the_other():
    # Action 1 is right where y = 0, and the states reach furthest in x where y is large.
    states = np.array([(x, y) for y in range(4) for x in range(20 + y)], dtype=float)
    policy = policy_of(states, (states[:, 1] == 0).astype(int), np.zeros(len(states), dtype=bool))
    assert list(policy.preferences(np.array([[500.0, 0], [500, 3]])).argmax(axis=1)) == [1, 0]


def test_inner_states_overrule_the_edge_only_if_neighbours_choose_alike():
    states = np.arange(60)
    line = states[:, None].astype(float)
    edge = states >= 55
    smooth = policy_of(line, (~edge).astype(int), edge)
    assert (smooth.preferences(np.arange(70.0)[:, None]).argmax(axis=1) == 1).all()
    erratic = policy_of(line, states % 2, edge)
    assert (erratic.preferences(line).argmax(axis=1) == states % 2).all()
