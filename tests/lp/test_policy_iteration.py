import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.lp._policy_iteration import occupancy, solve_interpolating


def random_mdp(seed, anchors, ending):
    rng = np.random.default_rng(seed)
    rows = np.repeat(np.arange(anchors * 3), 3)
    columns = (rows // 3 + rng.integers(-4, 5, len(rows))) % anchors
    chances = rng.dirichlet(np.ones(3), anchors * 3) * (rng.random((anchors * 3, 1)) >= ending)
    successors = sparse.csr_array((chances.ravel(), (rows, columns)), (anchors * 3, anchors))
    return successors, rng.normal(size=(anchors, 3))


@pytest.mark.parametrize("anchors", [1, 30, 700])
@pytest.mark.parametrize(("gamma", "ending"), [(0.5, 0), (0.995, 0), (0.995, 0.02), (0.9999, 0.3)])
def test_values_and_duals_are_those_of_the_linear_program(anchors, gamma, ending):
    successors, rewards = random_mdp(anchors, anchors, ending)
    mu = np.full(anchors, 1 / anchors)
    matrix = sparse.kron(sparse.eye(anchors), np.ones((3, 1))) - gamma * successors
    expected = linprog(mu, A_ub=-matrix, b_ub=-rewards.ravel(), bounds=(None, None))

    optimum = solve_interpolating(successors, rewards, gamma)

    np.testing.assert_allclose(optimum.values, expected.x, atol=1e-5)
    duals = -expected.ineqlin.marginals.reshape(anchors, 3).sum(axis=1)
    np.testing.assert_allclose(occupancy(successors, optimum.actions, gamma, mu), duals, atol=1e-4)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_basis_does_not_depend_on_the_size_of_rewards(scale):
    successors, rewards = random_mdp(0, 700, 0.02)
    plain = solve_interpolating(successors, rewards, 0.99)
    scaled = solve_interpolating(successors, rewards * scale, 0.99)
    np.testing.assert_array_equal(plain.actions, scaled.actions)


def test_missing_rows_never_bind_and_an_anchor_without_rows_is_worth_nothing():
    successors = sparse.csr_array([[1.0, 0], [0, 1], [1, 0], [1, 0]])
    rewards = np.array([[-np.inf, -2], [-np.inf, -np.inf]])
    assert solve_interpolating(successors, rewards, 0.9).values == pytest.approx([-2, 0])


@pytest.mark.parametrize(
    ("successors", "rewards", "gamma", "message"),
    [
        ([[1.0]], [[1.0]], 1.0, "between 0 and 1"),
        ([[1.0]], [1.0], 0.9, "do not fit"),
        ([[1.0]], [[np.nan]], 0.9, "NaN"),
        ([[1.5]], [[1.0]], 0.9, "at most 1"),
        ([[-0.5]], [[1.0]], 0.9, "non-negative"),
    ],
)
def test_what_is_not_an_mdp_is_refused(successors, rewards, gamma, message):
    with pytest.raises(InvalidValueError, match=message):
        solve_interpolating(sparse.csr_array(successors), rewards, gamma)


def test_a_matrix_for_each_action_is_refused_with_the_layout_wanted():
    with pytest.raises(InvalidValueError, match=r"one matrix \[S·A, S\]"):
        solve_interpolating(np.full((2, 3, 3), 1 / 3), np.zeros((3, 2)), 0.9)
