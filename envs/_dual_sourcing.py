"""Dual sourcing, in the setting of Veeraraghavan and Scheller-Wolf (2008)."""

from __future__ import annotations

from typing import Any

import numpy as np

from lp_resolve_envs._base import CountsEnv
from lp_resolve_envs._checks import real, whole

HOLDING = 5.0  # the cost of a unit left over
MAX_DEMAND = 4
MAX_ORDER = 5  # from either supplier
MAX_STOCK = 30
MAX_BACKLOG = 10


class DualSourcingEnv(CountsEnv):
    """Buy from a slow supplier, and from a dearer one that delivers at once. Unmet demand waits.

    Actions: ``MultiDiscrete([6, 6])``, the units to order from the slow supplier and from the fast.

    Observations: ``MultiDiscrete``: the stock, with this period's slow delivery, and then the
    ``lead_time - 1`` slow orders on their way, the oldest first. A backlog is a negative stock.
    The state is the same.

    Dynamics: the fast order arrives, a demand uniform on 0 to 4 is taken from the stock, and the
    oldest slow order arrives. The stock is then cut to the range from -10 to 30.

    Rewards: minus ``premium`` for each unit from the fast supplier, 5 for each unit left over, and
    ``backlog`` for each unit that customers wait for. The slow supplier's price is left out, since
    every policy pays it on all demand.

    Start: a stock of 4 and no orders.

    End: never terminates. The registered id truncates after 1,000 steps.

    Args:
        lead_time: the slow supplier's periods from an order to its delivery.
        premium: what a unit costs more from the fast supplier.
        backlog: the cost of a unit of demand that waits for one period.
        render_mode: None or "rgb_array".
    """

    def __init__(
        self,
        lead_time: int = 2,
        premium: float = 10.0,
        backlog: float = 495.0,
        render_mode: str | None = None,
    ) -> None:
        self.lead_time = whole("lead_time", lead_time, 1, 50)
        self.premium = real("premium", premium, 0)
        self.backlog = real("backlog", backlog, 0)
        on_their_way = self.lead_time - 1
        super().__init__(
            start=[MAX_DEMAND] + [0] * on_their_way,
            least=[-MAX_BACKLOG] + [0] * on_their_way,
            most=[MAX_STOCK] + [MAX_ORDER] * on_their_way,
            actions=[MAX_ORDER + 1] * 2,
            render_mode=render_mode,
        )

    def _noise(self, rng: np.random.Generator, batch: tuple[int, ...]) -> Any:
        return rng.integers(MAX_DEMAND + 1, size=batch or None)

    def _after(self, states: np.ndarray, actions: Any, noise: Any) -> tuple[np.ndarray, Any]:
        fast = actions[..., 1]
        leftover = states[..., 0] + fast - noise  # negative for a backlog
        # The slow orders move up by one, and the oldest joins the stock.
        following = np.concatenate((states[..., 1:], actions[..., :1]), axis=-1)
        stock = following[..., 0] + leftover
        following[..., 0] = np.minimum(np.maximum(stock, -MAX_BACKLOG), MAX_STOCK)
        costs = self.premium * fast + np.maximum(HOLDING * leftover, -self.backlog * leftover)
        return following, 0.0 - costs
