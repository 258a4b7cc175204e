"""Whether real steps show that something which matters is missing from the observation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Policy, Steps, Task
from lp_resolve_agent.base.codes import action_codes
from lp_resolve_agent.features import Neighbours

_LEAST = 100  # pairs of like steps
_NEAR = 0.25  # the most deviations between two such
_SHARE = 0.25  # of an outcome's variance that must be explained; the benchmark tasks have under 0.1


def cut_short(policy: Policy, episodes: Sequence[Steps], ends: bool) -> bool:
    """Whether episodes use up a stock of value, and the time limit takes much of it away.

    A task that never ``ends`` by itself has no such stock, and its time limit is only a slice.
    """
    cut = [each for each in episodes if not each.terminated[-1]]
    if not ends or len(cut) < max(3, len(episodes) / 2):
        return False
    first = policy.value(np.array([each.observations[0] for each in cut]))
    last = policy.value(np.array([each.next_observations[-1] for each in cut]))
    used = first - last
    clear = used.mean() > 3 * used.std(ddof=1) / np.sqrt(len(cut))
    return bool(clear and 0.2 * first.mean() < last.mean() < 0.8 * first.mean())


def missing(batches: Sequence[Steps], task: Task) -> str | None:
    """What tells a step's outcome beyond its observation and action: "time", "past" or nothing.

    Each step is set against its nearest from another episode. In a Markov task their outcomes
    differ by chance alone, whatever came before them.
    """
    if not batches:
        return None
    steps = Steps.joined(list(batches))
    before, ages, running = np.full(len(steps), -1), np.full(len(steps), -1), dict[int, int]()
    for step, episode in enumerate(np.asarray(steps.episodes).tolist()):
        last = running.get(episode, -1)
        if steps.first[step]:
            ages[step] = 0
        elif episode >= 0 and last >= 0 and ages[last] >= 0:
            before[step], ages[step] = last, ages[last] + 1
        running[episode] = step
    joined = (steps.next_observations[before] == steps.observations).all(axis=1)
    rows = np.flatnonzero((before >= 0) & joined)
    if len(rows) < 2 * _LEAST or task.dimension > 64:
        return None
    now = _scaled(np.hstack([steps.observations, action_codes(task, steps)]))
    moves = steps.next_observations - steps.observations
    outcomes = np.column_stack([moves, steps.rewards, steps.terminated])
    inputs, outcomes = np.column_stack([now[rows], np.ones(len(rows))]), _scaled(outcomes[rows])
    outcomes -= inputs @ np.linalg.lstsq(inputs, outcomes, rcond=None)[0]
    # Ties are broken evenly over the run, so that no two steps pair up for being close in time.
    jitter = 1e-4 * (np.arange(len(rows)) * 0.618034 % 1)
    points = np.column_stack([now[rows], jitter])
    distances, near = Neighbours(points).nearest(points, 2)
    one, other = np.flatnonzero(distances[:, 1] < _NEAR), near[distances[:, 1] < _NEAR, 1]
    if len(one) < _LEAST:
        return None

    def left(features: FloatArray) -> FloatArray:
        gaps, news = features[one] - features[other], outcomes[one] - outcomes[other]
        fit = np.linalg.lstsq(gaps, news, rcond=1e-6)[0]
        return np.asarray(np.square(news - gaps @ fit).mean(axis=0))

    phases, oldest = ages[rows] / ages.max(), ages[rows] == ages.max()
    time = np.column_stack([np.eye(13)[(12 * phases).astype(int)], phases, oldest])
    past = np.column_stack([now[before[rows]], _scaled(steps.rewards[before[rows], None])])
    plain, whole = left(inputs), np.maximum(2 * outcomes.var(axis=0), 1e-6)
    shares = {}
    for name, features in (("time", time), ("past", past)):
        chance = 4 * features.shape[1] / len(one)  # what so many features would explain of noise
        explained = plain * (1 - chance) - left(np.hstack([inputs, features]))
        shares[name] = (explained / np.maximum(whole, plain)).max()
    if np.abs(phases[one] - phases[other]).mean() < 0.1:  # like steps are at like times: it shows
        del shares["time"]
    name = max(shares, key=shares.__getitem__)
    return name if shares[name] > _SHARE else None


def _scaled(values: FloatArray) -> FloatArray:
    return np.asarray((values - values.mean(axis=0)) / (values.std(axis=0) + 1e-12))
