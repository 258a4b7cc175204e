import numpy as np
import pytest

from lp_resolve_agent.features import find_cycles, survey_steps
from lp_resolve_agent.features._embedding import MAX_AXES, Embedding
from lp_resolve_agent.features._periods import find_angles
from lp_resolve_agent.features._relevance import find_relevant


def test_an_embedding_removes_units_and_constants_and_can_be_inverted():
    plain = np.random.default_rng(0).normal(size=(500, 3))
    observations = np.column_stack([(plain + 5) * [1e6, 1, 1e-6], np.full(500, 0.1)])
    embedding = Embedding.standardising(observations, np.zeros(4), np.ones(4))
    points = embedding(observations)
    np.testing.assert_allclose(points, (plain - plain.mean(0)) / plain.std(0), atol=1e-9)
    np.testing.assert_allclose(embedding.invert(points), observations, rtol=1e-9)


def test_the_ends_of_an_angle_meet():
    angles = np.linspace(-np.pi, np.pi, 100)[:, None]
    embedding = Embedding.standardising(angles, np.ones(1), np.ones(2))
    points = embedding(angles)
    np.testing.assert_allclose(points[0], points[-1], atol=1e-9)
    np.testing.assert_allclose(embedding.invert(points)[1:-1], angles[1:-1], atol=1e-9)


def test_many_coordinates_are_cut_to_their_principal_directions():
    rng = np.random.default_rng(0)
    observations = rng.normal(size=(300, 3)) @ rng.normal(size=(3, 100))
    embedding = Embedding.standardising(observations, np.zeros(100), np.ones(100))
    assert embedding.matrix.shape == (100, 3)
    wide = Embedding.standardising(rng.normal(size=(300, 100)), np.zeros(100), np.ones(100))
    assert wide.matrix.shape == (100, MAX_AXES)
    np.testing.assert_allclose(embedding.invert(embedding(observations)), observations, atol=1e-8)


def test_only_a_coordinate_that_wraps_is_an_angle():
    rng = np.random.default_rng(0)
    turning = np.cumsum(rng.normal(3, 5, 2001)) % 360
    switch = np.cumsum(rng.random(2001) < 0.05) % 2
    path = np.column_stack([turning, np.cos(np.radians(turning)), rng.random(2001), switch])
    frequencies = find_angles(path[:-1], path[1:])
    assert frequencies == pytest.approx([2 * np.pi / 360, 0, 0, 0], rel=0.01)


def test_relevance_follows_links_from_actions_and_to_rewards():
    rng = np.random.default_rng(0)
    before = rng.normal(size=(2000, 6))
    push = rng.choice([-1.0, 1.0], (2000, 1))
    speed, place, price, _, drift, goal = before.T
    after = np.column_stack(
        [
            speed + 0.1 * push[:, 0],
            place + 0.1 * speed,
            rng.normal(size=2000),
            rng.normal(size=2000),
            drift + rng.normal(0, 0.1, 2000),
            goal,
        ]
    )
    relevant = find_relevant(before, after, push, price[:, None] ** 2)
    assert relevant.tolist() == [True, True, True, False, False, True]
    assert find_relevant(before[:40], after[:40], push[:40], price[:40, None]).all()


def test_a_count_that_starts_again_is_a_cycle():
    time = np.arange(100.0)
    seen = np.column_stack([time % 24, time % 12 / 12, time, time % 2, np.sin(time), time // 30])
    frequencies = find_cycles(seen[:-1], seen[1:])
    np.testing.assert_allclose(frequencies, [2 * np.pi / 24, 2 * np.pi, 0, 0, 0, 0])


def test_a_penalty_does_not_hide_what_the_other_rewards_depend_on():
    rng = np.random.default_rng(0)
    start = rng.uniform(-1, 1, (3000, 3))
    codes = rng.uniform(-1, 1, (3000, 1))
    end = rng.uniform(-1, 1, start.shape)
    ended = rng.random(3000) < 0.05
    end[:, 0] = start[:, 0] + codes[:, 0]
    rewards = np.where(ended, -100, -((start[:, 0] - start[:, 1]) ** 2))
    relevant = survey_steps(start, end, codes, rewards[:, None], ended)[1]
    assert relevant.tolist() == [True, True, False]
    drowned = survey_steps(start, end, codes, rewards[:, None], np.zeros(3000, bool))[1]
    assert not drowned[1]
