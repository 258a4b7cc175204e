"""Exploration for a tree model: the policy with bursts, and queries around its occupancy."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lp_resolve_agent._arrays import take
from lp_resolve_agent.base import Result, Sampler, Steps, best_allowed
from lp_resolve_agent.candidates.tree.rows import TreeRows
from lp_resolve_agent.candidates.tree.settings import TreeSettings
from lp_resolve_agent.errors import LPResolveError
from lp_resolve_agent.play.allocation import batches
from lp_resolve_agent.play.behaviours import bursts, greedy
from lp_resolve_agent.play.player import Rollouts


class TreeCollector:
    """A step tells of its whole region, so none needs exact aim."""

    def __init__(
        self, rollouts: Rollouts, settings: TreeSettings, rng: np.random.Generator
    ) -> None:
        self._rollouts, self._settings, self._rng = rollouts, settings, rng

    def collect(self, sampler: Sampler, last: Result | None, steps: int) -> Iterator[Steps]:
        assert last is not None and isinstance(last.rows, TreeRows)
        rollouts, settings, model = self._rollouts, self._settings, last.rows.model
        if sampler.generative:
            for batch in self._queries(sampler, last, int(settings.tree_share * steps)):
                steps -= len(batch)
                yield batch
        length = rollouts.length or rollouts.longest(sampler)
        guide = greedy(last.policy) if model.rewarded else None
        behaviour = bursts(guide, model.actions, length, self._rng)
        yield from rollouts.collect(sampler, behaviour, steps, length)

    def _queries(self, sampler: Sampler, last: Result, steps: int) -> Iterator[Steps]:
        """States by the root of their occupancy, with the basic action or a random one."""
        rows, vertex, settings, rng = last.rows, last.vertex, self._settings, self._rng
        assert isinstance(rows, TreeRows) and vertex is not None
        odds = np.sqrt(vertex.duals / vertex.duals.sum())
        odds = (1 - settings.even_share) * odds / odds.sum() + settings.even_share / len(odds)
        seen = rows.model.steps.observations  # an environment may have no states beyond those
        odds *= (
            (rows.observations >= seen.min(axis=0)) & (rows.observations <= seen.max(axis=0))
        ).all(1) + 1e-300
        odds /= odds.sum()
        states, drawn = np.unique(rng.choice(len(odds), steps, p=odds), return_inverse=True)
        try:
            found = sampler.states_at(rows.observations[states]) if steps else None
        except LPResolveError:  # the environment refuses one of them
            return
        for part in batches(steps, len(rows.model.steps), sampler.capacity):
            if found is None or not sampler.remaining:
                return
            places = drawn[part]
            scores = rng.random((len(places), rows.model.actions))
            scores[np.arange(len(places)), vertex.actions[states[places]]] += (
                rng.random(len(places)) < 0.5
            )
            actions = best_allowed(scores, None if found.masks is None else found.masks[places])
            if len(taken := sampler.query(take(found.handles, places), actions)[0]):
                yield taken
