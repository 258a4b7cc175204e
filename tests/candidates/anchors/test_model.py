"""The estimates behind the rows, against the formulas that made the steps."""

import numpy as np
import pytest

from lp_resolve_agent.candidates.anchors.model.gaussian_process import GaussianProcess, Means
from lp_resolve_agent.candidates.anchors.model.manifold import Manifold
from lp_resolve_agent.candidates.anchors.model.shaping import fit_potential
from lp_resolve_agent.candidates.anchors.model.step_model import StepModel
from lp_resolve_agent.candidates.anchors.settings import ModelSettings
from lp_resolve_agent.features._embedding import Embedding
from tests.toys import steps_of, task_of

GAMMA = 0.9
POINTS = np.random.default_rng(1).uniform(-1.5, 1.5, (200, 2))


def swing(points, actions):
    place, speed = points.T
    return points + 0.1 * np.column_stack([speed, actions - 1 - np.sin(2 * place)])


def model_of(step, count=3000):
    """A model of random steps. ``step(points, actions, rng)`` gives successors, rewards, ends."""
    rng = np.random.default_rng(0)
    points = rng.uniform(-2, 2, (count, 2))
    actions = rng.integers(3, size=count)
    reached, rewards, ended = step(points, actions, rng)
    rewards = np.broadcast_to(rewards, count)
    ended = np.broadcast_to(ended, count)
    steps = steps_of(points, actions, rewards, reached, ended, np.zeros(count, dtype=bool))
    task = task_of(np.full(2, -9.0), np.full(2, 9.0), 3, GAMMA)
    embedding = Embedding(np.zeros(2), np.zeros(2), np.eye(2), np.eye(2))
    return StepModel(task, embedding, steps, None, 0.03, ModelSettings(), rng)


def test_every_action_is_estimated_where_it_was_not_taken():
    model = model_of(lambda at, a, _: (swing(at, a), np.cos(at[:, 0]) - 0.1 * a, False))
    step = model.predict(POINTS)
    for action in range(3):
        np.testing.assert_allclose(POINTS + step.moves[:, action], swing(POINTS, action), atol=3e-3)
        rewards = np.cos(POINTS[:, 0]) - 0.1 * action
        np.testing.assert_allclose(step.rewards[:, action], rewards, atol=0.01)


def test_noise_becomes_the_departures_and_is_averaged_out_of_the_mean():
    model = model_of(
        lambda at, a, rng: (swing(at, a) + rng.normal(0, [0.3, 0], at.shape), 0.0, False)
    )
    step = model.predict(POINTS)
    departures = model.noise.departures
    variances = step.noise @ departures**2 - (step.noise @ departures) ** 2
    assert np.sqrt(variances.mean(axis=(0, 1))) == pytest.approx([0.3, 0], abs=0.03)
    assert np.abs(POINTS + step.moves[:, 0] - swing(POINTS, 0)).mean() < 0.02


def test_good_and_bad_endings_keep_their_own_rewards_whatever_is_shown_after_them():
    def step(at, actions, _):
        reached = swing(at, actions)
        ended = np.abs(reached[:, 0]) > 1
        return np.where(ended[:, None], 99.0, reached), ended * np.sign(reached[:, 0]) * 10, ended

    predicted = model_of(step).predict(POINTS)
    _, rewards, ended = step(POINTS, 1, None)
    assert np.abs(predicted.termination[:, 1] - ended).mean() < 0.02
    assert np.abs(predicted.final_rewards[:, 1] - rewards).mean() < 0.2


def test_an_action_that_ends_the_episode_does_not_taint_the_others():
    step = model_of(lambda at, a, _: (swing(at, a), -1.0, a == 2)).predict(POINTS)
    np.testing.assert_allclose(step.termination, np.tile([0, 0, 1], (len(POINTS), 1)), atol=0.01)


def test_a_sparse_reward_does_not_leak_far():
    step = model_of(lambda at, a, _: (swing(at, a), 1.0 * (at[:, 0] > 1), False)).predict(POINTS)
    assert np.abs(step.rewards[POINTS[:, 0] < 0.6]).max() < 0.01
    assert step.rewards[POINTS[:, 0] > 1.4].min() > 0.99


def test_a_potential_is_found_only_where_there_is_one():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(3000, 3))
    moves = rng.normal(0, 0.1, (3000, 3))
    codes = rng.choice([-1.0, 1.0], (3000, 1))

    def true(at):
        return -100 * np.hypot(at[:, 0], at[:, 1]) - 50 * np.abs(at[:, 2])

    rewards = true(points + moves) - true(points) - 0.3 * codes[:, 0]
    potential = fit_potential(points, moves, codes, rewards, rng)
    assert np.std(potential(points) - true(points)) < 0.01 * np.std(true(points))
    assert fit_potential(points, moves, codes, true(points), rng) is None
    assert fit_potential(points, moves, codes, np.ones(3000), rng) is None


def test_a_scaled_cosine_and_sine_move_as_one_angle():
    rng = np.random.default_rng(0)

    def at(angles):
        return np.column_stack([3 + 2 * np.cos(angles), rng.normal(size=500), np.sin(angles) / 2])

    angles = rng.uniform(0, 7, 500)
    free = np.full(3, np.inf)
    before = at(angles)
    after = at(angles + 2)
    manifold = Manifold(before, after, -free, free)
    moves = manifold.between(before, after)
    assert manifold.dimension == 2 and np.ptp(moves[:, [0, 2]], axis=0).max() < 1e-6
    np.testing.assert_allclose(manifold.advance(before, moves), after, atol=1e-6)


def test_levels_and_walls_are_found():
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.integers(9, size=300) / 4, rng.normal(size=300).clip(min=-1)])
    manifold = Manifold(points, points, np.full(2, -np.inf), np.full(2, np.inf))
    reached = manifold.advance(np.array([[0.3, 0.0], [0.3, 0.0]]), np.array([[0, -9.0], [0, 9]]))
    assert manifold.snap(reached).tolist() == [[0.25, -1], [0.25, 9]]


def test_a_process_is_the_exact_posterior_of_its_own_kernel():
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-2, 2, (140, 3))
    targets = np.sin(2 * inputs[:, 0]) + inputs[:, 2] + rng.normal(0, 0.05, 140)
    seen = inputs[:120]
    new = inputs[120:]
    y = targets[:120]
    process = GaussianProcess(seen[:, :2], seen[:, 2:], y, None, False, ModelSettings())
    lengths, (signal, linear, products, noise) = np.split(np.exp(process.hyperparameters), [3])

    def kernel(a, b):
        curved = signal * np.exp(-(((a[:, None] - b) / lengths) ** 2).sum(axis=2) / 2)
        mixed = (a[:, :2] @ b[:, :2].T) * np.outer(a[:, 2], b[:, 2])
        return curved + linear * (1 + a @ b.T) + products * mixed

    gram = kernel(seen, seen) + noise * np.eye(120)
    exact = y.mean() + kernel(new, seen) @ np.linalg.solve(gram, y - y.mean())
    np.testing.assert_allclose(Means([process], 3)(new[:, :2], new[:, 2:])[:, 0], exact, atol=0.01)
    np.testing.assert_allclose(process.across(new[:, :2], new[:, 2:]).diagonal(), exact, atol=0.01)
    assert lengths[1] > 5 * lengths[0]  # the second input does not matter
    assert np.sqrt(noise) * y.std() == pytest.approx(0.05, rel=0.3)
    near = process.deviation(new[:, :2], new[:, 2:]).mean()
    far = process.deviation(new[:, :2] + 9, new[:, 2:]).mean()
    assert far > 10 * near


def test_a_sharp_target_under_long_lengths_is_not_lost_to_rounding():
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.integers(5, size=900) / 4, rng.random(900)])
    actions = rng.integers(3, size=900)
    codes = np.column_stack([np.arange(3) - 1, np.eye(3)])
    cash = -points[:, 1] * np.clip((actions - 1) / 4, -points[:, 0], 1 - points[:, 0])
    start = np.array([-1.3, 3, 4, -0.5, 4, 4, 3, -1.2, -1.8, -11.5])
    points = 3.2 * points - 1.6
    frozen = ModelSettings(cold_iterations=1, warm_iterations=1)
    process = GaussianProcess(points, codes[actions], cash, start, False, frozen)
    across = process.across(points, codes)[np.arange(900), actions]
    for means in (across, Means([process], 6)(points, codes[actions])[:, 0]):
        assert np.std(means - cash) < 0.01 * cash.std()
