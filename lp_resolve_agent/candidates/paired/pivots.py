"""The basis: which action is basic at the next state of each stored row."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import IntArray, parts
from lp_resolve_agent.candidates.paired import zoom
from lp_resolve_agent.candidates.paired.sample import NO_ROW, Sample
from lp_resolve_agent.policies.axes import Axes
from lp_resolve_agent.policies.permits import Permits
from lp_resolve_agent.policies.q_network import QPolicy

_MAX_COMPARED = 8  # listed actions that a pivot compares in full
_CHUNK = 4_096  # rows that are challenged at once
_JUMP_CHANCE = 0.5  # that the far challenger is a random move, and not another row's peak
_LANDMARK_ROWS = 2_000  # the newest rows, whose basic actions give the landmarks


class Pivots:
    """Keeps the basic actions near the best ones under a Q that changes from pass to pass.

    A full ascent at every row in every pass would be slow. So each row keeps its *peak*, which is
    the best action that its own ascent has reached, and each pass climbs a little further.
    """

    def __init__(self, axes: Axes, rng: np.random.Generator) -> None:
        self._axes = axes
        self._rng = rng
        #: [n, m] the basic action at each row's next state: its peak, or a better landmark.
        self.basis: IntArray = np.zeros((0, len(axes.sizes)), dtype=np.intp)
        self._peaks: IntArray = np.zeros((0, len(axes.sizes)), dtype=np.intp)

    def pivot(self, policy: QPolicy, sample: Sample) -> IntArray:
        """Let a few rivals challenge each basic action, and return the landmarks [L, m] to use."""
        axes = self._axes
        steps = sample.steps
        is_small = not axes.unlisted and len(axes.action_set) <= _MAX_COMPARED
        if is_small or (axes.fine and steps.next_masks is not None):
            self.basis = policy.best(steps.next_observations, steps.next_masks)
            return policy.landmarks

        self._add_peaks(sample, policy.landmarks)
        self.basis = np.empty_like(self._peaks)
        for part in parts(len(steps), _CHUNK):
            masks = None if steps.next_masks is None else steps.next_masks[part]
            sums = policy.observation_sums(steps.next_observations[part])
            permits = Permits.at(self._axes, steps.next_observations[part], masks)
            peaks = permits.nearest(self._peaks[part])
            trials = permits.cut_at_random(
                self._with_challengers(policy.axes, peaks), peaks, self._rng
            )
            scores = policy.outputs_of_own_picks(sums, trials, permits)
            winners = trials[np.arange(len(trials)), scores.argmax(axis=1)]
            self._peaks[part] = winners
            self.basis[part] = policy.or_landmarks(sums, permits, winners, scores.max(axis=1))
        return _landmarks(self.basis[sample.recent][-_LANDMARK_ROWS:])

    def _add_peaks(self, sample: Sample, landmarks: IntArray) -> None:
        """Start the ascent of each new row from the action that was really taken next.

        If there is no such action, or it is a landmark that no ascent leads from, the row starts
        where the policy's own ascent does.
        """
        next_rows = sample.next_rows[len(self._peaks) :]
        taken_next = sample.picks[next_rows]
        is_no_landmark = (taken_next[:, None] != landmarks[1:]).any(axis=2).all(axis=1)
        usable = (next_rows != NO_ROW) & is_no_landmark
        new_peaks = np.where(usable[:, None], taken_next, landmarks[0])
        self._peaks = np.vstack([self._peaks, new_peaks])

    def _with_challengers(self, axes: Axes, peaks: IntArray) -> IntArray:
        """Five trials [n, 5, m] for each of some peaks [n, m].

        They are the peak itself, a stride up and a stride down on one axis, a stride either way on
        a second axis, and one far action.
        """
        rng = self._rng
        count = len(peaks)
        axis_count = len(axes.sizes)
        unit_steps = np.eye(axis_count, dtype=int)
        moved = unit_steps[rng.integers(axis_count, size=(2, count))]
        first_step, second_step = moved * zoom.strides(axes, count, rng)
        jumped = axes.after(peaks, rng.integers(len(axes.steps), size=count))
        borrowed = self._peaks[rng.integers(len(self._peaks), size=count)]
        far = np.where(rng.random((count, 1)) < _JUMP_CHANCE, jumped, borrowed)
        second_step *= rng.choice([-1, 1], (count, 1))
        trials = [peaks, peaks + first_step, peaks - first_step, peaks + second_step, far]
        return np.asarray(np.stack(trials, axis=1).clip(0, axes.sizes - 1))


def _landmarks(basis: IntArray) -> IntArray:
    """The landmarks [2 or 3, m] of a policy with these basic actions [n, m].

    The first, where ascents start, is the mean of all but the commonest action. The others are
    that commonest action, and the lowest level of every axis.
    """
    actions, counts = np.unique(basis, axis=0, return_counts=True)
    commonest = actions[counts.argmax()]
    others = basis[(basis != commonest).any(axis=1)]
    typical = np.rint(others.mean(axis=0)).astype(np.intp) if len(others) else commonest
    lowest = np.zeros_like(commonest)
    if (commonest == lowest).all():
        return np.array([typical, lowest])
    return np.array([typical, commonest, lowest])
