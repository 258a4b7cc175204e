"""CPU time from arrays to optimal values, beside each peer's fastest method."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.arrays.problems import ACTIONS, OUTCOMES, PROBLEMS
from benchmarks.harness.records import Record
from benchmarks.speed.tools import best_times, isolated, require_same, stop_after, timed
from lp_resolve_agent import Agent
from lp_resolve_agent.candidates.arrays.mdp import TOLERANCE

PATIENCE = 2  # times our time: a peer that needs more is stopped

QUANTECON: dict[str, dict[str, Any]] = {
    **{f"mpi, k = {k}": {"method": "mpi", "k": k} for k in (5, 10, 20, 50, 200)},
    "pi": {"method": "pi"},
    "vi": {"method": "vi"},
}
MDPSOLVER: dict[str, dict[str, Any]] = {
    **{f"mpi, k = {k}": {"algorithm": "mpi", "parIterLim": k} for k in (5, 20, 100)},
    "mpi, Gauss–Seidel": {"algorithm": "mpi", "update": "gs"},
    "pi": {"algorithm": "pi"},
    "vi": {"algorithm": "vi"},
}


def measure(problem: str, states: int, gamma: float, earlier: Sequence[Record] = ()) -> Record:
    """Our seconds, those that the duals add, and each peer's.

    At a million states, a peer tries only the methods that won in ``earlier`` runs of the problem.
    """
    import mdpsolver
    from quantecon.markov import DiscreteDP

    moves, rewards = PROBLEMS[problem](states)
    ours = partial(Agent.from_arrays, moves, rewards, order="state-first", gamma=gamma)
    assert Agent.from_arrays(*PROBLEMS[problem](500), order="state-first").solution  # imports
    seconds, agent = timed(ours)
    duals, values = timed(lambda: agent.solution.weights)
    epsilon = 2 * TOLERANCE * np.abs(values).max()  # the peers' values are within half of it
    pairs = np.divmod(np.arange(rewards.size), ACTIONS)

    def tried(peer: str, methods: dict[str, Any]) -> dict[str, Any]:
        won = [x for x in earlier if x["problem"] == problem and x[peer][0] and states >= 10**6]
        names = {x[peer][0] for x in [x for x in won if x["gamma"] == gamma] or won}
        return {name: method for name, method in methods.items() if name in names} or methods

    def quantecon(max_iter: int = 10**7, **method: Any) -> Any:
        model = DiscreteDP(rewards.ravel(), moves, gamma, *pairs)
        return model.solve(epsilon=epsilon, max_iter=max_iter, **method).v

    def compiled(**method: Any) -> Any:
        solver.solve(tolerance=epsilon, parallel=False, **method)
        return solver

    quantecon(1, method="mpi", k=1), quantecon(1, method="vi")  # compiles its Numba code
    name, least = _fastest(quantecon, tried("quantecon", QUANTECON), seconds, values)
    works = [ours, partial(quantecon, **QUANTECON[name])] if name else [ours]
    seconds, *theirs = best_times(*works, repeats=int(np.clip(1 / seconds, 1, 25)))
    found = {"ours": seconds, "duals": duals, "quantecon": [name, min([least, *theirs])]}

    shape, solver = (states, ACTIONS, OUTCOMES), mdpsolver.model()
    solver.mdp(
        discount=gamma,
        rewards=rewards.tolist(),
        tranMatProbs=moves.data.reshape(shape).tolist(),
        tranMatColumns=moves.indices.reshape(shape).tolist(),
    )
    name, least = _fastest(compiled, tried("mdpsolver", MDPSOLVER), seconds, values)
    if name:  # once more, with no pages to copy
        least = min(least, timed(partial(compiled, **MDPSOLVER[name]))[0])
    return found | {"mdpsolver": [name, least]}


def _fastest(
    solve: Callable[..., Any], methods: dict[str, Any], ours: float, values: Any
) -> Sequence[Any]:
    """The best method and its seconds; with no name, the seconds within which none ended."""

    def attempt(method: dict[str, Any], limit: float) -> float:
        stop_after(limit + 0.02)  # a forked process first has pages to copy
        began = time.thread_time()  # while a timer runs, the process's clock is coarse
        found = solve(**method)
        seconds = time.thread_time() - began
        stop_after(0)
        found = found if isinstance(found, np.ndarray) else found.getValueVector()
        require_same("The values", values, found, 1e-8)
        return seconds

    best, least = "", PATIENCE * ours + 0.1
    for name, method in methods.items():
        runs = [
            isolated(attempt, method, least, start="fork") for _ in range(1 + 4 * (ours < 0.02))
        ]
        if (seconds := min(run or math.inf for run in runs)) < least:
            best, least = name, seconds
    return best, least
