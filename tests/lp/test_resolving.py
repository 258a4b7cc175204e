"""Resolving, against rounds worked out on paper and against the algorithm as it is printed."""

import cvxpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from lp_resolve_agent.lp import project_l1, resolve
from tests.lp.programs import as_printed


def replay(samples, rewards, form=np.asarray):
    """A source that hands out the rounds [N, J, I] and [N, J] in order."""
    samples = np.asarray(samples, float)
    rewards = np.asarray(rewards, float)
    done = 0

    def draw(rounds):
        nonlocal done
        part = slice(done, done + rounds)
        done += rounds
        return form(samples[part].reshape(-1, samples.shape[2])), rewards[part].ravel()

    return draw


@pytest.mark.parametrize(
    ("rewards", "radius", "mean"),
    [
        # left = 6, w = 6/3/1 = 2;  left = 2, w = 2/2/1.5 = 2/3;  left = 0, w = 0
        ([2, 2, 2, 2], 10, (2 + 2 / 3 + 0) / 3),
        # left = 6, 2 is cut to 1;  left = 4, 4/3 is cut to 1;  left = 1, w = 1/1/2
        ([2, 2, 2, 2], 1, (1 + 1 + 1 / 2) / 3),
        # w = 2/1;  owed = 4 − 4, w = (3 + 0)/1.5;  owed = 0 + 3 − 6, w = (3 − 3)/2
        ([2, 4, 3, 9], 10, (2 + 2 + 0) / 3),
    ],
)
def test_three_rounds_worked_out_on_paper(rewards, radius, mean):
    draw = replay(np.reshape([1, 2, 3, 7], (4, 1, 1)), np.reshape(rewards, (4, 1)))
    assert resolve(draw, 3, radius) == pytest.approx([mean])


@pytest.mark.parametrize(
    ("shape", "form", "rounds"),
    [
        ((3, 3), np.asarray, 40),
        ((4, 2), np.asarray, 40),
        ((2, 4), sparse.csr_array, 40),
        ((70, 70), np.asarray, 120),  # more than one block
        ((70, 70), sparse.csr_array, 10),
        ((68, 70), sparse.csr_array, 4),
    ],
)
def test_it_is_the_printed_algorithm(shape, form, rounds):
    rng = np.random.default_rng(0)
    samples = np.eye(*shape) + rng.normal(size=(rounds + 1, *shape)) / shape[1]
    known = rng.normal(size=shape[0])
    radius = 1.1 * np.abs(known).sum()
    weights = resolve(replay(samples, np.tile(known, (rounds + 1, 1)), form), rounds, radius)
    np.testing.assert_allclose(weights, as_printed(samples, known, radius), atol=1e-8)


@pytest.mark.parametrize(("size", "form"), [(2, np.asarray), (70, sparse.csr_array)])
def test_a_singular_history_gives_the_least_norm_answer(size, form):
    draw = replay(np.ones((4, size, size)), np.full((4, size), size), form)
    np.testing.assert_allclose(resolve(draw, 3, 1000), 1)


def test_a_source_that_runs_out_gives_the_mean_so_far():
    samples = np.reshape([1, 2, 3], (3, 1, 1))
    rewards = np.full((3, 1), 2)
    assert resolve(replay(samples, rewards), 3, 10) == pytest.approx([(2 + 2 / 3) / 2])
    assert resolve(replay(samples[:1], rewards[:1]), 3, 10) == pytest.approx([2])


def test_a_history_counts_as_that_many_samples():
    # w = 2/1;  Â = (3·1 + 5)/4 = 2 and owed = 2 − 10, so w = (2 − 8)/2
    draw = replay(np.reshape([5, 1], (2, 1, 1)), np.full((2, 1), 2))
    assert resolve(draw, 2, 10, ([[1]], [2], 3)) == pytest.approx([(2 - 3) / 2])


def test_the_mean_of_runs_has_error_near_one_over_n_and_one_run_does_not():
    """Two states under one policy, with one-hot features."""
    rng = np.random.default_rng(0)
    gamma = 0.7
    rewards = np.array([1.0, 0.0])
    chain = np.array([[0.6, 0.4], [0.3, 0.7]])
    inverse = np.linalg.inv(np.eye(2) - gamma * chain)
    truth = inverse @ rewards
    sizes = [8, 32, 128]
    errors_of_mean = []
    errors_of_one_run = []
    for rounds in sizes:
        errors = []
        noise = []
        for _ in range(400):
            reached = (rng.random((rounds + 1, 2)) < chain[:, 1]).astype(int)
            samples = np.eye(2) - gamma * np.eye(2)[reached]
            draw = replay(samples, np.tile(rewards, (rounds + 1, 1)))
            errors.append(resolve(draw, rounds, 2 * truth.sum()) - truth)
            # This term has mean zero. Without it, far fewer runs show the mean.
            noise.append(inverse @ (rewards - samples[1:] @ truth).mean(axis=0))
        errors_of_mean.append(np.linalg.norm(np.mean(errors, axis=0) - np.mean(noise, axis=0)))
        errors_of_one_run.append(np.linalg.norm(errors, axis=1).mean())
    assert np.polyfit(np.log(sizes), np.log(errors_of_mean), 1)[0] == pytest.approx(-1, abs=0.25)
    assert np.polyfit(np.log(sizes), np.log(errors_of_one_run), 1)[0] == pytest.approx(
        -0.5, abs=0.15
    )


@settings(max_examples=15)
@given(st.integers(0, 1000), st.floats(0, 8))
def test_the_projection_is_the_nearest_point_of_the_ball(seed, radius):
    point = np.random.default_rng(seed).normal(size=6)
    nearest = cvxpy.Variable(6)
    distance = cvxpy.Minimize(cvxpy.sum_squares(nearest - point))
    cvxpy.Problem(distance, [cvxpy.norm1(nearest) <= radius]).solve("CLARABEL")
    np.testing.assert_allclose(project_l1(point, radius), nearest.value, atol=1e-3)


@pytest.mark.parametrize(
    ("draw", "rounds", "radius", "message"),
    [
        (None, 0, 1, "rounds ≥ 1"),
        (None, 2.5, 1, "rounds ≥ 1"),
        (None, 1, np.nan, "radius ≥ 0"),
        (lambda n: (np.ones((0, 2)), np.ones(0)), 2, 1, "no first sample"),
        (lambda n: (np.eye(2), np.ones(2 * n)), 2, 1, "whole rounds"),
        (lambda n: (np.full((n, 1), np.nan), np.ones(n)), 2, 1, "NaN"),
    ],
)
def test_bad_input_is_refused(draw, rounds, radius, message):
    with pytest.raises(ValueError, match=message):
        resolve(draw, rounds, radius)
