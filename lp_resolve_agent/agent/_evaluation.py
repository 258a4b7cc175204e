"""``evaluate`` and ``compare``, and the results that they give."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.agent._base import AgentBase
from lp_resolve_agent.agent._episodes import Episode, InfoKeys, acting, play_episode
from lp_resolve_agent.agent._evaluation_env import opened_env
from lp_resolve_agent.agent._rule import check_policy
from lp_resolve_agent.agent._settings import whole_number
from lp_resolve_agent.agent._video import camera
from lp_resolve_agent.base import Forecast
from lp_resolve_agent.errors import InvalidValueError, warn
from lp_resolve_agent.sampling import DurationKey
from lp_resolve_agent.training.forecast import interval

#: Where an episode is cut if the environment has no time limit.
DEFAULT_CAP = 1000


@dataclass(frozen=True, repr=False)
class Evaluation:
    """The results of some episodes.

    Attributes:
        returns: [n] The undiscounted return of each.
        lengths: [n] Their steps.
        capped: How many were cut at ``max_steps``.
        costs: For each key that has a limit, [n] each episode's sum. An agent with no limit
            reports ``info["cost"]``, if every step has it.
        durations: [n] The time that each lasted, if steps have durations.
    """

    returns: FloatArray
    lengths: IntArray
    capped: int
    costs: dict[str, FloatArray] = field(default_factory=dict)
    _per_step: bool = False  # whether policies are judged by ``rate``, and not by ``mean``
    durations: FloatArray | None = None

    @property
    def mean(self) -> float:
        """The mean return."""
        return float(self.returns.mean())

    @property
    def rate(self) -> float:
        """The reward per unit of time, or per step if steps have no durations."""
        return float(self.returns.sum() / self._times.sum())

    @property
    def _times(self) -> FloatArray:
        """How long [n] each episode lasted, in the unit that ``_unit`` names."""
        return self.lengths.astype(float) if self.durations is None else self.durations

    @property
    def _unit(self) -> str:
        return "step" if self.durations is None else "unit of time"

    @property
    def std(self) -> float:
        """The standard deviation of the return."""
        return float(self.returns.std())

    def __repr__(self) -> str:
        digits = ".2f" if np.abs(self.returns).max() >= 0.1 else ".3g"
        episodes = "episodes" if len(self.returns) > 1 else "episode"
        text = (
            f"Mean return over {len(self.returns):,} {episodes}: "
            f"{self.mean:{digits}} (standard deviation {self.std:{digits}}, "
            f"mean length {self.lengths.mean():.1f})"
        )
        if self._per_step or self.durations is not None:
            text += f"\nReward per {self._unit}: {self.rate:.4g}"
        for key, sums in self.costs.items():
            mean = sums.mean()
            rate = mean / self._times.mean()
            text += f"\nMean {key}: {mean:.4g} per episode, {rate:.4g} per {self._unit}"
        if self.capped:
            text += f"\n{self.capped:,} did not end and were capped at {self.lengths.max():,} steps"
        return text


@dataclass(frozen=True, repr=False)
class Comparison:
    """Two policies on the same episodes.

    Attributes:
        first: The results of one.
        second: Those of the other.
        difference: The first's mean return less the second's, with its 95% interval; a rate under
            the average criterion, or with durations. ``costs`` has the same for each cost.
    """

    first: Evaluation
    second: Evaluation
    difference: Forecast

    def __repr__(self) -> str:
        gain = self.difference
        if gain.low > 0:
            verdict = "The first earns more."
        elif gain.high < 0:
            verdict = "The second earns more."
        else:
            verdict = "Neither is clearly ahead."
        return f"First: {self.first}\nSecond: {self.second}\n{gain}\n{verdict}"


def evaluate(
    policy: Any,
    env: Any = None,
    *,
    episodes: int = 100,
    seed: int = 1000,
    max_steps: int | None = None,
    video: str | os.PathLike[str] | None = None,
    duration: str | None = None,
) -> Evaluation:
    """Play the best actions, within any action masks. Nothing is learned or counted.

    Args:
        policy: An agent, a function from one observation to an action, or an object with SB3's
            ``predict``.
        env: An id, an environment or a function that makes one. By default a new one from
            the agent's id, or else the agent's own.
        episodes: How many to play.
        seed: Episode i starts from ``reset(seed=seed + i)``.
        max_steps: Cut episodes here. By default 1,000 if the environment has no time limit.
        video: A .mp4 or .gif file for the first episode.
        duration: The key of ``info`` with each step's duration; by default an agent's own.

    Returns:
        Each episode's return, length and costs.

    Example:
        ```python
        from lp_resolve_agent import evaluate

        print(evaluate(agent, episodes=20).mean)
        ```
    """
    (evaluation,) = _evaluate_each(
        [policy], "evaluate()", env, episodes, seed, max_steps, duration, video
    )
    return evaluation


def compare(
    first: Any,
    second: Any,
    env: Any = None,
    *,
    episodes: int = 100,
    seed: int = 1000,
    max_steps: int | None = None,
    duration: str | None = None,
) -> Comparison:
    """Play two policies from the same resets, and so on the same noise, and judge the differences.

    Args:
        first: Anything that ``evaluate`` takes.
        second: Likewise.
        env: As for ``evaluate``. It may be left out if either policy is an agent.
        episodes: How many each plays; at least 2.
        seed: Episode i of each starts from ``reset(seed=seed + i)``.
        max_steps: As for ``evaluate``.
        duration: Likewise.

    Returns:
        The results of each, and their difference.

    Example:
        ```python
        from lp_resolve_agent import compare

        print(compare(agent, lambda square: 1, episodes=20).difference)
        ```
    """
    episodes = whole_number("episodes", episodes, least=2)
    of_first, of_second = _evaluate_each(
        [first, second], "compare()", env, episodes, seed, max_steps, duration
    )
    return Comparison(of_first, of_second, _difference(of_first, of_second))


class _Measures(NamedTuple):
    """What is measured in each episode, besides its return and its length."""

    keys: InfoKeys
    duration: str | None  # the one among the keys that is no cost
    per_step: bool


def _evaluate_each(
    policies: list[Any],
    caller: str,
    env: Any,
    episodes: int,
    seed: int,
    max_steps: int | None,
    duration: str | None,
    video: Any = None,
) -> list[Evaluation]:
    """Each policy's results on the same episodes."""
    episodes = whole_number("episodes", episodes)
    seed = whole_number("seed", seed, least=0)
    cap = None if max_steps is None else whole_number("max_steps", max_steps)
    for policy in policies:
        check_policy(policy, f"The policy in {caller}")
    agents = [policy for policy in policies if isinstance(policy, AgentBase)]
    if env is None and not agents:
        raise InvalidValueError(f"{caller} needs env=, since only an Agent knows its environment.")
    measures = _measures(agents, duration)

    evaluations = []
    with opened_env(env, agents, filmed=video is not None, caller=caller) as source:
        if cap is None and source.horizon is None:
            cap = DEFAULT_CAP
        for policy in policies:
            with acting(policy, f"the policy in {caller}", source, seed) as act:
                with camera(source.env, video) as film:
                    played = [play_episode(act, source, measures.keys, seed, cap, film)]
                for later_seed in range(seed + 1, seed + episodes):
                    played.append(play_episode(act, source, measures.keys, later_seed, cap))
            evaluations.append(_summed_up(played, measures))

    capped = max(evaluation.capped for evaluation in evaluations)
    if capped and max_steps is None:
        warn(
            f"The environment has no time limit, so {capped} of {episodes} episodes were capped "
            f"at {cap:,} steps. Set max_steps for another cap."
        )
    return evaluations


def _measures(agents: list[AgentBase], duration: str | None) -> _Measures:
    """The agents' costs and duration. With no limits, ``info["cost"]`` serves if it is there."""
    tasks = [agent._core.task for agent in agents]
    if not duration:
        duration = next((task.duration for task in tasks if task.duration), None)
    cost_keys = [key for task in tasks for key in task.costs]
    duration_keys: list[str] = [] if duration is None else [DurationKey(duration)]
    required = list(dict.fromkeys(duration_keys + cost_keys))
    optional = [] if cost_keys or duration == "cost" else ["cost"]

    criteria = {agent._core.settings.criterion for agent in agents}
    per_step = "average" in criteria or (duration is not None and "total" not in criteria)
    return _Measures(InfoKeys(required, optional), duration, per_step)


def _summed_up(played: list[Episode], measures: _Measures) -> Evaluation:
    """The evaluation of these episodes. It has the costs that all of them have."""
    sums = {
        key: np.array([episode.info_sums[key] for episode in played])
        for key in measures.keys.every
        if all(key in episode.info_sums for episode in played)
    }
    durations = None if measures.duration is None else sums.pop(measures.duration)
    return Evaluation(
        returns=np.array([episode.total_reward for episode in played]),
        lengths=np.array([episode.length for episode in played]),
        capped=sum(episode.was_capped for episode in played),
        costs=sums,
        _per_step=measures.per_step,
        durations=durations,
    )


def _difference(first: Evaluation, second: Evaluation) -> Forecast:
    """The first's score less the second's, paired by episode, for the reward and shared costs."""
    keys = [key for key in first.costs if key in second.costs]
    if first._per_step:
        subjects = [f"difference in {name} per {first._unit}" for name in ("reward", *keys)]
    else:
        subjects = [f"difference in mean {name}" for name in ("return", *keys)]
    intervals = interval(_scores(first, keys) - _scores(second, keys)).tolist()
    forecasts = [
        Forecast(mean, low, high, _subject=subject, episodes=len(first.returns))
        for subject, (mean, low, high) in zip(subjects, intervals, strict=True)
    ]
    of_reward, *of_costs = forecasts
    return replace(of_reward, costs=dict(zip(keys, of_costs, strict=True)))


def _scores(evaluation: Evaluation, keys: list[str]) -> FloatArray:
    """Each episode's score [n, 1 + C] in the reward and in these costs.

    A rate is a ratio of two sums. Its scores are the ratio's linearisation (the delta method), so
    their mean is the rate, and their spread gives its error.
    """
    sums = np.column_stack([evaluation.returns, *(evaluation.costs[key] for key in keys)])
    if not evaluation._per_step:
        return sums
    times = evaluation._times
    rates = sums.sum(axis=0) / times.sum()
    return np.asarray(rates + (sums - times[:, None] * rates) / times.mean())
