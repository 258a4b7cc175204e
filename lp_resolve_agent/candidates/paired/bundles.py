"""Bundles: copies of one state that take rival actions, and then meet the same noise."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Sampler, Steps
from lp_resolve_agent.candidates.paired.settings import PairedSettings
from lp_resolve_agent.policies.axes import Axes

#: For observations [n, o], their masks and their bundles [n], the picks [n, copies, m] of the basic
#: action and then of distinct rivals. A rival that does not exist is -1.
Options: TypeAlias = Callable[[FloatArray, BoolArray | None, IntArray], IntArray]


class Step(NamedTuple):
    """One step of every bundle."""

    rows: Steps
    joined: BoolArray  # [n] the row shares its noise with the one before it
    links: IntArray  # [2, ·] earlier rows of the store, and the new rows that follow them


class Bundles:
    """The first copy of each bundle leads: it plays on, and the others branch off from it.

    A copy branches again once it has met the lead, since their difference is then complete. It also
    does so at random, so that windows of every length are sampled.
    """

    def __init__(self, axes: Axes, settings: PairedSettings, rng: np.random.Generator) -> None:
        self._axes, self._settings, self._rng = axes, settings, rng
        shape, task = (settings.bundles[1], settings.copies), axes.task
        self._handles = np.empty(shape, dtype=object)
        self._seen = np.zeros((*shape, task.dimension))
        self._masks = np.ones((*shape, task.mask_width), dtype=bool)
        self._apart = np.zeros(shape, dtype=bool)  # the copy goes on by itself
        self._last = np.full(shape, -1)  # its last row, if the episode went on
        self._ages = np.zeros(shape[0], dtype=int)
        self._masked, self._origin = False, object()

    def step(self, sampler: Sampler, count: int, options: Options, row: int, life: float) -> Step:
        """Step ``count`` bundles, whose episodes last ``life`` steps on average at most.

        ``row`` is the place that the first new step will have in the store.
        """
        settings, rng, fresh = self._settings, self._rng, self._open(sampler, count)
        going, picks = self._apart[:count].copy(), self._choose(count, options)
        where = (picks[..., 0] >= 0).nonzero()
        keys = rng.integers(2**40, size=count)[where[0]] if settings.pairing else None
        actions = self._axes.choices(picks[where])
        steps, reached = sampler.query(list(self._handles[where]), actions, keys)
        lanes, copies = (each[: len(steps)] for each in where)
        steps = replace(steps, first=fresh[lanes] & (copies == 0))
        if len(steps) < len(actions):
            self._apart[:] = False
            return Step(steps, copies > 0, np.zeros((2, 0), dtype=int))
        rows, last = np.full(going.shape, -1), self._last[:count]
        rows[where] = row + np.arange(len(steps))
        # A copy that is given up goes on in the lead's rows, whose noise then cancels.
        links = np.stack([last, np.where(going, rows, rows[:, :1])])[:, last >= 0]
        self._put(where, reached, steps.next_observations, steps.next_masks)
        over, seen = np.ones(going.shape, dtype=bool), self._seen[:count]
        over[where] = steps.over
        self._ages[:count] += 1
        stays = (seen != seen[:, :1]).any(axis=2) & (rng.random(going.shape) * settings.window > 1)
        stays[:, 0] = rng.random(count) * life > 1
        stays[:, 0] &= self._ages[:count] < (sampler.horizon or np.inf)
        self._apart[:count] = stays & ~over & (stays & ~over)[:, :1]
        self._last[:count] = np.where(over | ~self._apart[:count, :1], -1, rows)
        return Step(steps, copies > 0, links)

    def _open(self, sampler: Sampler, count: int) -> BoolArray:
        """Start an episode in each bundle that has none, and say which [count] those are."""
        if sampler.origin is not self._origin:
            self._origin, self._apart[:] = sampler.origin, False
        fresh = ~self._apart[:count, 0]
        if len(lanes := np.flatnonzero(fresh)):
            starts = sampler.starts(len(lanes))
            self._put((lanes, 0), starts.handles, starts.observations, starts.masks)
            self._apart[lanes, 0], self._ages[lanes], self._last[lanes] = True, 0, -1
        return fresh

    def _choose(self, count: int, options: Options) -> IntArray:
        """Branch the free copies off their leads, and give all picks [count, copies, m]."""
        going, settings = self._apart[:count], self._settings
        where = going.nonzero()
        found = options(self._seen[where], self._masks[where] if self._masked else None, where[0])
        chances = np.where(where[1], settings.straying[1], settings.straying[0])
        strays = (self._rng.random(len(found)) < chances) & (found[:, 1, 0] >= 0)
        found[strays, :2] = found[strays, 1::-1]
        picks = np.empty((*going.shape, found.shape[2]), dtype=np.intp)
        picks[where] = found[:, 0]
        lanes, copies = free = (~going).nonzero()
        picks[free] = found[where[1] == 0][lanes, (~going).cumsum(axis=1)[free]]
        for column in (self._handles, self._seen, self._masks):
            column[lanes, copies] = column[lanes, 0]
        return picks

    def _put(
        self, where: Any, handles: Sequence[Any], seen: FloatArray, masks: BoolArray | None
    ) -> None:
        self._handles[where] = np.fromiter(handles, dtype=object, count=len(handles))
        self._seen[where], self._masks[where] = seen, True if masks is None else masks
        self._masked |= masks is not None
