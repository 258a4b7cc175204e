"""Optimistic exploration on anchors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Policy, Steps, Vertex
from lp_resolve_agent.candidates.anchors.model.step_model import DISTANCE_NEIGHBOURS
from lp_resolve_agent.candidates.anchors.rows import AnchorRows
from lp_resolve_agent.candidates.anchors.settings import ExplorationSettings
from lp_resolve_agent.candidates.candidate import BehaviourExplorer
from lp_resolve_agent.features import Neighbours
from lp_resolve_agent.lp import InterpolatingOptimum
from lp_resolve_agent.planning.discounted import Discounted
from lp_resolve_agent.play.behaviours import Behaviour, Episode, bursts
from lp_resolve_agent.spaces import ActionSet

_DISCOUNT = 0.97  # shorter-sighted than the policy, since a bonus is used up; tuned
_TOLERANCE = 0.05  # of the optimistic values, which trades accuracy for time
_NOVEL_DISTANCE = 0.5  # from real steps; beyond it, the bonus grows only as a logarithm; tuned
_OPTIMISTIC_SHARE = 0.5  # of the episodes, at first; tuned
_FADING_STEPS = 5_000  # after which that share has halved; tuned on LunarLander
_USUAL_QUANTILE = 0.9  # larger rewards count as this quantile, so that rare ones do not rule
_LEAST_UNIT = 0.3  # of all rewards' deviation, for where the usual reward is next to nothing
_VOTING_ANCHORS = 4  # the nearest ones, whose advantages give the scores at a state
_VOTING_OFFSET = 1e-3  # added to their distances, whose inverses weigh them
_LOWEST_ADVANTAGE = -1e6  # stands for that of an action with no row, so that sums stay finite
_STEPS_PER_PLAN = 250  # of the user's own loop, between two optimistic solves; bounds time


class Optimist:
    """A second LP on the same rows, in which a state far from all real steps pays a bonus.

    This is optimism in the face of uncertainty (Strehl and Littman, 2008). The bonus exceeds the
    policy's usual reward or cost, so no cost on the way stops the search, and it fades as
    ground is covered.
    """

    def __init__(
        self, rows: AnchorRows, vertex: Vertex, policy: Policy, settings: ExplorationSettings
    ) -> None:
        self._rows = rows.unpenalised or rows
        self._policy = policy
        self._optimism = settings.optimism
        self._criterion = Discounted(_DISCOUNT, _TOLERANCE)
        self._rewards = self._rows.rewards / _reward_unit(self._rows, vertex)
        self._distance = self._rows.distance
        self._fresh_observations: list[FloatArray] = []
        self._solve(start=None)

    def note(self, steps: Steps) -> None:
        """Take these steps into account at the next ``replan``."""
        self._fresh_observations.append(steps.observations)

    def replan(self) -> None:
        """Solve again, with no bonus where steps have been taken since the last solve."""
        if not self._fresh_observations:
            return
        fresh = Neighbours(self._rows.model.embedding(np.vstack(self._fresh_observations)))
        distances, _ = fresh.nearest(self._rows.anchors.points, DISTANCE_NEIGHBOURS)
        self._distance = np.minimum(self._distance, distances.mean(axis=1))
        self._fresh_observations = []
        self._solve(start=self._optimum.values)

    @property
    def duals(self) -> FloatArray:
        """The occupancy [S] of the optimistic basis."""
        return self._criterion.duals(self._rows, self._optimum.actions)

    @property
    def novelty(self) -> FloatArray:
        """How new [S] each anchor is."""
        return _novelty(self._distance)

    def behaviour(self, episode_length: float, rng: np.random.Generator) -> Behaviour:
        """A way to play in which some episodes are optimistic, and the others follow the policy.

        All are optimistic until a reward is found. Bursts of random actions try the rivals.
        """
        model = self._rows.model
        if model.rewarded:
            share = _OPTIMISTIC_SHARE / (1 + len(model.search.points) / _FADING_STEPS)
        else:
            share = 1.0

        def guide(
            observations: FloatArray, _masks: BoolArray | None, episodes: Sequence[Episode]
        ) -> FloatArray:
            optimistic = [episode.kind < share for episode in episodes]
            if all(optimistic):
                return self.preferences(observations)
            if not any(optimistic):
                return self._policy.preferences(observations)
            return np.where(
                np.array(optimistic)[:, None],
                self.preferences(observations),
                self._policy.preferences(observations),
            )

        return bursts(guide, self._rewards.shape[1], episode_length, rng)

    def preferences(self, observations: FloatArray) -> FloatArray:
        """The scores [n, A] that the optimistic basis gives to the actions."""
        points = self._rows.model.embedding(observations)
        distances, near = self._rows.anchors.nearest(points, _VOTING_ANCHORS)
        weights = (distances[:, None] + _VOTING_OFFSET) ** -1
        return np.asarray((weights @ self._advantages[near])[:, 0])

    def _solve(self, start: FloatArray | None) -> None:
        """Find the optimistic basis, from the values ``start`` [S] if there are any."""
        rows = self._rows
        # A row that leaves the anchors behind goes that much further from the real steps.
        bonus = _novelty(self._distance[:, None] + rows.bias) * rows.durations[:, None]
        optimistic_rows = replace(rows, rewards=self._rewards + self._optimism * bonus)
        self._optimum: InterpolatingOptimum = self._criterion.optimise(optimistic_rows, start)
        advantages = self._optimum.action_values - self._optimum.values[:, None]
        self._advantages = np.maximum(advantages, _LOWEST_ADVANTAGE)


class OptimistExplorer(BehaviourExplorer):
    """Explores optimistically in the user's own loop, and plans anew as ground is covered."""

    def __init__(self, action_set: ActionSet, optimist: Optimist, rng: np.random.Generator) -> None:
        super().__init__(action_set, optimist.behaviour(math.inf, rng))
        self._optimist = optimist
        self._steps_since_plan = 0

    def notice(self, steps: Steps) -> None:
        self._optimist.note(steps)
        self._steps_since_plan += len(steps)
        if self._steps_since_plan >= _STEPS_PER_PLAN:
            self._optimist.replan()
            self._steps_since_plan = 0


def _novelty(distances: FloatArray) -> FloatArray:
    """A number that is 0 among real steps, and grows ever more slowly with the distance."""
    return np.log1p((distances / _NOVEL_DISTANCE) ** 2) / 2


def _reward_unit(rows: AnchorRows, vertex: Vertex) -> float:
    """The usual size of the reward for one step of the basis, which is never 0."""
    sizes = np.abs(rows.rewards[np.arange(len(rows.mu)), vertex.actions] / rows.durations)
    capped = sizes.clip(max=np.quantile(sizes, _USUAL_QUANTILE))
    usual = float(np.average(capped, weights=vertex.duals))
    return max(usual, _LEAST_UNIT * rows.model.reward_spread) or 1.0
