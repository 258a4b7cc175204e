"""What the tuning of the user's rule has come to. Its work is done in ``tuning``."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Acting, Forecast, Saved, Task, checked
from lp_resolve_agent.candidates.saved import restore_forecast, save_forecast
from lp_resolve_agent.play.match import Match
from lp_resolve_agent.training.answers import Answers
from lp_resolve_agent.training.ledger import may_become_half, nearest_to_half, rung_of
from lp_resolve_agent.training.verdicts import TELLING_PAIRS
from lp_resolve_agent.tuning import Ranges, Search

#: What the race's record calls the two.
TUNED = "tuned rule"
TODAYS = "today's rule"

_USUAL_BATCH = 6  # points; a guess, until the search has asked for some
_KEPT_RETURNS = 2_000
_NEAR_SHARE = 1 / 3  # of those count as near a point; farther ones may be poor as a rule
_FAR_OUT = 3  # interquartile ranges below the lower quartile (Tukey, 1977)


class Tunable(NamedTuple):
    """The user's rule, with the keywords that may change."""

    ranges: Ranges
    rule_with: Callable[[dict[str, Any]], Acting]


class Asked(NamedTuple):
    """A match of the search. Each batch of points [k, d] meets a key of its own."""

    match: Match
    batches: list[FloatArray]


class Tried(NamedTuple):
    """A match in which a point [d] plays on each key, and then today's values do."""

    match: Match
    point: FloatArray


class Milestone(NamedTuple):
    """The point [d] that the search recommended after so many steps."""

    steps: int
    point: FloatArray


class RunnerUp(NamedTuple):
    """What the point of the last trial earned, if it did not win."""

    forecast: Forecast | None
    gain: Forecast | None  # over today's values


class TunedRule:
    """The search, and the values that have beaten today's.

    Args:
        rule_with: Gives the rule with some values of its keywords. It is absent if a file was
            loaded without the rule.
    """

    def __init__(
        self,
        ranges: Ranges,
        rule_with: Callable[[dict[str, Any]], Acting] | None,
        rng: np.random.Generator,
    ) -> None:
        self.ranges = ranges
        self.rule_with = rule_with
        self.search = Search(ranges, rng)
        #: [d] the values that act.
        self.point = ranges.start
        #: Whether those have beaten today's under the present limits.
        self.has_won = False
        self.improvement: Forecast | None = None
        #: What today's values earn, while others act.
        self.todays_forecast: Forecast | None = None
        self.runner_up: RunnerUp | None = None
        #: Some that may come to stand for half the steps, and then the latest.
        self.milestones: list[Milestone] = []
        #: [2, n, 1 + C] the pairs that earlier points played with today's values.
        self.pairs: FloatArray | None = None
        #: The mean steps of an entry of the last match, once there has been one.
        self.episode_length: float | None = None
        #: The points that the search asked for last.
        self.batch_size = _USUAL_BATCH
        #: The steps that calls have set aside, and that are not yet spent.
        self.steps_for_search = 0.0
        self.steps_for_trial = 0.0
        #: How many of the run's steps its matches have added.
        self.steps_stored = 0
        #: The match that a call had no steps left to finish.
        self.open: Asked | Tried | None = None
        #: What a file that was loaded without the rule had kept of it, at today's values.
        self.todays_answers: Answers | None = None
        self._points: FloatArray = np.zeros((0, len(ranges)))  # of the search's latest episodes,
        self._returns: FloatArray = np.zeros(0)  # and what those earned

    @property
    def values(self) -> dict[str, Any]:
        return self.ranges.values(self.point)

    @property
    def is_tuned(self) -> bool:
        """Whether other values than today's act."""
        return not self.is_todays(self.point)

    @property
    def advice(self) -> str | None:
        """The note that some of the best values lie on a bound."""
        names = self.ranges.on_bounds(self.point) if self.search.episodes else []
        if not names:
            return None
        return (
            f"The best value of {', '.join(names)} lies on a bound of its range in tune=, so a "
            "better one may lie beyond. If the rule allows that, widen the range."
        )

    @property
    def halfway(self) -> Milestone | None:
        """Where the search stood after about half its steps, if its latest point is what acts."""
        if not (self.milestones and np.array_equal(self.milestones[-1].point, self.point)):
            return None
        by_steps = {milestone.steps: milestone for milestone in self.milestones}
        steps = nearest_to_half(list(by_steps), self.milestones[-1].steps)
        return None if steps is None else by_steps[steps]

    def note_milestone(self) -> None:
        """Keep the point that the search recommends now."""
        steps = self.steps_stored
        self.milestones = [
            milestone
            for milestone in self.milestones
            if may_become_half(milestone.steps, steps) and rung_of(milestone.steps) < rung_of(steps)
        ]
        self.milestones.append(Milestone(steps, self.search.best))

    def unproven(self, rng: np.random.Generator) -> TunedRule:
        """A new search. The same values go on acting, but have to win again."""
        tuned = TunedRule(self.ranges, self.rule_with, rng)
        tuned.point = self.point
        tuned.todays_answers = self.todays_answers
        return tuned

    def is_todays(self, point: FloatArray) -> bool:
        return np.array_equal(point, self.ranges.start)

    def rule_at(self, point: FloatArray) -> Acting:
        assert self.rule_with is not None
        return self.rule_with({} if self.is_todays(point) else self.ranges.values(point))

    def tell(self, points: FloatArray, scores: FloatArray) -> None:
        """Count the scores [k, 1 + C] that points [k, d] got on one key."""
        self.search.tell(points, scores)
        self._points = np.vstack([self._points, points])[-_KEPT_RETURNS:]
        self._returns = np.append(self._returns, scores[:, 0])[-_KEPT_RETURNS:]

    def worst_loss_near(self, point: FloatArray) -> float:
        """The largest rare loss in an episode of the search near a point [d], or 0.

        Unlike a single step, it also shows a loss that is spread over many. A return is rare if it
        is an outlier, and the other episodes that are nearest to its own point are not.
        """
        if len(self._returns) < TELLING_PAIRS:
            return 0.0
        distances = np.abs(self._points - point).sum(axis=1)
        is_near = distances <= np.quantile(distances, _NEAR_SHARE)
        lower, median, upper = np.quantile(self._returns[is_near], [0.25, 0.5, 0.75])
        is_outlier = self._returns < lower - _FAR_OUT * (upper - lower)
        suspects = np.flatnonzero(is_near & is_outlier)
        for suspect in suspects[np.argsort(self._returns[suspects])]:
            gaps = np.abs(self._points - self._points[suspect]).sum(axis=1)
            gaps[suspect] = np.inf
            if is_outlier[gaps == gaps.min()].mean() < 0.5:
                return float(median - self._returns[suspect])
        return 0.0

    def limit(self, limits: FloatArray) -> None:
        """Set the limits [C]. A win under other limits must be won again."""
        if len(self.search.limits) and not np.array_equal(limits, self.search.limits):
            self.has_won = False
            self.pairs = None
            self.milestones = []
        self.search.limits = limits

    def save(self) -> Saved:
        return {
            "ranges": self.ranges.save(),
            "search": self.search.save(),
            "point": self.point,
            "has_won": self.has_won,
            "improvement": save_forecast(self.improvement),
            "todays_forecast": save_forecast(self.todays_forecast),
            "runner_up": self.runner_up and list(map(save_forecast, self.runner_up)),
            "milestones": [milestone._asdict() for milestone in self.milestones],
            "pairs": self.pairs,
            "episode_length": self.episode_length,
            "steps_for_search": self.steps_for_search,
            "steps_for_trial": self.steps_for_trial,
            "steps_stored": self.steps_stored,
            "points": self._points,
            "returns": self._returns,
        }

    def restore(self, saved: Saved, task: Task) -> None:
        """Take back what ``save`` gave for the same ranges."""
        self.search.restore(saved["search"])
        self.point = self._checked_point(saved)
        self.has_won = bool(checked(saved, "has_won", bool))
        self.improvement = restore_forecast(saved["improvement"], task, gain=True)
        self.todays_forecast = restore_forecast(saved["todays_forecast"], task)
        if saved["runner_up"] is not None:
            forecast, gain = saved["runner_up"]
            self.runner_up = RunnerUp(
                restore_forecast(forecast, task), restore_forecast(gain, task, gain=True)
            )
        self.milestones = [
            Milestone(int(checked(milestone, "steps", int)), self._checked_point(milestone))
            for milestone in saved["milestones"]
        ]
        if saved["pairs"] is not None:
            count = len(saved["pairs"][0])
            self.pairs = checked(saved, "pairs", float, 2, count, 1 + len(task.costs))
        if saved["episode_length"] is not None:
            self.episode_length = max(float(checked(saved, "episode_length", float)), 1.0)
        self.steps_for_search = float(checked(saved, "steps_for_search", float))
        self.steps_for_trial = float(checked(saved, "steps_for_trial", float))
        self._returns = checked(saved, "returns", float, len(saved["returns"]))
        self._points = checked(saved, "points", float, len(self._returns), len(self.ranges))
        self.steps_stored = int(checked(saved, "steps_stored", int))

    def _checked_point(self, saved: Saved) -> FloatArray:
        point: FloatArray = checked(saved, "point", float, len(self.ranges))
        if not ((point >= 0) & (point <= 1)).all():
            raise ValueError("its tuned values are outside their ranges")
        return point
