"""How the model sees the steps of products of unlike scale.

An order's codes are whether there is one, so that a fee can be a sharp step; its amount; and the
amounts of the orders before it. An observation often shows only the total on order, and a model
with no more than that learns that goods arrive whenever the stock runs low, as they did so far.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Steps
from lp_resolve_agent.networks import Singles, single
from lp_resolve_agent.policies.scaled import MOST_SIZES, Scale, order_bounds
from lp_resolve_agent.spaces import ActionSet

#: The codes that are about the order itself, and come first.
OWN_CODES = 2
#: The orders before it that have a code too.
REMEMBERED = 8

_SIZES_PER_CODE = 4.0  # brings usual orders near 1, where a network's inputs should be
_LEAST_KEPT = 0.1  # of the steps, however far out of proportion they are


def scaled_steps(scale: Scale, steps: Steps) -> Steps:
    """The steps with scaled observations, and with rewards in units of their product's stake."""
    before = scale(steps.observations)
    after = scale(steps.next_observations)
    rewards = steps.rewards / scale.stakes(before)
    return replace(steps, observations=before, next_observations=after, rewards=rewards)


def own_codes(multiples: FloatArray | Singles) -> FloatArray:
    """The first codes [n, 2] of orders of so many sizes [n]."""
    return np.column_stack([multiples > 0, multiples / _SIZES_PER_CODE])


def with_earlier_orders(codes: FloatArray, previous: IntArray) -> FloatArray:
    """All codes [n, ·] of real steps, from their own codes and their predecessors [n]."""
    # Both arrays get a last row for a missing step, which has no order and follows itself.
    amounts = np.append(codes[:, 1], 0)
    previous = np.append(previous, -1)
    columns = []
    for _ in range(REMEMBERED):
        amounts = amounts[previous]
        columns.append(amounts[:-1])
    return np.column_stack([codes, *columns])


def earlier_orders_after(codes: Singles) -> Singles:
    """The codes [n, ·] of the earlier orders, at the step that follows one with these codes."""
    return codes[:, OWN_CODES - 1 : -1]


def possible_codes(action_set: ActionSet, codes: Singles, sizes: FloatArray) -> Singles:
    """The codes [n, ·] of the nearest orders that can be placed for products of these sizes."""
    units = _SIZES_PER_CODE * sizes[:, None]
    wanted = codes[:, 1:] * units
    amounts = wanted.clip(*order_bounds(action_set)) * (wanted > 0)
    if action_set.codec.integer[0]:
        amounts = np.rint(amounts)
    return single(np.hstack([codes[:, :1], amounts / units]))


def are_in_proportion(scale: Scale, scaled: Steps, codes: FloatArray) -> BoolArray:
    """[n] whether the stocks and the orders of each step are within reason for its product.

    Before the scale is known, random orders bury a small product under years of its sales.
    """
    stocks = np.abs(scale.totals(scaled.observations))
    largest = np.maximum(stocks, codes[:, 1:].max(axis=1) * _SIZES_PER_CODE)
    return np.asarray(largest <= max(MOST_SIZES, np.quantile(largest, _LEAST_KEPT)))
