"""Estimated rows, their states, the sample-size formulas and identification by elimination."""

import math

import numpy as np
import pytest
from scipy import sparse

from lp_resolve_agent import LimitError, lp
from tests.lp.programs import by_scipy, random_program


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_rows_are_the_means_of_their_samples_however_they_are_batched(form):
    rng = np.random.default_rng(0)
    rows = rng.integers(4, size=60)
    samples = rng.normal(size=(60, 3))
    rewards = rng.random(60)
    estimates = lp.RowEstimates(5, 3)
    for part in np.split(np.arange(60), [1, 1, 20]):
        estimates.add(rows[part], form(samples[part]), rewards[part])
    program = estimates.program(np.ones(3))
    assert sparse.issparse(program.matrix) == (form is sparse.csr_array)
    for row in range(4):
        np.testing.assert_allclose((program.matrix @ np.eye(3))[row], samples[rows == row].mean(0))
        assert program.rewards[row] == pytest.approx(rewards[rows == row].mean())
    assert estimates.counts.tolist() == [*np.bincount(rows), 0]
    assert program.rewards[4] == -np.inf


@pytest.mark.parametrize(
    ("rows", "samples", "rewards", "message"),
    [
        ([0], [[1, 2, 3]], [1], "do not fit"),
        ([-1], [[1, 2]], [1], "from 0 to 2"),
        ([0.5], [[1, 2]], [1], "whole numbers"),
        ([0], [[1, 2]], [np.nan], "NaN"),
    ],
)
def test_a_bad_sample_is_refused_and_changes_nothing(rows, samples, rewards, message):
    estimates = lp.RowEstimates(3, 2)
    with pytest.raises(ValueError, match=message):
        estimates.add(rows, samples, rewards)
    assert not estimates.counts.any()


def test_a_dense_estimate_past_the_limit_is_refused():
    with pytest.raises(LimitError, match="sparse features"):
        lp.RowEstimates(100_000, 2_000).add([0], np.ones((1, 2_000)), [0])


def test_a_grid_has_every_combination_with_the_last_axis_fastest():
    assert lp.grid_states([[0, 1], [5, 6]]).tolist() == [[0, 5], [0, 6], [1, 5], [1, 6]]


def test_repeated_states_pool_their_weight():
    states = np.array([[3.0], [0.0], [3.0], [-0.0], [1.0]])
    np.testing.assert_equal(lp.distinct_states(states), ([0, 1, 4], [0.4, 0.4, 0.2]))
    assert lp.distinct_states(states, [1, 0, 1, 0, 6])[1].tolist() == [0.25, 0, 0.75]
    for mu in ([1], [0] * 5, [1, 1, 1, 1, -1], [1, 1, 1, 1, np.nan], "heavy"):
        with pytest.raises(ValueError, match="one weight for each of the 5"):
            lp.distinct_states(states, mu)


def test_the_formulas():
    assert lp.confidence_radius(50, 2 / math.e**4) == pytest.approx(0.2)
    assert lp.rows_to_draw(0.1, 0.01) == 107  # 10 · 2.303 · 4.605
    samples = lp.identification_samples(rows=12_000, weights=25, gap=0.1, failure=0.05)
    radii = [lp.confidence_radius(n, 0.05 / (12_000 * 25)) for n in (samples, samples - 1)]
    assert radii[0] <= 0.1 < radii[1]
    for arguments in ((0, 0.1), (10, 0), (10, 1), (math.nan, 0.1)):
        with pytest.raises(ValueError, match=r"positive|between 0 and 1"):
            lp.confidence_radius(*arguments)


@pytest.mark.parametrize("seed", range(3))
def test_elimination_with_no_tolerance_finds_the_simplex_basis(seed):
    program = random_program(seed)
    eliminated = lp.eliminate(program, 0)
    vertex = lp.solve(program)
    np.testing.assert_equal(vars(eliminated.basis), vars(vertex.basis))
    np.testing.assert_allclose(eliminated.weights, vertex.weights)


@pytest.mark.parametrize("tolerance", [0.3, 2.0])
def test_elimination_is_the_printed_algorithm(tolerance):
    program = random_program(4, states=10)
    target = by_scipy(program).fun

    def stays(weights, rows):
        matrix = program.matrix[np.ix_(rows, weights)]
        reference = by_scipy(lp.Program(program.objective[weights], matrix, program.rewards[rows]))
        return reference.success and abs(reference.fun - target) <= tolerance

    weights = list(range(5))
    rows = list(range(30))
    for weight in range(5):
        others = [other for other in weights if other != weight]
        if others and stays(others, rows):
            weights = others
    for row in range(30):
        others = [other for other in rows if other != row]
        if others and stays(weights, others):
            rows = others
    basis = lp.eliminate(program, tolerance).basis
    assert (basis.weights.tolist(), basis.rows.tolist()) == (weights, rows)
    assert len(weights) < 5


def test_elimination_refuses_a_bad_tolerance_and_too_many_weights():
    with pytest.raises(ValueError, match="from 0 up"):
        lp.eliminate(random_program(0), -1)
    with pytest.raises(LimitError, match="Identify by simplex"):
        lp.eliminate(lp.Program(np.ones(501), sparse.eye_array(501), np.ones(501)), 0)
