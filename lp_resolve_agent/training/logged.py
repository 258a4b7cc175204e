"""The loop, for an agent whose first steps may be someone else's."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import (
    Acting,
    Choice,
    Forecast,
    ReplayBuffer,
    Result,
    Sampler,
    Saved,
    Steps,
    Task,
    checked,
)
from lp_resolve_agent.base.methods import Adaptive
from lp_resolve_agent.candidates.hyperparameters import Hyperparameters
from lp_resolve_agent.candidates.log.study import Findings, Study
from lp_resolve_agent.training.loop import Loop
from lp_resolve_agent.training.saved import (
    restore_forecast,
    restore_result,
    save_forecast,
    save_result,
)


class LoggedLoop(Loop):
    """While most steps are logged ones, the policy keeps to what they support.

    In ``learn`` that policy is the baseline, unless the user has one: it stays until it is beaten.
    """

    def __init__(
        self,
        task: Task,
        rng: np.random.Generator,
        method: Adaptive,
        model: str,
        settings: Hyperparameters,
        rule: Acting | None = None,
    ) -> None:
        super().__init__(task, rng, method, model, settings, rule)
        self._given, self._users_rule = task, rule
        self._log = ReplayBuffer(task)  # all that was observed before the first ``learn``
        self._own = self._asked = 0  # of those, the agent's choices; and choices not yet observed
        self._learned = False
        self._found = Findings()
        self._studied: tuple[int, list[float]] = 0, []  # the steps and the limits behind that

    @property
    def result(self) -> Result | None:
        return self._found.result if self._log_leads else super().result

    @property
    def baseline(self) -> Acting | None:
        return self._users_rule and super().baseline

    @property
    def missing_baseline(self) -> bool:
        return self._users_rule is None and bool(self.standing.kept)

    @property
    def forecast(self) -> Forecast | None:
        if self.baseline or (self._learned and not self._log_leads):
            return super().forecast
        return self.standing.forecast or self._found.forecast

    @property
    def improvement(self) -> Forecast | None:
        logged, real = self._found.improvement, super().improvement
        if self._users_rule or (self._learned and self._found.result is None):
            return real
        if self._log_leads or not self._learned:
            return logged
        return _added(logged, real) if logged and real else None

    def observe(self, transitions: Steps) -> None:
        super().observe(transitions)
        if not self._learned:
            self._log.add(transitions)
            self._own, self._asked = self._own + min(self._asked, len(transitions)), 0

    def explore(self, observation: FloatArray, mask: BoolArray | None) -> Choice:
        self._asked += 1
        return super().explore(observation, mask)

    def update(self) -> None:
        self.check()
        if self._learned or not self._mostly_logged:
            super().update()
        if self._needs_study:
            self._study(judge=True)
            if self._found.advice:
                warnings.warn(self._found.advice, stacklevel=3)
        elif not self._learned:
            self._take(Findings())
            self._studied = 0, []

    def learn(self, sampler: Sampler) -> Iterator[object]:
        if self._needs_study:
            self._study(judge=False)
        self._learned = True
        yield from super().learn(sampler)

    def save(self) -> Saved:
        outdone = self._users_rule and self._learned and not self._log_leads
        found, own = Findings() if outdone else self._found, super().result
        saved: Saved = super().save() | {"result": own and save_result(own)}
        twice = self.shared.steps is not None and len(self.shared.steps) == len(self._log)
        saved["log"] = {
            "steps": None if twice or (self._learned and not found.result) else self._log.save(),
            "counts": np.array([self._own, self.shared.rollouts.clock.unseen, self._studied[0]]),
            "limits": np.array(self._studied[1]),
            "learned": self._learned,
            "kept": self._log_leads,
            "result": found.result and save_result(found.result),
            "forecast": save_forecast(found.forecast),
            "improvement": save_forecast(found.improvement),
            "advice": found.advice,
        }
        if not self._users_rule:  # the log's policy is in the file, as a user's rule is not
            saved["standing"]["kept"] = self.standing.kept
        return saved

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        if (log := saved.get("log")) is None:  # before format 4
            return
        self._own, unseen, count = checked(log, "counts", int, 3).tolist()
        self._studied = count, np.asarray(log["limits"], dtype=float).tolist()
        self._learned, self.shared.rollouts.clock.unseen = bool(log["learned"]), int(unseen > 0)
        result = log["result"] and restore_result(log["result"], self._given)
        if result or not self._learned:
            self._log.restore(log["steps"] or saved["steps"])
        forecast = restore_forecast(log["forecast"], self._given)
        gain = restore_forecast(log["improvement"], self._given, gain=True)
        advice = log["advice"] and str(log["advice"])
        self._take(Findings(result, forecast, gain, advice), bool(log["kept"]))
        if self._users_rule and result:  # that was the forecast of the log's policy
            self.standing.forecast = None

    @property
    def _mostly_logged(self) -> bool:
        return 2 * (len(self._log) - self._own) > self.shared.known

    @property
    def _log_leads(self) -> bool:
        """Whether the log's policy is the best learned one."""
        unbeaten = self.race.kept if not self._users_rule else not self._learned
        return self._found.result is not None and (unbeaten or self.race.champion is None)

    @property
    def _needs_study(self) -> bool:
        return self._log_leads if self._learned else self._mostly_logged

    def _study(self, judge: bool) -> None:
        """Learn from the log. One that tries everything everywhere is left to the model."""
        if self._studied == (now := (len(self._log), self.race.limits.tolist())):
            return
        seed, unseen = int(self.shared.rng.integers(2**62)), self.shared.rollouts.clock.unseen
        study, found = Study(self._given, self._log.all(), self.race.limits, unseen, seed), None
        if study.broad and not self._learned:
            self._take(found := Findings())
            if judge:
                super().update()
                found = study.judge(self.policy) if self.policy else None
        self._take(found or study.improve())
        self._studied = now
        if not self._users_rule:
            self.standing.forecast = None

    def _take(self, found: Findings, kept: bool = True) -> None:
        self._found = found
        if not self._users_rule:
            self.set_baseline(found.result.policy if found.result else None, kept)


def _added(first: Forecast, second: Forecast) -> Forecast:
    """The sum of two independent gains."""
    mean = first.mean + second.mean
    reach = math.hypot(first.high - first.low, second.high - second.low) / 2
    costs = {key: _added(each, second.costs[key]) for key, each in first.costs.items()}
    return replace(second, mean=mean, low=mean - reach, high=mean + reach, costs=costs)
