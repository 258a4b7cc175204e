"""A first look at the scale of the quantities, since their bounds are often far too generous.

Random orders of up to a million, where a hundred are sold, bury a store in stock for good. No
network could then tell one sensible order from another. So short episodes of random actions try
ever smaller ranges, for as long as that removes most of the loss.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import TypeAlias, TypeVar

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Steps
from lp_resolve_agent.candidates.paired.chooser import random_picks
from lp_resolve_agent.play.behaviours import Chosen
from lp_resolve_agent.play.player import Player
from lp_resolve_agent.policies.axes import Axes, Zoom

_Result = TypeVar("_Result")
_Stepping: TypeAlias = Generator[Steps, None, _Result]

_NARROWING = 4.0  # Each range is so many times smaller than the one before.
_EPISODES = 2  # on each range,
_EPISODE_STEPS = 16  # of so many steps, which outlast the usual lead times
_CLEAR_ERRORS = 4.0  # by which the first must gain; many, since an episode's steps go together
_MARGIN = 2.0  # The zoom is so many times the last range, since orders may come in batches.


class Survey:
    """Takes at most ``most`` steps in all."""

    def __init__(self, axes: Axes, player: Player, most: int, rng: np.random.Generator) -> None:
        self._axes = axes
        self._player = player
        self._steps_left = most
        self._rng = rng

    def narrower_zoom(self) -> _Stepping[Zoom | None]:
        """Yield the steps, and return a zoom near a rest if the whole range is far too wide."""
        rests = np.unique(self._axes.rests, axis=0)
        rewards = yield from self._rewards(self._axes.zoom)
        for rest in rests:
            share = yield from self._useful_share(rest, rewards)
            if _MARGIN * share < 1:
                return self._narrowed(rest, _MARGIN * share)
        return None

    def _useful_share(self, rest: IntArray, rewards: FloatArray) -> _Stepping[float]:
        """The share of the range at which to narrow it further no longer removes most of the loss.

        ``rewards`` are those of the whole range. If every narrowing pays, acting only costs so far,
        and nothing speaks for any scale. The share is then 1.
        """
        share = 1.0
        while share * self._axes.zoom.spread.max() > 1:
            narrower = yield from self._rewards(self._narrowed(rest, share / _NARROWING))
            if not (len(rewards) and len(narrower)):
                return share
            if not _removes_most_loss(rewards, narrower, _CLEAR_ERRORS if share == 1 else 0):
                return share
            rewards = narrower
            share /= _NARROWING
        return 1.0

    def _narrowed(self, rest: IntArray, share: float) -> Zoom:
        """The zoom on this share of the range, next to the levels ``rest`` [m]."""
        centre, spread = self._axes.zoom
        narrow_spread = np.where(self._axes.is_quantity, np.maximum(share * spread, 1), 0)
        return Zoom(share * centre + (1 - share) * rest, narrow_spread)

    def _rewards(self, zoom: Zoom) -> _Stepping[FloatArray]:
        """The rewards of random actions within a zoom, or none if the steps would not suffice."""
        axes = self._axes.zoomed(zoom)

        def behaviour(observations: FloatArray, masks: BoolArray | None, *_: object) -> Chosen:
            return Chosen(axes.actions_of(random_picks(axes, observations, masks, self._rng)))

        rewards: list[FloatArray] = [np.zeros(0)]
        steps = max(_EPISODES, self._player.sampler.lanes) * _EPISODE_STEPS
        if steps <= self._steps_left:
            self._steps_left -= steps
            self._player.restart()
            longest = min(_EPISODE_STEPS, self._player.longest)
            for batch in self._player.explore_online(behaviour, steps, longest):
                rewards.append(batch.rewards)
                yield batch
            self._player.restart()
        return np.concatenate(rewards)


def _removes_most_loss(wider: FloatArray, narrower: FloatArray, errors: float) -> bool:
    """Whether a narrower range's rewards gain more than their own size, and so many errors."""
    error = np.sqrt(wider.var() / len(wider) + narrower.var() / len(narrower))
    gain = narrower.mean() - wider.mean()
    return bool(gain > max(np.abs(narrower).mean(), errors * error))
