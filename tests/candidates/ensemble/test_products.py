"""Products of unlike scale, which share one policy in units of their sizes."""

import numpy as np
import pytest
from gymnasium.spaces import Discrete

from lp_resolve_agent import Agent
from lp_resolve_agent.candidates.ensemble.model.orders import with_earlier_orders
from lp_resolve_agent.candidates.ensemble.model.products import find_scale
from lp_resolve_agent.candidates.ensemble.work import next_share
from lp_resolve_agent.policies.scaled import MOST_SIZES
from tests.make_kept_files import KEPT
from tests.toys import products, steps_of, task_of

TASK = task_of(np.zeros(3), np.full(3, np.inf), Discrete(201), 0.9)


def catalogue(rates_matter=True):
    """Random orders for 30 products. An observation is the stock, a price and the rate of sales."""
    rng = np.random.default_rng(0)
    rates = np.geomspace(1, 50, 30).repeat(20)
    prices = rng.uniform(5, 20, 30).repeat(20)
    stocks = rng.uniform(100, 300, 600)
    orders = rng.integers(201, size=600)
    left = stocks + orders - rng.poisson(rates if rates_matter else 10, 600)
    seen, reached = (np.column_stack([each, prices, rates]) for each in (stocks, left))
    flags = np.zeros(600, bool)
    return steps_of(seen, orders, -left, reached, flags, flags)


def test_the_size_of_a_product_is_what_flows_out_of_its_stock():
    scale = find_scale(TASK, catalogue())
    assert (scale.column, scale.is_stock.tolist()) == (2, [True, False, False])
    small, large = scale.sizes(np.array([[0, 9, 10.0], [0, 9, 50]]))
    assert (small, large) == pytest.approx((10, 50), rel=0.25)


def test_a_trait_that_sets_no_size_gives_no_scale():
    assert find_scale(TASK, catalogue(rates_matter=False)) is None


def test_scaled_observations_can_be_turned_back():
    steps = catalogue()
    scale = find_scale(TASK, steps)
    np.testing.assert_allclose(scale.invert(scale(steps.observations)), steps.observations)


def test_earlier_orders_are_those_of_the_same_episode():
    codes = np.array([[1, 5.0], [1, 7], [1, 2], [0, 0]])
    remembered = with_earlier_orders(codes, previous=np.array([-1, -1, 0, 2]))[:, 2:5]
    assert remembered.tolist() == [[0, 0, 0], [0, 0, 0], [5, 0, 0], [2, 5, 0]]


def test_no_error_of_the_actor_floods_a_small_product():
    policy = Agent.load(KEPT / "v10" / "products.zip")._core.policy
    seen = np.array([[0, 1.0]])
    order = policy.actions_for(seen, None, decisions=np.array([[1.0, 99.0]]))
    assert order.item() == round(MOST_SIZES * policy.scale.sizes(seen).item()) < 200


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_a_later_call_leaves_a_catalogue_with_the_ensemble():
    agent = Agent(products(), seed=0).learn(1_600)
    leads = set()
    agent.learn(2_000, callback=lambda *_: leads.add(agent._core.learner.run.roster.lead.name))
    assert leads == {"ensemble"}


@pytest.mark.parametrize(
    ("share", "change", "expected"),
    [(1, 5, 1), (1, 0, 0.5), (0.125, 0, 0.125), (0.125, -2, 1), (0.25, 1, 0.5)],
)
def test_training_follows_what_it_gains(share, change, expected):
    assert next_share(share, change) == expected


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_small_and_large_products_get_their_newsvendors_quantiles():
    from scipy.stats import poisson

    agent = Agent(products(), criterion="average", seed=0).learn(8_000)
    rates = np.array([2.0, 10, 40])
    orders, _ = agent.predict(np.column_stack([np.zeros(3), rates]), deterministic=True)
    assert agent.model == "ensemble"
    assert (np.abs(orders - poisson.ppf(0.9, rates)) <= np.sqrt(rates)).all()
