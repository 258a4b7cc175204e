"""Scores of rows: where one more sample would tell most."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Vertex
from lp_resolve_agent.candidates.table.rows import TableRows
from lp_resolve_agent.candidates.table.settings import TableSettings
from lp_resolve_agent.lp import occupancy
from lp_resolve_agent.planning.discounted import Discounted

_TOLERANCE = 1e-4  # of the solves here, which only steer sampling

# These are judgements.
_DRIFT_DEVIATIONS = 0.5  # by which new rows must pay less than the others to show a drift
_HOPE_FACTOR = 2  # an untried row is taken to pay this many times the best reward, for ever
_MIN_ARRIVALS = 0.01  # the occupancy of states with untried rows that counts as getting there
_RIVAL_WEIGHT = 0.1  # the share of a state's occupancy that each action hands to its successors


class Optimism(NamedTuple):
    """What the best policy would do if each untried row beat every known row."""

    occupancy: FloatArray  # [S] it sums to 1, or is zero if every row was tried
    reaches_untried: bool


class TableScores:
    """What a solved table says about where to sample. Each score is computed on first use."""

    def __init__(
        self, rows: TableRows, vertex: Vertex, gamma: float, settings: TableSettings
    ) -> None:
        self.rows = rows
        self.noisy = rows.outcomes.noisy
        self._vertex = vertex
        self._gamma = gamma
        self._settings = settings

    @property
    def drifting(self) -> bool:
        """Whether samples keep going to new rows that pay badly, as in a queue left to grow."""
        tries = self.rows.tries
        rewards = self.rows.mean_rewards
        once = tries == 1
        often = tries > 1
        if not (self.noisy and once.sum() > self._settings.max_lone_share * tries.sum()):
            return False
        mean = np.average(rewards[often], weights=tries[often])
        deviation = np.sqrt(np.average((rewards[often] - mean) ** 2, weights=tries[often]))
        rounding = 1e-8 * abs(mean)
        return bool(rewards[once].mean() < mean - _DRIFT_DEVIATIONS * deviation - rounding)

    @cached_property
    def optimism(self) -> Optimism:
        """Where the policy of R-max goes (Brafman and Tennenholtz, 2002)."""
        rows = self.rows
        untried = rows.allowed & ~rows.sampled
        if not untried.any():
            return Optimism(np.zeros(len(untried)), reaches_untried=False)

        rewards = np.where(rows.sampled, rows.mean_rewards, -np.inf)
        rewards[untried] = self._hope()
        hopeful = replace(rows, successors=rows.all_successors, rewards=rewards)
        visits = Discounted(self._gamma, _TOLERANCE).solve(hopeful, self._vertex.values).duals
        arrivals = visits[untried.any(axis=1)].sum()

        by_any_action = np.repeat(visits, untried.shape[1]) @ rows.all_successors
        visits = visits + _RIVAL_WEIGHT * by_any_action
        return Optimism(visits / visits.sum(), reaches_untried=bool(arrivals > _MIN_ARRIVALS))

    @cached_property
    def allocation(self) -> FloatArray:
        """The share [S, A] of all samples that each row should have.

        An error in a row costs in proportion to occupancy × deviation / √samples, and the sum of
        those is least when samples go as (occupancy × deviation)^⅔. Rivals get less, the further
        they are from binding. Occupancy is that of a policy which tries every plausible rival.
        """
        rows = self.rows
        deviations = rows.deviations(self._vertex.values, self._gamma)
        closeness = 1 / (1 + rows.slacks(self._vertex, deviations) ** 2 / 2)
        visits = self._occupancy(closeness**2)
        weights = (visits[:, None] * deviations) ** (2 / 3) * closeness
        even = rows.allowed / rows.allowed.sum()
        even_share = self._settings.even_share
        return (1 - even_share) * weights / weights.sum() + even_share * even

    def _hope(self) -> float:
        """A value for untried rows that is positive, and above that of any known row."""
        rewards = self.rows.mean_rewards[self.rows.sampled]
        sizes = np.abs(rewards[rewards != 0])
        smallest = sizes.min() if len(sizes) else 1.0
        return float(max(_HOPE_FACTOR * rewards.max(), smallest) / (1 - self._gamma))

    def _occupancy(self, odds: FloatArray) -> FloatArray:
        """The discounted occupancy [S] of the policy that draws actions by these odds [S, A]."""
        states, actions = odds.shape
        chances = odds / np.maximum(odds.sum(axis=1, keepdims=True), 1e-300)
        first_rows = np.arange(states + 1) * actions
        policy = sparse.csr_array(
            (chances.ravel(), np.arange(chances.size), first_rows), shape=(states, chances.size)
        )
        chain = policy @ self.rows.successors  # [S, S] an LP with one action at each state
        only_action = np.zeros(states, dtype=int)
        return occupancy(chain, only_action, self._gamma, self.rows.mu, _TOLERANCE)
