"""The user's own policy, asked for a batch."""

import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete

from lp_resolve_agent import LPResolveError
from lp_resolve_agent.agent._rule import Rule
from lp_resolve_agent.spaces import ActionSet, ObservationCodec

SEEN = np.arange(3.0)[:, None]


def rule(policy, space=None, listed=None):
    actions = ActionSet(space or Discrete(4), listed)
    return Rule(policy, "baseline=", ObservationCodec(Discrete(3)), actions)


def test_a_batch_gets_actions_in_the_units_of_the_space():
    assert rule(lambda x: x + 1, listed=[3, 2, 1]).act(SEEN, None).tolist() == [[1], [2], [3]]
    assert rule(lambda x: x).act(SEEN[:0], None).shape == (0, 1)


@pytest.mark.parametrize(
    ("made", "masks", "message"),
    [
        (rule(lambda x: x, listed=[0, 1]), None, "observation 2, .* not among those of actions="),
        (rule(lambda x: [x - 1.0], Box(-1, 1), 3), np.tri(3, dtype=bool)[::-1], "2, .* forbids"),
        (rule(lambda x: 4), None, "returned 4, .* Round or clip"),
        (rule(lambda x: None), None, "returned None, .* Return one action"),
    ],
)
def test_the_first_action_that_cannot_be_taken_is_named(made, masks, message):
    with pytest.raises(LPResolveError, match=message):
        made.act(SEEN, masks)
