"""Exploration on anchors: optimistic episodes, and queries by occupancy × uncertainty."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray, take
from lp_resolve_agent.base import Result, Sampler, States, Steps, Task, Vertex, best_allowed
from lp_resolve_agent.candidates.anchors.model.step_model import StepModel
from lp_resolve_agent.candidates.anchors.optimist import Optimist
from lp_resolve_agent.candidates.anchors.rows import AnchorRows
from lp_resolve_agent.candidates.anchors.settings import (
    ExplorationSettings,
)
from lp_resolve_agent.errors import LPResolveError
from lp_resolve_agent.features import Neighbours
from lp_resolve_agent.play.allocation import batches
from lp_resolve_agent.play.behaviours import bursts
from lp_resolve_agent.play.player import Behaviour, Rollouts


class AnchorCollector:
    """Spends a round's steps where the last solve on anchors leads."""

    def __init__(
        self,
        task: Task,
        rollouts: Rollouts,
        settings: ExplorationSettings,
        rng: np.random.Generator,
    ) -> None:
        self._task, self._rollouts, self._settings, self._rng = task, rollouts, settings, rng
        #: The mean length of an episode, which the learner keeps current.
        self.length = 50.0

    def collect(self, sampler: Sampler, last: Result | None, steps: int) -> Iterator[Steps]:
        settings, rollouts = self._settings, self._rollouts
        keep = min(settings.kept_states, sampler.capacity)
        if last is None or not isinstance(last.rows, AnchorRows) or last.vertex is None:
            random = bursts(None, self._task.actions, self.length, self._rng)
            yield from rollouts.collect(sampler, random, steps, min(self.length, steps / 4), keep)
            return
        optimist = Optimist(last.rows, last.vertex, last.policy, settings)
        behaviour = optimist.behaviour(self.length, self._rng)
        chunks = int(np.clip(steps // 12, 1, settings.replans))
        for chunk, size in enumerate(np.diff(np.linspace(0, steps, chunks + 1).astype(int))):
            if chunk:
                optimist.replan()
            wanted = int(settings.queried_share * size) if sampler.generative else 0
            for batch in self._queries(
                sampler, last.rows, last.vertex, optimist, behaviour, wanted
            ):
                optimist.note(batch)
                size -= len(batch)
                yield batch
            for batch in rollouts.collect(
                sampler, behaviour, int(size), self.length / chunks, keep
            ):
                optimist.note(batch)
                yield batch
        kept = self._rng.permutation(len(rollouts.visited))[: keep // 2]
        rollouts.visited = [rollouts.visited[place] for place in kept]

    def _queries(
        self,
        sampler: Sampler,
        rows: AnchorRows,
        vertex: Vertex,
        optimist: Optimist,
        behaviour: Behaviour,
        steps: int,
    ) -> Iterator[Steps]:
        """Steps at the rows of the highest score: there if states can be set, or else close by."""
        if not (steps and sampler.remaining):
            return
        settings, rng, rollouts = self._settings, self._rng, self._rollouts
        anchors, actions = wanted_rows(rows, vertex, optimist, steps, settings, rng)
        points, model = rows.anchors.points[anchors], rows.model
        if not model.rewarded:  # then there is no occupancy to go by, and the search widens
            shifts = settings.widening * rng.uniform(-1, 1, points.shape)
            points = model.manifold.snap(model.manifold.advance(points, shifts))
        states = self._states_at(sampler, model, points)
        if states is not None:
            preferences = np.eye(self._task.actions)[actions]
            chosen = best_allowed(preferences + rng.random(preferences.shape) / 2, states.masks)
            for part in batches(steps, len(rows.model.search.points), sampler.capacity):
                taken = sampler.query(take(states.handles, np.arange(steps)[part]), chosen[part])[0]
                if len(taken):
                    yield taken
            return
        rollouts.check_origin(sampler)
        if visited := rollouts.visited:
            search = Neighbours(rows.model.embedding(rollouts.states().observations))
            near = search.nearest(rows.anchors.points[anchors], 1)[1][:, 0]
            origins = [visited[place] for place in near]
            length = max(settings.query_steps, self.length / 5)
            keep = min(settings.kept_states, sampler.capacity)
            yield from rollouts.query(sampler, behaviour, steps, length, origins, keep)

    def _states_at(self, sampler: Sampler, model: StepModel, points: FloatArray) -> States | None:
        """Unless the task has no end of data, they stay within the range of real steps."""
        task, taken = self._task, model.search.points
        if not sampler.endless:
            points = points.clip(taken.min(axis=0), taken.max(axis=0))
        observations = model.embedding.invert(points).clip(task.low, task.high)
        try:
            return sampler.states_at(np.where(task.integer, np.rint(observations), observations))
        except LPResolveError:  # the environment refuses one of them
            return None


def wanted_rows(
    rows: AnchorRows,
    vertex: Vertex,
    optimist: Optimist,
    count: int,
    settings: ExplorationSettings,
    rng: np.random.Generator,
) -> tuple[IntArray, IntArray]:
    """Anchors and actions [count], drawn by occupancy × the model's uncertainty.

    Duals are zero off the basis, so occupancy is that of the basis, of the optimistic basis, and
    of the states that rival actions lead to.
    """
    (size, actions), novelty = rows.rewards.shape, optimist.novelty
    visits = sum(duals / duals.sum() for duals in (vertex.duals, optimist.duals)) / 2
    visits = visits + np.repeat(visits, actions) @ rows.successors / actions + 0.2 / size
    scores = np.sqrt(visits * (novelty + 1e-4)) if settings.by_duals else np.ones(size)
    anchors = rng.choice(size, min(4 * count, count + 1000), p=scores / scores.sum())
    random = best_allowed(rng.random((len(anchors), actions)), np.isfinite(rows.rewards[anchors]))
    chosen = np.where(rng.random(len(anchors)) < 0.3, vertex.actions[anchors], random)
    doubts: FloatArray = np.ones(len(anchors))
    if settings.by_duals:
        doubts = rows.model.uncertainty(rows.anchors.points[anchors], chosen) + 1e-300
    best = np.argsort(rng.exponential(size=len(doubts)) / doubts)[:count]
    return anchors[best], chosen[best]
