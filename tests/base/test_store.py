"""The store of steps."""

from dataclasses import replace

import numpy as np
import pytest

from lp_resolve_agent.base.store import Store
from tests.toys import steps_of, task_of

TASK = task_of(np.zeros(1), np.ones(1), 2, 0.9)


def batch(start, count):
    numbers = np.arange(start, start + count)
    no = np.zeros(count, dtype=bool)
    return steps_of(numbers[:, None] / 1, numbers % 2, numbers / 1, numbers[:, None] + 1.0, no, no)


def test_batches_come_back_in_order_and_earlier_views_stay_as_they_were():
    store = Store(TASK)
    store.add(batch(0, 3))
    early = store.all()
    for start in range(3, 300, 11):
        store.add(batch(start, 11))
    assert early.rewards.tolist() == [0, 1, 2]
    assert store.all().rewards.tolist() == list(range(300))


def test_steps_without_a_mask_allow_every_action():
    store = Store(TASK)
    for masks in (None, np.array([[True, False]]), None):
        store.add(replace(batch(0, 1), masks=masks))
    assert store.all().masks.tolist() == [[True, True], [True, False], [True, True]]


@pytest.mark.parametrize(
    "damage",
    [
        {"actions": np.array([[0.0], [2.0]])},
        {"actions": np.array([[0.0], [0.5]])},
        {"actions": np.array([0, 1])},
        {"rewards": np.array([0, np.nan])},
        {"first": np.zeros(2)},
    ],
)
def test_damaged_steps_are_refused(damage):
    store = Store(TASK)
    store.add(batch(0, 2))
    with pytest.raises(ValueError, match="stored"):
        Store(TASK).restore(store.save() | damage)


def test_indices_are_not_saved_but_found_again():
    store = Store(TASK)
    store.add(batch(0, 5))
    assert "indices" not in store.save()
    restored = Store(TASK)
    restored.restore(store.save())
    np.testing.assert_equal(vars(restored.all()), vars(store.all()))
