"""What the user must hear when a run ends."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Forecast, Policy, Steps
from lp_resolve_agent.candidates.candidate import Shared
from lp_resolve_agent.candidates.endings import gives_up
from lp_resolve_agent.policies.q_network import QPolicy
from lp_resolve_agent.training.hidden import cut_short, missing
from lp_resolve_agent.training.scoring import Heat

_SLOW = 40  # steps; the stores and depots of the benchmarks have up to 12, and the network 200
_MORE = (
    "Learn with a larger budget, check that the observation holds all that decides the next step, "
    "or give a rule to start from as baseline=."
)


def on_policy(shared: Shared, rewarded: bool, heat: Heat, random: Steps | None) -> str | None:
    """The first reason to doubt the learned policy, which played the ``heat``."""
    task, steps = shared.task, shared.steps.all() if shared.steps else None
    if (
        task.average
        and steps
        and not task.keys
        and steps.terminated.any()
        and not np.ptp(steps.rewards)
    ):
        return (
            f"All {len(steps):,} steps had the same reward, so every policy has the same average, "
            "and this one is arbitrary. If what counts is when an episode ends, leave "
            'criterion="average" out.'
        )
    # A policy that only ever pays the least cost there is has found no way to stop paying it.
    flat = steps and heat.episodes and not (task.average or task.total or steps.terminated.any())
    if flat and steps and (best := steps.rewards.max()) < 0:
        rewarded &= not all((each.rewards == best).all() for each in heat.episodes)
    if not rewarded:
        return (
            f"No reward was found in {shared.known:,} steps: nothing tells one state from another, "
            "so the policy may be arbitrary. Learn with a larger budget, start some episodes "
            "nearer the goal, or add a reward for getting closer."
        )
    if steps and heat.episodes and np.mean([x.terminated[-1] for x in heat.episodes]) > 0.8:
        length = float(np.mean([len(x) for x in heat.episodes]))
        if gives_up(task, steps, length):
            return (
                f"The policy ends its episodes after {length:.3g} steps and takes the penalty, "
                "which costs less than any way to go on that it found. If an ending is a failure, "
                "the policy is poor: raise the penalty, or add a reward for each step that lasts."
            )
    if shared.refuted:
        return (
            "Real episodes earned far less than the model promised, so the policy may be poor; "
            f"agent.forecast has what they showed. {_MORE}"
        )
    if random and not task.costs and (found := _beside_random(heat, random, task.average)):
        return (
            "The policy is no better than the agent's own random steps: it earned {:.4g} {}, and "
            "they earned {:.4g}. ".format(*found)
            + _MORE
        )
    return None


def on_pace(shared: Shared, policy: Policy, heat: Heat) -> str | None:
    """Whether a state lingers for longer than paired rows look ahead, by what its value spans."""
    if not (isinstance(policy, QPolicy) and heat.episodes) or shared.task.total:
        return None
    steps = shared.timing.view(Steps.joined(heat.episodes))
    if steps.terminated.any() or not (spread := steps.rewards.std()):
        return None
    if (lasts := policy.value(steps.observations).std() / spread) < _SLOW:
        return None
    return (
        "This task changes slowly, as a heavily loaded queue does: a state affects the rewards of "
        f"about {lasts:.0f} steps. The agent judges actions poorly over such a span, so a simple "
        "rule may be better than its policy. Give your best one as baseline=."
    )


def on_time(shared: Shared, policy: Policy, heat: Heat, gamma: float) -> str | None:
    """Whether the task is stated wrongly in time. ``gamma`` is the user's."""
    task, lacking = shared.task, missing(shared.recent, shared.task)
    show = "gymnasium.wrappers.TimeAwareObservation(env)"
    if lacking == "past":
        return (
            "What a step leads to depends on the step before it, which the observation does not "
            "show, so the policy may be poor. Add what is missing to the observation, or wrap the "
            "environment in gymnasium.wrappers.FrameStackObservation(env, 2)."
        )
    if lacking == "time":
        return (
            "What a step leads to depends on the time since the reset, which the observation does "
            f"not show, so the policy may be poor. Wrap the environment in {show}, and if its end "
            'is a deadline, pass criterion="total".'
        )
    ends = any(each.terminated.any() for each in shared.recent) or bool(
        shared.counts and shared.counts.outcomes().ends.any()
    )
    if not (task.average or task.total) and cut_short(policy, heat.episodes, ends):
        return (
            "The time limit cuts most episodes with much still to be earned, and the policy plans "
            "as if there were no limit, so it may be poor. If the limit is a deadline, pass "
            f'criterion="total", and show the time left with {show}.'
        )
    if task.duration and not (task.average or task.total) and task.gamma < 0.5 < gamma:
        return (
            f"gamma={gamma} is per unit of {task.duration!r}, so one step discounts by "
            f"{task.gamma:.2g}, and the policy hardly looks ahead. Use a gamma nearer to 1, or "
            'criterion="average".'
        )
    return None


def _beside_random(heat: Heat, random: Steps, average: bool) -> tuple[float, str, float] | None:
    """What the policy earned, in what, and what random steps did; None if the policy is ahead."""
    theirs = [
        random[x] for key, x in random.by_episode().items() if key >= 0 and random.first[x[0]]
    ]
    if heat.scores.shape[1] < 2 or not theirs:
        return None
    whole = np.array([each.rewards.sum() for each in theirs if each.over[-1]])
    if not average and len(whole) >= max(2, len(theirs) / 2):
        ours = heat.scores[0, :, 0]
        error = np.sqrt(ours.var(ddof=1) / len(ours) + whole.var(ddof=1) / len(whole))
        doubt = error if min(len(ours), len(whole)) >= 10 else 0.0
        return (
            (ours.mean(), "an episode", whole.mean())
            if ours.mean() <= whole.mean() + doubt
            else None
        )
    if not average and any(each.terminated[-1] for each in theirs + heat.episodes):
        return None
    # The random episodes are unfinished, and early steps may pay more or less than later ones.
    rate, age = _rate([random], None), max(map(len, theirs))
    rates = [_rate(heat.episodes, most) for most in (None, age)]
    return (
        (rates[0], "a step" if random.durations is None else "a unit of time", rate)
        if max(rates) <= rate
        else None
    )


def _rate(episodes: list[Steps], most: int | None) -> float:
    steps = Steps.joined([each[:most] for each in episodes])
    return float(
        steps.rewards.sum()
        / (len(steps) if steps.durations is None else steps.durations.sum() or 1)
    )


def on_costs(forecast: Forecast | None, limits: FloatArray) -> str | None:
    """Whether real episodes have clearly passed a limit."""
    costs = zip(forecast.costs.items(), limits, strict=True) if forecast else ()
    over = [
        f"{x.mean:.4g} for {key!r} (limit {limit:.4g})"
        for (key, x), limit in costs
        if x.low > limit
    ]
    if not over:
        return None
    return (
        f"Real episodes of the policy passed the cost limit: they cost {' and '.join(over)}. "
        "Learn with a larger budget, or lower agent.cost_limit by the excess and call update()."
    )


def on_room(budget: int, needed: float) -> str:
    """That the baseline could not be challenged."""
    return (
        f"The baseline is kept untested: the budget leaves no room to play it against the "
        f"learned policy. That takes about {max(needed, 1.5 * budget):,.0f} steps in one call of "
        "learn()."
    )
