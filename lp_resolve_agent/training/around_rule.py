"""Exploration around the user's rule, before any policy has been learned."""

from __future__ import annotations

from collections.abc import Iterator

from lp_resolve_agent.base import Acting, Sampler, Steps
from lp_resolve_agent.candidates.candidate import Shared
from lp_resolve_agent.play.behaviours import around


def explore_around(rule: Acting, shared: Shared, sampler: Sampler, left: int) -> Iterator[Steps]:
    """A first round of episodes: some keep to the rule, and others stray from it more or less.

    It lasts for two whole episodes if it can, since a rule may be the only way to a far reward.
    """
    rollouts = shared.rollouts
    behaviour, steps = (
        around(rule, shared.task, shared.rng),
        shared.round(left, 0),
    )
    longest = rollouts.longest(sampler)
    for _ in range(2):
        yield from rollouts.episodes(sampler, behaviour, -(-steps // 2), max(left // 8, 1), longest)
    shared.rule_length = rollouts.length
