"""Queries of fixed rows: evenly, by doubt, or in rounds of a basis."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Sampler, Store
from lp_resolve_agent.fixed.layout import NO_HANDLE, Handles
from lp_resolve_agent.fixed.sample_average import SampleAverage, Samples
from lp_resolve_agent.lp import Draw, Optimum
from lp_resolve_agent.play.allocation import batches, by_doubt, top_up, turns

_AT_ONCE = 2**18  # samples that are allocated together, so that memory follows the steps taken
_CAUTION = 1.2  # standard errors from binding at which a row is left alone; tuned on the noisy car


@dataclass(frozen=True)
class RowQueries:
    """Samples ``rows`` during one ``learn`` call with a generative sampler."""

    sampler: Sampler
    rng: np.random.Generator
    rows: SampleAverage
    handles: Handles
    answers: Store  # gets every step as soon as it is taken
    first_key: int | None = None  # of common noise; without one, all samples are independent

    @property
    def open(self) -> BoolArray:
        """The rows [K] that can be queried: their action is allowed, and their state can be set."""
        can_be_set = self.handles.slots != NO_HANDLE
        return (self.rows.layout.allowed & can_be_set[:, None]).ravel()

    def shortfall(self, samples: int) -> int:
        """The steps that would give each open row at least so many ``samples``."""
        return int(np.maximum(samples - self.rows.counts[self.open], 0).sum())

    def open_in_basis(self, optimum: Optimum) -> BoolArray:
        """Which of the basic rows [J] can be queried. The others stand at their estimates."""
        return np.isin(optimum.basis.rows, np.flatnonzero(self.open))

    def paired(self) -> RowQueries:
        """Queries in which the n-th samples of the rows of one state meet the same noise.

        States do not share it. A few outcomes could then miss a rare event in all of them at once,
        and no row's variance would show it.
        """
        return replace(self, first_key=int(self.rng.integers(2**62)))

    def evenly(self, steps: int) -> None:
        """Spend so many ``steps`` on the least sampled rows first, and break ties at random."""
        open_rows = self.rng.permutation(np.flatnonzero(self.open))
        if not len(open_rows):
            return
        for size in self._chunk_sizes(steps):
            shares = np.ones(len(open_rows))
            wanted = open_rows.repeat(top_up(self.rows.counts[open_rows], shares, size, self.rng))
            # The rows take turns, so that a stop leaves them even.
            order = np.argsort(turns(wanted, self.rows.counts), kind="stable")
            self._query(wanted[order])

    def in_doubt(self, weights: FloatArray | None, steps: int, rivals: bool = False) -> None:
        """Spend so many ``steps`` on the rows that might bind at these weights [d].

        With ``rivals``, they go to the rows that might be the best of their state. Without weights
        or without noise, they are spent evenly.
        """
        open_rows = np.flatnonzero(self.open)
        variances = None
        if weights is not None and steps > 0:
            variances = self.rows.variances(weights)
        if weights is None or variances is None or not variances[open_rows].any():
            self.evenly(steps)
            return
        gaps = self.rows.program().slack(weights)
        if rivals:
            gaps = _gaps_to_rival(gaps.reshape(self.rows.layout.allowed.shape)).ravel()
        doubts = _CAUTION**2 * variances[open_rows]
        gaps = gaps[open_rows].clip(0, 1e100)
        for size in self._chunk_sizes(steps):
            samples = by_doubt(doubts, gaps, self.rows.counts[open_rows], size, self.rng)
            self._query(open_rows.repeat(samples))

    def fresh_falls(self, vertex: Optimum, steps: int) -> FloatArray:
        """How far each of some new samples of basic rows lowers the objective, to first order.

        A row's dual is the objective's slope in its slack, so rows are drawn in that proportion.
        """
        basic = vertex.basis.rows[self.open_in_basis(vertex)]
        duals = vertex.duals[basic].clip(0)
        if not duals.any():
            return np.zeros(0)
        mean_slacks = self.rows.program().slack(vertex.weights)
        surprises = [np.zeros(0)]
        for size in self._chunk_sizes(steps, self.rows.block):
            drawn = self.rng.choice(basic, size, p=duals / duals.sum())
            matrix, rewards = self._sample(drawn)
            surprises.append(matrix @ vertex.weights - rewards - mean_slacks[drawn[: len(rewards)]])
        return np.asarray(duals.sum() * np.concatenate(surprises))

    def basic_draws(self, optimum: Optimum) -> Draw:
        """A function that samples some fresh rounds of the basic rows, on the basic weights.

        A round has one sample of each basic row. A row that cannot be queried gives its estimate
        in every round. The new samples are also added to ``rows``.
        """
        basis = optimum.basis
        is_open = self.open_in_basis(optimum)
        has_floor = len(optimum.duals) > len(self.rows.counts)
        program = self.rows.program(floor=has_floor)
        estimated_matrix = program.matrix[basis.rows][:, basis.weights]
        estimated_rewards = program.rewards[basis.rows]
        stack = sparse.vstack if sparse.issparse(estimated_matrix) else np.vstack

        def draw(rounds: int) -> Samples:
            wanted = np.tile(basis.rows[is_open], rounds)
            blocks = [self._sample(rows) for rows in self._blocks(wanted)]
            whole_rounds = sum(len(block.rewards) for block in blocks) // int(is_open.sum())
            # The J estimates come first, and the fresh samples follow them.
            matrix = stack(
                [estimated_matrix, *(block.matrix[:, basis.weights] for block in blocks)]
            )
            if sparse.issparse(matrix):
                matrix = sparse.csr_array(matrix)
            rewards = np.concatenate([estimated_rewards, *(block.rewards for block in blocks)])
            order = np.tile(np.arange(len(is_open)), whole_rounds)
            is_fresh = np.tile(is_open, whole_rounds)
            order[is_fresh] = len(is_open) + np.arange(np.count_nonzero(is_fresh))
            return Samples(matrix[order], rewards[order])

        return draw

    def _chunk_sizes(self, steps: int, most: int = _AT_ONCE) -> Iterator[int]:
        """Sizes of at ``most`` that add up to ``steps``, for as long as the budget lasts."""
        for start in range(0, steps, most):
            if not self.sampler.remaining:
                return
            yield min(steps - start, most, self.sampler.remaining)

    def _blocks(self, rows: IntArray) -> list[IntArray]:
        """The ``rows`` in runs that are short enough to be sampled at once."""
        size = self.rows.block
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def _query(self, rows: IntArray) -> None:
        """Sample each entry of ``rows`` once, however many there are."""
        for block in self._blocks(rows):
            self._sample(block)

    def _sample(self, rows: IntArray) -> Samples:
        """One new sample for each entry of a block of ``rows``, or fewer if the run stops."""
        action_set = self.rows.task.actions
        states, indices = np.divmod(rows, len(action_set))
        actions = action_set.at(indices)
        keys = self._keys(rows)
        answered_before = len(self.answers)
        for part in batches(len(rows), answered_before, self.sampler.capacity):
            handles = self.handles.take(states[part])
            steps, _ = self.sampler.query(
                handles, actions[part], None if keys is None else keys[part]
            )
            # A state that is set again may show an observation that differs in its last digit.
            observations = self.rows.layout.observations[states[part][: len(steps)]]
            self.answers.add(replace(steps, observations=observations))
            if len(steps) < len(states[part]):
                break
        taken = self.answers.all()[answered_before:]
        return self.rows.add(rows[: len(taken)], taken)

    def _keys(self, rows: IntArray) -> IntArray | None:
        """The noise key of each query, which depends on its state and on its turn in its row."""
        if self.first_key is None:
            return None
        turn = turns(rows, self.rows.counts)
        states = rows // len(self.rows.task.actions)
        return self.first_key + turn * len(self.rows.layout.mu) + states


def _gaps_to_rival(slacks: FloatArray) -> FloatArray:
    """How far each of the slacks [S, A] is from its state's least, or that one from the second."""
    slacks = np.minimum(slacks, 1e300)
    two_least = np.sort(slacks, axis=1)[:, :2]
    least = two_least[:, :1]
    second_least = two_least[:, -1:]
    return np.asarray(np.maximum(slacks - least, second_least - least))
