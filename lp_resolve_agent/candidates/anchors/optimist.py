"""Optimistic exploration on anchors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Policy, Steps, Vertex
from lp_resolve_agent.candidates.anchors.rows import AnchorRows
from lp_resolve_agent.candidates.anchors.settings import (
    ExplorationSettings,
)
from lp_resolve_agent.features import Neighbours
from lp_resolve_agent.lp import InterpolatingOptimum
from lp_resolve_agent.planning.discounted import Discounted
from lp_resolve_agent.play.behaviours import bursts
from lp_resolve_agent.play.player import Behaviour, Episode


class Optimist:
    """A second LP on the same rows, in which a state far from all real steps pays a bonus.

    This is optimism in the face of uncertainty (Strehl and Littman, 2008). The bonus exceeds the
    policy's usual reward or cost, so no cost on the way stops the search, and it fades as
    ground is covered.
    """

    def __init__(
        self, rows: AnchorRows, vertex: Vertex, policy: Policy, settings: ExplorationSettings
    ) -> None:
        rows = rows.unpenalised or rows
        self._rows, self._policy, self._settings = rows, policy, settings
        self._criterion = Discounted(settings.optimistic_discount, 0.05)
        self._distance, self._fresh = rows.distance, list[FloatArray]()
        basic = rows.rewards[np.arange(len(rows.mu)), vertex.actions] / rows.durations
        usual = np.average(
            np.abs(basic).clip(max=np.quantile(np.abs(basic), 0.9)), weights=vertex.duals
        )
        unit = max(usual, settings.least_unit * rows.model.reward_spread)
        self._rewards = rows.rewards / (unit or 1.0)
        self._optimum = self._solve(None)

    def note(self, steps: Steps) -> None:
        """Take these steps into account at the next ``replan``."""
        self._fresh.append(steps.observations)

    def replan(self) -> None:
        """Solve again, with no bonus where steps have been taken since."""
        if self._fresh:
            rows = self._rows
            fresh = Neighbours(rows.model.embedding(np.vstack(self._fresh)))
            distance = fresh.nearest(rows.anchors.points, 3)[0].mean(axis=1)
            self._distance, self._fresh = np.minimum(self._distance, distance), []
            self._optimum = self._solve(self._optimum.values)

    @property
    def duals(self) -> FloatArray:
        """[S] the occupancy of the optimistic basis."""
        return self._criterion.duals(self._rows, self._optimum.actions)

    @property
    def novelty(self) -> FloatArray:
        """[S] 0 among real steps, and growing ever more slowly with the distance from them."""
        return self._bonus(self._distance)

    def behaviour(self, length: float, rng: np.random.Generator) -> Behaviour:
        """Some episodes are optimistic, or all until a reward is found. Bursts try rivals."""
        model, settings, share = self._rows.model, self._settings, 1.0
        if model.rewarded:
            share = settings.optimistic_share / (1 + len(model.search.points) / settings.fading)

        def choose(observations: FloatArray, _: Any, episodes: list[Episode]) -> FloatArray:
            hopeful = [episode.draws[0] < share for episode in episodes]
            if all(hopeful) or not any(hopeful):
                return (self if hopeful[0] else self._policy).preferences(observations)
            both = self.preferences(observations), self._policy.preferences(observations)
            return np.where(np.array(hopeful)[:, None], *both)

        return bursts(choose, self._rewards.shape[1], length, rng)

    def preferences(self, observations: FloatArray) -> FloatArray:
        """Scores [n, A] of the optimistic basis."""
        distances, near = self._rows.anchors.nearest(self._rows.model.embedding(observations), 4)
        return np.asarray(((distances[:, None] + 1e-3) ** -1 @ self._advantages[near])[:, 0])

    def _bonus(self, distances: FloatArray) -> FloatArray:
        return np.log1p((distances / self._settings.novel) ** 2) / 2

    def _solve(self, start: FloatArray | None) -> InterpolatingOptimum:
        rows = self._rows
        bonus = self._bonus(self._distance[:, None] + rows.bias) * rows.durations[:, None]
        hopeful = replace(rows, rewards=self._rewards + self._settings.optimism * bonus)
        vertex = self._criterion.optimise(hopeful, start)
        self._advantages = np.maximum(vertex.action_values - vertex.values[:, None], -1e6)
        return vertex
