"""The one detector of coordinates that show the time."""

import numpy as np
import pytest

from lp_resolve_agent.base import find_clocks

HOURS = np.array([1.0, 3, 2, 0.5])


def clocks_of(*columns, durations=None):
    path = np.column_stack(columns).astype(float)
    return find_clocks(path[:-1], path[1:], durations)


def test_a_count_and_a_countdown_are_steady_and_a_stock_or_a_constant_is_no_clock():
    countdown = np.float32(1 - np.arange(5) / 30)
    up, down = clocks_of([3, 1, 4, 1, 5], np.arange(5), np.ones(5), countdown)
    assert up == (1, 1.0, True)
    assert down == (3, pytest.approx(-1 / 30), True)


def test_elapsed_time_is_steady_only_by_the_durations():
    elapsed = 2 * np.append(0, HOURS.cumsum())
    assert not clocks_of(elapsed)[0].steady
    assert clocks_of(elapsed, durations=HOURS) == [(0, 2.0, True)]
    assert clocks_of(elapsed, durations=0 * HOURS) == []


@pytest.mark.parametrize("direction", [1, -1])
def test_a_reading_is_past_the_others_in_the_direction_of_time(direction):
    (clock,) = clocks_of(direction * np.arange(5))
    readings = direction * np.array([[-1.0], [3], [4]])
    others = direction * np.arange(4.0)[:, None]
    assert clock.is_past(readings, others).tolist() == [False, False, True]
