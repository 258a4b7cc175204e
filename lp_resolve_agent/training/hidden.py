"""Whether real steps show that something which matters is missing from the observation."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray, group_sums, tie_breakers
from lp_resolve_agent.base import NO_EPISODE, Linker, Policy, Steps, Task
from lp_resolve_agent.features import Neighbours
from lp_resolve_agent.spaces import action_codes

# A time limit that takes value away; judgements.
_FEWEST_CUT = 3  # episodes
_CLEAR_ERRORS = 3  # by which their value must fall
_LEAST_LOST = 0.2  # of a start's value is left when the episode is cut,
_MOST_LOST = 0.8  # and with more, no stock of value is being used up

# Outcomes that depend on what the observation does not show.
_FEWEST_PAIRS = 100  # of like steps
_NEAR = 0.25  # the most deviations between two like steps
_MOST_COORDINATES = 64  # with more, hardly any steps are alike
_PERIODS = 12  # into which an episode's time is cut
_CHANCE = 4  # times what so many features would explain of pure noise
_LIKE_TIMES = 0.1  # of an episode: if like steps are this near in time, the observation shows it
_EXPLAINED = 0.25  # of an outcome's variance; the benchmark tasks have under 0.1
# Any rare feature explains a rare outcome that it happens to meet. So what is explained must be so
# many standard errors above 0, which takes at least the square of that in separate occasions.
_EXPLAINED_ERRORS = 3


class Missing(Enum):
    """What tells a step's outcome beyond its observation and its action."""

    TIME = auto()
    PAST = auto()


def is_cut_short(policy: Policy, episodes: Sequence[Steps]) -> bool:
    """Whether episodes use up a stock of value, and the time limit takes much of it away."""
    cut = [episode for episode in episodes if not episode.terminated[-1]]
    if len(cut) < max(_FEWEST_CUT, len(episodes) / 2):
        return False
    at_start = policy.value(np.array([episode.observations[0] for episode in cut]))
    at_cut = policy.value(np.array([episode.next_observations[-1] for episode in cut]))
    used = at_start - at_cut
    clearly_used = used.mean() > _CLEAR_ERRORS * used.std(ddof=1) / np.sqrt(len(cut))
    much_lost = _LEAST_LOST * at_start.mean() < at_cut.mean() < _MOST_LOST * at_start.mean()
    return bool(clearly_used and much_lost)


def what_is_missing(steps: Steps, task: Task) -> Missing | None:
    """What the observation seems to lack, by steps of numbered episodes.

    Each step is set against its nearest from another episode. In a Markov task their outcomes
    differ by chance alone, whatever came before them.
    """
    previous, ages = Linker().link(steps)
    rows = np.flatnonzero((ages > 0) & (steps.episodes != NO_EPISODE))
    if len(rows) < 2 * _FEWEST_PAIRS or task.dimension > _MOST_COORDINATES:
        return None
    present = _standardised(
        np.hstack([steps.observations, action_codes(task.actions, steps.actions)])
    )
    one, other = _like_pairs(present[rows])
    if len(one) < _FEWEST_PAIRS:
        return None

    inputs = np.column_stack([present[rows], np.ones(len(rows))])
    moves = steps.next_observations - steps.observations
    outcomes = _standardised(np.column_stack([moves, steps.rewards, steps.terminated])[rows])
    outcomes -= inputs @ np.linalg.lstsq(inputs, outcomes, rcond=None)[0]

    def unexplained_by(features: FloatArray) -> FloatArray:
        """The squares [pairs, outcomes] by which like steps differ beyond these features."""
        feature_gaps = features[one] - features[other]
        outcome_gaps = outcomes[one] - outcomes[other]
        fit = np.linalg.lstsq(feature_gaps, outcome_gaps, rcond=1e-6)[0]
        return np.asarray(np.square(outcome_gaps - feature_gaps @ fit))

    unexplained = unexplained_by(inputs)
    variance = np.maximum(np.maximum(2 * outcomes.var(axis=0), 1e-6), unexplained.mean(axis=0))
    occasions = _occasions(one, other, len(rows))

    def share_explained_by(features: FloatArray) -> float:
        by_chance = _CHANCE * features.shape[1] / len(one)
        explained = unexplained * (1 - by_chance) - unexplained_by(np.hstack([inputs, features]))
        by_occasion = group_sums(occasions, explained, occasions.max() + 1)
        is_clear = by_occasion.sum(axis=0) > _EXPLAINED_ERRORS * np.linalg.norm(by_occasion, axis=0)
        return float((explained.mean(axis=0) / variance).max(where=is_clear, initial=0))

    shares = {}
    phases = ages[rows] / ages[rows].max()
    if np.abs(phases[one] - phases[other]).mean() >= _LIKE_TIMES:
        periods = np.eye(_PERIODS + 1)[(_PERIODS * phases).astype(int)]
        shares[Missing.TIME] = share_explained_by(np.column_stack([periods, phases, phases == 1]))
    before = previous[rows]
    past = np.column_stack([present[before], _standardised(steps.rewards[before, None])])
    shares[Missing.PAST] = share_explained_by(past)
    likeliest = max(shares, key=shares.__getitem__)
    return likeliest if shares[likeliest] > _EXPLAINED else None


def _like_pairs(points: FloatArray) -> tuple[IntArray, IntArray]:
    """The points that have a near neighbour, and those neighbours."""
    # Ties are broken evenly over the run, so that no two steps pair up for being close in time.
    jitter = 1e-4 * tie_breakers(len(points))
    points = np.column_stack([points, jitter])
    distances, nearest = Neighbours(points).nearest(points, 2)
    has_pair = distances[:, 1] < _NEAR
    return np.flatnonzero(has_pair), nearest[has_pair, 1]


def _occasions(one: IntArray, other: IntArray, steps: int) -> IntArray:
    """A number for each pair. Pairs that share a step are not independent, and have the same."""
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(len(one)), (one, other)), shape=(steps, steps))
    return np.asarray(csgraph.connected_components(links, directed=False)[1][one])


def _standardised(values: FloatArray) -> FloatArray:
    return np.asarray((values - values.mean(axis=0)) / (values.std(axis=0) + 1e-12))
