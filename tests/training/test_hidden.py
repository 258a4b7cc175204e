"""What the observation lacks, on made-up steps of a store."""

from dataclasses import replace

import numpy as np

from lp_resolve_agent.training.hidden import Missing, what_is_missing
from tests.toys import steps_of, task_of

LEVELS = 21
DAYS = 25
EPISODES = 120


def store(seed, late=False):
    """Steps that show the stock, one-hot, and the day. A ``late`` order comes a day later, unseen.

    High stocks are rare, and so are the large orders that lead to them.
    """
    rng = np.random.default_rng(seed)
    stocks = np.zeros((EPISODES, DAYS + 1), dtype=int)
    orders = np.zeros((EPISODES, DAYS), dtype=int)
    sales = np.zeros((EPISODES, DAYS))
    for day in range(DAYS):
        usual = np.where(stocks[:, day] < 2, rng.integers(3, 8, EPISODES), 0)
        orders[:, day] = np.where(rng.random(EPISODES) < 0.15, rng.integers(0, 11, EPISODES), usual)
        offered = np.minimum(stocks[:, day] + orders[:, day - late], LEVELS - 1)
        sales[:, day] = np.minimum(offered, rng.poisson(3, EPISODES))
        stocks[:, day + 1] = offered - sales[:, day]
    days = np.broadcast_to(np.arange(DAYS + 1), stocks.shape)
    seen = np.dstack([np.eye(LEVELS)[stocks], days])
    before = seen[:, :-1].reshape(-1, LEVELS + 1)
    after = seen[:, 1:].reshape(-1, LEVELS + 1)
    never = np.zeros(len(before), dtype=bool)
    steps = steps_of(before, orders.ravel(), 5 * sales.ravel(), after, never, before[:, -1] == 0)
    steps = replace(steps, episodes=np.arange(EPISODES).repeat(DAYS))
    return steps, task_of(before.min(axis=0), after.max(axis=0), 11, 0.99)


def test_a_rare_outcome_after_a_rare_step_is_no_sign_of_a_hidden_past():
    assert [what_is_missing(*store(seed)) for seed in range(8)] == [None] * 8


def test_an_order_on_its_way_is_missed():
    assert what_is_missing(*store(0, late=True)) is Missing.PAST
