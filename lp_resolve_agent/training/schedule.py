"""How one ``learn`` call divides its budget: to explore, to race, and for the forecast."""

from __future__ import annotations

import math
from typing import NamedTuple

from lp_resolve_agent.planning.settings import LimitSettings, RaceSettings


class Reserve(NamedTuple):
    """The steps that follow the last proposal, in the order in which they are taken."""

    feedback: int = 0  # whose real costs correct the limits
    race: int = 0
    fresh: int = 0  # for the forecast, and for resolving


def wave_of(length: float, longest: int, lanes: int) -> float:
    """The steps until so many episodes that run side by side have all ended."""
    return lanes * min(longest, length * (1 + math.log(lanes)))


def reserve(
    budget: int,
    length: float,
    wave: float,
    pair: float,
    rivals: bool,
    rule: bool | None,
    limits: LimitSettings | None,
    settings: RaceSettings,
) -> Reserve:
    """The reserve, if a score takes about ``length`` steps, and the fewest take ``wave``.

    ``rivals`` says that a duel of learned policies is due. ``rule`` says whether the baseline
    still stands, and is None if there is none; a ``pair`` with it takes so many times the steps.
    """
    (least, most), (episodes, share) = (x * budget for x in settings.fresh), settings.enough
    fewest, feedback = max(2 * length, wave), 0.0
    if limits is not None and 1.1 * fewest <= limits.share[1] * budget:
        wanted = min(limits.share[0] * budget, limits.episodes * max(length, 10))
        feedback = max(wanted, 1.1 * fewest + 1)
        least, most = 0, min(most, limits.share[1] * budget - feedback)
    needed = min(max(min(episodes * length, share * budget), 1.75 * fewest), most)
    fresh = needed if limits else min(max(least + settings.fresh_steps, needed), most)
    fresh = fresh if fewest <= most else least
    usual, largest = (x * budget - feedback / 2 for x in settings.with_rule)
    if rule is not None and pair * max(settings.pairs * length, wave) <= largest:
        both = min(pair * max(needed, fewest), largest)
        total = max(
            usual if rule else min(pair * fresh, usual), min(2.2 * pair * fewest, largest), both
        )
        race = total - max(both, min(pair * fresh, 0.6 * total))
    elif rivals and fresh > least:
        total = min(fresh + max(fewest, fresh / 3), most)
        race = min(total - max(min(episodes * length, share * budget), fewest), total / 2)
        race = max(race, fewest * (total >= 2 * fewest) * (budget < 100 * length))
    else:
        total, race = fresh, 0
    race = max(int(race), 0)
    return Reserve(int(feedback), race, int(total) - race)
