"""Deadlines and durations, as a problem in even steps that every candidate can solve.

Under the total criterion a deadline that the observation shows is an ending. One that it does not
show becomes a discount with the same mean horizon. A step that lasts τ pays r − g τ under the
average criterion, and g is raised to the best rate (Dinkelbach, 1967). Under a discount it pays
r + (γ^τ − γ̄) V(s′), with the values V of the last solve, whose fixed point is that of the
semi-Markov problem (Puterman, 1994).
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Policy, Result, Saved, Steps, Task, checked

_HORIZONS = 50  # that γ looks ahead where it stands for 1: it then moves no choice by over 1%
_UNKNOWN = 20  # steps that stand for the horizon of episodes that only terminate
_JUDGED = 2_000  # steps from which the policy's mean duration is judged; bounds time


class Timing:
    """Rewrites the steps of ``task``. Whenever it would do so otherwise, ``version`` grows."""

    def __init__(self, task: Task) -> None:
        self._given = self.task = task
        self.version = 0
        #: [C] the limits on the costs.
        self.limits: FloatArray = np.zeros(len(task.costs))
        #: The coordinate that is a clock, and the steps after which episodes are truncated.
        self.clock, self.horizon = -1, math.inf
        self._due = 0.0, 0.0  # the sign of the clock's tick, and its reading at the deadline
        self._level = math.nan  # g, or what is added to the values
        self._duration = 1.0  # of a mean step of the last policy
        self._values: Policy | None = None

    @property
    def active(self) -> bool:
        """Whether any step is rewritten."""
        return self._given.total or self._given.duration is not None

    @property
    def blind(self) -> bool:
        """Whether there is a deadline that the observation does not show."""
        return self._given.total and self.clock < 0 and self.horizon < math.inf

    def view(self, steps: Steps) -> Steps:
        """The steps as the candidates see them."""
        task, lasted = self._given, steps.durations
        if task.total and self.clock >= 0:
            sign, due = self._due
            late = sign * steps.next_observations[:, self.clock] > sign * due
            return replace(steps, terminated=steps.over | late)
        if task.total or lasted is None or math.isnan(self._level):
            return steps
        if task.average:
            allowed = np.outer(lasted - 1, self._finite_limits)  # beyond that of an even step
            costs = None if steps.costs is None else steps.costs - allowed
            return replace(steps, rewards=steps.rewards - self._level * lasted, costs=costs)
        return replace(steps, rewards=steps.rewards + self._extra(steps) * self._later(steps))

    def rates(self, means: FloatArray) -> FloatArray:
        """What means [..., 1 + C] of such steps come to per unit of time, if that is the aim."""
        if not self._given.average or math.isnan(self._level):
            return means
        limits = self._finite_limits
        return np.append(self._level, limits) + (means - np.append(0, limits)) / self._duration

    def settle(self, steps: Steps, limit: int | None, seen: float) -> bool:
        """Choose the discount, given the time ``limit`` or else the horizon ``seen``.

        Says whether ``task`` has changed.
        """
        given, lasted = self._given, steps.durations
        if given.total:
            if self.horizon < math.inf and not self._ran_back(steps):
                return False
            self.horizon = limit or seen
            self._find_clock(steps, limit)
            reach = self.horizon if self.horizon < math.inf else _UNKNOWN
            gamma = 1 - 1 / float(np.clip(reach if self.blind else _HORIZONS * reach, 2, 1e4))
        elif lasted is not None and math.isnan(self._level) and lasted.any():
            self._level, gamma = steps.rewards.sum() / lasted.sum(), given.gamma
            self._duration = lasted.mean()
            if not given.average:
                gamma = float(np.clip((given.gamma**lasted).mean(), 1e-3, 1 - 1e-4))
                self._level = steps.rewards.mean() / (1 - gamma) * (not steps.terminated.any())
            self.version += 1
        else:
            return False
        return self._discount(gamma)

    def revise(self, result: Result, steps: Steps) -> tuple[Result, bool]:
        """One step of Newton's method after a solve, and whether it moved by much.

        The result is given back with its objective in the user's terms.
        """
        if steps.durations is None or self._given.total or math.isnan(self._level):
            return result, False
        steps = steps[:: 1 + len(steps) // _JUDGED]
        own = result.policy.act(steps.observations, steps.masks, np.random.default_rng(0))
        if own.ndim == 1 and np.count_nonzero(own == steps.actions) >= 10:
            steps = steps[own == steps.actions]
        lasted, size = np.asarray(steps.durations), np.abs(steps.rewards).mean()
        self.version += 1
        if self._given.average:
            gain, self._duration = result.solution.objective, max(lasted.mean(), 1e-12)
            self._level += gain / self._duration
            result = replace(result, solution=replace(result.solution, objective=self._level))
        else:
            before, self._values, self._level = self._later(steps), result.policy, 0.0
            gain = float(np.mean(self._extra(steps) * (self._later(steps) - before)))
            fading = np.mean(1 - self._given.gamma**lasted * ~steps.terminated)
            self._level = gain / max(fading, 1e-4)
        return result, abs(gain) > 2e-3 * size

    def save(self) -> Saved:
        """All but the values, which the result has."""
        numbers = [self.task.gamma, self.clock, self.horizon, *self._due, self._level]
        finite = np.isfinite(numbers)
        return {"numbers": np.where(finite, numbers, 0.0), "finite": finite}

    def restore(self, saved: Saved, values: Policy | None) -> None:
        """Take back what ``save`` gave."""
        numbers, finite = checked(saved, "numbers", float, 6), checked(saved, "finite", bool, 6)
        numbers = np.where(finite, numbers, [0, 0, np.inf, 0, 0, np.nan])
        gamma, clock, self.horizon, sign, due, self._level = numbers.tolist()
        if not (0 < gamma < 1 and -1 <= clock < self.task.dimension and self.horizon >= 1):
            raise ValueError("its clock or its discount is out of range")
        self.clock, self._due, self._values = int(clock), (sign, due), values
        self._discount(gamma)

    @property
    def _finite_limits(self) -> FloatArray:
        return np.where(np.isfinite(self.limits), self.limits, 0)

    def _discount(self, gamma: float) -> bool:
        before, free = self.task, self.horizon > 100 if self._given.total else self._given.average
        self.task = replace(before, gamma=gamma, default_gamma=free)
        return gamma != before.gamma

    def _extra(self, steps: Steps) -> FloatArray:
        """[n] by how much each step's own discount exceeds that of an even step."""
        own = self._given.gamma ** np.asarray(steps.durations)
        return np.where(steps.terminated, 0.0, own - self.task.gamma)

    def _later(self, steps: Steps) -> FloatArray | float:
        return self._level + (self._values.value(steps.next_observations) if self._values else 0.0)

    def _ran_back(self, steps: Steps) -> bool:
        """Whether the clock has turned out to be none, as the hour of the day does at midnight."""
        if self.clock < 0:
            return False
        moves = steps.next_observations[:, self.clock] - steps.observations[:, self.clock]
        return bool((moves[~steps.over] < 0).any() and (moves[~steps.over] > 0).any())

    def _find_clock(self, steps: Steps, limit: int | None) -> None:
        """A coordinate that moves in step with the time, from the same reading at each start."""
        lasted = np.ones(len(steps)) if steps.durations is None else steps.durations
        moves, going = steps.next_observations - steps.observations, ~steps.over
        starts = steps.observations[steps.first]
        self.clock, self._due = -1, (0.0, 0.0)
        self.version += 1
        if going.sum() < 3 or not lasted[going].any():
            self.horizon = math.inf
            return
        ticks = moves[going].sum(axis=0) / lasted[going].sum()
        errors = np.abs(moves - lasted[:, None] * ticks)[going].max(axis=0)
        clocks = errors < 0.01 * np.abs(ticks) * lasted.mean()
        if len(starts):
            clocks &= np.ptp(starts, axis=0) == 0
        if not clocks.any():
            return
        self.clock = int(clocks.argmax())
        # Queries know no time limit, so the clock must tell them where it is.
        if limit and len(starts) and steps.durations is None:
            tick = ticks[self.clock]
            self._due = np.sign(tick), starts[0, self.clock] + (limit - 0.5) * tick
