"""The lost-sales inventory problem (Zipkin, 2008)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from gymnasium.spaces import MultiDiscrete

from lp_resolve_envs._base import FiniteEnv
from lp_resolve_envs._checks import point, real, whole
from lp_resolve_envs._drawing import draw_counts

MAX_LEAD_TIME = 12
MAX_STOCK = 10_000
MAX_ORDER = 500
_NEGLECTED = 1e-9  # the chance of a demand past the largest that is drawn


class LostSalesEnv(FiniteEnv):
    """Order stock that takes some periods to come. Demand that finds no stock is lost.

    Actions: ``Discrete(max_order + 1)``, the units to order.

    Observations: ``MultiDiscrete``: the stock, with this period's delivery, and then the
    ``lead_time - 1`` orders on their way, the oldest first. The state is their index in row-major
    order.

    Dynamics: the order is placed, a Poisson demand is met from the stock, and the oldest order
    arrives. Stock past ``max_stock`` is thrown away.

    Rewards: minus 1 for each unit left over, and minus ``penalty`` for each unit of lost demand.
    The usual measure is their long-run average.

    Start: no stock and no orders.

    End: never terminates. The registered id truncates after 1,000 steps.

    Args:
        lead_time: L, the periods from an order to its delivery, up to 12.
        penalty: p, the cost of a lost sale.
        mean_demand: of one period.
        max_stock: the most units in stock.
        max_order: the most units in an order.
        render_mode: None or "rgb_array".
    """

    def __init__(
        self,
        lead_time: int = 2,
        penalty: float = 9.0,
        mean_demand: float = 5.0,
        max_stock: int = 40,
        max_order: int = 13,
        render_mode: str | None = None,
    ) -> None:
        self.lead_time = whole("lead_time", lead_time, 1, MAX_LEAD_TIME)
        self.penalty = real("penalty", penalty, 0)
        self.mean_demand = real("mean_demand", mean_demand, 0, MAX_ORDER)
        self.max_stock = whole("max_stock", max_stock, 1, MAX_STOCK)
        self.max_order = whole("max_order", max_order, 1, MAX_ORDER)
        self._sizes = np.array([self.max_stock + 1] + [self.max_order + 1] * (self.lead_time - 1))
        states = math.prod(self._sizes.tolist())
        if max(states, (self.max_order + 1) ** self.lead_time) >= 2**63:
            raise ValueError("The states are too many to number. Lower lead_time or max_order.")
        # A state's index has one digit for each count, whose stride is the later sizes' product.
        self._strides = np.append(self._sizes[:0:-1].cumprod()[::-1], 1)
        self._chances = _poisson(self.mean_demand)
        self._edges = self._chances.cumsum()[:-1]
        super().__init__(
            states, actions=self.max_order + 1, outcomes=len(self._chances), render_mode=render_mode
        )
        self.observation_space = MultiDiscrete(self._sizes)

    def state_at(self, observation: Any) -> int:
        units = np.rint(point(observation, (self.lead_time,))).clip(0, self._sizes - 1)
        return int(units.astype(np.int64) @ self._strides)

    def _draw_start(self) -> int:
        return 0

    def _start_distribution(self) -> np.ndarray:
        return np.eye(1, self._states)[0]

    def _after(self, states: Any, actions: Any, demands: Any) -> tuple[Any, Any]:
        """The next states and the rewards."""
        stride = int(self._strides[0])
        stock, orders = divmod(states, stride)
        # The action becomes the last digit of the orders, which pushes the oldest out.
        due, later = divmod(orders * self._actions + actions, stride)
        leftover = np.maximum(stock - demands, 0)
        lost = demands - stock + leftover
        rewards = 0.0 - leftover - self.penalty * lost
        return np.minimum(leftover + due, self.max_stock) * stride + later, rewards

    def _advance(self, states: Any, actions: Any, rng: np.random.Generator) -> tuple[Any, Any, Any]:
        batch = np.shape(states)
        demands = self._edges.searchsorted(rng.random(batch), side="right")
        following, rewards = self._after(states, actions, demands)
        return following, rewards, np.zeros(batch, bool)

    def _outcomes(
        self, states: np.ndarray, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        demands = np.arange(len(self._chances))
        successors, rewards = self._after(states[:, None], actions[:, None], demands)
        return rewards @ self._chances, successors, np.broadcast_to(self._chances, successors.shape)

    def _observe(self, states: Any) -> np.ndarray:
        return np.asarray(states)[..., None] // self._strides % self._sizes

    def _draw(self, observation: np.ndarray) -> np.ndarray:
        return draw_counts(observation)


def _poisson(mean: float) -> np.ndarray:
    """The chance of each Poisson demand from 0 up, without the negligible tail."""
    beyond_tail = int(mean + 10 * math.sqrt(mean)) + 15  # over ten standard deviations out
    counts = np.arange(1, beyond_tail)
    chances = np.exp(-mean) * np.append(1, np.cumprod(mean / counts))
    chances = chances[: np.count_nonzero(chances.cumsum() < 1 - _NEGLECTED) + 1]
    return chances / chances.sum()
