"""Deadlines and durations, as a problem in even steps that every candidate can solve.

Under the total criterion a deadline that the observation shows is an ending. One that it does not
show becomes a discount with the same mean horizon. A step that lasts τ pays r − g τ under the
average criterion, and g is raised to the best rate (Dinkelbach, 1967). Under a discount it pays
r + (γ^τ − γ̄) V(s′), with the values V of the last solve, whose fixed point is that of the
semi-Markov problem (Puterman, 1994). Unless the user chose γ, τ is counted in steps of mean length.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Policy, Proposal, Saved, Steps, Task, checked, find_clocks
from lp_resolve_agent.errors import InvalidValueError

_HORIZONS = 50  # that γ looks ahead where it stands for 1: it then moves no choice by over 1%
_UNKNOWN_HORIZON = 20  # steps that stand for the horizon of episodes that only terminate
_SHORTEST_LOOK = 2  # bounds on 1 / (1 − γ), within which the solvers are sound
_LONGEST_LOOK = 1e4
_LEAST_DISCOUNT = 1e-3
_LONG_HORIZON = 100  # steps, past which a candidate may plan with a discount of its own
_FEWEST_TICKS = 3  # steps that must show a clock
_JUDGED_STEPS = 2_000  # from which the policy's mean duration is judged; bounds time
_FEWEST_ALIKE = 10  # of those that act as the policy does, for them alone to count
_SETTLED = 2e-3  # of a usual reward: a smaller correction needs no further solve


class Deadline(NamedTuple):
    """When episodes are cut, under the total criterion."""

    horizon: float = math.inf  # the steps after which they are
    clock: int | None = None  # the coordinate that shows the time
    # Queries know no time limit, so the clock must tell them where it is: they are past it once
    # direction · clock > direction · reading. A direction of 0 leaves it to the environment.
    direction: float = 0.0
    reading: float = 0.0

    @property
    def is_hidden(self) -> bool:
        """Whether there is a deadline that the observation does not show."""
        return self.clock is None and self.horizon < math.inf


class Timing:
    """Rewrites the steps of a task. Whenever it would rewrite them otherwise, ``version`` grows."""

    def __init__(self, task: Task) -> None:
        self._given = task
        #: The task with the discount that the candidates plan with.
        self.task = task
        self.deadline = Deadline()
        self.version = 0
        self._limits: FloatArray = np.zeros(len(task.costs))  # 0 for an infinite one
        # With durations: the rate g, or under a discount what is added to the values.
        self._level: float | None = None
        self._values: Policy | None = None
        self._mean_duration = 1.0  # of a step of the last policy
        self._period = 1.0  # the time that the given discount is for

    @property
    def active(self) -> bool:
        """Whether any step is rewritten."""
        return self._given.total or self._given.duration is not None

    def limit(self, limits: FloatArray) -> None:
        """Note the cost limits [C], which under the average criterion are per unit of time."""
        self._limits = np.where(np.isfinite(limits), limits, 0)
        self.version += 1

    def rewritten(self, steps: Steps) -> Steps:
        """The steps as the candidates see them."""
        deadline = self.deadline
        if deadline.clock is not None:
            readings = steps.next_observations[:, deadline.clock]
            late = deadline.direction * readings > deadline.direction * deadline.reading
            return replace(steps, terminated=steps.over | late)
        if self._level is None or steps.durations is None:
            return steps
        if not self._given.average:
            correction = self._extra_discount(steps) * self._next_values(steps)
            return replace(steps, rewards=steps.rewards + correction)
        extra_allowance = np.outer(steps.durations - 1, self._limits)  # beyond an even step's
        costs = None if steps.costs is None else steps.costs - extra_allowance
        return replace(steps, rewards=steps.rewards - self._level * steps.durations, costs=costs)

    def rates(self, means: FloatArray) -> FloatArray:
        """What means [..., 1 + C] of rewritten steps come to per unit of time, if that counts."""
        if not self._given.average or self._level is None:
            return means
        beyond = (means - np.append(0, self._limits)) / self._mean_duration
        return np.append(self._level, self._limits) + beyond

    def settle(self, steps: Steps, time_limit: int | None, seen_horizon: float) -> bool:
        """Choose the discount from these steps, and say whether ``task`` has changed.

        Args:
            time_limit: That of the environment, if it declares one.
            seen_horizon: The length at which episodes were seen to be cut.
        """
        self.measure(steps)
        if self._given.total:
            if self.deadline.horizon < math.inf and not self._clock_ran_back(steps):
                return False
            self.deadline = _find_deadline(steps, time_limit, seen_horizon)
            gamma = _discount_for(self.deadline)
        elif self._level is None and steps.durations is not None and steps.durations.any():
            gamma = self._start_durations(steps, steps.durations)
        else:
            return False
        self.version += 1
        changed = gamma != self.task.gamma
        self._plan_with(gamma)
        return changed

    def check(self, steps: Steps) -> None:
        """Raise if a rate is wanted, and no time has passed in all these steps."""
        if self._given.average and steps.durations is not None and not steps.durations.any():
            raise InvalidValueError(
                f"Every step so far lasted 0 {self._given.duration}, so there is no reward per "
                "unit of time yet. Check the durations, or learn from more steps."
            )

    def measure(self, steps: Steps) -> None:
        """Take the time that the default discount is for from all steps so far."""
        if self._given.gamma_per_mean_step and steps.durations is not None:
            self._period = self._given.discount_period(steps.durations)
            self.version += 1

    def revise(self, proposal: Proposal, steps: Steps) -> tuple[Proposal, bool]:
        """Take one step of Newton's method after a solve on steps with durations.

        Returns:
            The proposal with its objective in the user's terms, and whether the rewards moved
            so much that another solve is worth while.
        """
        if self._level is None:
            return proposal, False
        steps = _like_those_of(proposal.policy, steps)
        durations = np.asarray(steps.durations)
        self.version += 1
        if self._given.average:
            gain = proposal.solution.objective
            self._mean_duration = max(durations.mean(), 1e-12)
            self._level += gain / self._mean_duration
            solution = replace(proposal.solution, objective=self._level)
            proposal = replace(proposal, solution=solution)
        else:
            old_values = self._next_values(steps)
            self._values = proposal.policy
            self._level = 0.0
            change = self._next_values(steps) - old_values
            gain = float(np.mean(self._extra_discount(steps) * change))
            fading = float(np.mean(1 - self._discounts(durations) * ~steps.terminated))
            self._level = gain / max(fading, 1 / _LONGEST_LOOK)
        return proposal, abs(gain) > _SETTLED * np.abs(steps.rewards).mean()

    def save(self) -> Saved:
        """All but what the champion and the steps show."""
        deadline = self.deadline
        return {
            "gamma": self.task.gamma,
            "horizon": float(deadline.horizon) if deadline.horizon < math.inf else None,
            "clock": deadline.clock,
            "direction": float(deadline.direction),
            "reading": float(deadline.reading),
            "level": None if self._level is None else float(self._level),
        }

    def restore(self, saved: Saved) -> None:
        """Take back what ``save`` gave. ``follow`` and ``measure`` give back the rest."""

        def number(key: str) -> float:
            return float(checked(saved, key, float))

        horizon = math.inf if saved["horizon"] is None else number("horizon")
        clock = None if saved["clock"] is None else int(checked(saved, "clock", int))
        clock_exists = clock is None or 0 <= clock < self.task.dimension
        if not (0 < number("gamma") < 1 and clock_exists and horizon >= 1):
            raise ValueError("its clock or its discount is out of range")
        self.deadline = Deadline(horizon, clock, number("direction"), number("reading"))
        self._level = None if saved["level"] is None else number("level")
        self._plan_with(number("gamma"))

    def follow(self, policy: Policy) -> None:
        """Rewrite discounted steps by this policy's values, until the next solve."""
        self._values = policy
        self.version += 1

    def _start_durations(self, steps: Steps, durations: FloatArray) -> float:
        """Make a first guess of the level, and return the discount of an even step."""
        self._mean_duration = durations.mean()
        if self._given.average:
            self._level = steps.rewards.sum() / durations.sum()
            return self._given.gamma
        mean_discount = self._discounts(durations).mean()
        gamma = float(np.clip(mean_discount, _LEAST_DISCOUNT, 1 - 1 / _LONGEST_LOOK))
        self._level = 0.0 if steps.terminated.any() else steps.rewards.mean() / (1 - gamma)
        return gamma

    def _plan_with(self, gamma: float) -> None:
        if self._given.total:
            is_free = self.deadline.horizon > _LONG_HORIZON
        else:
            is_free = self._given.average
        self.task = replace(self.task, gamma=gamma, default_gamma=is_free)

    def _discounts(self, durations: FloatArray) -> FloatArray:
        """[n] the discount over each of these durations."""
        return np.asarray(self._given.gamma ** (durations / self._period))

    def _extra_discount(self, steps: Steps) -> FloatArray:
        """[n] by how much each step's own discount exceeds that of an even step."""
        discounts = self._discounts(np.asarray(steps.durations))
        return np.where(steps.terminated, 0.0, discounts - self.task.gamma)

    def _next_values(self, steps: Steps) -> FloatArray | float:
        assert self._level is not None
        if self._values is None:
            return self._level
        return self._level + self._values.value(steps.next_observations)

    def _clock_ran_back(self, steps: Steps) -> bool:
        """Whether the clock has turned out to be none, as the hour of the day does at midnight."""
        clock = self.deadline.clock
        if clock is None:
            return False
        moves = (steps.next_observations[:, clock] - steps.observations[:, clock])[~steps.over]
        return bool((moves < 0).any() and (moves > 0).any())


def _find_deadline(steps: Steps, time_limit: int | None, seen_horizon: float) -> Deadline:
    """The deadline, and a steady clock that has the same reading at each start, if there is one."""
    going = steps[~steps.over]
    if len(going) < _FEWEST_TICKS or (going.durations is not None and not going.durations.any()):
        return Deadline()
    horizon = time_limit or seen_horizon
    starts = steps.observations[steps.first]
    for clock in find_clocks(going.observations, going.next_observations, going.durations):
        readings = starts[:, clock.coordinate]
        if not clock.steady or (len(starts) and np.ptp(readings)):
            continue
        if time_limit and len(starts) and steps.durations is None:
            last_reading = readings[0] + (time_limit - 0.5) * clock.tick
            return Deadline(horizon, clock.coordinate, np.sign(clock.tick), last_reading)
        return Deadline(horizon, clock.coordinate)
    return Deadline(horizon)


def _discount_for(deadline: Deadline) -> float:
    """The discount that stands for a plain sum up to the deadline."""
    horizon = deadline.horizon if deadline.horizon < math.inf else _UNKNOWN_HORIZON
    look_ahead = horizon if deadline.is_hidden else _HORIZONS * horizon
    return 1 - 1 / float(np.clip(look_ahead, _SHORTEST_LOOK, _LONGEST_LOOK))


def _like_those_of(policy: Policy, steps: Steps) -> Steps:
    """Some of the steps: those that take the policy's listed action, if there are enough."""
    steps = steps[:: 1 + len(steps) // _JUDGED_STEPS]
    actions = policy.act(steps.observations, steps.masks, np.random.default_rng(0))
    alike = policy.action_set.exact_indices(actions) == steps.indices
    return steps[alike] if np.count_nonzero(alike) >= _FEWEST_ALIKE else steps
