"""The speed of the LP solvers."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import gymnasium
import numpy as np
from lp_resolve_envs import GridlessMountainCarEnv
from scipy import sparse

from benchmarks._exact import ExactModel
from benchmarks._records import Record
from benchmarks._speed_tools import (
    GIGABYTE,
    best_times,
    compare,
    isolated,
    peak_memory,
    require_same,
    stop_after,
    timed,
)
from lp_resolve_agent import lp
from lp_resolve_agent.features import Fourier, Lattice

GAMMA = 0.99
LOW, HIGH, ACTIONS = np.array([-1.2, -0.07]), np.array([0.6, 0.07]), 5
STATES, TOLERANCE = 100_000, 1e-6
PATIENCE = 20  # a direct solve is stopped at this multiple of our time


def _drive(states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Next states, rewards and chances of going on, for every action of the car in each state."""
    actions = np.tile(np.arange(ACTIONS), len(states))
    following, _, rewards, terminated = GridlessMountainCarEnv().step_batch(
        states.repeat(ACTIONS, axis=0), actions, np.random.default_rng(0)
    )
    return following, rewards, 1.0 - terminated


def anchors() -> Iterator[Record]:
    """Block pivoting against cvxpy's default solver, for the car on a 100 × 100 lattice."""
    import cvxpy

    features = Lattice(points=100).fit(LOW, HIGH)
    points = np.stack(np.meshgrid(*np.linspace(LOW, HIGH, 100).T, indexing="ij"), -1).reshape(-1, 2)
    following, rewards, alive = _drive(points)
    successors = sparse.csr_array(sparse.diags_array(alive) @ features(following))
    matrix = features(points.repeat(ACTIONS, axis=0)) - GAMMA * successors

    pivot = partial(lp.solve_interpolating, successors, rewards.reshape(-1, ACTIONS), GAMMA)
    (ours,) = best_times(pivot)
    values = cvxpy.Variable(len(points))
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.mean(values)), [matrix @ values >= rewards])
    theirs, optimum = timed(problem.solve)
    require_same("The optima", pivot().values.mean(), optimum, 1e-5)
    against = f"cvxpy with {problem.solver_stats.solver_name}"
    yield compare("LP of 10,000 anchors", ours, against, theirs, faster=50)


def sparse_mdp() -> Iterator[Record]:
    """Block pivoting against QuantEcon, on an MDP that mixes fast and on one that does not."""
    rng = np.random.default_rng(0)
    rows, outcomes = STATES * ACTIONS, 5
    entries = (
        rng.dirichlet(np.ones(outcomes), rows).ravel(),
        (np.arange(rows).repeat(outcomes), rng.integers(STATES, size=rows * outcomes)),
    )
    yield _against_quantecon("random", sparse.csr_array(entries), rng.random((STATES, ACTIONS)))

    car = gymnasium.make("lp_resolve/NoisyMountainCar-v0", positions=250, velocities=400, radius=2)
    model = ExactModel.of(car)  # QuantEcon has no termination, so both get an absorbing state
    ending = sparse.csr_array(np.maximum(1 - model.transitions.sum(axis=1), 0)[:, None].round(12))
    blocks = [[model.transitions, ending], [None, sparse.csr_array(np.ones((ACTIONS, 1)))]]
    rewards = np.vstack([model.rewards, np.zeros(ACTIONS)])
    yield _against_quantecon("noisy car", sparse.block_array(blocks, format="csr"), rewards)


def _against_quantecon(name: str, transitions: sparse.csr_array, rewards: np.ndarray) -> Record:
    from quantecon.markov import DiscreteDP

    pivot = partial(lp.solve_interpolating, transitions, rewards, GAMMA, tolerance=TOLERANCE)
    values = pivot().values
    pairs = np.divmod(np.arange(rewards.size), ACTIONS)
    problem = DiscreteDP(rewards.ravel(), sparse.csr_matrix(transitions), GAMMA, *pairs)
    epsilon = 2 * TOLERANCE * np.abs(values).max()  # its values are within epsilon / 2
    solve = partial(problem.solve, epsilon=epsilon, max_iter=100_000)
    problem.solve("mpi", max_iter=1)  # compiles its Numba code
    # Value iteration is the case k = 0 with a weaker stopping rule, and policy iteration
    # factorises a matrix that fills in, so modified policy iteration is its best method.
    trials = {k: timed(partial(solve, "mpi", k=k))[0] for k in (0, 2, 5, 10, 20, 50)}
    sweeps = min(trials, key=trials.__getitem__)
    require_same("The values", values, solve("mpi", k=sweeps).v, 2 * TOLERANCE)
    ours, theirs = best_times(pivot, partial(solve, "mpi", k=sweeps), repeats=3)
    against = f"QuantEcon, modified policy iteration, k = {sweeps}"
    return compare(f"MDP of 100,000 states, {name}", ours, against, theirs, at_most=1)


def many_rows(rows: int) -> Iterator[Record]:
    """Adding violated rows against a direct solve, for the car with 100 Fourier features."""
    ours, objective, memory = isolated(_solve_rows, rows, None)
    limit = max(PATIENCE * ours, 30)
    direct = isolated(_solve_rows, rows, limit)
    if direct:
        require_same("The optima", objective, direct[1], 1e-5)
    what, theirs = f"LP of {rows:,} rows × 100 features", direct[0] if direct else limit
    yield compare(what, ours, "HiGHS given all rows", theirs, faster=5, bound=not direct)
    yield compare(f"{what}, peak memory", memory, "the limit", 2 * GIGABYTE, at_most=1, unit="B")


def _solve_rows(rows: int, direct_limit: float | None) -> tuple[float, float, float]:
    """CPU seconds, optimum and peak memory, the matrix included."""
    features = Fourier(order=9).fit(LOW, HIGH)
    states = np.random.default_rng(0).uniform(LOW, HIGH, (rows // ACTIONS, 2))
    following, rewards, alive = _drive(states)
    matrix, objective = np.empty((rows, 100)), np.zeros(100)
    for block in np.array_split(np.arange(rows), 100):
        here = features(states[block // ACTIONS])
        matrix[block] = here - GAMMA * alive[block, None] * features(following[block])
        objective += here.sum(axis=0) / rows
    if direct_limit:
        stop_after(direct_limit)
    program = lp.Program(objective, matrix, rewards)
    seconds, optimum = timed(lambda: lp.solve(program, direct=bool(direct_limit)))
    return seconds, optimum.objective, peak_memory()
