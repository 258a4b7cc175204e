"""The test for a changed outcome, on made-up steps."""

import numpy as np
import pytest
from gymnasium.spaces import Box, MultiBinary

from lp_resolve_agent import Agent
from lp_resolve_agent.base import Steps
from lp_resolve_agent.base.drift import Outcome, OutcomeKind
from lp_resolve_agent.training.drift.outcomes import listed_outcomes, outcomes_of
from lp_resolve_agent.training.drift.shift import find_shift

TASK = Agent.from_spaces(Box(-99, 99, (1,)), Box(0, 20, (1,)))._core.task
REWARD, ENDING, STOCK, USUAL_REWARD = range(4)


def store(seed, count, *, most_order=10, demand=5.0, price=1.0, episode=100, luck=0.0):
    """Random orders at random stocks. Each episode's demand is off by a hidden ``luck``."""
    rng = np.random.default_rng(seed)
    orders = rng.uniform(0, most_order, count)
    demands = rng.normal(demand, 2, count) + rng.normal(0, luck, count // episode).repeat(episode)
    first = np.arange(count) % episode == 0
    stocks = np.empty(count)
    left = np.empty(count)
    for step in range(count):
        stocks[step] = rng.uniform(0, 10) if first[step] else left[step - 1]
        left[step] = np.clip(stocks[step] + orders[step] - demands[step], 0, 15)
    lost = np.maximum(demands - stocks - orders, 0)
    return Steps(
        observations=stocks[:, None],
        actions=orders[:, None],
        indices=np.zeros(count, int),
        rewards=-price * (left + 4 * lost + 0.1 * orders**2),
        next_observations=left[:, None],
        terminated=np.zeros(count, bool),
        first=first,
        truncated=np.roll(first, -1),
    )


@pytest.mark.parametrize("most_order", [6, 10, 14])
def test_another_policy_is_no_change(most_order):
    earlier = store(0, 3_000)
    later = store(1, 1_000, most_order=most_order)
    assert most_order == 10 or abs(later.observations.mean() - earlier.observations.mean()) > 3
    assert find_shift(TASK, earlier, later) is None


def test_a_dearer_step_is_measured():
    later = store(1, 1_000, price=1.3)
    shift = find_shift(TASK, store(0, 3_000), later)
    assert (shift.outcome, shift.first) == (REWARD, 0)
    assert shift.size == pytest.approx(later.rewards.mean() * 0.3 / 1.3, rel=0.15)


def test_rare_huge_losses_do_not_hide_a_dearer_step():
    sides = [store(0, 3_000), store(1, 1_000, price=1.3)]
    for steps in sides:
        steps.rewards[::97] -= 2_000
    assert find_shift(TASK, *sides).outcome == USUAL_REWARD


def test_more_demand_shows_in_the_next_stock():
    later = store(1, 1_000, demand=6.5)
    at_hand = (later.observations + later.actions)[:, 0]
    demands = np.random.default_rng(2).normal(5, 2, (200, 1_000))
    true_size = np.mean((at_hand - demands - 1.5).clip(0, 15) - (at_hand - demands).clip(0, 15))
    shift = find_shift(TASK, store(0, 3_000), later)
    assert (shift.outcome, shift.size) == (STOCK, pytest.approx(true_size, abs=0.25))


def test_a_change_is_placed_within_the_window():
    later = Steps.joined([store(1, 700), store(2, 300, price=1.5)])
    assert find_shift(TASK, store(0, 3_000), later).first == pytest.approx(700, abs=15)


def test_a_change_that_is_certain_but_slight_is_let_pass():
    earlier = store(0, 3_000)
    exact = [Steps(**vars(earlier) | {"rewards": earlier.actions[:, 0] + d}) for d in (0, 0.2, 0.4)]
    assert find_shift(TASK, exact[0], exact[1][:1_000]) is None  # Rewards deviate by 2.9.
    assert find_shift(TASK, exact[0], exact[2][:1_000]).size == pytest.approx(0.4)


@pytest.mark.parametrize("seed", range(5))
def test_a_hidden_parameter_of_each_episode_is_no_change(seed):
    assert find_shift(TASK, store(seed, 3_000, luck=1.5), store(9 + seed, 300, luck=1.5)) is None


def test_steps_with_nothing_in_common_show_nothing():
    later = store(1, 1_000, price=2)
    far = Steps(**vars(later) | {"observations": later.observations + 50})
    assert find_shift(TASK, store(0, 3_000), far) is None


def test_like_units_have_one_outcome_for_each_column():
    agent = Agent.from_spaces(Box(0, 9, (8, 2)), MultiBinary(8), cost_limit=1, duration="hours")
    seen = np.zeros((1, 8, 2))
    reached = np.tile([1.0, 3.0], (1, 8, 1))
    agent.observe(seen, np.zeros((1, 8), int), -2, reached, False, costs={"cost": 4, "hours": 5})
    task = agent._core.task
    outcomes = outcomes_of(task, agent._core.learner.stored_steps())[0]
    assert dict(zip(listed_outcomes(task), outcomes, strict=True)) == {
        Outcome(OutcomeKind.REWARD): -2,
        Outcome(OutcomeKind.USUAL_REWARD): -2,
        Outcome(OutcomeKind.COST): 4,
        Outcome(OutcomeKind.DURATION): 5,
        Outcome(OutcomeKind.ENDING): 0,
        Outcome(OutcomeKind.COLUMN, 0): 1,
        Outcome(OutcomeKind.COLUMN, 1): 3,
    }
