"""What to expect of a policy, from real episodes that took no part in choosing it."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Forecast, Policy, Steps, Task, forecast_of
from lp_resolve_agent.training.experience import Experience
from lp_resolve_agent.training.statistics import StartValues, interval


def forecast_return(
    task: Task, experience: Experience, scores: FloatArray, episodes: list[Steps], policy: Policy
) -> Forecast | None:
    """The forecast from scores [n, 1 + C] that began as the episodes did, if there are two.

    The ``policy`` lends its values, to correct for the luck of those starts.
    """
    if len(scores) < 2:
        return None
    if _is_plain_mean(task, episodes):
        return forecast_of(task, interval(scores), len(episodes))
    values = None
    all_starts = experience.starts
    if len(all_starts):
        starts = np.array([episode.observations[0] for episode in episodes])
        values = StartValues(policy.value(starts), policy.value(all_starts))
    return forecast_of(task, interval(scores, _recent_scores(experience), values), len(episodes))


def forecast_gain(
    task: Task, experience: Experience, gains: FloatArray, episodes: list[Steps]
) -> Forecast | None:
    """The forecast from the gains [n, 1 + C] of these episodes over a rival's, if there are two."""
    if len(gains) < 2:
        return None
    extremes = None
    if not _is_plain_mean(task, episodes) and (scores := _recent_scores(experience)) is not None:
        extremes = np.outer([-1, 1], np.ptp(scores, axis=0))
    return forecast_of(task, interval(gains, extremes), len(episodes), gain=True)


def _is_plain_mean(task: Task, episodes: list[Steps]) -> bool:
    """Whether neither other episodes nor other starts can say more than these scores do."""
    path = episodes[0].next_observations
    return task.average or all(np.array_equal(each.next_observations, path) for each in episodes)


def _recent_scores(experience: Experience) -> FloatArray | None:
    """The sums [m, 1 + C] of the latest whole episodes of any policy, if there are any."""
    recent = experience.recent()
    episodes = [] if recent is None else recent.whole_episodes()
    if not episodes:
        return None
    return np.array([episode.signals.sum(axis=0) for episode in episodes])
