"""Both criteria on small random MDPs with known kernels, against their dual LPs in cvxpy."""

from dataclasses import dataclass, replace

import cvxpy
import numpy as np
import pytest
from scipy import sparse

from lp_resolve_agent.base import Rows
from lp_resolve_agent.planning.average import Average
from lp_resolve_agent.planning.discounted import Discounted
from lp_resolve_agent.planning.frontier import Frontier

S = 9  # states
A = 3  # actions
KINDS = ["dense", "periodic", "classes", "ending"]


@dataclass(frozen=True)
class Known(Rows):
    def features(self, observations):
        raise NotImplementedError


def random_rows(kind, seed, costs=0):
    rng = np.random.default_rng(seed)
    states = np.arange(S)
    kernel = rng.random((S, A, S)) ** 6 + 1e-3  # HiGHS would drop tiny chances
    if kind == "periodic":
        kernel *= (states % 3 == (states[:, None] + 1) % 3)[:, None]
    if kind == "classes":  # two closed ones, and three states that lead to either
        kernel *= ((states // 3 == states[:, None] // 3) | (states[:, None] >= 6))[:, None]
    kernel /= kernel.sum(axis=2, keepdims=True)
    if kind == "ending":
        kernel *= rng.uniform(0.7, 1, (S, A, 1))
    successors = sparse.csr_array(kernel.reshape(-1, S))
    mu = rng.dirichlet(np.ones(S))
    paid = rng.normal(size=(S, A))
    return Known(states[:, None], successors, paid, np.ones(S), mu, costs=rng.random((S, A, costs)))


def dual_optimum(rows, gamma, limits=()):
    """The optimum and the prices. With no discount, this is Hordijk and Kallenberg's LP."""
    kernel = rows.successors.toarray()
    leaving = np.repeat(np.eye(S), A, axis=0)
    y = cvxpy.Variable(S * A, nonneg=True)  # the occupancy
    passing = cvxpy.Variable(S * A, nonneg=True)  # the visits on the way to a recurrent class
    if gamma < 1:
        flow = [(leaving - gamma * kernel).T @ y == rows.mu]
    else:
        net = (leaving - kernel - np.outer(1 - kernel.sum(axis=1), rows.mu)).T
        flow = [net @ y == 0, leaving.T @ y + net @ passing == rows.mu]
    bounds = [rows.costs[..., j].ravel() @ y <= limit for j, limit in enumerate(limits)]
    problem = cvxpy.Problem(cvxpy.Maximize(rows.rewards.ravel() @ y), flow + bounds)
    problem.solve(solver="HIGHS")
    return problem.value, [bound.dual_value for bound in bounds]


def true_means(rows, gamma, chances):
    """The reward and the costs of a policy [S, A], by matrix powers."""
    chain = np.einsum("sa,sat->st", chances, rows.successors.toarray().reshape(S, A, S))
    paid = np.einsum("sa,sac->sc", chances, np.dstack([rows.rewards, rows.costs]))
    if gamma < 1:
        return rows.mu @ np.linalg.solve(np.eye(S) - gamma * chain, paid)
    lazy = (np.eye(S) + chain + np.outer(1 - chain.sum(axis=1), rows.mu)) / 2
    return rows.mu @ np.linalg.matrix_power(lazy, 2**22) @ paid


@pytest.mark.parametrize("kind", KINDS)
def test_the_best_average_reward(kind):
    for seed in range(6):
        rows = random_rows(kind, seed)
        criterion = Average()
        vertex = criterion.solve(rows, None)
        best, _ = dual_optimum(rows, 1)
        assert criterion.objective(rows, vertex) == pytest.approx(best, abs=1e-4)
        assert true_means(rows, 1, np.eye(A)[vertex.actions])[0] == pytest.approx(best, abs=1e-6)
        assert rows.mu @ vertex.values == pytest.approx(0, abs=1e-4)


def test_a_named_solver_finds_the_same_basis():
    rows = random_rows("periodic", 0)
    named = Average().solve(rows, None, "CLARABEL")
    assert np.array_equal(named.actions, Average().solve(rows, None).actions)


def test_rows_that_last_several_steps_count_their_time():
    rows = replace(random_rows("dense", 0), durations=np.arange(1.0, S + 1))
    y = cvxpy.Variable(S * A, nonneg=True)
    net = np.repeat(np.eye(S), A, axis=0) - rows.successors.toarray()
    flow = [net.T @ y == 0, rows.durations.repeat(A) @ y == 1]
    best = cvxpy.Problem(cvxpy.Maximize(rows.rewards.ravel() @ y), flow).solve(solver="HIGHS")
    assert Average().objective(rows, Average().solve(rows, None)) == pytest.approx(best, abs=1e-4)


def test_a_long_ring():
    """Its period is 2,000, and only a lap pays."""
    size = 2_000
    ahead = np.column_stack([np.arange(size), (np.arange(size) + 1) % size]).ravel()
    successors = sparse.csr_array((np.ones(2 * size), (np.arange(2 * size), ahead)))
    paid = np.zeros((size, 2)) + np.array([0.4, 0])
    paid[0, 1] = size / 2
    rows = Known(paid, successors, paid, np.ones(size), np.eye(size)[0], costs=paid[..., None])
    assert Average().solve(rows, None).actions.all()


@pytest.mark.parametrize("costs", [1, 2])
@pytest.mark.parametrize(("kind", "gamma"), [(k, g) for k in KINDS for g in (0.9, 1)])
def test_the_best_within_limits_and_its_prices(kind, gamma, costs):
    rows = random_rows(kind, 10 + costs, costs)
    criterion = Average() if gamma == 1 else Discounted(gamma)

    def best(prices):
        priced = replace(rows, rewards=rows.rewards - rows.costs @ prices)
        return np.eye(A)[criterion.optimise(priced, None).actions]

    def mean(columns, shares):
        return true_means(rows, gamma, np.tensordot(shares, columns, 1))

    free = mean([best(np.zeros(costs))], [1])[1:]
    cheap = mean([best(np.full(costs, 1e3))], [1])[1:]
    limits = 0.45 * free + 0.55 * cheap
    mixture = Frontier(best, mean, np.full(costs, 1e5), 1e-6).solve(limits, 40, 24)
    optimum, prices = dual_optimum(rows, gamma, limits)
    reached = mean(mixture.columns, mixture.shares)
    assert reached[0] == pytest.approx(optimum, abs=1e-3)
    assert (reached[1:] <= limits + 1e-4).all()
    np.testing.assert_allclose(mixture.prices, prices, rtol=1e-2, atol=1e-6)
    chances = np.tensordot(mixture.shares, mixture.columns, 1)
    # At the price that ties two classes, all states that choose between them turn at once.
    turning = 3 if kind == "classes" else 0
    assert np.count_nonzero(chances) <= S + costs + turning
