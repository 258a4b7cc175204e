"""Queries of fixed rows: evenly, by doubt, or in rounds of a basis."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import ReplayBuffer, Sampler
from lp_resolve_agent.fixed.layout import Handles
from lp_resolve_agent.fixed.sample_average import SampleAverage
from lp_resolve_agent.fixed.settings import FixedSettings
from lp_resolve_agent.lp import Draw, Matrix, Optimum
from lp_resolve_agent.play.allocation import batches, by_doubt, top_up, turns

_AT_ONCE = 2**18  # samples that are allocated together, so that memory follows the steps taken


@dataclass(frozen=True)
class RowQueries:
    """Samples ``rows`` during one ``learn`` call with a generative sampler."""

    sampler: Sampler
    rng: np.random.Generator
    rows: SampleAverage
    handles: Handles
    kept: ReplayBuffer  # every answer, as soon as it comes
    settings: FixedSettings
    first_key: int | None = None  # of common noise; without one, all samples are independent

    @property
    def open(self) -> BoolArray:
        """The rows [K] that can be queried."""
        return (self.rows.layout.allowed & (self.handles.slots >= 0)[:, None]).ravel()

    def paired(self) -> RowQueries:
        """Queries in which the n-th samples of the rows of one state meet the same noise.

        States do not share it. A few outcomes could then miss a rare event in all of them at once,
        and no row's variance would show it.
        """
        return replace(self, first_key=int(self.rng.integers(2**62)))

    def evenly(self, steps: int) -> None:
        """Bring the least sampled rows up first, and break ties at random."""
        rows = self.rng.permutation(np.flatnonzero(self.open))
        for size in self._sizes(steps if len(rows) else 0):
            wanted = rows.repeat(top_up(self.rows.counts[rows], np.ones(len(rows)), size, self.rng))
            order = np.argsort(turns(wanted, self.rows.counts), kind="stable")
            self._query(wanted[order])  # so that a stop leaves them even

    def in_doubt(self, weights: FloatArray | None, steps: int, rivals: bool = False) -> None:
        """Sample the rows that might bind; with ``rivals``, those that might lead their state."""
        variances = None if weights is None or steps <= 0 else self.rows.variances(weights)
        rows = np.flatnonzero(self.open)
        if weights is None or variances is None or not variances[rows].any():
            self.evenly(steps)
            return
        slack = self.rows.program().slack(weights)
        if rivals:
            table = np.minimum(slack, 1e300).reshape(self.rows.layout.allowed.shape)
            best = np.sort(table, axis=1)[:, :2]
            slack = np.maximum(table - best[:, :1], best[:, -1:] - best[:, :1]).ravel()
        doubts = self.settings.caution**2 * variances[rows], slack[rows].clip(0, 1e100)
        for size in self._sizes(steps):
            self._query(rows.repeat(by_doubt(*doubts, self.rows.counts[rows], size, self.rng)))

    def fresh_falls(self, vertex: Optimum, steps: int) -> FloatArray:
        """How far each new sample of a basic row lowers the vertex's objective, to first order.

        A row's dual is the objective's slope in its slack, so rows are drawn in that proportion.
        """
        basic = vertex.basis.rows[self.queried_rows(vertex)]
        duals, changes = vertex.duals[basic].clip(0), [np.zeros(0)]
        before = self.rows.program().slack(vertex.weights)
        for size in self._sizes(steps if duals.any() else 0, self.rows.block):
            drawn = self.rng.choice(basic, size, p=duals / duals.sum())
            samples, rewards = self._sample(drawn)
            changes.append(samples @ vertex.weights - rewards - before[drawn[: len(rewards)]])
        return np.asarray(duals.sum() * np.concatenate(changes))

    def queried_rows(self, optimum: Optimum) -> BoolArray:
        """Which of the basic rows [J] can be queried. The others stand at their estimates."""
        return np.isin(optimum.basis.rows, np.flatnonzero(self.open))

    def basic_draws(self, optimum: Optimum) -> Draw:
        """A source of fresh rounds of the basic rows. The rows keep the samples too."""
        basis, live = optimum.basis, self.queried_rows(optimum)
        program = self.rows.program(floor=len(optimum.duals) > len(self.rows.counts))
        matrix, rewards = program.matrix[basis.rows][:, basis.weights], program.rewards[basis.rows]
        stack = sparse.vstack if sparse.issparse(matrix) else np.vstack

        def draw(rounds: int) -> tuple[Matrix, FloatArray]:
            wanted, step = np.tile(basis.rows[live], rounds), self.rows.block
            parts = [self._sample(wanted[at : at + step]) for at in range(0, len(wanted), step)]
            rounds = sum(len(part[1]) for part in parts) // int(live.sum())
            order = np.tile(np.arange(len(live)), rounds)
            fresh = np.tile(live, rounds)
            order[fresh] = len(live) + np.arange(np.count_nonzero(fresh))
            samples = stack([matrix, *(part[0][:, basis.weights] for part in parts)])
            samples = sparse.csr_array(samples) if sparse.issparse(samples) else samples
            return samples[order], np.concatenate([rewards, *(part[1] for part in parts)])[order]

        return draw

    def _sizes(self, steps: int, most: int = _AT_ONCE) -> Iterator[int]:
        for start in range(0, steps, most):
            if not self.sampler.remaining:
                return
            yield min(steps - start, most, self.sampler.remaining)

    def _query(self, rows: IntArray) -> None:
        for start in range(0, len(rows), self.rows.block):
            self._sample(rows[start : start + self.rows.block])

    def _keys(self, rows: IntArray) -> IntArray | None:
        if self.first_key is None:
            return None
        earlier = turns(rows, self.rows.counts)
        return self.first_key + earlier * len(self.rows.layout.mu) + rows // self.rows.task.actions

    def _sample(self, rows: IntArray) -> tuple[Matrix, FloatArray]:
        (states, actions), before = np.divmod(rows, self.rows.task.actions), len(self.kept)
        keys = self._keys(rows)
        for part in batches(len(rows), before, self.sampler.capacity):
            handles, noise = self.handles.take(states[part]), None if keys is None else keys[part]
            batch, _ = self.sampler.query(handles, actions[part], noise)
            # A state that is set again may show an observation that differs in its last digit.
            shown = self.rows.layout.observations[states[part][: len(batch)]]
            self.kept.add(replace(batch, observations=shown))
            if len(batch) < len(states[part]):
                break
        taken = self.kept.all()[before:]
        return self.rows.add(rows[: len(taken)], taken)
