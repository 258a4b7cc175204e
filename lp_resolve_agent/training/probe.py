"""Whether a task is of the kind on which paired rows beat a model."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from lp_resolve_agent.base import Sampler, Steps
from lp_resolve_agent.candidates.candidate import Shared
from lp_resolve_agent.candidates.traits import dense, table_size
from lp_resolve_agent.candidates.tree.candidate import Tree
from lp_resolve_agent.policies.axes import Axes


def suits(shared: Shared, left: int, tree: Tree) -> bool:
    """Whether rewards are dense, and the states and actions too many for a table or a model."""
    task, own, recipe = shared.task, shared.settings.paired, shared.settings.recipe
    steps, budget = shared.all()[-recipe.sized_steps :], shared.known + left
    if task.continuous or budget < own.least_budget or left < budget / 2:
        return False
    size = np.count_nonzero(np.ptp(steps.observations, axis=0)) + np.log2(task.actions)
    if size < own.least_size[0] or not dense(steps, own.sparse):
        return False
    if size < own.least_size[1] and tree.suits() and (model := tree.fit()) and model.adequate():
        return False
    return table_size(steps, task.actions, recipe)[0] * recipe.samples_per_row > budget


def noisy(shared: Shared, sampler: Sampler) -> Generator[Steps, None, bool]:
    """Take random steps twice each, and return whether noise is much of some coordinate's move."""
    task, (lanes, length) = shared.task, shared.settings.paired.probes
    axes, starts, moves = Axes(task), sampler.starts(lanes), []
    handles, masks = list(starts.handles), starts.masks
    differed = False
    for step in range(min(length, sampler.horizon or length)):
        drawn = shared.rng.integers(axes.sizes, size=(len(handles), len(axes.sizes)))
        picks = axes.nearest_allowed(masks, drawn)
        steps, reached = sampler.query(handles * 2, axes.choices(np.vstack([picks, picks])))
        yield steps
        if len(steps) < 2 * len(handles):
            break
        moves.append((steps.next_observations - steps.observations).reshape(2, len(handles), -1))
        differed |= bool(
            np.ptp(moves[-1], axis=0).any() or np.ptp(steps.rewards.reshape(2, -1), axis=0).any()
        )
        if not differed and step >= length // 4:
            break
        if not len(going := np.flatnonzero(~steps.over[: len(handles)])):
            break
        handles = [reached[row] for row in going.tolist()]
        masks = None if steps.next_masks is None else steps.next_masks[going]
    if not moves:
        return False
    both, seen = np.hstack(moves), shared.all().observations
    shares = np.square(both[0] - both[1]).mean(axis=0) / (2 * both.var(axis=(0, 1)) + 1e-300)
    counts = (seen == np.rint(seen)).all(axis=0) & (np.ptp(seen, axis=0) > 1)
    return bool((shares >= np.where(counts, *shared.settings.paired.noise)).any())
