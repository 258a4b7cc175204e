"""Whether real episodes earned what the model behind a proposal had promised."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Proposal, Steps, Task
from lp_resolve_agent.planning.correction import bellman_residuals
from lp_resolve_agent.play.scores import Scores
from lp_resolve_agent.training.race import Runner
from lp_resolve_agent.training.run import Run

_ERRORS = 3.0  # a model is refuted if real returns are so many standard errors short,
_SHARE = 0.3  # and short by this share of an episode's rewards besides; a judgement


def check_promise(run: Run, runner: Runner, scores: Scores) -> None:
    """Credit a runner with the episodes that it played first, and note if they refute its model."""
    returns = scores.merits[0, :, 0]
    run.race.note_solo_scores(runner, returns)
    if run.task.costs or run.timing.deadline.is_hidden:  # Its values then promise another sum.
        run.roster.refuted = False
        return
    episodes = [run.timing.rewritten(episode) for episode in scores.episodes]
    run.roster.refuted = falls_short(runner.proposal, episodes, returns, run.timing.task)


def falls_short(
    proposal: Proposal, episodes: Sequence[Steps], returns: FloatArray, task: Task
) -> bool:
    """Whether whole episodes, with these scores [n], earned clearly and far less than promised.

    An episode's discounted Bellman residuals sum to its return less the value of its start.
    """
    if len(returns) < 2:
        return False
    if task.average:
        shortfalls = proposal.solution.objective - returns
        stakes = np.mean([np.abs(episode.rewards).mean() for episode in episodes])
    else:
        steps = Steps.joined(episodes)
        discounts = np.concatenate([task.gamma ** np.arange(len(each)) for each in episodes])
        begins = np.cumsum([0, *map(len, episodes)])[:-1]
        residuals = bellman_residuals(proposal.policy, steps, task.gamma)
        shortfalls = -np.add.reduceat(discounts * residuals, begins)
        stakes = discounts @ np.abs(steps.rewards) / len(episodes)
    noise = _ERRORS * shortfalls.std(ddof=1) / np.sqrt(len(shortfalls))
    return bool(shortfalls.mean() > noise + _SHARE * stakes)
