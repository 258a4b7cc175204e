"""The simplex solver, against reference values, dynamic programming, SciPy and cvxpy."""

import cvxpy
import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from lp_resolve_agent import LPResolveError, SolverError
from lp_resolve_agent.features import RBF, Fourier, OneHot
from lp_resolve_agent.lp import Basis, Program, solve
from tests.exact import FiniteMDP
from tests.lp.programs import by_scipy, car_program, random_model, random_program, true_program

SEEDS = st.integers(0, 10_000)


def assert_optimal_vertex(program, optimum):
    """Feasibility of both sides and equal objectives prove that an answer is optimal."""
    basis = optimum.basis
    rows = basis.rows
    assert program.violation(optimum.weights) < 1e-7
    np.testing.assert_allclose(program.matrix.T @ optimum.duals, program.objective, atol=1e-7)
    assert optimum.duals[rows] @ program.rewards[rows] == pytest.approx(optimum.objective)
    assert len(rows) == len(basis.weights) and optimum.duals.min() >= 0
    np.testing.assert_allclose(program.slack(optimum.weights)[rows], 0, atol=1e-7)
    assert not np.delete(optimum.duals, rows).any()
    assert not np.delete(optimum.weights, basis.weights).any()


@pytest.mark.parametrize(("gamma", "cost"), [(0.9, 6.5783), (0.95, 10.0706), (0.99, 17.1199)])
def test_the_true_optima_of_the_noisy_car(gamma, cost):
    optimum = solve(car_program(gamma))
    assert -optimum.objective == pytest.approx(cost, abs=5e-5)
    assert_optimal_vertex(car_program(gamma), optimum)


@pytest.mark.parametrize("name", ["FrozenLake-v1", "FrozenLake8x8-v1", 0, 1, 2])
def test_one_hot_features_give_the_values_of_dynamic_programming(name):
    if isinstance(name, int):
        model = random_model(name)
    else:
        model = FiniteMDP.of_toy_text(gymnasium.make(name))
    features = OneHot().fit([0], [len(model.start) - 1])(model.observations[:, None])
    program = true_program(model, features, 0.95)
    assert sparse.issparse(program.matrix)
    values = model.discounted_values(model.optimal_policy(0.95), 0.95)
    np.testing.assert_allclose(solve(program).weights, values, atol=1e-8)


def test_highs_and_cvxpy_agree_on_the_car():
    program = car_program()
    weights = cvxpy.Variable(25)
    rows = [program.matrix @ weights >= program.rewards]
    cvxpy.Problem(cvxpy.Minimize(program.objective @ weights), rows).solve("CLARABEL")
    np.testing.assert_allclose(solve(program).weights, weights.value, atol=1e-3)


@pytest.mark.parametrize("solver", ["CLARABEL", "scs", "SCIPY"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_a_named_solver_ends_on_the_same_vertex(solver, form):
    dense = random_program(3)
    program = Program(dense.objective, form(dense.matrix), dense.rewards)
    optimum = solve(program, solver)
    assert_optimal_vertex(program, optimum)
    np.testing.assert_array_equal(optimum.basis.rows, solve(dense).basis.rows)


def test_an_interior_point_on_a_face_of_optima_is_moved_to_a_vertex():
    program = Program([1, 1], [[1, 1], [1, 0], [0, 1]], [1, 0, 0])
    assert sorted(solve(program, "CLARABEL").weights) == pytest.approx([0, 1])


def test_an_unknown_solver_is_refused_with_the_known_ones():
    with pytest.raises(ValueError, match="CLARABEL"):
        solve(random_program(0), "simplex")


@settings(max_examples=40)
@given(SEEDS, st.integers(1, 8), st.floats(0, 0.97))
def test_any_subset_of_rows_is_solved_as_scipy_solves_it(seed, weights, dropped):
    whole = random_program(seed, weights=weights)
    off = np.random.default_rng(seed).random(len(whole.rewards)) < dropped
    off[0] = False
    program = Program(whole.objective, whole.matrix, np.where(off, -np.inf, whole.rewards))
    reference = by_scipy(program)
    if reference.success:
        optimum = solve(program)
        assert optimum.objective == pytest.approx(reference.fun)
        assert_optimal_vertex(program, optimum)
    else:
        with pytest.raises(SolverError, match="unbounded"):
            solve(program)


def test_the_same_input_gives_the_same_basis_among_ties():
    program = car_program()
    first = solve(program)
    second = solve(program)
    assert np.count_nonzero(program.slack(first.weights) < 1e-6) > 10 * len(first.basis.rows)
    np.testing.assert_equal(vars(first.basis), vars(second.basis))


def test_a_start_or_a_direct_solve_does_not_change_the_optimum():
    program = random_program(0)
    cold = solve(program)
    starts = [cold.basis, solve(random_program(1)).basis, Basis(np.arange(2), np.arange(7))]
    for optimum in [solve(program, direct=True), *(solve(program, start=s) for s in starts)]:
        np.testing.assert_allclose(optimum.weights, cold.weights)


def test_a_start_is_kept_where_it_ties_with_other_optima():
    program = Program([1], [[1], [1], [1]], [2, 2, 2])
    for row in range(3):
        start = Basis(np.array([0]), np.array([row]))
        assert solve(program, start=start).basis.rows.tolist() == [row]


def test_weights_may_be_negative():
    assert solve(Program([1, 1], np.eye(2), [-3, 2])).weights.tolist() == [-3, 2]


def test_a_weight_that_is_zero_at_the_vertex_is_still_basic():
    assert solve(Program([1, 1], np.eye(2), [0, 2])).basis.weights.tolist() == [0, 1]


def test_repeated_and_empty_features_are_left_out_of_the_basis():
    program = random_program(0)
    mix = np.column_stack([np.eye(5), np.eye(5)[:, 1], np.ones(5), np.zeros(5)])
    wide = Program(program.objective @ mix, program.matrix @ mix, program.rewards)
    optimum = solve(wide)
    assert optimum.objective == pytest.approx(solve(program).objective)
    assert_optimal_vertex(wide, optimum)
    assert np.linalg.matrix_rank(wide.matrix[optimum.basis.rows][:, optimum.basis.weights]) == 5


@settings(max_examples=20)
@given(SEEDS, st.sampled_from([1e-12, 1e-6, 1e6, 1e12]))
def test_the_units_of_features_and_rewards_do_not_matter(seed, reward):
    program = random_program(seed)
    units = 10.0 ** np.random.default_rng(seed).integers(-12, 13, 5)
    scaled = Program(program.objective * units, program.matrix * units, program.rewards * reward)
    expected = solve(program).weights
    np.testing.assert_allclose(solve(scaled).weights * units / reward, expected, rtol=1e-6)


@pytest.mark.parametrize("capacity", [1_999, 49_999])
def test_raw_cubic_features_on_the_queue(capacity):
    model = FiniteMDP.of_bundled(gymnasium.make("lp_resolve/ControlledQueue-v0", capacity=capacity))
    features = model.observations[:, None].astype(float) ** np.arange(4)
    program = true_program(model, features, 0.98, model.start)
    slack = program.slack(solve(program).weights).reshape(-1, 4)
    policy = (slack - 1e-9 * np.arange(4)).argmin(axis=1)  # two rows bind at state 1
    assert -model.discounted_return(policy, 0.98) == pytest.approx(401.9, abs=0.1)


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_failures_name_cause_and_cure(solver):
    with pytest.raises(SolverError, match=r"unbounded.*Add rows"):
        solve(Program([1, 1], [[1, 0]], [1]), solver)
    with pytest.raises(SolverError, match=r"infeasible.*constant feature"):
        solve(Program([1], [[1], [-1]], [1, 1]), solver)


def drifting_rows(features, seed, states):
    """Rows at states near the middle of four coordinates, where features are almost collinear."""
    rng = np.random.default_rng(seed)
    here = 0.5 + 0.08 * rng.normal(size=(states, 4))
    phi = features.fit(np.zeros(4), np.ones(4))
    later = here.repeat(2, axis=0) + 0.02 * rng.normal(size=(2 * states, 4))
    matrix = phi(here).repeat(2, axis=0) - 0.995 * phi(later)
    return Program(phi(here).mean(axis=0), matrix, np.ones(2 * states))


@pytest.mark.parametrize("seed", range(3))
def test_ill_conditioned_lps_are_decided(seed):
    with pytest.raises(SolverError, match="unbounded"):
        solve(drifting_rows(RBF(3, 0.5), seed, 45))
    # A constant meets every row with equality, so that all rows tie.
    assert solve(drifting_rows(Fourier(1), seed, 600)).objective == pytest.approx(200)


def test_an_optimum_that_floating_point_cannot_hold_is_called_singular():
    program = random_program(0, weights=8)
    mix = np.vander(np.linspace(1, 1.002, 8))
    with pytest.raises(SolverError, match=r"singular.*collinear"):
        solve(Program(program.objective @ mix, program.matrix @ mix, program.rewards))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1], [[1, 2]], [1]), "do not fit"),
        (([1], np.ones((0, 1)), []), "empty"),
        (([1], [[np.nan]], [1]), "NaN"),
        (([1], sparse.csr_array([[np.inf]]), [1]), "NaN"),
        (([1], [[1]], [np.nan]), "NaN"),
        (([1], [[1]], [-np.inf]), "unbounded"),
    ],
)
def test_bad_programs_are_refused(arguments, message):
    with pytest.raises(LPResolveError, match=message):
        solve(Program(*arguments))
