"""Finds the episodes of an evaluation that repeat one another, or that policies did not share."""

from __future__ import annotations

from collections import defaultdict

from lp_resolve_agent.agent._episodes import Episode
from lp_resolve_agent.errors import warn
from lp_resolve_agent.sampling import Start


def distinct_episodes(played: list[list[Episode]], starts: list[list[Start]]) -> list[int]:
    """The numbers of the episodes that count. It warns if some only repeat others.

    Both arguments have a list for each policy. Episodes repeat if they drew the same random
    numbers and ended alike. Those that are alike by chance, or because the environment has no
    noise, all count.
    """
    groups: dict[tuple[Start, ...], list[int]] = defaultdict(list)
    for number, of_each_policy in enumerate(zip(*starts, strict=True)):
        groups[of_each_policy].append(number)

    counted: list[int] = []
    repeats = 0
    for of_each_policy, numbers in groups.items():
        has_noise = any(start.noise for start in of_each_policy)
        first, *others = numbers
        # A policy that draws its actions may end differently on the same noise.
        ended_alike = [all(own[other] == own[first] for other in others) for own in played]
        if has_noise and any(ended_alike):
            repeats += len(others)
        counted += [first] if has_noise and all(ended_alike) else numbers

    if repeats:
        warn(
            f"The environment's reset() ignores its seed: {repeats:,} of {len(played[0]):,} "
            "episodes met the same random numbers as an earlier one, and so say nothing new about "
            "the environment. Pass the seed on, with super().reset(seed=seed), and seed nothing "
            "in reset() with a fixed number."
        )
    return sorted(counted)


def warn_of_unlike_starts(starts: list[list[Start]]) -> None:
    """Warn if the policies were shown different things after resets with the same seed."""
    observations = [{start.observation for start in pair} for pair in zip(*starts, strict=True)]
    unlike = sum(len(shown) > 1 for shown in observations)
    if unlike:
        warn(
            f"The two policies did not start alike in {unlike:,} of {len(observations):,} "
            "episodes, so the difference is less exact than it could be. The environment's reset() "
            "depends on earlier episodes, or on noise that its seed does not settle. Make it start "
            "afresh, and draw from self.np_random."
        )
