"""Steps are joined into episodes, however those are interleaved."""

from dataclasses import replace

import numpy as np
import pytest
from gymnasium.spaces import Discrete

from lp_resolve_agent.base import NO_STEP, UNKNOWN_AGE, Linker, Store
from tests.toys import steps_of, task_of


def moves(*rows, episodes=None):
    """Steps from rows of a state, the next state, and "first", "last" or nothing."""
    here, there, marks = zip(*rows, strict=True)
    marks = np.array(marks)
    steps = steps_of(
        np.array(here, float)[:, None],
        np.zeros(len(rows), int),
        np.zeros(len(rows)),
        np.array(there, float)[:, None],
        marks == "last",
        marks == "first",
    )
    return replace(steps, episodes=None if episodes is None else np.array(episodes))


def test_numbers_tell_apart_episodes_that_meet_at_a_state():
    rows = (0, 1, "first"), (5, 1, "first"), (1, 2, ""), (1, 3, ""), (2, 4, "")
    links = Linker().link(moves(*rows, episodes=[7, 8, 8, 7, 8]))
    assert links.previous.tolist() == [NO_STEP, NO_STEP, 1, 0, 2]
    assert links.ages.tolist() == [0, 0, 1, 1, 2]
    assert links.following.tolist() == [3, 2, 4, NO_STEP, NO_STEP]


def test_lanes_without_numbers_keep_their_ages_at_one_and_the_same_state():
    rows = [(0, 0, "first")] * 2 + [(0, 0, "")] * 4
    assert Linker().link(moves(*rows)).ages.tolist() == [0, 0, 1, 1, 2, 2]


def test_nothing_goes_on_from_an_ending_and_a_reset_has_no_predecessor():
    links = Linker().link(moves((0, 1, "last"), (1, 2, ""), (2, 3, "first"), (3, 4, "")))
    assert links.previous.tolist() == [NO_STEP, NO_STEP, NO_STEP, 2]
    assert links.ages.tolist() == [UNKNOWN_AGE, UNKNOWN_AGE, 0, 1]


def test_an_episode_that_loses_its_number_keeps_its_age():
    linker = Linker()
    linker.link(moves((0, 1, "first"), (1, 2, ""), episodes=[0, 0]))
    assert linker.link(moves((2, 3, ""), (3, 4, ""), episodes=[-1, -1])).ages.tolist() == [2, 3]


def test_links_among_some_steps_count_by_their_places():
    links = Linker().link(moves((0, 1, "first"), (1, 2, ""), (2, 3, ""), (3, 4, "")))
    subset = links.among(np.array([0, 2, 3]))
    assert subset.previous.tolist() == [NO_STEP, NO_STEP, 1]
    assert subset.ages.tolist() == [0, 2, 3]


@pytest.mark.parametrize("reloaded", [False, True])
def test_the_store_links_its_batches_as_if_they_were_one(reloaded):
    task = task_of([0], [9], Discrete(2), 0.9)
    store = Store(task)
    store.add(moves((0, 1, "first"), (5, 1, "first"), episodes=[7, 8]))
    assert store.links().ages.tolist() == [0, 0]
    store.add(moves((1, 2, ""), (1, 3, ""), episodes=[8, 7]))
    if reloaded:
        saved = store.save()
        store = Store(task)
        store.restore(saved)
    assert store.links().previous.tolist() == [NO_STEP, NO_STEP, 1, 0]
