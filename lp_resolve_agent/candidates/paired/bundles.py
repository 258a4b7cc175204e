"""Bundles: copies of one state that take rival actions, and then meet the same noise."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Sampler, Steps
from lp_resolve_agent.candidates.paired.rivals import NO_PICK, has_rival
from lp_resolve_agent.candidates.paired.sample import NO_ROW
from lp_resolve_agent.candidates.paired.settings import PairedSettings
from lp_resolve_agent.policies.axes import Axes

LEAD = 0  # The first copy of a bundle follows the policy, and the others branch off from it.
MAX_BUNDLES = 256  # that step together
_NOISE_KEYS = 2**40  # so many that two steps hardly ever draw the same key

#: A function of observations [n, o], their masks and the bundle [n] of each. It returns the picks
#: [n, copies, m] of the basic action and then of distinct rivals, or NO_PICK where none is left.
Options: TypeAlias = Callable[[FloatArray, BoolArray | None, IntArray], IntArray]


class Step(NamedTuple):
    """One step of every bundle."""

    rows: Steps  # bundle by bundle, each with its lead first
    is_branch: BoolArray  # [n] the row shares its noise with the row before it
    links: IntArray  # [2, k] earlier rows of the store, and the new rows that continue them


class Bundles:
    """Episodes that run side by side, each as a lead and the branches that leave it.

    A branch is given up once it has met its lead, since their difference is then complete. It is
    also given up at random, so that branches of every length are sampled. Its copy then branches
    off the lead again.
    """

    def __init__(self, axes: Axes, settings: PairedSettings, rng: np.random.Generator) -> None:
        self._axes = axes
        self._settings = settings
        self._rng = rng
        shape = (MAX_BUNDLES, settings.copies)
        # The state of each copy.
        self._handles = np.empty(shape, dtype=object)
        self._observations = np.zeros((*shape, axes.task.dimension))
        self._masks: BoolArray | None = None  # until the simulator gives one, as they may be wide
        self._origin = object()  # of the handles, which no other simulator can use
        self._apart = np.zeros(shape, dtype=bool)  # the copy goes on from a state of its own
        self._last_rows = np.full(shape, NO_ROW)  # its newest row, if the episode went on
        self._ages = np.zeros(MAX_BUNDLES, dtype=int)  # the steps since each bundle's reset

    def step(
        self, sampler: Sampler, count: int, options: Options, first_row: int, mean_life: float
    ) -> Step:
        """Step every copy of ``count`` bundles once. The copies of a bundle meet the same noise.

        ``first_row`` is the place that the first new step will have in the store. Episodes are cut
        at random, so that they last at most ``mean_life`` steps on average.
        """
        just_reset = self._open_episodes(sampler, count)
        was_apart = self._apart[:count].copy()
        picks = self._choose(count, options)
        self._branch_off(count)
        bundle, copy = (picks[..., 0] != NO_PICK).nonzero()

        keys = None
        if self._settings.pairing:
            keys = self._rng.integers(_NOISE_KEYS, size=count)[bundle]
        actions = self._axes.actions_of(picks[bundle, copy])
        steps, reached = sampler.query(list(self._handles[bundle, copy]), actions, keys)
        taken = len(steps)
        is_branch = copy[:taken] != LEAD
        steps = replace(steps, first=just_reset[bundle[:taken]] & ~is_branch)
        if taken < len(actions):  # The budget ran out, so every bundle is given up.
            self._apart[:] = False
            return Step(steps, is_branch, links=np.zeros((2, 0), dtype=int))

        new_rows = np.full(was_apart.shape, NO_ROW)
        new_rows[bundle, copy] = first_row + np.arange(taken)
        links = self._links_to(new_rows, was_apart)

        episode_over = np.ones(was_apart.shape, dtype=bool)
        episode_over[bundle, copy] = steps.over
        self._set_states(bundle, copy, reached, steps.next_observations, steps.next_masks)
        self._ages[:count] += 1
        self._apart[:count] = self._still_apart(episode_over, mean_life, sampler.horizon)
        lead_goes_on = self._apart[:count, [LEAD]]
        self._last_rows[:count] = np.where(lead_goes_on & ~episode_over, new_rows, NO_ROW)
        return Step(steps, is_branch, links)

    def _open_episodes(self, sampler: Sampler, count: int) -> BoolArray:
        """Start an episode in each bundle that has none, and return which [count] those are."""
        if sampler.origin is not self._origin:
            self._origin = sampler.origin
            self._apart[:] = False
        needs_reset = ~self._apart[:count, LEAD]
        bundles = np.flatnonzero(needs_reset)
        if len(bundles):
            starts = sampler.starts(len(bundles))
            self._set_states(bundles, LEAD, starts.handles, starts.observations, starts.masks)
            self._apart[bundles, LEAD] = True
            self._ages[bundles] = 0
            self._last_rows[bundles] = NO_ROW
        return needs_reset

    def _choose(self, count: int, options: Options) -> IntArray:
        """The picks [count, copies, m] of every copy, or NO_PICK where no rival is left for it.

        A copy that is apart takes its basic action, or now and then strays to its first rival.
        The other copies of a bundle take the remaining options of their lead, in order.
        """
        apart = self._apart[:count]
        bundle, copy = apart.nonzero()
        is_lead = copy == LEAD
        masks = None if self._masks is None else self._masks[bundle, copy]
        offered = options(self._observations[bundle, copy], masks, bundle)

        chances = np.where(is_lead, self._settings.lead_straying, self._settings.branch_straying)
        strays = (self._rng.random(len(offered)) < chances) & has_rival(offered)
        offered[strays, :2] = offered[strays, 1::-1]  # The first two options change places.

        picks = np.empty((*apart.shape, offered.shape[2]), dtype=np.intp)
        picks[bundle, copy] = offered[:, 0]
        free_bundle, free_copy = (~apart).nonzero()
        turn = (~apart).cumsum(axis=1)[free_bundle, free_copy]  # 1 for a bundle's first free copy
        picks[free_bundle, free_copy] = offered[is_lead][free_bundle, turn]
        return picks

    def _branch_off(self, count: int) -> None:
        """Put each copy that is not apart at the state of its lead."""
        bundle, copy = (~self._apart[:count]).nonzero()
        for array in (self._handles, self._observations, self._masks):
            if array is not None:
                array[bundle, copy] = array[bundle, LEAD]

    def _links_to(self, new_rows: IntArray, was_apart: BoolArray) -> IntArray:
        """Pairs [2, k] of an earlier row and the row that continues it.

        A branch that was given up continues in its lead's row, so their later noise cancels.
        """
        earlier = self._last_rows[: len(new_rows)]
        later = np.where(was_apart, new_rows, new_rows[:, [LEAD]])
        return np.stack([earlier, later])[:, earlier != NO_ROW]

    def _still_apart(
        self, episode_over: BoolArray, mean_life: float, horizon: float | None
    ) -> BoolArray:
        """Which copies [bundles, copies] go on by themselves. No branch outlives its lead."""
        count = len(episode_over)
        observations = self._observations[:count]
        differs_from_lead = (observations != observations[:, [LEAD]]).any(axis=2)
        branch_survives = self._rng.random(episode_over.shape) * self._settings.branch_steps > 1
        lead_survives = self._rng.random(count) * mean_life > 1
        within_horizon = self._ages[:count] < (horizon or np.inf)

        goes_on: BoolArray = differs_from_lead & branch_survives
        goes_on[:, LEAD] = lead_survives & within_horizon
        goes_on &= ~episode_over
        return goes_on & goes_on[:, [LEAD]]

    def _set_states(
        self,
        bundle: IntArray,
        copy: IntArray | int,
        handles: Sequence[Any],
        observations: FloatArray,
        masks: BoolArray | None,
    ) -> None:
        """Put these copies of these bundles [n] at new states [n]."""
        self._handles[bundle, copy] = np.fromiter(handles, dtype=object, count=len(handles))
        self._observations[bundle, copy] = observations
        if masks is not None and self._masks is None:
            self._masks = np.ones((*self._apart.shape, masks.shape[1]), dtype=bool)
        if self._masks is not None:
            self._masks[bundle, copy] = True if masks is None else masks
