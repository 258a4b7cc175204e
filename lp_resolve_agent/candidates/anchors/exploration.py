"""Exploration on anchors: optimistic episodes, and queries by occupancy × uncertainty."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray, take
from lp_resolve_agent.base import Sampler, States, Steps, Task, Vertex
from lp_resolve_agent.candidates.anchors.model.step_model import StepModel
from lp_resolve_agent.candidates.anchors.optimist import Optimist
from lp_resolve_agent.candidates.anchors.rows import AnchorRows
from lp_resolve_agent.candidates.anchors.settings import ExplorationSettings
from lp_resolve_agent.candidates.on_states import StateProposal
from lp_resolve_agent.errors import LPResolveError
from lp_resolve_agent.features import Neighbours
from lp_resolve_agent.play.allocation import batches
from lp_resolve_agent.play.behaviours import Behaviour, bursts
from lp_resolve_agent.play.player import Player
from lp_resolve_agent.spaces import best_allowed

# How a round is divided. A number with no other reason is a judgement.
_FEWEST_RANDOM_EPISODES = 4  # that a generative sampler plays before there is a solve
_MOST_LEGS = 4  # of a round, each with a new solve of the optimistic LP; tuned
_SHORTEST_LEG = 12  # steps
_QUERIED_SHARE = 0.5  # of a leg, if the sampler is generative; tuned

# Where queries start.
_WIDENING = 3.0  # in standard deviations, while no reward has been seen; tuned
_KEPT_STATES = 6_000  # to step from again, if states cannot be set; bounds time and memory
_QUERY_STEPS = 20  # from a kept state, which is rarely just where it was wanted; tuned
_QUERIES_PER_EPISODE = 5  # in long episodes, such a query lasts one part in so many

# Which rows are queried.
_UNIFORM_VISITS = 0.2  # spread evenly, beside an occupancy of 1, so that any anchor may be drawn
_LEAST_NOVELTY = 1e-4  # likewise, for an anchor among real steps
_BASIC_SHARE = 0.3  # of the queries take the basic action, and the others a random one
_DRAWS_PER_QUERY = 4  # rows among which the model's uncertainty chooses
_MOST_SPARE_DRAWS = 1_000  # bounds time


class _Guide(NamedTuple):
    """What a round goes by: the last solve, and the optimistic play around it."""

    rows: AnchorRows
    vertex: Vertex
    optimist: Optimist
    behaviour: Behaviour
    episode_length: float


class AnchorCollector:
    """Spends a round's steps where the last solve on anchors leads."""

    def __init__(
        self,
        task: Task,
        player: Player,
        settings: ExplorationSettings,
        rng: np.random.Generator,
    ) -> None:
        self._task = task
        self._player = player
        self._settings = settings
        self._rng = rng

    def collect(
        self, last: StateProposal[AnchorRows] | None, steps: int, episode_length: float
    ) -> Iterator[Steps]:
        """One round of ``steps`` steps, which are random unless there is a ``last`` solve."""
        player = self._player
        sampler = player.sampler
        keep = _states_to_keep(sampler)
        if last is None:
            random = bursts(None, len(self._task.actions), episode_length, self._rng)
            length = min(episode_length, steps / _FEWEST_RANDOM_EPISODES)
            yield from player.explore(random, steps, length, keep)
            return

        optimist = Optimist(last.rows, last.vertex, last.policy, self._settings)
        behaviour = optimist.behaviour(episode_length, self._rng)
        guide = _Guide(last.rows, last.vertex, optimist, behaviour, episode_length)
        legs = int(np.clip(steps // _SHORTEST_LEG, 1, _MOST_LEGS))
        for leg_steps in np.diff(np.linspace(0, steps, legs + 1).astype(int)).tolist():
            optimist.replan()
            for batch in self._leg(sampler, guide, leg_steps, episode_length / legs, keep):
                optimist.note(batch)
                yield batch

        # A random half of the room for kept states is freed for the next round.
        survivors = self._rng.permutation(len(player.visited))[: keep // 2]
        player.visited = player.visited[survivors]

    def _leg(
        self, sampler: Sampler, guide: _Guide, steps: int, length: float, keep: int
    ) -> Iterator[Steps]:
        """Queries if the sampler allows them, and episodes for the rest of the ``steps``."""
        queried = int(_QUERIED_SHARE * steps)
        if sampler.generative and queried and sampler.remaining:
            for batch in self._queries(sampler, guide, queried):
                steps -= len(batch)
                yield batch
        yield from self._player.explore(guide.behaviour, steps, length, keep)

    def _queries(self, sampler: Sampler, guide: _Guide, steps: int) -> Iterator[Steps]:
        """Steps at the most wanted rows: just there if states can be set, or else close by."""
        model = guide.rows.model
        anchors, actions = _wanted_rows(guide, steps, self._settings.by_duals, self._rng)
        anchor_points = guide.rows.anchors.points[anchors]
        points = anchor_points
        if not model.rewarded:  # Then there is no occupancy to go by, and the search widens.
            moves = _WIDENING * self._rng.uniform(-1, 1, points.shape)
            points = model.manifold.snap(model.manifold.advance(points, moves))
        states = self._states_at(sampler, model, points)
        if states is None:
            yield from self._query_from_kept_states(sampler, guide, anchor_points, steps)
        else:
            yield from self._query_at(sampler, states, actions, len(model.search.points))

    def _states_at(self, sampler: Sampler, model: StepModel, points: FloatArray) -> States | None:
        """The environment's states at the points [n, z], or None if they cannot be set.

        Unless the task has no end of data, they stay within the range of the real steps.
        """
        task = self._task
        if not sampler.endless:
            seen = model.search.points
            points = points.clip(seen.min(axis=0), seen.max(axis=0))
        observations = model.embedding.invert(points).clip(task.low, task.high)
        try:
            return sampler.states_at(np.where(task.integer, np.rint(observations), observations))
        except LPResolveError:  # The environment refuses one of them.
            return None

    def _query_at(
        self, sampler: Sampler, states: States, wanted: IntArray, steps_known: int
    ) -> Iterator[Steps]:
        """One step from each state: the ``wanted`` listed action if allowed, or a random one."""
        action_set = self._task.actions
        preferences = np.eye(len(action_set))[wanted]
        preferences += self._rng.random(preferences.shape) / 2
        actions = action_set.at(best_allowed(preferences, states.masks))
        places = np.arange(len(actions))
        for part in batches(len(actions), steps_known, sampler.capacity):
            batch, _ = sampler.query(take(states.handles, places[part]), actions[part])
            if len(batch):
                yield batch

    def _query_from_kept_states(
        self, sampler: Sampler, guide: _Guide, points: FloatArray, steps: int
    ) -> Iterator[Steps]:
        """Short rollouts of ``steps`` in all, from the kept states nearest to the points [n, z]."""
        visited = self._player.visited
        if not len(visited):
            return
        search = Neighbours(guide.rows.model.embedding(visited.observations))
        nearest = search.nearest(points, 1)[1][:, 0]
        origins = visited[nearest]
        length = max(_QUERY_STEPS, guide.episode_length / _QUERIES_PER_EPISODE)
        keep = _states_to_keep(sampler)
        yield from self._player.explore_side_by_side(guide.behaviour, steps, length, keep, origins)


def _states_to_keep(sampler: Sampler) -> int:
    """The most visited states that are kept, to be stepped from again."""
    return min(_KEPT_STATES, sampler.capacity)


def _wanted_rows(
    guide: _Guide, count: int, by_duals: bool, rng: np.random.Generator
) -> tuple[IntArray, IntArray]:
    """The anchors [count] and the actions [count] to query.

    They are drawn by occupancy × the model's uncertainty if ``by_duals``, and otherwise evenly.
    """
    rows = guide.rows
    anchor_count, action_count = rows.rewards.shape
    if by_duals:
        scores = np.sqrt(_visits(guide) * (guide.optimist.novelty + _LEAST_NOVELTY))
    else:
        scores = np.ones(anchor_count)
    draws = min(_DRAWS_PER_QUERY * count, count + _MOST_SPARE_DRAWS)
    anchors = rng.choice(anchor_count, draws, p=scores / scores.sum())
    has_row = np.isfinite(rows.rewards[anchors])
    random_indices = best_allowed(rng.random((draws, action_count)), has_row)
    is_basic = rng.random(draws) < _BASIC_SHARE
    actions = np.where(is_basic, guide.vertex.actions[anchors], random_indices)

    if by_duals:
        uncertainty = rows.model.uncertainty(rows.anchors.points[anchors], actions) + 1e-300
    else:
        uncertainty = np.ones(draws)
    # A race of exponential clocks draws in proportion to the uncertainty, without replacement.
    chosen = np.argsort(rng.exponential(size=draws) / uncertainty)[:count]
    return anchors[chosen], actions[chosen]


def _visits(guide: _Guide) -> FloatArray:
    """How much [S] each anchor matters to the policy.

    Duals are zero off the basis. So this is the occupancy of the basis, of the optimistic basis,
    and of the states that rival actions lead to.
    """
    anchor_count, action_count = guide.rows.rewards.shape
    basic = guide.vertex.duals
    optimistic = guide.optimist.duals
    occupancy = (basic / basic.sum() + optimistic / optimistic.sum()) / 2
    after_any_action = np.repeat(occupancy, action_count) @ guide.rows.successors / action_count
    return np.asarray(occupancy + after_any_action + _UNIFORM_VISITS / anchor_count)
