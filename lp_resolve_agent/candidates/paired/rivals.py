"""Which rows to sample: the basic one, and most often the rivals that are nearest to binding."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.candidates.paired.settings import PairedSettings
from lp_resolve_agent.policies.q_network import QPolicy


def rivals(
    policy: QPolicy,
    observations: FloatArray,
    masks: BoolArray | None,
    given: IntArray,
    settings: PairedSettings,
    rng: np.random.Generator,
) -> IntArray:
    """Picks [n, copies, m]: the policy's best, and distinct allowed rivals, or -1 if none is left.

    Where the ``given`` picks [n, m] are not -1, they stand in for the best. Of many actions, the
    rivals are the landmarks, a few random actions, and those one move from the end of the ascent.
    """
    axes, count, sums = policy.axes, len(observations), policy.sums(observations)
    rows, marks = np.arange(count), slice(0)
    if axes.few:
        every = axes.of_indices(np.arange(axes.task.actions))
        far, scores = (
            np.broadcast_to(every, (count, *every.shape)),
            policy.shared(sums, every, masks),
        )
    else:
        top, peak, near = policy.climb(sums, masks)
        wild = rng.integers(axes.sizes, size=(count, 2, len(axes.sizes)))
        landmarks = np.tile(policy.landmarks[1:], (count, 1, 1))
        far, marks = np.hstack([top[:, None], wild, landmarks]), slice(3, 3 + landmarks.shape[1])
        scores = np.hstack([policy.scores(sums, far, masks), near])

    def action(places: IntArray) -> IntArray:
        picks, moves = far[rows, np.minimum(places, far.shape[1] - 1)], places - far.shape[1]
        picks[moves >= 0] = axes.after(far[moves >= 0, 0], moves[moves >= 0])
        return picks

    best = (
        action(scores.argmax(axis=1)) if axes.few else policy.or_landmarks(sums, masks, top, peak)
    )
    found = [np.where(given >= 0, given, best)]
    ranks = np.argsort(-scores, axis=1).argsort(axis=1)
    # A landmark has no neighbours to vouch for it, so only its own samples can show its worth.
    ranks[:, marks] = np.minimum(ranks[:, marks], settings.landmark_rank)
    luck = rng.gumbel(size=ranks.shape) - settings.focus * np.log1p(ranks)
    luck[scores == -np.inf] = -np.inf
    while len(found) < settings.copies:
        picks, lacking = np.full_like(best, -1), np.ones(count, dtype=bool)
        while (lacking := lacking & (luck.max(axis=1) > -np.inf)).any():
            places = luck.argmax(axis=1)
            luck[rows[lacking], places[lacking]], drawn = -np.inf, action(places)
            new = lacking & (drawn != np.array(found)).any(axis=2).all(axis=0)
            if masks is not None:  # an ascent that was cut short has moved on from its last moves
                new &= axes.allows(masks, drawn[:, None])[:, 0]
            picks[new], lacking = drawn[new], lacking & ~new
        found.append(picks)
    return np.stack(found, axis=1)
