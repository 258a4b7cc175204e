"""Scores of rows: where one more sample would tell most."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Vertex
from lp_resolve_agent.candidates.table.rows import TableRows
from lp_resolve_agent.candidates.table.settings import TableSettings
from lp_resolve_agent.lp import occupancy
from lp_resolve_agent.planning.discounted import Discounted

_ROUGH = 1e-4  # the tolerance of solves that only steer sampling


class TableScores:
    """What a solved table says about where to sample. Each score is computed on first use."""

    def __init__(
        self, rows: TableRows, vertex: Vertex, gamma: float, settings: TableSettings
    ) -> None:
        self.rows, self._vertex, self._gamma, self._settings = rows, vertex, gamma, settings
        self.noisy = rows.outcomes.noisy

    @property
    def drifting(self) -> bool:
        """Whether samples keep going to new rows that pay badly, as in a queue left to grow."""
        tries, rewards = self.rows.tries, self.rows.mean_rewards
        once, often = tries == 1, tries > 1
        if not (self.noisy and once.sum() > self._settings.thin * tries.sum()):
            return False
        mean = np.average(rewards[often], weights=tries[often])
        deviation = np.sqrt(np.average((rewards[often] - mean) ** 2, weights=tries[often]))
        return bool(rewards[once].mean() < mean - deviation / 2 - 1e-8 * abs(mean))

    @cached_property
    def optimistic(self) -> tuple[FloatArray, bool]:
        """The occupancy [S] of the best policy if each untried row beats any known one, as in
        R-max (Brafman and Tennenholtz, 2002); and whether it gets to such a row."""
        rows, gamma, successors = self.rows, self._gamma, self.rows.all_successors
        untried = rows.allowed & ~rows.sampled
        if not untried.any():
            return np.zeros(len(untried)), False
        rewards = rows.mean_rewards[rows.sampled]
        sizes = np.abs(rewards[rewards != 0])
        hope = max(2 * rewards.max(), sizes.min() if len(sizes) else 1.0) / (1 - gamma)
        table = np.where(rows.sampled, rows.mean_rewards, np.where(untried, hope, -np.inf))
        hopeful = replace(rows, successors=successors, rewards=table)
        visits = Discounted(gamma, _ROUGH).solve(hopeful, self._vertex.values).duals
        arrivals = visits[untried.any(axis=1)].sum()
        visits = visits + 0.1 * (np.repeat(visits, untried.shape[1]) @ successors)  # rival actions
        return visits / visits.sum(), bool(arrivals > 0.01)

    @cached_property
    def allocation(self) -> FloatArray:
        """[S, A] the share of all samples that each row should have.

        An error in a row costs in proportion to occupancy × deviation / √samples, and the sum of
        those is least when samples go as (occupancy × deviation)^⅔. Rivals get less, the further
        they are from binding. Occupancy is that of a policy which tries every plausible rival.
        """
        rows, gamma, even_share = self.rows, self._gamma, self._settings.even_share
        (states, actions), deviations = (
            rows.tries.shape,
            rows.deviations(self._vertex.values, gamma),
        )
        closeness = 1 / (1 + rows.slacks(self._vertex, deviations) ** 2 / 2)
        odds = closeness**2
        odds /= np.maximum(odds.sum(axis=1, keepdims=True), 1e-300)
        layout = (odds.ravel(), np.arange(odds.size), np.arange(states + 1) * actions)
        mixed = sparse.csr_array(layout, shape=(states, odds.size)) @ rows.successors
        visits = occupancy(mixed, np.zeros(states, dtype=int), gamma, rows.mu, _ROUGH)
        weights = (visits[:, None] * deviations) ** (2 / 3) * closeness
        even = rows.allowed / rows.allowed.sum()
        return (1 - even_share) * weights / weights.sum() + even_share * even
