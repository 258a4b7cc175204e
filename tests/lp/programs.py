"""LPs with true kernels, and plain algorithms to judge answers by."""

import functools
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.tasks.exact import ExactModel
from benchmarks.tasks.true_lp import car, true_program
from lp_resolve_agent.lp import project_l1

CAR = "lp_resolve/NoisyMountainCar-v0"


@functools.cache
def car_program(gamma=0.95):
    return replace(car(), gamma=gamma).program


def random_model(seed, states=12, actions=3):
    rng = np.random.default_rng(seed)
    transitions = sparse.csr_array(rng.dirichlet(np.full(states, 0.3), states * actions))
    start = np.full(states, 1 / states)
    rewards = rng.normal(size=(states, actions))
    return ExactModel(np.arange(states), start, rewards, transitions, None)


def random_program(seed, states=40, weights=5):
    """An LP with a constant feature and every row, which makes it feasible and bounded."""
    features = np.random.default_rng([seed, 1]).normal(size=(states, weights))
    features[:, 0] = 1
    return true_program(random_model(seed, states), features, 0.9)


def by_scipy(program):
    rows = np.isfinite(program.rewards)
    limits = -program.matrix[rows], -program.rewards[rows]
    return linprog(program.objective, *limits, bounds=(None, None))


def as_printed(samples, known, radius):
    """Published resolving on samples [N + 1, J, I], with rewards [J] that are known."""
    rounds = len(samples) - 1
    remaining = rounds * known
    iterates = []
    for n in range(1, rounds + 1):
        point = np.linalg.pinv(samples[:n].mean(axis=0)) @ remaining / (rounds - n + 1)
        iterates.append(project_l1(point, radius))
        remaining = remaining - samples[n] @ iterates[-1]
    return np.mean(iterates, axis=0)
