"""Rows of the LP, estimated from transitions."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.errors import InvalidValueError, LimitError
from lp_resolve_agent.lp._program import Matrix, Program, as_matrix, is_finite

#: The most entries, rows × weights, in a dense estimate: 1 GB of them.
MAX_ENTRIES = 125_000_000


class RowEstimates:
    """The running mean of each row's samples. Memory does not grow with their number.

    A sample of row (s, a) is φ(s) − γ φ(s′), or φ(s) alone if the step terminated, with its
    reward. The estimate is sparse if the first samples are.
    """

    def __init__(self, rows: int, weights: int) -> None:
        self.counts: IntArray = np.zeros(rows, dtype=np.int64)  # [K] samples of each row
        self.matrix: Matrix = sparse.csr_array((rows, weights))  # [K, d] their mean
        self._reward_sums = np.zeros(rows)

    @property
    def rewards(self) -> FloatArray:
        """The mean reward of each row [K], or -inf where it has no sample."""
        return np.where(self.counts > 0, self._reward_sums / np.maximum(self.counts, 1), -np.inf)

    def add(self, rows: IntArray, samples: Matrix, rewards: FloatArray) -> None:
        """Take ``samples`` [n, d] and ``rewards`` [n] of the rows with indices ``rows`` [n]."""
        rows = np.asarray(rows)
        samples = as_matrix(samples)
        rewards = np.asarray(rewards, float)
        self._check(rows, samples, rewards)
        if not len(rows):
            return
        if not sparse.issparse(samples) and not self.counts.any():
            check_entries(*self.matrix.shape)
            self.matrix = np.zeros(self.matrix.shape)

        touched, row_of_sample, added = np.unique(rows, return_inverse=True, return_counts=True)
        new_counts = self.counts[touched] + added
        # A row's new mean is a share of its old mean, plus a share of each of its new samples.
        old_shares = self.counts[touched] / new_counts
        sample_shares = 1 / new_counts[row_of_sample]
        each_sample = np.arange(len(rows))
        if sparse.issparse(self.matrix):
            decay = np.ones(len(self.counts))
            decay[touched] = old_shares
            gather = sparse.csr_array((sample_shares, (rows, each_sample)), (len(decay), len(rows)))
            fresh = sparse.csr_array(gather @ samples)
            self.matrix = sparse.csr_array(sparse.diags_array(decay) @ self.matrix + fresh)
        else:
            shape = (len(touched), len(rows))
            gather = sparse.csr_array((sample_shares, (row_of_sample, each_sample)), shape)
            self.matrix[touched] = self.matrix[touched] * old_shares[:, None] + gather @ samples
        self.counts[touched] = new_counts
        self._reward_sums[touched] += np.bincount(row_of_sample, rewards)

    def program(self, objective: FloatArray) -> Program:
        """The estimated LP. It shares the matrix, so it holds only until the next ``add``."""
        return Program(objective, self.matrix, self.rewards)

    def _check(self, rows: IntArray, samples: Matrix, rewards: FloatArray) -> None:
        count, weights = self.matrix.shape
        if (*rows.shape, weights) != samples.shape or rewards.shape != rows.shape:
            raise InvalidValueError(
                f"Rows of shape {rows.shape}, samples of shape {samples.shape} and rewards of "
                f"shape {rewards.shape} do not fit; pass them as [n], [n, {weights}] and [n]."
            )
        if len(rows) and not (rows.dtype.kind in "iu" and rows.min() >= 0 and rows.max() < count):
            raise InvalidValueError(f"Row indices must be whole numbers from 0 to {count - 1}.")
        if not (is_finite(samples) and is_finite(rewards)):
            raise InvalidValueError("A sample holds NaN or infinity; check features and rewards.")


def check_entries(rows: int, weights: int) -> None:
    """Refuse a dense matrix that is past the limit, before it is made."""
    if rows * weights > MAX_ENTRIES:
        raise LimitError(
            f"{rows:,} rows of {weights:,} dense features are {rows * weights:,} entries, and the "
            f"limit is {MAX_ENTRIES:,}. Use fewer rows, fewer features, or sparse features."
        )
