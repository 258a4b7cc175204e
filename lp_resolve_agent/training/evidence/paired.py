"""Whether a task is of the kind on which paired rows beat a model."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Sampler, Steps
from lp_resolve_agent.candidates.traits import has_dense_rewards
from lp_resolve_agent.candidates.tree.candidate import Tree
from lp_resolve_agent.candidates.view import View
from lp_resolve_agent.play.player import Player
from lp_resolve_agent.policies.axes import long_axes
from lp_resolve_agent.policies.scaled import ScaledPolicy
from lp_resolve_agent.spaces import Levels
from lp_resolve_agent.training.candidates import Candidates
from lp_resolve_agent.training.evidence.table import (
    SAMPLES_PER_NOISY_ROW,
    SIZED_STEPS,
    size_of_table,
)

# Tuned on the stores, a workshop, a market, three routers and a ward.
_LEAST_SIZE = 5  # coordinates that vary, plus the bits of an action
_LEAST_SIZE_BESIDE_TREE = 7  # if the tree model fits, since that is all but exact on smaller tasks
_LEAST_BUDGET_FOR_QUANTITIES = 1_500  # No other candidate does well on those with so few.
_PROBE_EPISODES = 4  # that measure the noise,
_PROBE_STEPS = 24  # for so many steps each
_QUIET_STEPS = 6  # after which a probe that has met no noise at all stops
# The least share of noise in the variance of a coordinate's move. The stores have 0.11 and more.
_LEAST_NOISE_IN_COUNTS = 0.02
_LEAST_NOISE_IN_MOTION = 0.5  # which models predict well; LunarLander has 0.23


def calls_for_pairs(
    view: View, player: Player, candidates: Candidates
) -> Generator[Steps, None, bool]:
    """Take the steps that show whether the task has wide quantities, or is large and noisy."""
    sampler = player.sampler
    if view.guide is not None and isinstance(view.guide.policy, ScaledPolicy):
        return False  # It is a catalogue, which the ensemble serves.
    if has_quantities(view, sampler):
        if counts_things(view):
            return True
        return (yield from candidates.paired.survey(view, player, sampler.remaining))
    if not sampler.generative:
        return False
    if not is_large(view, candidates.tree, candidates.settings.least_paired_budget):
        return False
    return (yield from is_noisy(view, sampler, candidates.rng))


def has_quantities(view: View, sampler: Sampler) -> bool:
    """Whether an action may be an amount with many levels, in a task where every step counts.

    The force of a machine is none: it has no noise and takes either sign, or its episodes end in
    a fall or at a goal.
    """
    actions = view.task.actions
    if not (long_axes(actions).any() and _is_for_pairs(view, _LEAST_BUDGET_FOR_QUANTITIES)):
        return False
    latest = view.data.steps[-SIZED_STEPS:]
    if not has_dense_rewards(latest):
        return False
    if not actions.continuous:
        return True
    is_unsigned = actions.codec.low.min() >= 0 or latest.observations.min() >= 0
    last_ages = view.data.links.ages[view.data.steps.terminated]
    return bool((sampler.draws or is_unsigned) and len(np.unique(last_ages)) <= 1)


def counts_things(view: View) -> bool:
    """Whether the actions or the observations are whole numbers, as in a store.

    A model blurs their kinks, such as that at an empty shelf. Real amounts may be smooth.
    """
    observations = view.data.steps[-SIZED_STEPS:].observations
    is_whole = (observations == np.rint(observations)).all()
    return bool(view.task.actions.codec.integer.all() or is_whole)


def is_large(view: View, tree: Tree, least_budget: int) -> bool:
    """Whether rewards are dense, and the states and actions too many for a table or a model."""
    task = view.task
    if task.actions.continuous or not _is_for_pairs(view, least_budget):
        return False
    latest = view.data.steps[-SIZED_STEPS:]
    size = np.count_nonzero(np.ptp(latest.observations, axis=0)) + np.log2(len(task.actions))
    if size < _LEAST_SIZE or not has_dense_rewards(latest):
        return False
    if size >= _LEAST_SIZE_BESIDE_TREE or not tree.suits(view.data.steps):
        return True
    model = tree.model_of(view.data.steps)
    return model is None or not model.adequate()


def _is_for_pairs(view: View, least_budget: int) -> bool:
    """Whether most steps are still to come, and are enough for paired rows but not for a table."""
    budget = view.budget.steps_at_end
    if budget < least_budget or view.budget.steps_left < budget / 2:
        return False
    return size_of_table(view).rows * SAMPLES_PER_NOISY_ROW > budget


def is_noisy(
    view: View, sampler: Sampler, rng: np.random.Generator
) -> Generator[Steps, None, bool]:
    """Take random steps twice each, and return whether noise is much of some coordinate's move."""
    levels = Levels(view.task.actions)
    starts = sampler.starts(_PROBE_EPISODES)
    handles = list(starts.handles)
    masks = starts.masks
    moves = []  # [2, episodes, o] for each age
    met_noise = False
    for age in range(min(_PROBE_STEPS, sampler.horizon or _PROBE_STEPS)):
        count = len(handles)
        drawn = rng.integers(levels.sizes, size=(count, len(levels.sizes)))
        actions = levels.actions_of(levels.allowed_picks(drawn, masks))
        steps, reached = sampler.query(handles * 2, np.vstack([actions, actions]))
        yield steps
        if len(steps) < 2 * count:
            break
        moves.append((steps.next_observations - steps.observations).reshape(2, count, -1))
        rewards = steps.rewards.reshape(2, count)
        met_noise |= bool(np.ptp(moves[-1], axis=0).any() or np.ptp(rewards, axis=0).any())
        going = np.flatnonzero(~steps.over[:count])
        if not len(going) or (age >= _QUIET_STEPS and not met_noise):
            break
        handles = [reached[place] for place in going.tolist()]
        masks = None if steps.next_masks is None else steps.next_masks[going]
    return bool(moves) and _noise_matters(np.hstack(moves), view.data.steps.observations)


def _noise_matters(moves: FloatArray, observations: FloatArray) -> bool:
    """Whether two tries [2, n, o] of the same steps differ by much, in some coordinate."""
    noise = np.square(moves[0] - moves[1]).mean(axis=0)
    shares = noise / (2 * moves.var(axis=(0, 1)) + 1e-300)
    whole = (observations == np.rint(observations)).all(axis=0)
    is_count = whole & (np.ptp(observations, axis=0) > 1)
    least = np.where(is_count, _LEAST_NOISE_IN_COUNTS, _LEAST_NOISE_IN_MOTION)
    return bool((shares >= least).any())
