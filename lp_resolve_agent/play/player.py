"""Episodes: by reset and step alone, or side by side from saved states."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count as counter
from itertools import cycle, islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Choices, Sampler, States, Steps, Task, best_allowed
from lp_resolve_agent.play.clock import Clock

UNLIMITED = 1_000


@dataclass(frozen=True)
class Snapshot:
    """A state that a generative sampler can step from."""

    handle: Any
    observation: FloatArray
    mask: BoolArray | None
    age: int  # the steps from a reset to here


@dataclass
class Episode:
    """What a behaviour may know and remember of one episode."""

    draws: Sequence[float]  # two, uniform, and fixed for the episode
    limit: float  # the age at which it is given up
    age: int = 0
    number: int = -1  # among those that start from a reset of a generative sampler
    burst: int = 0  # steps for which it still keeps to ``held``
    held: FloatArray | None = None  # [A] preferences, or noise
    last: FloatArray | None = None  # [1, A] what it gave last


class Chosen(NamedTuple):
    """What a behaviour gives in place of preferences, if it has chosen for itself."""

    actions: Choices


#: Preferences [n, A] at observations [n, o] with their masks, each in its own episode.
Behaviour: TypeAlias = Callable[[FloatArray, BoolArray | None, list[Episode]], Any]


class Rollouts:
    """Plays episodes, and goes on with them in its next call. It never steps past their end."""

    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        self._task, self._rng = task, rng
        self._online: Episode | None = None
        self._numbers = counter(2**40)  # apart from those of online episodes
        self._running: list[tuple[Episode, Snapshot]] = []
        self._origin: object = None
        self._steps = self._truncations = 0  # in episodes from resets
        #: The length of recent episodes from a reset, or 0 before any has ended.
        self.length = 0.0
        #: The states that generative episodes have stepped from. Its user may let some go.
        self.visited: list[Snapshot] = []
        #: Times the episodes, if the task has cost limits or the total criterion.
        self.clock = Clock()

    @property
    def horizon(self) -> float:
        """The steps for each episode that the environment truncated; infinite if it never did."""
        return self._steps / self._truncations if self._truncations else np.inf

    def longest(self, sampler: Sampler) -> int:
        """The most steps that an episode has."""
        return sampler.horizon or int(5.0 / (1 - self._task.gamma))

    def restart(self, sampler: Sampler, key: int | None = None) -> int:
        """Give up the running episodes; see ``Sampler.restart``."""
        self._online, self._running = None, []
        self.clock.restart()
        return sampler.restart(key)

    def note(self, steps: Steps, lengths: Iterable[int]) -> None:
        """Time episodes that were played elsewhere. The ``lengths`` are those of the whole ones."""
        self._count(steps)
        self.clock.restart()
        for length in lengths:
            self._note_length(length)

    def play(
        self, sampler: Sampler, behaviour: Behaviour, steps: int, longest: float | None = None
    ) -> Iterator[Steps]:
        """Take ``steps`` steps by reset and step alone, giving up episodes after ``longest``."""

        def act(observation: FloatArray, mask: BoolArray | None) -> Any:
            masks = None if mask is None else mask[None]
            return chosen(behaviour(observation[None], masks, [episode]), masks)[0]

        size, limit = max(10, min(steps // 100, 1_000)), longest or self.longest(sampler)
        while steps > 0 and sampler.remaining:
            episode = self._online = self._online or Episode(self._rng.random(2).tolist(), limit)
            room = limit * sampler.lanes - episode.age
            if room <= 0 and limit != sampler.horizon:
                self.restart(sampler)
                continue
            taken = sampler.run(act, int(min(steps, size, room if room > 0 else size)))
            if not len(taken):
                return
            self._count(taken)
            steps, episode.age = steps - len(taken), episode.age + len(taken)
            if len(openings := np.flatnonzero(taken.first)) and episode.age > len(taken):
                age = len(taken) - int(openings[-1])
                self._note_length((episode.age - age) / len(openings))
                self._online = Episode(self._rng.random(2).tolist(), limit, age)
            yield taken

    def episodes(
        self, sampler: Sampler, behaviour: Behaviour, steps: int, most: int, longest: int
    ) -> Iterator[Steps]:
        """``play`` from a reset, then on to the end of an episode, within ``most`` steps in all."""
        self.restart(sampler)
        taken, over = 0, False
        while taken < steps or (taken < most and not over):
            before = taken
            for batch in self.play(sampler, behaviour, max(steps - taken, 1), longest):
                over = bool(batch.over[-1] or (self._online and self._online.age >= longest))
                taken += len(batch)
                yield batch
            if taken == before:
                return

    def query(
        self,
        sampler: Sampler,
        behaviour: Behaviour,
        steps: int,
        length: float,
        origins: Sequence[Snapshot] = (),
        keep: int = 0,
    ) -> Iterator[Steps]:
        """Take about ``steps`` steps in as many episodes of about ``length`` steps as can finish.

        They start from resets, or else from ``origins`` and then last ``length`` steps at most.
        Up to ``keep`` states are kept in ``visited``.
        """
        self.check_origin(sampler)
        least, most = 8, 256
        lanes = int(np.clip(steps // length, 1, min(most, least + steps // 500)))
        longest, waiting = self.longest(sampler), cycle(origins)
        running = [] if origins else self._running
        while steps > 0 and sampler.remaining:
            if (lacking := lanes - len(running)) > 0:
                for start in islice(waiting, lacking) if origins else _starts(sampler, lacking):
                    limit = min(longest, start.age + length) if origins else longest
                    number = -1 if origins else next(self._numbers)
                    episode = Episode(self._rng.random(2).tolist(), limit, start.age, number)
                    running.append((episode, start))
            episodes, places = zip(*running[: min(steps, sampler.remaining)], strict=True)
            observations, masks = np.array([p.observation for p in places]), self._masks(places)
            actions = chosen(behaviour(observations, masks, list(episodes)), masks)
            taken, reached = sampler.query([place.handle for place in places], actions)
            if not (count := len(taken)):
                return
            del running[:count]
            self.visited += places[: max(0, min(count, keep - len(self.visited)))]
            ages = np.array([episode.age for episode in episodes[:count]])
            cut = ages + 1 >= (sampler.horizon or np.inf)  # a query has no time limit around it
            cut |= taken.truncated is not None and taken.truncated
            numbers = np.array([episode.number for episode in episodes[:count]])
            taken = replace(
                taken, first=(ages == 0) & (not origins), truncated=cut, episodes=numbers
            )
            over = taken.over | (ages + 1 >= [episode.limit for episode in episodes[:count]])
            for row in np.flatnonzero(~over).tolist():
                episode, mask = episodes[row], _row(taken.next_masks, row)
                episode.age += 1
                place = Snapshot(reached[row], taken.next_observations[row], mask, episode.age)
                running.append((episode, place))
            if not origins:
                self._count(taken)
                for age in ages[over]:
                    self._note_length(age + 1)
            steps -= count
            yield taken

    def collect(
        self, sampler: Sampler, behaviour: Behaviour, steps: int, length: float, keep: int = 0
    ) -> Iterator[Steps]:
        """Episodes from resets, by whichever access the sampler has."""
        if sampler.generative:
            return self.query(sampler, behaviour, steps, length, keep=keep)
        return self.play(sampler, behaviour, steps)

    def check_origin(self, sampler: Sampler) -> None:
        """Let go of states that belong to another environment."""
        if sampler.origin is not self._origin:
            self._origin, self._running, self.visited = sampler.origin, [], []

    def states(self) -> States:
        """``visited`` as one batch."""
        places = self.visited
        observations = np.array([place.observation for place in places])
        return States([place.handle for place in places], observations, self._masks(places))

    def _count(self, taken: Steps) -> None:
        if self._task.costs or self._task.total:
            self.clock.note(taken)
        self._steps += len(taken)
        self._truncations += 0 if taken.truncated is None else int(taken.truncated.sum())

    def _note_length(self, length: float) -> None:
        self.length += (length - self.length) / (3 if self.length else 1)

    def _masks(self, places: Sequence[Snapshot]) -> BoolArray | None:
        if all(place.mask is None for place in places):
            return None
        every = np.ones(self._task.mask_width, dtype=bool)
        return np.array([every if place.mask is None else place.mask for place in places])


def chosen(answer: FloatArray | Chosen, masks: BoolArray | None) -> Choices:
    """The actions that a behaviour's answer stands for."""
    return answer.actions if isinstance(answer, Chosen) else best_allowed(answer, masks)


def _starts(sampler: Sampler, count: int) -> list[Snapshot]:
    starts = sampler.starts(count)
    rows = enumerate(zip(starts.handles, starts.observations, strict=True))
    return [Snapshot(handle, seen, _row(starts.masks, row), 0) for row, (handle, seen) in rows]


def _row(masks: BoolArray | None, row: int) -> BoolArray | None:
    return None if masks is None else masks[row]
