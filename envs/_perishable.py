"""Perishable stock (De Moor, Gijsbrechts and Boute, 2022)."""

from __future__ import annotations

from typing import Any

import numpy as np

from lp_resolve_envs._base import CountsEnv
from lp_resolve_envs._checks import real, whole

# The costs of a unit.
PRICE = 3.0
HOLDING = 1.0
SHORTAGE = 5.0

SHAPE = 4.0  # of the gamma demand, whose coefficient of variation is then 0.5


class PerishableStockEnv(CountsEnv):
    """Order a product that is thrown away when it has been in stock for some periods.

    Actions: ``Discrete(max_order + 1)``, the units to order.

    Observations: ``MultiDiscrete``: the units in stock with 1, 2, ..., ``life`` periods left, and
    then the ``lead_time - 1`` orders on their way, the oldest first. The state is the same.

    Dynamics: the order is placed, and a demand is met from the stock. It is gamma, with a
    coefficient of variation of 0.5, and rounded. Units in their last period then expire, the rest
    age, and the oldest order arrives.

    Rewards: minus 3 for each unit ordered, 5 for each unit of lost demand, ``waste`` for each unit
    that expires, and 1 for each other unit left over.

    Start: no stock and no orders.

    End: never terminates. The registered id truncates after 1,000 steps.

    Args:
        life: the periods in which a unit can be sold.
        lead_time: the periods from an order to its delivery.
        issue: whether customers take the "oldest" units first or the "newest".
        waste: the cost of a unit that expires.
        mean_demand: of one period, before rounding.
        max_order: the most units in an order.
        render_mode: None or "rgb_array".
    """

    def __init__(
        self,
        life: int = 3,
        lead_time: int = 1,
        issue: str = "oldest",
        waste: float = 7.0,
        mean_demand: float = 4.0,
        max_order: int = 10,
        render_mode: str | None = None,
    ) -> None:
        if issue not in ("oldest", "newest"):
            raise ValueError(f"issue must be 'oldest' or 'newest', not {issue!r}.")
        self.life = whole("life", life, 1, 50)
        self.lead_time = whole("lead_time", lead_time, 1, 50)
        self.issue = issue
        self.waste = real("waste", waste, 0)
        self.mean_demand = real("mean_demand", mean_demand, 0, 10_000)
        self.max_order = whole("max_order", max_order, 1, 10_000)
        super().__init__(
            start=[0] * (self.life + self.lead_time - 1),
            least=0,
            most=self.max_order,
            actions=self.max_order + 1,
            render_mode=render_mode,
        )

    def _noise(self, rng: np.random.Generator, batch: tuple[int, ...]) -> Any:
        return np.rint(rng.gamma(SHAPE, self.mean_demand / SHAPE, batch)).astype(np.int64)

    def _after(self, states: np.ndarray, actions: Any, noise: Any) -> tuple[np.ndarray, Any]:
        issue_order = slice(None, None, 1 if self.issue == "oldest" else -1)
        shelf = states[..., : self.life][..., issue_order]
        # What the demand spares of the units up to each age, or minus what they lack to meet it.
        spare = shelf.cumsum(axis=-1) - noise[..., None]
        unsold = np.minimum(np.maximum(spare, 0), shelf)[..., issue_order]
        expired = unsold[..., 0]
        carried = unsold[..., 1:]
        lost = np.maximum(-spare[..., -1], 0)
        costs = PRICE * actions + self.waste * expired + HOLDING * carried.sum(axis=-1)
        costs += SHORTAGE * lost
        on_their_way = states[..., self.life :]
        parts = (carried, on_their_way, np.asarray(actions)[..., None])
        return np.concatenate(parts, axis=-1), 0.0 - costs
