"""Joint replenishment: several products that share a truck."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from lp_resolve_envs._base import CountsEnv
from lp_resolve_envs._checks import real, whole

MAX_PRODUCTS = 50
START = 4  # units of each product


class JointOrdersEnv(CountsEnv):
    """Order several products, which come at once on a truck whose cost they share.

    Actions: ``MultiDiscrete``, the units to order of each product, from 0 to ``max_order``.

    Observations: ``MultiDiscrete``, the stock of each product. The state is the same.

    Dynamics: the order arrives, and stock past ``max_stock`` is thrown away. Independent Poisson
    demands are then met from the stock, and what cannot be met is lost.

    Rewards: minus ``truck`` if anything is ordered, 1 for each unit left over, and ``penalty`` for
    each unit of lost demand.

    Start: 4 units of each product.

    End: never terminates. The registered id truncates after 1,000 steps.

    Args:
        mean_demands: of one period, for each of 1 to 50 products.
        truck: the cost of an order of any size.
        penalty: the cost of a lost sale.
        max_stock: the most units of a product in stock, at least 4.
        max_order: the most units of a product in an order.
        render_mode: None or "rgb_array".
    """

    def __init__(
        self,
        mean_demands: Sequence[float] = (2.0, 3.0, 1.5),
        truck: float = 12.0,
        penalty: float = 9.0,
        max_stock: int = 15,
        max_order: int = 7,
        render_mode: str | None = None,
    ) -> None:
        if np.ndim(mean_demands) != 1 or not 1 <= len(mean_demands) <= MAX_PRODUCTS:
            raise ValueError(
                f"mean_demands must list 1 to {MAX_PRODUCTS} numbers, not {mean_demands!r}."
            )
        means = [real("Each of mean_demands", mean, 0, 10_000) for mean in mean_demands]
        self.mean_demands = np.array(means)
        self.truck = real("truck", truck, 0)
        self.penalty = real("penalty", penalty, 0)
        self.max_stock = whole("max_stock", max_stock, START, 10_000)
        self.max_order = whole("max_order", max_order, 1, 10_000)
        super().__init__(
            start=[START] * len(means),
            least=0,
            most=self.max_stock,
            actions=[self.max_order + 1] * len(means),
            render_mode=render_mode,
        )

    def _noise(self, rng: np.random.Generator, batch: tuple[int, ...]) -> Any:
        return rng.poisson(self.mean_demands, (*batch, len(self.mean_demands)))

    def _after(self, states: np.ndarray, actions: Any, noise: Any) -> tuple[np.ndarray, Any]:
        surplus = np.minimum(states + actions, self.max_stock) - noise  # negative for lost demand
        stock_costs = np.maximum(surplus, -self.penalty * surplus).sum(axis=-1)
        truck_costs = self.truck * actions.any(axis=-1)
        return np.maximum(surplus, 0), 0.0 - stock_costs - truck_costs
