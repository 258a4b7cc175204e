"""Where the next steps are taken: mostly along the basis, partly on its rivals and on new ground."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.methods._anchor_placement import spread_out
from lp_resolve_agent.methods._anchor_plan import Plan
from lp_resolve_agent.methods._base import Simulator, States, Task, Transitions
from lp_resolve_agent.methods._experience import Experience

_PATIENCE = 5  # with no time limit, an episode is given up after this many times 1 / (1 - γ) steps
_MOST_KEPT = 2_000  # states to restart from
SEEK = 0.25
EPS = 0.4
RESTART = 0.3
SEEKLEN = 40


def choose(
    plan: Plan | None,
    observations: FloatArray,
    allowed: BoolArray,
    seeking: BoolArray,
    randomness: FloatArray,
    rng: np.random.Generator,
) -> IntArray:
    """An allowed action for each observation [n, d]; with chance ``randomness`` [n], any."""
    scores = rng.random(allowed.shape)
    if plan is not None:
        steered = rng.random(len(scores)) >= np.where(seeking | plan.flat, 0.1, randomness)
        seeking = steered & (seeking | plan.flat)
        for policy, rows in ((plan.seeker, seeking), (plan.policy, steered & ~seeking)):
            if rows.any():
                scores[rows] = policy.preferences(observations[rows])
    return np.asarray(np.where(allowed, scores, -np.inf).argmax(axis=1))


@dataclass
class _Episode:
    """How one episode is played."""

    randomness: float
    detour: range  # the steps at which it seeks new ground
    limit: int
    age: int = 0
    handle: Any = None
    observation: Any = None
    mask: Any = None
    opening: bool = False


class Collector:
    """Takes steps with a plan, and keeps them."""

    def __init__(self, task: Task, experience: Experience, rng: np.random.Generator) -> None:
        self._task, self._experience, self._rng = task, experience, rng
        self._anything = np.ones(task.actions, dtype=bool)
        self._running: _Episode | None = None
        self._walkers: list[_Episode] = []
        self._kept: list[tuple[Any, FloatArray, BoolArray]] = []
        self._simulator: Simulator | None = None
        self._length = 50.0  # of recent episodes

    def collect(self, simulator: Simulator, plan: Plan | None, steps: int) -> None:
        """Take about this many steps."""
        if simulator is not self._simulator:  # the environment may be another
            self._simulator, self._running, self._walkers, self._kept = simulator, None, [], []
        if simulator.generative:
            self._query(simulator, plan, steps)
        else:
            self._play(simulator, plan, steps)

    def _episode(self, simulator: Simulator) -> _Episode:
        rng = self._rng
        start = int(rng.random() * min(self._length, 200))
        length = int(rng.exponential(SEEKLEN)) if rng.random() < SEEK else 0
        limit = simulator.horizon or int(_PATIENCE / (1 - self._task.gamma))
        return _Episode(EPS * rng.random() ** 2, range(start, start + length), limit)

    def _play(self, simulator: Simulator, plan: Plan | None, steps: int) -> None:
        rng, actions = self._rng, self._task.actions

        def act(observation: FloatArray, mask: BoolArray | None) -> int:
            seeking = episode.age in episode.detour or (plan is not None and plan.flat)
            episode.age += 1
            if plan is None or rng.random() < (0.1 if seeking else episode.randomness):
                scores = rng.random(actions)
            else:
                scores = (plan.seeker if seeking else plan.policy).preferences(observation[None])[0]
            return int((scores if mask is None else np.where(mask, scores, -np.inf)).argmax())

        episode = self._running or self._episode(simulator)
        while steps > 0 and simulator.remaining:
            taken = simulator.run(act, min(steps, 25))
            if not len(taken):
                break
            self._experience.add(taken)
            steps -= len(taken)
            if taken.first.any() or episode.age >= episode.limit:
                if simulator.horizon is None and not taken.first.any():
                    simulator.restart()
                self._length += (episode.age - self._length) / 4
                episode = self._episode(simulator)
        self._running = episode

    def _query(self, simulator: Simulator, plan: Plan | None, steps: int) -> None:
        """Walk several episodes side by side, so that workers can share each batch."""
        width = int(np.clip(steps // 48, 4, 256))
        thin = self._thinly_covered(plan)
        while steps > 0 and simulator.remaining:
            self._enlist(simulator, width, thin, plan is not None and plan.flat)
            walkers = self._walkers[: min(steps, simulator.remaining)]
            actions = choose(
                plan,
                np.array([walker.observation for walker in walkers]),
                np.array([walker.mask for walker in walkers]),
                np.array([walker.age in walker.detour for walker in walkers]),
                np.array([walker.randomness for walker in walkers]),
                self._rng,
            )
            taken, reached = simulator.query([walker.handle for walker in walkers], actions)
            if not len(taken):
                break
            first = np.array([walker.opening for walker in walkers[: len(taken)]])
            self._experience.add(replace(taken, first=first))
            steps -= len(taken)
            for row, walker in enumerate(walkers[: len(taken)]):
                walker.age, walker.opening = walker.age + 1, False
                walker.handle, walker.observation = reached[row], taken.next_observations[row]
                walker.mask = self._anything if taken.next_masks is None else taken.next_masks[row]
                if taken.terminated[row]:
                    walker.limit = 0
                    self._length += (walker.age - self._length) / 4
                elif self._rng.random() < 0.25:
                    self._kept.append((walker.handle, walker.observation, walker.mask))
            self._walkers = [walker for walker in self._walkers if walker.age < walker.limit]

    def _enlist(self, simulator: Simulator, width: int, thin: IntArray, lost: bool) -> None:
        while len(self._walkers) < width:
            walker = self._episode(simulator)
            if len(thin) and self._rng.random() < (0.8 if lost else RESTART):
                kept = self._kept[self._rng.choice(thin)]
                walker.handle, walker.observation, walker.mask = kept
                walker.limit = min(walker.limit, 50)
            else:
                start: States = simulator.starts(1)
                walker.handle, walker.observation = start.handles[0], start.observations[0]
                walker.mask = self._anything if start.masks is None else start.masks[0]
                walker.opening = True
            self._walkers.append(walker)

    def _thinly_covered(self, plan: Plan | None) -> IntArray:
        """The kept states around which the anchors are sparsest."""
        if plan is None or not self._kept:
            return np.zeros(0, dtype=int)
        points = plan.chart(np.array([observation for _, observation, _ in self._kept]))
        if len(points) > _MOST_KEPT:
            chosen = spread_out(points, _MOST_KEPT // 2, self._rng)
            self._kept, points = [self._kept[index] for index in chosen], points[chosen]
        spacing = plan.neighbours.nearest(points, 8)[0].mean(axis=1)
        return np.argsort(-spacing)[: 1 + len(points) // 4]
