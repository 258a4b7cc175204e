"""Real episodes of fixed policies on shared noise, and their scores."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Acting, Policy, Sampler, Steps
from lp_resolve_agent.candidates.candidate import Shared
from lp_resolve_agent.errors import RuleError


class Heat(NamedTuple):
    """What R policies did on the same n keys."""

    scores: FloatArray  # [R, n, 1 + C] the sums of an episode, or the means of a stretch of steps
    merits: FloatArray  # the same, less what their time was worth, if steps have durations
    episodes: list[Steps]  # of the first policy, behind its scores
    steps: list[Steps]  # all of its steps, with those of unfinished episodes


class Heats:
    """Plays heats, and keeps their steps for learning. An episode is cut after ``longest`` steps.

    Counting only the episodes that happened to finish would favour short ones. So episodes start in
    waves that are sure to finish, or else one at a time, and a wave that is cut does not count.
    """

    def __init__(self, sampler: Sampler, shared: Shared, longest: int) -> None:
        self._sampler, self._shared, self.longest = sampler, shared, longest
        least, count = shared.settings.race.unit
        #: The steps behind one score of a reward per step.
        self.unit = max(least, shared.budget // count)

    def play(self, policies: Sequence[Acting], count: float, floor: int, values: Policy) -> Heat:
        """Up to ``count`` scores of each policy, leaving ``floor`` steps of the budget.

        A reward per step is that of r + V(s′) − V(s). The relative ``values`` take out what is owed
        to where the steps began (Henderson and Glynn, 2002).
        """
        sampler, average = self._sampler, self._shared.task.average
        played: list[list[Steps]] = [[] for _ in policies]
        every: list[Steps] = []
        while sampler.remaining > floor:
            room = (sampler.remaining - floor) // len(policies)
            longest, lacking = self.longest, count - len(played[0])
            if average:
                room = int(min(room, count * self.unit - min(sum(map(len, x)) for x in played)))
                lacking = max(-(-room // longest), 1 if sampler.generative else sampler.lanes) * (
                    room > 0
                )
                longest = room // max(int(lacking), 1)
            if lacking <= 0 or not longest:
                break
            size = int(
                np.clip(min(lacking, room // longest), 1, min(256, max(sampler.capacity, 1)))
            )
            waves = self._waves(policies, size, longest, floor, every)
            if not all(waves):
                break
            for mine, wave in zip(played, waves, strict=True):
                mine += wave
        if average and played[0]:
            rates = [self._rates(each, values, count) for each in played]
            scores = np.array([x[: min(map(len, rates))] for x in rates])
            return Heat(scores, scores, played[0], every)
        shape, timing = (len(policies), -1, 1 + len(self._shared.task.costs)), self._shared.timing
        sums, merits = (
            np.reshape(
                [[view(each).signals.sum(axis=0) for each in mine] for mine in played], shape
            )
            for view in (lambda steps: steps, timing.view)
        )
        return Heat(sums, merits, played[0], every)

    def _rates(self, episodes: list[Steps], policy: Policy, count: float) -> FloatArray:
        """The means [n, 1 + C] of stretches of steps, which are nearly independent."""
        steps = Steps.joined(episodes)
        signals, values = steps.signals, policy.value(steps.observations)
        later = np.where(
            steps.terminated, values[steps.first].mean(), policy.value(steps.next_observations)
        )
        signals[:, 0] += later - values
        if steps.durations is not None:  # a ratio, to first order
            rates = signals.sum(axis=0) / max(steps.durations.sum(), 1e-300)
            signals = rates + (signals - steps.durations[:, None] * rates) / max(
                steps.durations.mean(), 1e-300
            )
        stretches = min(count, np.clip(len(steps) // self.unit, 8, 24), len(steps) // 2 or 1)
        return np.array([x.mean(axis=0) for x in np.array_split(signals, int(stretches))])

    def _waves(
        self,
        policies: Sequence[Acting],
        size: int,
        longest: int,
        floor: int,
        every: list[Steps],
    ) -> list[list[Steps]]:
        """For each policy, its episodes on one set of keys; none if the steps ran out."""
        sampler, shared, waves = self._sampler, self._shared, list[list[Steps]]()
        keys, paired = shared.rng.integers(2**40, size=size), len(policies) > 1
        for policy in policies:
            if sampler.generative:
                batches, wanted = self._queried(policy, keys, paired, longest, floor), size
            else:
                wanted = sampler.lanes * (max(size // sampler.lanes, 1) if sampler.lanes > 1 else 1)
                batches = self._run(policy, int(keys[0]), wanted, longest, floor)
            if not batches:
                return [[]]
            steps = Steps.joined(batches)
            places = [x[:longest] for key, x in steps.by_episode().items() if 0 <= key < wanted]
            whole = [x for x in places if steps.over[x[-1]] or len(x) == longest]
            lengths = [len(x) for x in whole if longest == self.longest]
            shared.rollouts.note(steps, () if waves else lengths)
            if lengths and policy is shared.rule:
                shared.rule_length = float(np.mean(lengths))
            news = np.ones(len(steps), dtype=bool)
            for mine, theirs in zip(places, waves[0] if waves else (), strict=False):
                news[mine[: len(theirs)]] = ~_alike(steps[mine[: len(theirs)]], theirs[: len(mine)])
            # The same action on the same noise is no new sample.
            numbers = np.asarray(steps.episodes) + keys[0]  # apart from those of other waves
            shared.add(replace(steps, episodes=None if waves else numbers)[news])
            every += [] if waves else [steps]
            if len(whole) < wanted:
                return [[]]
            waves.append([steps[x] for x in whole])
            if paired and shared.ends:  # or a rival would lose its turn by lasting longer
                floor -= min(floor // 2, longest)
        return waves

    def _run(self, policy: Acting, key: int, count: int, longest: int, floor: int) -> list[Steps]:
        """From a seeded reset, until the first ``count`` episodes have ended."""
        sampler, rng, batches = self._sampler, self._shared.rng, []

        def act(observation: FloatArray, mask: BoolArray | None) -> Any:
            return policy.act(observation[None], None if mask is None else mask[None], rng)[0]

        first, lacking = self._shared.rollouts.restart(sampler, key), np.full(count, longest)
        while (most := min(sampler.lanes * int(lacking.max()), sampler.remaining - floor)) > 0:
            if not len(batch := sampler.run(act, most, to_end=True)):
                break
            numbers = np.asarray(batch.episodes) - first
            ours = (numbers >= 0) & (numbers < count)
            np.subtract.at(lacking, numbers[ours], 1)
            lacking[numbers[ours & batch.over]] = 0
            batches.append(replace(batch, episodes=numbers))
        self._shared.rollouts.restart(sampler)
        return batches

    def _queried(
        self, policy: Acting, keys: IntArray, paired: bool, longest: int, floor: int
    ) -> list[Steps]:
        """Episodes side by side. If they are ``paired``, each step has a key of its own."""
        sampler, batches = self._sampler, []
        start, lanes = sampler.starts(len(keys), keys), np.arange(len(keys))
        handles, seen, masks = start.handles, start.observations, start.masks
        for age in range(longest):
            if not 0 < len(lanes) <= sampler.remaining - floor:
                break
            try:
                actions = policy.act(seen, masks, self._shared.rng)
            except RuleError as error:
                sampler.stop(error)
                break
            taken, reached = sampler.query(
                handles, actions, keys[lanes] + 1 + age if paired else None
            )
            if not (count := len(taken)):
                break
            cut = (taken.over & ~taken.terminated) | (age + 1 >= (sampler.horizon or math.inf))
            taken = replace(
                taken, first=np.full(count, not age), truncated=cut, episodes=lanes[:count]
            )
            batches.append(taken)
            going = np.flatnonzero(~taken.over)
            handles, lanes = [reached[x] for x in going.tolist()], lanes[going]
            seen, masks = (
                taken.next_observations[going],
                None if taken.next_masks is None else taken.next_masks[going],
            )
        return batches


def _alike(one: Steps, other: Steps) -> BoolArray:
    same = (one.observations == other.observations).all(axis=1) & (one.actions == other.actions)
    return np.asarray(
        same if one.controls is None else same & (one.controls == other.controls).all(axis=1)
    )
