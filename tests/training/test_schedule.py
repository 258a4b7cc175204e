"""The division of a budget."""

from hypothesis import given
from hypothesis import strategies as st

from lp_resolve_agent.training.schedule import BaselineState, Pace, final_reserve


@given(
    st.integers(1, 10**6),
    st.integers(1, 1000),
    st.booleans(),
    st.sampled_from(BaselineState),
    st.booleans(),
)
def test_the_reserve_leaves_room_to_learn_and_ten_episodes_in_a_hundred(
    budget, length, rivals, baseline, limited
):
    pace = Pace(episode=length, batch=length, pair_factor=2)
    reserve = final_reserve(
        budget, pace, baseline=baseline, duel_due=rivals and not limited, has_limits=limited
    )
    assert min(reserve) >= 0 and sum(reserve) <= 0.75 * budget
    if budget >= 100 * length:
        finalists = 1 if baseline is BaselineState.ABSENT else 2
        assert reserve.fresh >= 10 * length * finalists
