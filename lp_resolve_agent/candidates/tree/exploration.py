"""Exploration for a tree model: the policy with bursts, and queries around its occupancy."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, take
from lp_resolve_agent.base import Sampler, Steps, Vertex
from lp_resolve_agent.candidates.on_states import StateProposal
from lp_resolve_agent.candidates.tree.rows import TreeRows
from lp_resolve_agent.errors import LPResolveError
from lp_resolve_agent.play.allocation import batches
from lp_resolve_agent.play.behaviours import bursts, greedy
from lp_resolve_agent.play.player import Player
from lp_resolve_agent.spaces import best_allowed

_QUERY_SHARE = 0.8  # of a round is queried, if states can be set
_EVEN_SHARE = 0.25  # of the queries go to all states alike, however rarely they are visited
_BASIC_SHARE = 0.5  # of the queries take the basic action, and the rest a random one


def collect(
    player: Player, guide: StateProposal[TreeRows], steps: int, rng: np.random.Generator
) -> Iterator[Steps]:
    """Take a round of at most so many steps. A step tells of its whole region, so aim is rough."""
    model = guide.rows.model
    if player.sampler.generative:
        for batch in _queries(player.sampler, guide, int(_QUERY_SHARE * steps), rng):
            steps -= len(batch)
            yield batch
    length = player.lengths.recent or player.longest
    followed = greedy(guide.policy) if model.rewarded else None
    yield from player.explore(bursts(followed, model.action_count, length, rng), steps, length)


def _queries(
    sampler: Sampler, guide: StateProposal[TreeRows], steps: int, rng: np.random.Generator
) -> Iterator[Steps]:
    """Take up to ``steps`` steps from states of the envelope, or none if they cannot be set."""
    if not steps:
        return
    rows = guide.rows
    action_set = guide.policy.action_set
    drawn = rng.choice(len(rows.mu), steps, p=_query_chances(rows, guide.vertex))
    states, places = np.unique(drawn, return_inverse=True)
    try:
        shown = sampler.states_at(rows.observations[states])
    except LPResolveError:  # The environment refuses one of the states.
        return
    if shown is None:
        return

    for part in batches(steps, rows.steps_known, sampler.capacity):
        if not sampler.remaining:
            return
        masks = None if shown.masks is None else shown.masks[places[part]]
        indices = _indices(guide.vertex.actions[drawn[part]], rows.model.action_count, masks, rng)
        batch, _ = sampler.query(take(shown.handles, places[part]), action_set.at(indices))
        if len(batch):
            yield batch


def _indices(
    basic: IntArray, action_count: int, masks: BoolArray | None, rng: np.random.Generator
) -> IntArray:
    """The index [n] of an allowed action for each query: the ``basic`` one, or a random one."""
    preferences = rng.random((len(basic), action_count))
    takes_basic = np.flatnonzero(rng.random(len(basic)) < _BASIC_SHARE)
    preferences[takes_basic, basic[takes_basic]] += 1
    return best_allowed(preferences, masks)


def _query_chances(rows: TreeRows, vertex: Vertex) -> FloatArray:
    """The chance [S] of querying each state, which goes mostly by the root of its occupancy."""
    roots = np.sqrt(vertex.duals / vertex.duals.sum())
    odds = (1 - _EVEN_SHARE) * roots / roots.sum() + _EVEN_SHARE / len(roots)

    # An environment may have no states beyond the range of those that were seen.
    seen = rows.model.steps.observations
    in_range = (rows.observations >= seen.min(axis=0)) & (rows.observations <= seen.max(axis=0))
    odds *= np.where(in_range.all(axis=1), 1.0, 1e-300)
    return np.asarray(odds / odds.sum())
