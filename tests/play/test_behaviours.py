"""Straying from a rule."""

import numpy as np
from gymnasium import spaces

from lp_resolve_agent.play.behaviours import strayed
from lp_resolve_agent.spaces import ActionSet


def test_a_rule_with_discrete_and_continuous_axes_strays_to_the_allowed_listed_actions():
    action_set = ActionSet(spaces.Tuple([spaces.Discrete(2), spaces.Box(-1, 1)]))
    usual = np.tile([1.0, 0.3], (200, 1))
    masks = np.tile(action_set.table[:, 0] == 0, (200, 1))
    others = strayed(action_set, usual, masks, np.random.default_rng(0))
    np.testing.assert_array_equal(np.unique(others, axis=0), action_set.table[masks[0]])
