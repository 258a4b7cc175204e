"""Which rows to sample: the basic one, and most often the rivals that are nearest to binding."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.candidates.paired import zoom
from lp_resolve_agent.networks import Singles
from lp_resolve_agent.policies.axes import Axes
from lp_resolve_agent.policies.permits import Permits
from lp_resolve_agent.policies.q_network import QPolicy

NO_PICK = -1

_FOCUS = 1.2  # A rival's chance of being drawn falls with this power of its rank.
_RANDOM_RIVALS = 2  # on the shortlist of a state, so that any action can be tried
# A landmark has no neighbours to vouch for it, so only its own samples can show its worth. It is
# therefore drawn as if its rank were no worse than this.
_WORST_LANDMARK_RANK = 3


class _Shortlist(NamedTuple):
    """The actions from which the rivals at n states are drawn.

    Its first k places hold whole actions. Any later place stands for one of the M moves of the
    axes, which is made from the first whole action.
    """

    axes: Axes
    whole_actions: IntArray  # [n, k, m]
    scores: Singles  # [n, k] or [n, k + M]; -inf where the action is not allowed
    landmarks: slice  # the places that hold the policy's landmarks
    best: IntArray  # [n, m] the policy's own choice

    def picks_at(self, places: IntArray) -> IntArray:
        """The action [n, m] at one place [n] of each state's list."""
        count, listed, _ = self.whole_actions.shape
        picks = self.whole_actions[np.arange(count), np.minimum(places, listed - 1)]
        is_move = places >= listed
        picks[is_move] = self.axes.after(self.whole_actions[is_move, 0], places[is_move] - listed)
        return picks


def basic_and_rivals(
    policy: QPolicy,
    observations: FloatArray,
    masks: BoolArray | None,
    given: IntArray,
    copies: int,
    rng: np.random.Generator,
) -> IntArray:
    """Picks [n, copies, m]: the basic action, and then distinct allowed rivals, or NO_PICK.

    The basic action is the ``given`` one [n, m], or the policy's best where that is NO_PICK.
    """
    permits = Permits.at(policy.axes, observations, masks)
    if policy.compares_all(masks):
        shortlist = _every_action(policy, observations, permits)
    else:
        shortlist = _around_the_ascent(policy, observations, permits, rng)
    priorities = _priorities(shortlist, rng)
    options = [np.where(given != NO_PICK, given, shortlist.best)]
    while len(options) < copies:
        options.append(_draw_rival(shortlist, priorities, np.array(options), permits, rng))
    return np.stack(options, axis=1)


def has_rival(options: IntArray) -> BoolArray:
    """Which states [n] have a rival among the options [n, copies, m] of ``basic_and_rivals``."""
    return np.asarray(options[:, 1, 0] != NO_PICK)


def _every_action(policy: QPolicy, observations: FloatArray, permits: Permits) -> _Shortlist:
    """A shortlist of the whole action set."""
    axes = policy.axes
    actions = axes.listed_picks
    sums = policy.observation_sums(observations)
    scores = policy.outputs_of_common_picks(sums, actions, permits)
    at_each_state = np.broadcast_to(actions, (len(observations), *actions.shape))
    best = actions[scores.argmax(axis=1)]
    return _Shortlist(axes, at_each_state, scores, landmarks=slice(0), best=best)


def _around_the_ascent(
    policy: QPolicy, observations: FloatArray, permits: Permits, rng: np.random.Generator
) -> _Shortlist:
    """A shortlist of the ascent's peak and its moves, a few random actions, and the landmarks."""
    axes = policy.axes
    count = len(observations)
    sums = policy.observation_sums(observations)
    peaks, peak_scores, move_scores = policy.climb(sums, permits)
    move_scores[:, ~zoom.telling_moves(axes)] = -np.inf
    drawn = zoom.even_picks(axes, (count, _RANDOM_RIVALS), rng, zoom.RIVALS_WIDENING)
    random_actions = permits.cut_at_random(drawn, peaks, rng)
    landmarks = np.tile(policy.landmarks[1:], (count, 1, 1))  # The first is the ascent's start.
    whole_actions = np.hstack([peaks[:, None], random_actions, landmarks])
    return _Shortlist(
        axes,
        whole_actions,
        scores=np.hstack([policy.outputs_of_own_picks(sums, whole_actions, permits), move_scores]),
        landmarks=slice(1 + _RANDOM_RIVALS, whole_actions.shape[1]),
        best=policy.or_landmarks(sums, permits, peaks, peak_scores),
    )


def _priorities(shortlist: _Shortlist, rng: np.random.Generator) -> FloatArray:
    """A random priority for each place of the shortlist, or -inf if its action is not allowed.

    Each is the logarithm of the place's chance plus Gumbel noise. To take places by falling
    priority is then to draw them by their chances, without replacement.
    """
    ranks = np.argsort(-shortlist.scores, axis=1).argsort(axis=1)
    ranks[:, shortlist.landmarks] = np.minimum(ranks[:, shortlist.landmarks], _WORST_LANDMARK_RANK)
    priorities: FloatArray = rng.gumbel(size=ranks.shape) - _FOCUS * np.log1p(ranks)
    priorities[shortlist.scores == -np.inf] = -np.inf
    return priorities


def _draw_rival(
    shortlist: _Shortlist,
    priorities: FloatArray,
    earlier: IntArray,
    permits: Permits,
    rng: np.random.Generator,
) -> IntArray:
    """One more rival [n, m] that differs from the ``earlier`` picks [·, n, m], or NO_PICK.

    Every place that is tried is used up: its entry in ``priorities`` becomes -inf.
    """
    rivals = np.full_like(shortlist.best, NO_PICK)
    lacking = np.ones(len(rivals), dtype=bool)
    while True:
        lacking &= priorities.max(axis=1) > -np.inf
        if not lacking.any():
            return rivals
        places = priorities.argmax(axis=1)
        priorities[lacking, places[lacking]] = -np.inf
        peaks = shortlist.whole_actions[:, 0]
        drawn = permits.cut_at_random(shortlist.picks_at(places)[:, None], peaks, rng)[:, 0]
        accepted = lacking & (drawn != earlier).any(axis=2).all(axis=0)
        # An ascent that was cut short has moved on since it scored its moves.
        accepted &= ~permits.forbids(drawn[:, None])[:, 0]
        rivals[accepted] = drawn[accepted]
        lacking &= ~accepted
