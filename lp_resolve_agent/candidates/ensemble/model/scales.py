"""The units in which the model learns rewards and costs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.networks import Singles, single

_OUTGROWN = 100  # a unit is replaced once rewards are so many times larger; a judgement


class SignalScales:
    """Converts between real signals and the model's, in which a cost is a negative reward.

    The scales seldom change, since the critic's values are in them too.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        #: The size of the first rewards, unless they were tiny.
        self.unit = 1.0
        #: [C] a usual price of each cost. Costs are modelled as what they come to at these prices.
        self.prices: FloatArray = np.zeros(0)
        #: [1 + C] what is taken off the reward and the costs of each real step.
        self.offsets: FloatArray = np.zeros(1 + len(task.costs))
        self._unit_settled = False
        self._prices_settled = False

    def fit(self, steps: Steps) -> None:
        """Set the offsets by the latest steps, and the unit and the prices if still unsettled."""
        if self._task.average:  # An ending then gains or loses nothing (Naik and others, 2024).
            last_quarter = steps[-(1 + len(steps) // 4) :]
            self.offsets = last_quarter.signals.mean(axis=0)
        steps = self.centred(steps)
        reward_size = float(np.abs(steps.rewards).mean())
        if not self._unit_settled or reward_size > _OUTGROWN * self.unit:
            self.unit = reward_size or 1.0
        self._unit_settled = reward_size != 0
        if steps.costs is not None and not self._prices_settled:
            self.prices = steps.usual_prices
            self._prices_settled = bool(np.ptp(steps.signals, axis=0).all())

    def centred(self, steps: Steps) -> Steps:
        """The steps with the offsets taken off their rewards and costs."""
        if not self._task.average:
            return steps
        signals = steps.signals - self.offsets
        costs = signals[:, 1:] if self._task.costs else None
        return replace(steps, rewards=signals[:, 0], costs=costs)

    def to_model(self, centred: Steps) -> Singles:
        """The model's signals [n, 1 + C] for steps that are already centred."""
        rewards = centred.rewards / self.unit
        priced_costs = centred.signals[:, 1:] * self.prices / -self.unit
        return single(np.column_stack([rewards, priced_costs]))

    def to_real(self, signals: Singles, span: int) -> FloatArray:
        """The real signals [n, 1 + C] for the model's, each of which covers ``span`` real steps."""
        return signals * self.unit / np.append(1, -self.prices) + span * self.offsets
