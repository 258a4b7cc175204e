"""LPs with true kernels, and plain algorithms to judge answers by."""

import functools

import gymnasium
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import lp_resolve_envs  # noqa: F401
from lp_resolve_agent.features import RBF
from lp_resolve_agent.lp import Program, project_l1
from tests.exact import FiniteMDP

CAR = "lp_resolve/NoisyMountainCar-v0"


def true_program(model, features, gamma, mu=None):
    """The LP with every row of an MDP, for features [S, d]. By default μ is uniform."""
    states, actions = model.rewards.shape
    if mu is None:
        mu = np.full(states, 1 / states)
    here = features[np.arange(states).repeat(actions)]
    there = model.transitions @ features
    return Program(features.T @ mu, here - gamma * there, model.rewards.ravel())


@functools.cache
def car_program(gamma=0.95):
    """The published LP of the noisy car, with 12,000 rows and 25 weights."""
    model = FiniteMDP.of_bundled(gymnasium.make(CAR, radius=40))
    points = model.observations
    features = RBF(centers=5, width=0.2).fit(points.min(axis=0), points.max(axis=0))
    return true_program(model, features(points), gamma)


def random_model(seed, states=12, actions=3):
    rng = np.random.default_rng(seed)
    transitions = sparse.csr_array(rng.dirichlet(np.full(states, 0.3), states * actions))
    start = np.full(states, 1 / states)
    rewards = rng.normal(size=(states, actions))
    return FiniteMDP(np.arange(states), start, rewards, transitions)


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
