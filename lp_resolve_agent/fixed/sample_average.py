"""Fixed rows as sample averages: their means, their noise, and the LP that they make."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.features import Interpolating, Lattice
from lp_resolve_agent.fixed.layout import FeatureChoice, Layout
from lp_resolve_agent.fixed.settings import FixedSettings
from lp_resolve_agent.lp import Matrix, Program, RowEstimates, check_entries

_BLOCK_ENTRIES = 2**20


class SampleAverage:
    """Rewards are held in units of ``unit``, so that their size cannot affect any choice."""

    def __init__(
        self, task: Task, layout: Layout, features: FeatureChoice, settings: FixedSettings
    ) -> None:
        self.task, self.layout, self.settings = task, layout, settings
        self.unit = 0.0  # the largest of the first rewards that are not 0
        self.columns = layout.columns(features)
        self._default = features is None
        if not sparse.issparse(self.columns(layout.observations[:1])):
            check_entries(layout.allowed.size, self.columns.size)
        self.at_states: Matrix = self.columns(layout.observations)  # [S, d]
        self.objective: FloatArray = self.at_states.T @ layout.mu
        self.estimates = RowEstimates(layout.allowed.size, self.columns.size)
        interpolating = features is None or isinstance(features, Interpolating)
        #: The feature that each state is the anchor of, while the LP has the interpolating form.
        self.anchors = _anchors(self.at_states) if interpolating else None
        on_lattice = isinstance(features, Lattice) and self.anchors is not None
        self._moves_steps = self._default or on_lattice
        self._batches: list[tuple[IntArray, Steps]] = []
        self._squares = np.zeros(layout.allowed.size)  # of the samples' deviations from their mean
        self._in_squares = self._samples_when_fresh = 0

    @property
    def counts(self) -> IntArray:
        return self.estimates.counts

    @property
    def block(self) -> int:
        """How many samples to handle at once."""
        width = 16 if sparse.issparse(self.at_states) else max(16, self.columns.size)
        return _BLOCK_ENTRIES // width

    def add(self, rows: IntArray, batch: Steps) -> tuple[Matrix, FloatArray]:
        """Take at most a block of steps from the rows' own states. Gives them as samples."""
        return self._add(rows, batch, self.at_states[rows // self.task.actions])

    def pool(self, steps: Steps, exact: bool, start: int = 0) -> None:
        """Count each step to the row of the nearest state; if ``exact``, only those taken there.

        A mean of valid constraints is valid, so steps from nearby states can share a row. Where
        the weights are the states' values, each step is moved to start at its state instead.
        """
        for at in range(start, len(steps), self.block):
            part = steps[at : at + self.block]
            states = self.layout.nearest.search(part.observations, 1)[1][:, 0]
            offsets = self.layout.observations[states] - part.observations
            rows = states * self.task.actions + part.actions
            kept = self.layout.allowed.ravel()[rows]
            if exact and not self._default:
                kept &= ~offsets.any(axis=1)
            part, rows, states, offsets = part[kept], rows[kept], states[kept], offsets[kept]
            if self._moves_steps:
                here, there = self.layout.observations[states], part.next_observations + offsets
                self.add(rows, replace(part, observations=here, next_observations=there))
            else:
                self._add(rows, part, self.columns(part.observations))
                if offsets.any():
                    self.anchors = None

    def _add(self, rows: IntArray, batch: Steps, here: Matrix) -> tuple[Matrix, FloatArray]:
        going_on = self.task.gamma * ~batch.terminated
        samples = here - self.columns(batch.next_observations) * going_on[:, None]
        self.unit = self.unit or float(np.abs(batch.rewards).max(initial=0))
        rewards = batch.rewards / (self.unit or 1.0)
        self.estimates.add(rows, samples, rewards)
        self._batches.append((rows, batch))
        return samples, rewards

    def program(self, floor: bool = False) -> Program:
        """The estimated LP. A ``floor`` adds S rows: no state is worth less than any policy is.

        The LP with every row implies these, and with them no LP is unbounded.
        """
        program = self.estimates.program(self.objective)
        if not floor:
            return program
        stack = sparse.vstack if sparse.issparse(program.matrix) else np.vstack
        rewards = np.concatenate([program.rewards, np.full(len(self.layout.mu), self._returns[0])])
        return Program(self.objective, stack([program.matrix, self.at_states]), rewards)

    def sinks(self, weights: FloatArray) -> bool:
        """Whether some state's value is so far below the floor that noise cannot be the cause."""
        worst, best = self._returns
        return bool((self.at_states @ weights).min() < worst - (best - worst) / 2 - 1e-9)

    @property
    def _returns(self) -> tuple[float, float]:
        """The least and the most return that the rewards seen allow."""
        rewards = self.estimates.rewards[self.counts > 0] / (1 - self.task.gamma)
        return rewards.min(initial=0.0), rewards.max(initial=0.0)

    @property
    def sampled(self) -> BoolArray:
        """Which actions of which states [S, A] have a row."""
        return self.counts.reshape(self.layout.allowed.shape) > 0

    def interpolating_form(self, program: Program) -> tuple[sparse.csr_array, FloatArray]:
        """The successors [d·A, d] and rewards [d, A] of the LP, in the order of ``anchors``."""
        assert self.anchors is not None
        size, actions, rows = self.columns.size, self.task.actions, np.arange(len(self.counts))
        places = self.anchors.repeat(actions) * actions + rows % actions
        move = sparse.csr_array((self.sampled.ravel(), (places, rows)), (size * actions, len(rows)))
        successors = move @ (self.at_states[rows // actions] - program.matrix) / self.task.gamma
        successors.data[successors.data < 1e-13] = 0.0  # rounding, where a step stays put
        rewards = np.full((size, actions), -np.inf)
        rewards[self.anchors] = program.rewards.reshape(-1, actions)
        return successors, rewards

    def variances(self, weights: FloatArray) -> FloatArray | None:
        """The variance [K] of one sample of each row's slack; None if no row has two samples.

        A row that looks deterministic after a few samples often is not, so each variance is shrunk
        toward that of the rows nearby.
        """
        freedom = np.maximum(self.counts - 1, 0)
        if not freedom.any():
            return None
        if self.counts.sum() > 2 * self._samples_when_fresh:  # the weights have changed since
            self._squares[:], self._in_squares = 0.0, 0
            self._samples_when_fresh = int(self.counts.sum())
        means = self.program().slack(weights)
        for rows, slacks in self._slacks(weights, self._in_squares):
            deviations = slacks - means[rows]
            deviations[np.abs(deviations) < 1e-9 * (1 + np.abs(slacks))] = 0.0  # rounding
            self._squares += np.bincount(rows, deviations**2, len(means))
        self._in_squares = len(self._batches)
        say = np.minimum(freedom, self.settings.variance_say)
        said = say * self._squares / np.maximum(freedom, 1)
        by_state = np.stack([said, say], axis=1).reshape(-1, self.task.actions, 2).sum(axis=1)
        total, voices = self.layout.sum_nearby(by_state, self.settings.variance_states).T
        prior = np.where(voices > 0, total / np.maximum(voices, 1), said.sum() / say.sum())
        worth = self.settings.variance_samples
        prior_squares = worth * prior.repeat(self.task.actions)
        return np.asarray((self._squares + prior_squares) / (freedom + worth))

    def errors(self, weights: FloatArray) -> FloatArray | None:
        """The standard error [K] of each row's slack; None if no row has two samples."""
        variances = self.variances(weights)
        return None if variances is None else np.sqrt(variances / np.maximum(self.counts, 1))

    def is_deterministic(self) -> bool:
        """Whether rows were sampled again, and each gave the same outcome every time."""
        variances = self.variances(np.cos(np.arange(self.columns.size)))  # any uneven weights
        self._samples_when_fresh = 0
        return variances is not None and not variances.any()

    def _slacks(self, weights: FloatArray, first: int) -> Iterator[tuple[IntArray, FloatArray]]:
        values = self.at_states @ weights
        for rows, batch in self._batches[first:]:
            states = rows // self.task.actions
            here = values[states]
            if (batch.observations != self.layout.observations[states]).any():
                here = self.columns(batch.observations) @ weights
            later = self.columns(batch.next_observations) @ weights * ~batch.terminated
            yield rows, here - self.task.gamma * later - batch.rewards / (self.unit or 1.0)


def _anchors(at_states: Matrix) -> IntArray | None:
    """The one feature that is active at each state, if no two states share it."""
    if (np.diff(at_states.indptr) != 1).any():
        return None
    anchors = at_states.indices.astype(np.int64)
    return anchors if len(np.unique(anchors)) == len(anchors) else None
