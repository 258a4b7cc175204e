"""Whether episodes are products of unlike scale, and which coordinate tells their size.

What is ordered shows up in the stocks, less what flows out of them. If that outflow follows a
coordinate that stays fixed within an episode, then one policy in units of it serves all products
(Alvo and others, 2023).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.features import least_squares
from lp_resolve_agent.policies.scaled import Scale
from lp_resolve_agent.spaces import ActionSet

# All are judgements.
_FEWEST_LEVELS = 33  # fewer actions may be labels, and the actor can afford a score for each
_FEWEST_PRODUCTS = 6
_FEWEST_STEPS = 10  # of a product, for its outflow to count
_KNEE = 0.25  # of a trait's median size
_LEAST_BALANCE = 0.5  # the share of the orders' variance that the stocks' moves must explain
_LEAST_SPREAD = 0.4  # of the sizes' logarithms: then a third of all pairs differ by over 1.7 times
_SIGNIFICANCE = 1e-3  # of the trait's link with the outflow; small, since every fit looks again
_LEAST_WEIGHT = 0.1  # of a stock in the balance, beside the weightiest one
_TINY = 1e-3  # of the mean over products, so that one with no sales or no costs is no outlier

_STAKED_PRODUCTS = 30  # the stakes come from the later half of the products, or from so many
_STAKE_RIDGE = 1.0  # keeps the stakes alike while products are few


def find_scale(task: Task, steps: Steps) -> Scale | None:
    """The scale of the products, if the steps show that episodes differ much in it."""
    if task.costs or steps.masks is not None or not _may_be_order(task.actions, steps):
        return None
    steps = steps[~steps.terminated]
    moves = steps.next_observations - steps.observations
    is_fixed = ~moves.any(axis=0)
    if is_fixed.all() or not is_fixed.any():
        return None
    products = _products(steps.observations[:, is_fixed])
    orders = steps.actions[:, 0] - task.actions.codec.low[0]
    weights = _balance(moves, orders) if len(products) >= _FEWEST_PRODUCTS else None
    if weights is None:
        return None

    from scipy.stats import linregress

    log_outflows = _log_means(np.square(orders - moves @ weights), products) / 2
    traits = steps.observations[[rows[0] for rows in products]]
    is_trait = is_fixed & (np.ptp(traits, axis=0) > 0)
    medians = np.median(np.abs(traits), axis=0)
    knees = np.where(is_trait & (medians > 0), _KNEE * medians, 1.0)
    log_traits = np.log(np.hypot(traits / knees, 1))
    lines = {
        int(column): linregress(log_traits[:, column], log_outflows)
        for column in np.flatnonzero(is_trait & (np.ptp(log_traits, axis=0) > 0))
    }
    if not lines:
        return None
    column, line = min(lines.items(), key=lambda item: item[1].pvalue)
    log_sizes = line.slope * log_traits[:, column]
    if not (line.pvalue < _SIGNIFICANCE and log_sizes.std() > _LEAST_SPREAD):
        return None

    shares = np.abs(weights) * moves.std(axis=0)
    balance = np.where(shares > _LEAST_WEIGHT * shares.max(), weights, 0)
    is_stock = (balance != 0) | (~is_fixed & _grows_with(log_sizes, steps.observations, products))
    least = float(np.exp(line.intercept))
    even_stakes = np.zeros(len(knees) + 1)
    return Scale(column, float(line.slope), least, balance, is_stock, is_trait, knees, even_stakes)


def with_stakes(scale: Scale, steps: Steps) -> Scale:
    """The scale with stakes that follow the size of each product's rewards in these steps."""
    products = _products(steps.observations[:, scale.is_trait])
    if len(products) < _FEWEST_PRODUCTS:
        return scale
    # A poor policy's costs grow with other powers of the traits than a good one's.
    products.sort(key=lambda rows: rows[-1])
    products = products[-max(len(products) // 2, _STAKED_PRODUCTS) :]
    traits = scale(steps.observations[[rows[0] for rows in products]]) * scale.is_trait
    centre = traits.mean(axis=0)
    centred = traits - centre
    moments = centred.T @ centred + _STAKE_RIDGE * np.eye(len(centre))
    slopes = np.linalg.solve(moments, centred.T @ _log_means(np.abs(steps.rewards), products))
    return replace(scale, stake_weights=np.append(slopes, -centre @ slopes))


def _may_be_order(action_set: ActionSet, steps: Steps) -> bool:
    """Whether the action is one number with many levels, of which the lowest could be nothing.

    A force has its nothing in the middle. An order that was scaled to [-1, 1] looks the same, but
    its stocks are never negative.
    """
    if action_set.codec.dimension != 1 or action_set.capacity is not None:
        return False
    has_many_levels = action_set.levels is not None and action_set.levels[0] >= _FEWEST_LEVELS
    starts_at_nothing = action_set.codec.low[0] == 0 or steps.observations.min() >= 0
    return bool((action_set.continuous or has_many_levels) and starts_at_nothing)


def _products(traits: FloatArray) -> list[IntArray]:
    """The rows of each set of traits [n, k] that has enough of them."""
    _, places, counts = np.unique(traits, axis=0, return_inverse=True, return_counts=True)
    groups = np.split(np.argsort(places.ravel(), kind="stable"), counts.cumsum()[:-1])
    return [rows for rows in groups if len(rows) >= _FEWEST_STEPS]


def _balance(moves: FloatArray, orders: FloatArray) -> FloatArray | None:
    """The weights [o] of the total of stocks that an order raises by its own amount, if any does.

    Regressing the orders on the moves finds the total with the least other noise. That noise also
    shrinks the weights, by the share of the variance that is explained.
    """
    if not np.ptp(orders):
        return None
    spreads = np.where(np.ptp(moves, axis=0) > 0, moves.std(axis=0), 1.0)
    weights = least_squares(moves / spreads, orders[:, None])[:-1, 0] / spreads
    explained = np.cov(moves @ weights, orders, bias=True)[0, 1] / orders.var()
    return weights / explained if explained > _LEAST_BALANCE else None


def _log_means(values: FloatArray, products: list[IntArray]) -> FloatArray:
    """For each product, the logarithm of the mean of its rows of positive values [n, ...]."""
    means = np.array([values[rows].mean(axis=0) for rows in products])
    return np.asarray(np.log(means + _TINY * means.mean(axis=0) + 1e-300))


def _grows_with(
    log_sizes: FloatArray, observations: FloatArray, products: list[IntArray]
) -> BoolArray:
    """[o] whether a coordinate is more alike among products once divided, as the last sales are."""
    logs = _log_means(np.abs(observations), products)
    return np.asarray((logs - log_sizes[:, None]).std(axis=0) < logs.std(axis=0))
