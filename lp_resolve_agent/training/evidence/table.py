"""Whether a table serves better than a model that generalises."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Solution, Steps, Task
from lp_resolve_agent.base.counts import Counts
from lp_resolve_agent.candidates.anchors.rows import AnchorRows, modelled_returns
from lp_resolve_agent.candidates.on_states import StateProposal
from lp_resolve_agent.candidates.table.rows import TableRows, table_rows
from lp_resolve_agent.candidates.traits import MOST_UNREPEATED, TableSize, table_size
from lp_resolve_agent.candidates.view import SHORTEST_FIRST_ROUND, View
from lp_resolve_agent.features import Neighbours, keys_of, simplest_good
from lp_resolve_agent.training.settings import Hyperparameters

#: The samples that fill a row of a noisy table: its error is then a tenth of the noise.
SAMPLES_PER_NOISY_ROW = 100
#: The latest steps, from which the size of a table is judged; bounds time.
SIZED_STEPS = 50_000

_LARGE_BUDGET = 40_000  # from here on one sample a row will do; tuned on the networks and the car
_WORTHS = (30.0, 8.0, 2.0, 0.25)  # the samples of a row that the model is tried as being worth
_LEAST_GAIN = 0.1  # in squared error, for a row's own samples to count; tuned on the noisy car
_JUDGED_STEPS = 5_000  # the most fresh ones; bounds time
_FEWEST_JUDGED = 20  # of them at states that were seen before
_LEAST_COVERED = 0.5  # the share of the occupancy that a table must have rows for
_BUSIEST_ROWS = 2_000  # by which that share is judged; bounds time
_SAME_STATE = 1e-4  # of the states' range: the distance within which an anchor is a table's state


class ModelWorth(NamedTuple):
    """What steps that no candidate has seen say of a model that generalises."""

    samples: float  # what the model is worth, in samples of a row; 0 if a table beats it
    gain: float  # the share of its squared error that a row's own samples take away


_UNRIVALLED = ModelWorth(samples=np.inf, gain=0.0)
_OUTDONE = ModelWorth(samples=0.0, gain=0.0)


class EarlierSolve(NamedTuple):
    """A solve on anchors that knows only the first steps, so that the others can judge it."""

    proposal: StateProposal[AnchorRows]
    steps: int


def size_of_table(view: View) -> TableSize:
    """The size that a table would have, by the latest steps."""
    return table_size(view.data.steps[-SIZED_STEPS:], len(view.task.actions))


class TableEvidence:
    """Weighs the anchors' model against the counts of a table.

    Args:
        may_choose: False if only the model's worth is wanted, since the user has chosen anchors.
    """

    def __init__(self, settings: Hyperparameters, may_choose: bool) -> None:
        self._settings = settings
        self._may_choose = may_choose
        self._worth = _UNRIVALLED
        self._steps_when_weighed = 0

    def is_for(
        self,
        view: View,
        in_use: bool,
        model_refuted: bool,
        earlier_solve: Callable[[], EarlierSolve | None],
    ) -> bool:
        """Whether to use a table now.

        It is used if it predicts no worse than the model, or if the budget gives each row more
        samples than the model is worth. One in use is weighed again when the steps have doubled.
        """
        steps = view.data.steps
        budget = len(steps) + view.budget.steps_left
        if in_use and view.budget.steps_left and len(steps) < 2 * self._steps_when_weighed:
            return True
        self._steps_when_weighed = len(steps)
        size = size_of_table(view)
        # A model stops improving past the steps that it is fitted to, and anchors blur the states
        # however well it predicts. A table does neither, and puts its samples where they count.
        saturated = self._may_choose and len(steps) > self._settings.anchors.model.fitted_steps
        if saturated and budget >= size.rows and (model_refuted or budget >= _LARGE_BUDGET):
            self._worth = _OUTDONE
        if math.isfinite(size.rows) and not self._table_is_better(size, budget):
            earlier = earlier_solve()
            if earlier is not None:
                self._worth = _weigh(view.task, earlier, steps, self._settings)
        return self._table_is_better(size, budget)

    def prior_weight(self, required: bool) -> float | None:
        """The samples that the model counts for, if each row's own steps are to count beside it.

        The LP favours rows whose samples were lucky, so a small gain is not worth having.
        """
        if required or self._worth.gain >= _LEAST_GAIN:
            return float(np.clip(self._worth.samples, min(_WORTHS), max(_WORTHS)))
        return None

    def _table_is_better(self, size: TableSize, budget: int) -> bool:
        if not self._may_choose or math.isinf(size.rows):
            return False
        if not self._worth.samples:
            return True
        enough = SAMPLES_PER_NOISY_ROW if size.noisy else 1
        worth = self._worth.samples if self._worth.gain >= _LEAST_GAIN else np.inf
        samples_per_row = max(min(worth, enough), 1)
        # Fewer steps than a first round fit no other model, so they count as that many.
        return max(budget, SHORTEST_FIRST_ROUND) >= size.rows * samples_per_row


def _weigh(
    task: Task, earlier: EarlierSolve, steps: Steps, settings: Hyperparameters
) -> ModelWorth:
    """The worth of a model, by how it and a table of the same steps predict the later ones.

    They predict r + γ V(s′). The later steps were taken along the basis and its rivals, so errors
    count as the duals weigh them.
    """
    known = steps[: earlier.steps]
    judged = steps[earlier.steps :][-_JUDGED_STEPS:]
    known_states = set(keys_of(known.observations))
    repeats = np.array([key in known_states for key in keys_of(judged.observations)], dtype=bool)
    fresh = judged[repeats]
    if len(fresh) < max(_FEWEST_JUDGED, MOST_UNREPEATED * len(judged)):
        return _UNRIVALLED
    counts = Counts(task.dimension, len(task.actions))
    counts.add(known)
    table = table_rows(counts, task.gamma, settings.table)
    if table is None:
        return _UNRIVALLED

    next_values = earlier.proposal.policy.value(fresh.next_observations)
    targets = fresh.rewards + task.gamma * next_values * ~fresh.terminated
    predictions = _predictions(task, earlier.proposal, table, fresh)
    errors = {worth: (prediction - targets) ** 2 for worth, prediction in predictions.items()}
    best = list(errors)[simplest_good(list(errors.values()))]
    return ModelWorth(best, gain=1 - errors[best].mean() / (errors[np.inf].mean() + 1e-300))


def _predictions(
    task: Task,
    solve: StateProposal[AnchorRows],
    table: TableRows,
    fresh: Steps,
) -> dict[float, FloatArray]:
    """The returns [n] expected of fresh steps, for each worth of the model, the simplest first."""
    gamma = task.gamma
    counts = table.counts
    values = solve.policy.value(counts.observations)
    rows = counts.states_of(fresh.observations) * len(task.actions) + fresh.indices
    tries = table.tries.ravel()[rows]

    embedded = solve.rows.model.embedding(fresh.observations)
    points, places = np.unique(embedded, axis=0, return_inverse=True)
    modelled = modelled_returns(solve.rows, points, solve.solution.weights, gamma)
    by_model = modelled[places.ravel(), fresh.indices]

    predictions = {}
    if _share_covered(table, solve.solution) > _LEAST_COVERED:
        by_table = table.mean_rewards.ravel() * counts.unit + gamma * (
            table.all_successors @ values
        )
        predictions[0.0] = np.where(tries > 0, by_table[rows], by_model)
    predictions[np.inf] = by_model
    outcomes = table.outcomes
    later = gamma * (1 - outcomes.ends) * values[outcomes.successors]
    returns = outcomes.rewards * counts.unit + later
    sums = np.bincount(outcomes.rows, outcomes.counts * returns, table.tries.size)[rows]
    for worth in _WORTHS:
        predictions[worth] = (sums + worth * by_model) / (tries + worth)
    return predictions


def _share_covered(table: TableRows, solution: Solution) -> float:
    """The share of a solution's occupancy at whose states the table has tried every action."""
    basic = solution.basis.rows
    busiest = basic[np.argsort(-solution.duals[basic])[:_BUSIEST_ROWS]]
    scale = np.ptp(table.observations, axis=0) + 1e-300
    search = Neighbours(table.observations / scale)
    distances, states = search.nearest(solution.row_observations[busiest] / scale, 1)
    all_tried = (table.sampled == table.allowed).all(axis=1) & table.known
    covered = all_tried[states[:, 0]] & (distances[:, 0] < _SAME_STATE)
    return float(solution.duals[busiest] @ covered / solution.duals.sum())
