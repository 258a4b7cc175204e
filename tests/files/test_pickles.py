"""Old pickles find their classes, and new pickles of an agent name only public paths."""

import copy
import inspect
import io
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from lp_resolve_agent import Agent, Grid, Listed, Sampled
from lp_resolve_agent.features import RBF
from tests.make_kept_files import CAR, KEPT

#: What pickles of the releases name, inside the package.
RELEASED = {
    "agent": "Agent",
    "agent._agent": "Agent",
    "agent._evaluation": "Comparison Evaluation",
    "agent._settings": "_forgotten",
    "base.solution": "Forecast Solution",
    "candidates.settings": "Adaptive Plugin Resolve",
    "features._dense": "Fourier Polynomial RBF",
    "features._sparse": "Lattice OneHot TileCoding",
    "learners.settings": "Adaptive Plugin Resolve",
    "lp._basis": "Basis",
    "methods._constraints": "Grid Listed Sampled",
    "methods._settings": "Adaptive Plugin Resolve",
    "rows.constraints": "Grid Listed Sampled",
}


@pytest.mark.parametrize("module", RELEASED)
def test_the_names_in_old_pickles_are_found(module):
    for name in RELEASED[module].split():
        assert callable(pickle.loads(f"clp_resolve_agent.{module}\n{name}\n.".encode()))


def test_an_old_pickle_opens_before_the_package_is_imported():
    method = b"clp_resolve_agent.methods._settings\nPlugin\n."
    agent = (KEPT / "v1" / "grid.pickle").read_bytes()
    code = f"import pickle, sys; pickle.loads({method}); pickle.load(sys.stdin.buffer)"
    subprocess.run([sys.executable, "-c", code], input=agent, check=True)


def test_pickled_rules_of_a_release_still_act_and_print():
    rules = pickle.loads((Path(__file__).parent / "rules_0.3.0.pickle").read_bytes())
    expected = [0, 3, 3, 3, 0, 0, 0, 3, 3, 3, 3, 3, 3, 2, 1, 0]  # on FrozenLake
    for masks in (None, np.ones((16, 4), dtype=bool)):
        assert rules.predict(np.arange(16), action_masks=masks)[0].tolist() == expected
    assert "action = 15 - observation" in str(rules)
    assert "round(15 - observation_)" in rules.to_python()


@pytest.mark.parametrize("constraints", [None, Grid(4), Sampled(16), Listed(CAR)])
def test_a_new_pickle_names_only_public_paths(constraints):
    modules = set()

    class Watched(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    agent = Agent("MountainCar-v0", features=RBF(centers=2), constraints=constraints, verbose=1)
    twin = Watched(io.BytesIO(pickle.dumps(agent))).load()
    assert {name for name in modules if name.startswith("lp_resolve")} == {"lp_resolve_agent"}
    assert repr(twin._core.settings.constraints) == repr(constraints)
    assert repr(copy.copy(constraints)) == repr(constraints)
    assert twin.verbose == 1


def test_public_classes_still_show_their_source():
    for kind in (Agent, Grid, Listed, Sampled):
        assert f"class {kind.__name__}" in inspect.getsource(kind)
