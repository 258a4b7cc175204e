"""The prior that a table's rows share."""

import numpy as np
import pytest

from lp_resolve_agent.base.counts import Counts
from lp_resolve_agent.candidates.table.prior import pseudo_counts
from lp_resolve_agent.candidates.table.rows import table_rows
from lp_resolve_agent.candidates.table.settings import TableSettings
from tests.candidates.table.worlds import bundled, listed, random_world


def sampled(world, each):
    """Counts with the same number of samples for every row, and states in the world's order."""
    states, actions = world.chances.shape[:2]
    counts = Counts(world.observations.shape[1], actions)
    rows = np.repeat(np.arange(states * actions), each)
    counts.add(world.draw(*np.divmod(rows, actions), np.random.default_rng(0))[0])
    return counts


def rows_of(counts):
    return table_rows(counts, 0.9, TableSettings())


def errors(world, each):
    """The mean ℓ₁ error of the estimated rows, and of each row's own frequencies."""
    counts = sampled(world, each)
    estimated = rows_of(counts).all_successors.toarray()
    true = np.zeros(estimated.shape)
    rows = np.arange(len(true)).reshape(*world.chances.shape[:2], 1)
    np.add.at(true, (rows, world.successors), world.chances)
    outcomes = counts.outcomes()
    frequencies = np.zeros(estimated.shape)
    frequencies[outcomes.rows, outcomes.successors] = outcomes.counts / each
    shared = np.abs(estimated - true).sum(axis=1).mean()
    alone = np.abs(frequencies - true).sum(axis=1).mean()
    return shared, alone


def test_rows_of_a_queue_share_their_moves():
    shared, alone = errors(bundled("ControlledQueue-v0", capacity=200), 10)
    assert shared < alone / 5


def test_sharing_goes_on_paying_when_rows_have_many_samples():
    shared, alone = errors(bundled("ControlledQueue-v0", capacity=60), 3_000)
    assert shared < alone / 3


def test_a_row_that_differs_from_its_neighbours_keeps_its_own_moves():
    world = bundled("ControlledQueue-v0", capacity=60)
    world.chances[30, 1] = world.chances[30, 3]
    estimate = rows_of(sampled(world, 500))
    assert estimate.all_successors[4 * 30 + 1, 29] == pytest.approx(0.8, abs=0.06)


def test_noise_is_shared_around_steps_that_follow_no_pattern():
    intended = np.random.default_rng(0).integers(5, 295, size=(300, 2))
    rows = [
        [
            [(0.8, aim, 0, False)] + [(0.02, aim + k, 0, False) for k in range(-5, 6) if k]
            for aim in aims
        ]
        for aims in intended
    ]
    shared, alone = errors(listed(rows), 10)
    assert shared < alone / 5


@pytest.mark.parametrize("each", [3, 30])
def test_nothing_is_shared_where_states_are_only_labels(each):
    counts = sampled(random_world(200, 3, 4), each)
    assert pseudo_counts(counts.observations, 3, counts.outcomes()).seen.nnz == 0


def test_with_the_prior_switched_off_each_row_has_its_own_frequencies():
    counts = sampled(bundled("ControlledQueue-v0", capacity=200), 10)
    outcomes = counts.outcomes()
    successors = table_rows(counts, 0.9, TableSettings(prior=False)).all_successors
    assert successors.nnz == len(outcomes.rows)
    assert successors[outcomes.rows, outcomes.successors] == pytest.approx(outcomes.counts / 10)
