"""Resolving: solve the basic rows again and again, each time making up for past errors.

With Â and r̂ the means of the samples so far, round n of N takes

    wₙ = projection of pinv(Â) (r̂ + Σ_{m<n} (r_m − A_m w_m) / (N − n + 1)) on the ℓ₁ ball

and then draws the sample (Aₙ, rₙ). The result is the mean of the wₙ. The method is from Jiang, Ye
and Zong (2025).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.lp._program import Matrix, as_matrix, dense, is_finite

#: ``draw(n)`` gives n fresh samples of the J basic rows on the I basic weights, one whole round
#: after another: a matrix [n·J, I] and rewards [n·J]. It gives fewer rounds if it has run out.
Draw: TypeAlias = Callable[[int], tuple[Matrix, FloatArray]]

#: What one round needs: a function that applies pinv(Â), then r̂, then the sample Aₙ and rₙ.
Round: TypeAlias = tuple[Callable[[FloatArray], FloatArray], FloatArray, Matrix, FloatArray]

_BLOCK_ENTRIES = 2**19  # of dense samples that are drawn at once, which bounds the memory
_BLOCK_ROWS = 2**15  # of sparse samples that are drawn at once
_MOST_DENSE_WEIGHTS = 64  # up to here, sparse samples too are inverted as dense matrices
_LARGEST_CONDITION = 1e12  # a matrix with a larger condition number counts as singular
_LEAST_NORM_TOLERANCE = 1e-12  # of the iterative solver that stands in for a sparse pinv
_LEAST_NORM_ITERATIONS = 10_000  # bounds the time of that solver


class _History(NamedTuple):
    """The samples before the first round."""

    matrix: Matrix  # [J, I] their mean Â
    rewards: FloatArray  # [J] their mean r̂
    samples: int  # how many there are of each row


def resolve(
    draw: Draw, rounds: int, radius: float, history: tuple[Matrix, FloatArray, int] | None = None
) -> FloatArray:
    """The mean [I] of ``rounds`` resolving iterates, or of as many as ``draw`` allows.

    Args:
        draw: the source of samples. They do not depend on the iterates, so many rounds are
            drawn at once.
        rounds: N.
        radius: C, the bound on the ℓ₁ norm of each iterate; at least twice the solution's.
        history: the mean matrix [J, I], the mean rewards [J] and the count of earlier samples.
            By default one more round is drawn to serve as the history, as published.
    """
    if not (isinstance(rounds, int | np.integer) and rounds >= 1 and radius >= 0):
        raise InvalidValueError(
            f"Resolving needs whole rounds ≥ 1 and radius ≥ 0, not {rounds!r} and {radius!r}."
        )
    matrix, rewards, count = history or (*draw(1), 1)
    matrix = as_matrix(matrix)
    rewards = np.asarray(rewards, dtype=float)
    if matrix.ndim != 2 or not len(rewards):
        raise InvalidValueError("Resolving got no first sample; draw(1) must give a matrix [J, I].")
    _check(matrix, rewards, matrix.shape)

    earlier = _History(matrix, rewards, count)
    if sparse.issparse(matrix) and matrix.shape[1] > _MOST_DENSE_WEIGHTS:
        played = _sparse_rounds(draw, rounds, earlier)
    else:
        played = _dense_rounds(draw, rounds, earlier)
    mean = feed_back(played, rounds, radius)
    if mean is None:  # The source had run out, so the history is all that there is.
        return project_l1(_sparse_inverse(matrix)(rewards), radius)
    return mean


def feed_back(played: Iterable[Round], rounds: int, radius: float) -> FloatArray | None:
    """The mean of the iterates wₙ, or None if no round was played (Algorithm 2)."""
    owed: Any = 0.0  # [J] Σ (r_m − A_m w_m), which the remaining rounds make up for
    weight_sum: Any = 0.0  # [I]
    done = 0
    for invert, mean_rewards, sample, sample_rewards in played:
        weights = project_l1(invert(mean_rewards + owed / (rounds - done)), radius)
        owed = owed + (sample_rewards - sample @ weights)
        weight_sum = weight_sum + weights
        done += 1
    return weight_sum / done if done else None


def project_l1(point: FloatArray, radius: float) -> FloatArray:
    """The nearest point, in Euclidean distance, whose ℓ₁ norm is at most ``radius``."""
    sizes = np.abs(point)
    if sizes.sum() <= radius:
        return point
    falling = np.sort(sizes)[::-1]
    threshold = ((falling.cumsum() - radius) / np.arange(1, len(sizes) + 1)).max()
    return np.sign(point) * np.maximum(sizes - threshold, 0.0)


def _batches(
    draw: Draw, rounds: int, shape: tuple[int, int], batch_rounds: int
) -> Iterator[tuple[Matrix, FloatArray]]:
    """Checked samples [n·J, I] and their rewards [n, J], for up to ``batch_rounds`` at a time."""
    rows, weights = shape
    for start in range(0, rounds, batch_rounds):
        wanted = min(batch_rounds, rounds - start)
        samples, rewards = draw(wanted)
        samples = as_matrix(samples)
        rewards = np.asarray(rewards, dtype=float)
        drawn = min(wanted, len(rewards) // rows)
        _check(samples, rewards, (drawn * rows, weights))
        if drawn:
            yield samples, rewards.reshape(drawn, rows)
        if drawn < wanted:
            return


def _check(samples: Matrix, rewards: FloatArray, shape: tuple[int, int]) -> None:
    if samples.shape != shape or rewards.shape != shape[:1]:
        raise InvalidValueError(
            f"Resolving got samples of shape {samples.shape} and rewards of shape "
            f"{rewards.shape}; draw(n) must give whole rounds, as [n·J, I] and [n·J]."
        )
    if not (is_finite(samples) and is_finite(rewards)):
        raise InvalidValueError("Resolving got NaN or infinity; check features and rewards.")


def _dense_rounds(draw: Draw, rounds: int, history: _History) -> Iterator[Round]:
    """The rounds of a small or dense basis. The means of a whole batch are inverted at once."""
    shape = history.matrix.shape
    count = history.samples
    matrix_sum = dense(history.matrix) * count
    reward_sum = history.rewards * count
    batch_rounds = max(1, _BLOCK_ENTRIES // max(1, matrix_sum.size))
    for batch, rewards in _batches(draw, rounds, shape, batch_rounds):
        samples = dense(batch).reshape(len(rewards), *shape)
        # Entry n of these sums holds all that came before round n of the batch.
        matrix_sums = np.cumsum(np.concatenate([matrix_sum[None], samples]), axis=0)
        reward_sums = np.cumsum(np.concatenate([reward_sum[None], rewards]), axis=0)
        counts = count + np.arange(len(rewards))
        inverses = _pseudo_inverses(matrix_sums[:-1] / counts[:, None, None])
        mean_rewards = reward_sums[:-1] / counts[:, None]
        inverters = (inverse.dot for inverse in inverses)
        yield from zip(inverters, mean_rewards, samples, rewards, strict=True)
        matrix_sum = matrix_sums[-1]
        reward_sum = reward_sums[-1]
        count = count + len(rewards)


def _pseudo_inverses(matrices: FloatArray) -> FloatArray:
    """``pinv`` of each matrix, by the ten times faster ``inv`` wherever the two agree."""
    try:
        inverses = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(matrices)
    with np.errstate(over="ignore", invalid="ignore"):
        squared_conditions = _squared_norms(matrices) * _squared_norms(inverses)
        doubtful = ~(squared_conditions < _LARGEST_CONDITION**2)  # NaN is doubtful too
    if doubtful.any():
        inverses[doubtful] = np.linalg.pinv(matrices[doubtful])
    return inverses


def _squared_norms(matrices: FloatArray) -> FloatArray:
    """The squared Frobenius norm [n] of each matrix [n, ·, ·]."""
    return np.asarray(np.einsum("nij,nij->n", matrices, matrices))


def _sparse_rounds(draw: Draw, rounds: int, history: _History) -> Iterator[Round]:
    """The rounds of a large sparse basis. Each round factorises the mean of the earlier ones."""
    mean_matrix, mean_rewards, count = history
    rows = len(mean_rewards)
    batch_rounds = max(1, _BLOCK_ROWS // rows)
    for batch, batch_rewards in _batches(draw, rounds, mean_matrix.shape, batch_rounds):
        for index, rewards in enumerate(batch_rewards):
            sample = batch[index * rows : (index + 1) * rows]
            yield _sparse_inverse(mean_matrix), mean_rewards, sample, rewards
            count += 1
            mean_matrix = mean_matrix + (sample - mean_matrix) / count
            mean_rewards = mean_rewards + (rewards - mean_rewards) / count


def _sparse_inverse(matrix: Matrix) -> Callable[[FloatArray], FloatArray]:
    """A function that applies pinv(matrix): by LU factors, unless the matrix has no inverse."""
    from scipy.sparse import linalg

    def least_norm(target: FloatArray) -> FloatArray:
        solution, *_ = linalg.lsmr(
            matrix,
            target,
            atol=_LEAST_NORM_TOLERANCE,
            btol=_LEAST_NORM_TOLERANCE,
            maxiter=_LEAST_NORM_ITERATIONS,
        )
        return np.asarray(solution)

    if matrix.shape[0] != matrix.shape[1]:
        return least_norm
    try:
        factors = linalg.splu(sparse.csc_array(matrix))
    except RuntimeError:  # The matrix is exactly singular.
        return least_norm
    pivots = np.abs(factors.U.diagonal())
    well_conditioned = pivots.min() * _LARGEST_CONDITION > pivots.max()
    return factors.solve if well_conditioned else least_norm
