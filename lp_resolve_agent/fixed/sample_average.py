"""Fixed rows as sample averages: their means, their noise, and the LP that they make."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.features import Interpolating, Lattice
from lp_resolve_agent.fixed.layout import FeatureChoice, Layout
from lp_resolve_agent.lp import Matrix, Program, RowEstimates, check_entries

_BLOCK_ENTRIES = 2**20  # of the samples that are handled at once; bounds memory
_MIN_SAMPLE_ENTRIES = 16  # that one sample is taken to need, also with sparse features

# The prior of a row's variance; tuned on the noisy car.
_PRIOR_STATES = 12  # the nearest, whose rows give the prior
_PRIOR_SAMPLES = 60  # what the prior is worth
_MAX_ROW_WEIGHT = 20  # the most samples that one row counts as in the prior


class Samples(NamedTuple):
    """Single steps as rows of the LP. The slack of each is matrix · weights − reward."""

    matrix: Matrix  # [·, d] φ(s) − γ φ(s′)
    rewards: FloatArray  # [·]


class SampleAverage:
    """The mean of the samples of each row.

    Rewards are held in multiples of ``unit``, so that their size cannot affect any choice.
    """

    def __init__(self, task: Task, layout: Layout, features: FeatureChoice) -> None:
        self.task = task
        self.layout = layout
        self.columns = layout.columns(features)
        if not sparse.issparse(self.columns(layout.observations[:1])):
            check_entries(layout.allowed.size, self.columns.size)
        #: [S, d] the features of the layout's states.
        self.at_states: Matrix = self.columns(layout.observations)
        self.objective: FloatArray = self.at_states.T @ layout.mu
        self.estimates = RowEstimates(layout.allowed.size, self.columns.size)
        #: [S] the feature that each state anchors, while the LP has the interpolating form.
        self.anchors: IntArray | None = None
        if features is None or isinstance(features, Interpolating):
            self.anchors = _anchors(self.at_states)
        self._has_default_features = features is None
        on_lattice = isinstance(features, Lattice) and self.anchors is not None
        self._weights_are_values = self._has_default_features or on_lattice
        self._reward_size = 0.0  # the largest in the first batch that has any

        # The steps are kept, since the variances of the slacks change with the weights.
        self._batches: list[tuple[IntArray, Steps]] = []  # each with the rows of its steps
        self._squares = np.zeros(layout.allowed.size)  # of the slacks' deviations from their means
        self._batches_in_squares = 0
        self._samples_at_reset = 0  # when the squares were last begun anew

    @property
    def unit(self) -> float:
        """The real reward that a reward of 1 stands for."""
        return self._reward_size or 1.0

    @property
    def counts(self) -> IntArray:
        """The samples [K] of each row."""
        return self.estimates.counts

    @property
    def sampled(self) -> BoolArray:
        """Which actions of which states [S, A] have a sample."""
        return self.counts.reshape(self.layout.allowed.shape) > 0

    @property
    def block(self) -> int:
        """How many samples to handle at once."""
        if sparse.issparse(self.at_states):
            return _BLOCK_ENTRIES // _MIN_SAMPLE_ENTRIES
        return _BLOCK_ENTRIES // max(_MIN_SAMPLE_ENTRIES, self.columns.size)

    def add(self, rows: IntArray, batch: Steps) -> Samples:
        """Add up to a block of steps from the states of their ``rows``, and return the samples."""
        return self._add(rows, batch, self.at_states[rows // len(self.task.actions)])

    def pool(self, steps: Steps, exact: bool, start: int = 0) -> None:
        """Add each of the steps from ``start`` on to the row of its nearest state.

        A mean of valid constraints is valid, so steps from nearby states can share a row. Where
        the weights are the states' values, each step is moved to start at its state instead. With
        ``exact`` and the user's own features, only steps from the states themselves count.
        """
        for first in range(start, len(steps), self.block):
            self._pool_block(steps[first : first + self.block], exact)

    def program(self, floor: bool = False) -> Program:
        """The estimated LP. A ``floor`` adds S rows: no state is worth less than any policy is.

        The LP with every row implies these, and with them no LP is unbounded.
        """
        program = self.estimates.program(self.objective)
        if not floor:
            return program
        worst, _ = self._return_range()
        stack = sparse.vstack if sparse.issparse(program.matrix) else np.vstack
        rewards = np.concatenate([program.rewards, np.full(len(self.layout.mu), worst)])
        return Program(self.objective, stack([program.matrix, self.at_states]), rewards)

    def sinks(self, weights: FloatArray) -> bool:
        """Whether some state's value is so far below the floor that noise cannot be the cause."""
        worst, best = self._return_range()
        return bool((self.at_states @ weights).min() < worst - (best - worst) / 2 - 1e-9)

    def interpolating_form(self, program: Program) -> tuple[sparse.csr_array, FloatArray]:
        """The LP as an MDP on the features' anchors: its successors [d·A, d] and rewards [d, A]."""
        assert self.anchors is not None
        size = self.columns.size
        actions = len(self.task.actions)
        rows = np.arange(len(self.counts))
        anchor_rows = self.anchors.repeat(actions) * actions + rows % actions
        reordering = sparse.csr_array(
            (self.sampled.ravel(), (anchor_rows, rows)), (size * actions, len(rows))
        )
        discounted_successors = self.at_states[rows // actions] - program.matrix
        successors = reordering @ discounted_successors / self.task.gamma
        successors.data[successors.data < 1e-13] = 0.0  # rounding, where a step stays put
        rewards = np.full((size, actions), -np.inf)
        rewards[self.anchors] = program.rewards.reshape(-1, actions)
        return successors, rewards

    def variances(self, weights: FloatArray) -> FloatArray | None:
        """The variance [K] of one sample of each row's slack, or None if no row has two samples.

        A row that looks deterministic after a few samples often is not, so each variance is shrunk
        toward that of the rows nearby.
        """
        freedom = np.maximum(self.counts - 1, 0)
        if not freedom.any():
            return None
        self._update_squares(weights)
        prior_variances = self._prior_variances(freedom).repeat(len(self.task.actions))
        prior_squares = _PRIOR_SAMPLES * prior_variances
        return np.asarray((self._squares + prior_squares) / (freedom + _PRIOR_SAMPLES))

    def errors(self, weights: FloatArray) -> FloatArray | None:
        """The standard error [K] of each row's slack, or None if no row has two samples."""
        variances = self.variances(weights)
        return None if variances is None else np.sqrt(variances / np.maximum(self.counts, 1))

    def is_deterministic(self) -> bool:
        """Whether rows were sampled again, and each gave the same outcome every time."""
        variances = self.variances(np.cos(np.arange(self.columns.size)))  # any uneven weights
        self._samples_at_reset = 0  # so that the next call discards the squares of those weights
        return variances is not None and not variances.any()

    def _add(self, rows: IntArray, batch: Steps, start_features: Matrix) -> Samples:
        """Add steps to their ``rows``, given the features [·, d] of where they start."""
        discounts = self.task.gamma * ~batch.terminated
        matrix = start_features - self.columns(batch.next_observations) * discounts[:, None]
        if not self._reward_size:
            self._reward_size = float(np.abs(batch.rewards).max(initial=0))
        rewards = batch.rewards / self.unit
        self.estimates.add(rows, matrix, rewards)
        self._batches.append((rows, batch))
        return Samples(matrix, rewards)

    def _pool_block(self, steps: Steps, exact: bool) -> None:
        """Add at most a block of steps to the rows of their nearest states, as ``pool`` says."""
        _, nearest = self.layout.nearest.search(steps.observations, 1)
        states = nearest[:, 0]
        offsets = self.layout.observations[states] - steps.observations
        rows = states * len(self.task.actions) + steps.indices
        usable = self.layout.allowed.ravel()[rows]
        if exact and not self._has_default_features:
            usable &= ~offsets.any(axis=1)
        steps = steps[usable]

        if self._weights_are_values:
            moved = replace(
                steps,
                observations=self.layout.observations[states[usable]],
                next_observations=steps.next_observations + offsets[usable],
            )
            self.add(rows[usable], moved)
        else:
            self._add(rows[usable], steps, self.columns(steps.observations))
            if offsets[usable].any():  # A row then no longer starts at one anchor.
                self.anchors = None

    def _return_range(self) -> tuple[float, float]:
        """The least and the most return that the rewards seen allow."""
        returns = self.estimates.rewards[self.counts > 0] / (1 - self.task.gamma)
        return returns.min(initial=0.0), returns.max(initial=0.0)

    def _update_squares(self, weights: FloatArray) -> None:
        """Add the squared deviations of the new samples' slacks, at these weights [d].

        The weights change as the samples grow, so the squares start anew once those have doubled.
        """
        if self.counts.sum() > 2 * self._samples_at_reset:
            self._squares[:] = 0.0
            self._batches_in_squares = 0
            self._samples_at_reset = int(self.counts.sum())
        means = self.program().slack(weights)
        state_values = self.at_states @ weights
        for rows, batch in self._batches[self._batches_in_squares :]:
            slacks = self._slacks(rows, batch, weights, state_values)
            deviations = slacks - means[rows]
            deviations[np.abs(deviations) < 1e-9 * (1 + np.abs(slacks))] = 0.0  # rounding
            self._squares += np.bincount(rows, deviations**2, len(means))
        self._batches_in_squares = len(self._batches)

    def _slacks(
        self, rows: IntArray, batch: Steps, weights: FloatArray, state_values: FloatArray
    ) -> FloatArray:
        """The slack of each step of a batch, at weights [d] that give the ``state_values`` [S]."""
        states = rows // len(self.task.actions)
        values = state_values[states]
        if (batch.observations != self.layout.observations[states]).any():
            values = self.columns(batch.observations) @ weights
        next_values = (self.columns(batch.next_observations) @ weights) * ~batch.terminated
        return np.asarray(values - self.task.gamma * next_values - batch.rewards / self.unit)

    def _prior_variances(self, freedom: IntArray) -> FloatArray:
        """The mean variance [S] of the rows near each state, or of all rows if none there has one.

        ``freedom`` [K] has the degrees of freedom of each row's own variance.
        """
        row_weights = np.minimum(freedom, _MAX_ROW_WEIGHT)
        weighted = row_weights * self._squares / np.maximum(freedom, 1)
        by_row = np.stack([weighted, row_weights], axis=1)
        by_state = by_row.reshape(-1, len(self.task.actions), 2).sum(axis=1)
        nearby_sums, nearby_weights = self.layout.sum_nearby(by_state, _PRIOR_STATES).T
        overall = weighted.sum() / row_weights.sum()
        return np.where(nearby_weights > 0, nearby_sums / np.maximum(nearby_weights, 1), overall)


def _anchors(at_states: Matrix) -> IntArray | None:
    """The one feature [S] that is active at each state, or None unless each has one of its own."""
    if (np.diff(at_states.indptr) != 1).any():
        return None
    anchors = at_states.indices.astype(np.int64)
    return anchors if len(np.unique(anchors)) == len(anchors) else None
