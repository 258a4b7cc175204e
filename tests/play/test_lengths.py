"""What steps show of the time limit."""

import numpy as np

from lp_resolve_agent.play.lengths import TimeLimitEstimate
from tests.toys import steps_of


def test_an_unfinished_episode_sets_no_time_limit():
    ages = np.array([*range(9), *range(9), *range(2)])
    seen = ages[:, None] + 0.0
    time_limit = TimeLimitEstimate()
    cut = np.arange(20) == 19
    time_limit.note(steps_of(seen, ages, ages, seen + 1, ages == 8, ages == 0, truncated=cut))
    assert time_limit.horizon > 9
