"""Old files' stored steps come to hold their actions themselves."""

import numpy as np
import pytest

from lp_resolve_agent import Agent
from lp_resolve_agent.files import archive
from tests.make_kept_files import KEPT


def stores_in(saved):
    """Each dictionary of stored steps, wherever it is nested."""
    if not isinstance(saved, dict):
        return []
    if "next_observations" in saved:
        return [saved]
    return [store for key in sorted(saved) for store in stores_in(saved[key])]


@pytest.mark.parametrize(
    "path", sorted(KEPT.glob("v[1-4]/*.zip")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_the_actions_give_back_the_old_indices_and_controls(path):
    old_stores = stores_in(archive.read_as_stored(path).contents["core"]["learner"])
    new_stores = stores_in(archive.read(path)["core"]["learner"])
    action_set = Agent.load(path)._core.actions
    for old, new in zip(old_stores, new_stores, strict=True):
        assert "controls" not in new
        if not action_set.factored:  # whose ties are left to rounding
            np.testing.assert_array_equal(
                action_set.nearest_indices(new["actions"]), old["actions"]
            )
        if "controls" in old:
            controls = action_set.to_controls(new["actions"])
            np.testing.assert_allclose(controls, old["controls"], rtol=0, atol=1e-15)
