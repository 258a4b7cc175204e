"""The interval and the schedule, as pure functions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.tasks.everyday import DEVELOPMENT
from lp_resolve_agent import Agent
from lp_resolve_agent.planning.settings import LimitSettings, RaceSettings
from lp_resolve_agent.training.forecast import interval
from lp_resolve_agent.training.schedule import reserve


def column(*values):
    return np.array(values, float)[:, None]


def test_symmetric_scores_get_students_interval():
    scores = column(1, 2, 4, 6, 7)
    expected = stats.ttest_1samp(scores[:, 0], 0).confidence_interval()
    np.testing.assert_allclose(interval(scores)[0], [4, *expected], rtol=1e-6)


def test_the_interval_grows_on_the_side_of_the_tail_alone():
    scores = column(0, 9, 10, 10, 11, 10)
    student = stats.ttest_1samp(scores[:, 0], 0).confidence_interval()
    _, low, high = interval(scores)[0]
    assert low < student.low - 1 and high == pytest.approx(student.high)
    np.testing.assert_allclose(interval(-scores)[0, 1:], [-high, -low])


def test_equal_scores_allow_for_an_outcome_that_they_missed():
    np.testing.assert_allclose(interval(column(*[1] * 10))[0], 1)
    _, low, high = interval(column(*[1] * 10), column(0, 1))[0]
    assert low**10 == pytest.approx(0.05) and high == pytest.approx(1)


def test_values_that_explain_the_returns_move_the_mean_to_that_of_all_starts():
    own, every = np.tile(np.arange(5.0), 2), np.tile(np.arange(10.0), 40)
    mean, low, high = interval(own[:, None] + 3, values=(own, every))[0]
    assert mean == pytest.approx(7.5) and high - low == pytest.approx(4 * every.std() / 20)
    unrelated = np.tile([1.0, 0, 0, 0, 1], 2), every
    np.testing.assert_array_equal(interval(own[:, None], values=unrelated), interval(own[:, None]))


@given(
    st.integers(1, 10**6),
    st.integers(1, 1000),
    st.booleans(),
    st.sampled_from([None, False, True]),
    st.booleans(),
)
def test_the_reserve_leaves_room_to_learn_and_ten_episodes_in_a_hundred(
    budget, length, rivals, rule, limited
):
    limits = LimitSettings() if limited else None
    kept = reserve(budget, length, length, 2, rivals and not limited, rule, limits, RaceSettings())
    assert min(kept) >= 0 and sum(kept) <= 0.75 * budget
    if budget >= 100 * length:
        assert kept.fresh >= 10 * length * (1 if rule is None else 2)


def test_the_last_duel_leaves_the_forecast_at_least_two_episodes():
    task = DEVELOPMENT["Admission"]  # its episodes last 200 steps, whatever the policy
    assert Agent(task.make(), access="online", seed=0).learn(3_000).forecast.episodes >= 2
