"""The one player of real episodes, for exploring and for scoring."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import NO_EPISODE, Acting, Memory, Sampler, Steps, Task
from lp_resolve_agent.errors import RuleError
from lp_resolve_agent.play.behaviours import Behaviour, Episode, choose_one, chosen
from lp_resolve_agent.play.lanes import NO_LANES, Lanes, advance, play_out
from lp_resolve_agent.play.lengths import EpisodeLengths
from lp_resolve_agent.spaces import Action

#: The steps of a whole episode where there is no time limit, as in ``evaluate``.
UNLIMITED = 1_000
#: The most episodes side by side; more would not finish within a round.
MOST_LANES = 256

_PATIENCE = 5.0  # with no time limit, exploration gives up after this over 1 − γ steps
_USUAL_LANES = 8  # enough for workers to share,
_STEPS_PER_LANE = 500  # and one more for so many steps of a round
_ONLINE_BATCHES = 100  # into which a round's online steps are cut, so that a checkpoint has most
_SMALLEST_BATCH = 10  # a batch costs time of its own
_LARGEST_BATCH = 1_000
_FIRST_LANE_NUMBER = 2**40  # keeps the numbers of lanes apart from those of online episodes


class Player:
    """Plays episodes: online by reset and step alone, or side by side where states can be set.

    Exploring episodes go on in the next call. No episode is stepped past its end.
    """

    #: The environment, for the ``learn`` call that ``connect`` began.
    sampler: Sampler

    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        self._task = task
        self._rng = rng
        self.lengths = EpisodeLengths(task)
        #: States that exploration has stepped from. A candidate may let some of them go.
        self.visited = NO_LANES
        #: The time limit that the last environment declared.
        self.time_limit: int | None = None
        self._origin: object = None
        self._online: Episode | None = None
        self._online_age = 0
        self._lanes = NO_LANES
        self._episodes: list[Episode] = []  # one for each of the lanes
        self._next_number = _FIRST_LANE_NUMBER

    def connect(self, sampler: Sampler) -> None:
        """Play in this sampler from now on. States of another environment are let go."""
        self.sampler = sampler
        self.time_limit = sampler.horizon
        if not self.has_played_in(sampler):
            self._origin = sampler.origin
            self._lanes = NO_LANES
            self._episodes = []
            self.visited = NO_LANES

    def has_played_in(self, sampler: Sampler) -> bool:
        """Whether this is the environment of the last ``learn`` call."""
        return sampler.origin is self._origin

    @property
    def longest(self) -> int:
        """The most steps of an exploring episode."""
        return self.time_limit or int(_PATIENCE / (1 - self._task.gamma))

    def restart(self, key: int | None = None) -> int:
        """Give up the running episodes, and return the next one's number. A key seeds it."""
        self._online = None
        self._lanes = NO_LANES
        self._episodes = []
        self.lengths.time_limit.restart()
        return self.sampler.restart(key)

    # Exploring.

    def explore(
        self, behaviour: Behaviour, steps: int, length: float, keep: int = 0
    ) -> Iterator[Steps]:
        """Take about so many steps in episodes from resets, by whichever access there is."""
        if self.sampler.generative:
            return self.explore_side_by_side(behaviour, steps, length, keep)
        return self.explore_online(behaviour, steps)

    def explore_online(
        self, behaviour: Behaviour, steps: int, longest: float | None = None
    ) -> Iterator[Steps]:
        """Take so many steps by reset and step alone, giving up episodes after ``longest``."""
        sampler = self.sampler
        longest = longest or self.longest
        batch_size = int(np.clip(steps // _ONLINE_BATCHES, _SMALLEST_BATCH, _LARGEST_BATCH))
        while steps > 0 and sampler.remaining:
            if self._online is None:
                self._online = Episode.drawn(self._rng)
                self._online_age = 0
            room = longest * sampler.lanes - self._online_age
            if room <= 0 and longest != sampler.horizon:
                self.restart()
                continue
            act = partial(self._choose_online, behaviour, self._online)
            batch = sampler.run(act, int(min(steps, batch_size, room if room > 0 else batch_size)))
            if not len(batch):
                return
            steps -= len(batch)
            self._note_online(batch)
            yield batch

    def explore_whole_episodes(
        self, behaviour: Behaviour, steps: int, most: int, longest: int
    ) -> Iterator[Steps]:
        """Take so many online steps from a reset, and finish the last episode within ``most``."""
        self.restart()
        taken = 0
        episode_over = False
        while taken < steps or (taken < most and not episode_over):
            taken_before = taken
            for batch in self.explore_online(behaviour, max(steps - taken, 1), longest):
                episode_over = bool(batch.over[-1]) or self._online_age >= longest
                taken += len(batch)
                yield batch
            if taken == taken_before:
                return

    def explore_side_by_side(
        self,
        behaviour: Behaviour,
        steps: int,
        length: float,
        keep: int = 0,
        origins: Lanes | None = None,
    ) -> Iterator[Steps]:
        """Take so many steps, in as many episodes of about ``length`` steps as can finish.

        Args:
            keep: States are added to ``visited`` until it has so many.
            origins: If given, episodes begin at these states in turn, and not at resets. They then
                last ``length`` steps at most, and do not go on in the next call.
        """
        most_lanes = min(MOST_LANES, _USUAL_LANES + steps // _STEPS_PER_LANE)
        width = int(np.clip(steps // length, 1, most_lanes))
        lanes = self._lanes if origins is None else NO_LANES
        episodes = self._episodes if origins is None else []
        opened = 0
        while steps > 0 and self.sampler.remaining:
            if (lacking := width - len(lanes)) > 0:
                if origins is None:
                    lanes += self._from_resets(lacking)
                else:
                    lanes += self._from_origins(origins, opened + np.arange(lacking), length)
                episodes = episodes + [Episode.drawn(self._rng) for _ in range(lacking)]
                opened += lacking
            stepping, waiting = lanes.split(min(steps, self.sampler.remaining))
            answer = behaviour(stepping.observations, stepping.masks, episodes[: len(stepping)])
            actions = chosen(self._task.actions, answer, stepping.masks)
            batch, going, places = advance(self.sampler, stepping, actions)
            lanes = waiting + going
            episodes = episodes[len(stepping) :] + [episodes[place] for place in places]
            if origins is None:
                self._lanes = lanes
                self._episodes = episodes
                self._note_side_by_side(batch, stepping, places)
            if not len(batch):
                return
            if (room := keep - len(self.visited)) > 0:
                self.visited += stepping.split(min(room, len(batch)))[0]
            steps -= len(batch)
            yield batch

    # Scoring.

    def play_side_by_side(
        self, policy: Acting, keys: IntArray, longest: int, most: int, share_noise: bool
    ) -> list[Steps]:
        """One episode of a policy from the start of each key, in at most ``most`` steps.

        The episodes are numbered from 0. With ``share_noise``, the keys decide every step's noise.
        """
        lanes = Lanes.at_starts(self.sampler.starts(len(keys), keys), longest)
        noise_keys = keys if share_noise else None
        most = min(most, self.sampler.remaining)
        batches = []
        try:
            for batch in play_out(self.sampler, policy, lanes, self._rng, noise_keys, most):
                batches.append(batch)
        except RuleError as error:
            self.sampler.stop(error)
        return batches

    def play_online(
        self, policy: Acting, key: int, count: int, longest: int, most: int
    ) -> list[Steps]:
        """A policy's steps from a reset seeded by ``key``, until ``count`` episodes have ended.

        The episodes are numbered from 0. A vector environment may begin further ones meanwhile.
        """
        sampler = self.sampler

        def act(observation: FloatArray, mask: BoolArray | None, memory: Memory) -> Any:
            masks = None if mask is None else mask[None]
            return policy.act_in_episodes(observation[None], masks, self._rng, [memory])[0]

        steps_to_leave = sampler.remaining - most
        first_number = self.restart(key)
        steps_to_go = np.full(count, longest)
        batches = []
        while steps_to_go.max() > 0 and sampler.remaining > steps_to_leave:
            wanted = min(sampler.lanes * int(steps_to_go.max()), sampler.remaining - steps_to_leave)
            batch = sampler.run(act, wanted, to_end=True)
            if not len(batch):
                break
            numbers = np.asarray(batch.episodes) - first_number
            counted = (numbers >= 0) & (numbers < count)
            np.subtract.at(steps_to_go, numbers[counted], 1)
            steps_to_go[numbers[counted & batch.over]] = 0
            batches.append(replace(batch, episodes=numbers))
        self.restart()
        return batches

    def _choose_online(
        self,
        behaviour: Behaviour,
        episode: Episode,
        observation: FloatArray,
        mask: BoolArray | None,
        memory: Memory,
    ) -> Action:
        """One ``episode`` stands for all of a vector environment's, but each has its memory."""
        episode.memory = memory
        return choose_one(self._task.actions, behaviour, observation, mask, episode)

    def _from_resets(self, count: int) -> Lanes:
        lanes = Lanes.at_starts(self.sampler.starts(count), self.longest, self._next_number)
        self._next_number += count
        return lanes

    def _from_origins(self, origins: Lanes, turns: IntArray, length: float) -> Lanes:
        lanes = origins[turns % len(origins)]
        limits = np.minimum(self.longest, lanes.ages + float(length))
        return replace(lanes, numbers=np.full(len(lanes), NO_EPISODE), limits=limits)

    def _note_online(self, batch: Steps) -> None:
        """Time the online episodes, and begin a new ``Episode`` if the batch holds a reset."""
        self.lengths.note_played(batch)
        age_before = self._online_age
        self._online_age += len(batch)
        resets = np.flatnonzero(batch.first)
        if len(resets) and age_before:
            new_age = len(batch) - int(resets[-1])
            self.lengths.note_length((self._online_age - new_age) / len(resets))
            self._online = Episode.drawn(self._rng)
            self._online_age = new_age

    def _note_side_by_side(self, batch: Steps, lanes: Lanes, going: IntArray) -> None:
        """Time the episodes of lanes that took these steps, of which those at ``going`` go on."""
        self.lengths.note_played(batch)
        if len(going) < len(batch):
            for age in np.delete(lanes.ages[: len(batch)], going).tolist():
                self.lengths.note_length(age + 1)
