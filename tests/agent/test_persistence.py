"""Saving and loading whole agents."""

import copy
import io
import json
import pickle
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lp_resolve_agent import Agent, AgentFileError, LPResolveError, Sampled
from lp_resolve_agent.files import archive
from tests.make_kept_files import KEPT, MAKERS, RECIPES, pull
from tests.marks import case
from tests.toys import LENGTH, corridor

FILES = sorted(KEPT.glob("v*/*.zip"))


def each(paths, is_long=lambda path: False):
    cases = [case(path, is_long=is_long(path)) for path in paths]
    return pytest.mark.parametrize("path", cases, ids=lambda p: f"{p.parent.name}-{p.stem}")


def is_between(path):
    """Whether a file's format is neither the first nor the latest. The first passes every step."""
    return path.parent.name not in ("v1", f"v{archive.VERSION}")


def saved(agent):
    file = io.BytesIO()
    agent.save(file)
    return file


def opened(path):
    """A kept agent, and what was recorded beside it."""
    agent = Agent.load(path) if path.suffix == ".zip" else pickle.loads(path.read_bytes())
    return agent, json.loads(path.with_suffix(".json").read_text())


#: Kinds that take seconds to go on with. Each has a quicker relative that is not here.
SLOW = (
    "anchors",
    "continuous_actions",
    "angles",
    "pooled",
    "ensemble_masks",
    "limited_anchors",
    "by_axis",
    "real_quantity",
    "products",
)


def test_every_format_version_has_kept_files():
    assert {path.parent.name for path in FILES} == {f"v{n + 1}" for n in range(archive.VERSION)}
    assert {path.stem for path in FILES} >= set(RECIPES)


@each([*FILES, *sorted(KEPT.glob("v*/*.pickle"))])
def test_a_kept_file_predicts_as_it_did(path):
    agent, expected = opened(path)
    observations = expected["observations"]
    in_float32 = agent.model in ("ensemble", "paired", "units")
    np.testing.assert_allclose(
        agent.value(observations), expected["values"], rtol=1e-5, atol=1e-5 if in_float32 else 1e-9
    )
    actions = agent.predict(observations, deterministic=True)[0]
    np.testing.assert_allclose(
        actions, expected["actions"], atol=1e-5 if agent.model == "ensemble" else 0
    )
    assert agent.num_timesteps == expected["num_timesteps"]
    assert agent.access == expected.get("access", "generative")


@each(sorted(KEPT.glob("v*/beaten_tuned_rule.zip")))
@pytest.mark.filterwarnings("ignore")
def test_a_kept_file_goes_on_tuning(path):
    agent = Agent.load(path, MAKERS["levers"], baseline=pull)
    assert agent.tuned == {"lever": 1} and agent.improvement.mean == pytest.approx(30)
    assert agent.learn(600).tuned == {"lever": 1}


@each(sorted(KEPT.glob("v*/drift.zip")))
def test_a_kept_file_knows_of_its_drift(path):
    agent = Agent.load(path)
    assert (agent.drift.what, agent.drift.noticed - agent.drift.since) == ("the reward", 300)
    assert agent.forecast is None


@pytest.mark.filterwarnings("ignore")
def test_a_file_from_before_drift_was_watched_for_notices_it():
    agent = Agent.load(KEPT / "v4" / "beaten_rule.zip")
    zeros = np.zeros(300, int)
    agent.observe(zeros, zeros + 2, -1.0, zeros, False)
    assert agent.drift.shift == pytest.approx(-4)


def test_a_file_of_an_early_format_shows_the_forecast_that_it_holds():
    forecast = Agent.load(KEPT / "v3" / "limited_table.zip").forecast
    assert (forecast.mean, forecast.costs["cost"].mean) == pytest.approx((21.6, 12))
    assert forecast.episodes == 0


def is_long_to_go_on_from(path):
    """Files of format 4, which 0.3.0 wrote, stay among the quick tests."""
    return path.stem in SLOW or (is_between(path) and path.parent.name != "v4")


@each(
    [
        path
        for path in [*FILES, *sorted(KEPT.glob("v*/*.pickle"))]
        if path.stem not in ("drift", "log", "log_with_chances", "arrays", "listed_arrays")
    ],
    is_long=is_long_to_go_on_from,
)
def test_a_kept_file_goes_on_learning(path):
    agent, expected = opened(path)
    agent.set_env(MAKERS.get(expected["env"], expected["env"]))
    assert agent.learn(200, reset_num_timesteps=False).num_timesteps > expected["num_timesteps"]


def keys_of(tree, depth):
    """The keys of nested dictionaries, down to this depth."""
    if not isinstance(tree, dict) or not depth:
        return None
    return {key: keys_of(value, depth - 1) for key, value in tree.items()}


@each(FILES)
def test_an_upgraded_file_has_the_keys_of_a_new_one(path):
    upgraded = archive.read(path)["core"]
    new = archive.read(saved(Agent.load(path)))["core"]
    assert keys_of(upgraded, 2) == keys_of(new, 2)
    assert keys_of(upgraded["learner"].get("result"), 2) == keys_of(new["learner"].get("result"), 2)


def test_a_loaded_agent_keeps_what_it_knew():
    agent = Agent.load(saved(Agent(corridor(), access="online", seed=0).learn(300)), corridor())
    assert agent.learn(1).predict(range(LENGTH - 1), deterministic=True)[0].all()


def test_the_same_seed_gives_the_same_file():
    first = saved(Agent(corridor(slip=0.2), seed=3).learn(200))
    second = saved(Agent(corridor(slip=0.2), seed=3).learn(200))
    other = saved(Agent(corridor(slip=0.2), seed=4).learn(200))
    assert first.getvalue() == second.getvalue() != other.getvalue()


def test_a_copy_or_a_pickle_is_an_agent_of_its_own():
    agent = Agent(corridor("tuple"), seed=0, verbose=1).learn(200)
    for twin in (copy.deepcopy(agent), pickle.loads(pickle.dumps(agent))):
        assert twin.value((0, 0)) == agent.value((0, 0)) and twin.verbose == 1
        twin.set_env(corridor("tuple", scale=9))
        assert twin.learn(200).value((0, 0)) < agent.value((0, 0))
    with_code = Agent(corridor(), features=lambda cells: np.eye(LENGTH)[cells], seed=0).learn(300)
    assert copy.deepcopy(with_code).value(0) == with_code.value(0)


def test_load_on_an_instance_warns():
    agent = Agent(corridor(), seed=0).learn(100)
    with pytest.warns(UserWarning, match=r"agent = Agent\.load"):
        assert Agent(corridor()).load(saved(agent)).value(0) == agent.value(0)


def test_a_feature_function_is_passed_again():
    def features(cells):
        return np.eye(LENGTH)[cells]

    agent = Agent(corridor(), features=features, gamma=0.9, seed=0).learn(400)
    assert Agent.load(saved(agent), features=features).value(0) == agent.value(0)
    with pytest.raises(LPResolveError, match="Pass it again"):
        Agent.load(saved(agent))
    for other in (lambda cells: 2 * features(cells), lambda cells: np.ones((len(cells), 2))):
        with pytest.raises(LPResolveError, match="same function"):
            Agent.load(saved(agent), features=other)


def test_functions_in_constraints_are_asked_for_only_when_needed():
    rows = Sampled(40, lambda rng, count: rng.integers(LENGTH, size=count))
    agent = Agent(corridor(), constraints=rows, gamma=0.9, seed=0)
    with pytest.raises(LPResolveError, match="constraints="):
        Agent.load(saved(agent), corridor()).learn(300)
    assert Agent.load(saved(agent), corridor(), constraints=rows).learn(300).value(0) < 0
    assert Agent.load(saved(agent.learn(300)), corridor()).learn(300).value(0) < 0


def test_another_environment_or_setting_is_refused():
    file = saved(Agent(corridor()))
    with pytest.raises(LPResolveError, match="observation space"):
        Agent.load(file, "FrozenLake-v1")
    with pytest.raises(LPResolveError, match="action space"):
        Agent.load(file, corridor(actions="box"))
    with pytest.raises(LPResolveError, match="gamma="):
        Agent.load(file, gamma=0.5)


def places(tree):
    """Every (container, key) of nested dictionaries and lists."""
    for key in tree if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from places(tree[key])


def corruptions(value):
    """Wrong values to put in the place of this one."""
    wrong = [None, -1, 0, 10**12, 0.5, np.nan, "text", [], {}, np.ones((2, 2))]
    if isinstance(value, np.ndarray) and value.size and value.ndim:
        wrong += [value[:-1], value[..., :0], value[None], value.astype(float) + 0.5, value != 0]
        wrong += [np.full(value.shape, fill) for fill in (-7, 2**40, np.nan)]
    return wrong


@each(FILES, is_long=is_between)
@pytest.mark.filterwarnings("ignore")
def test_wrong_contents_are_refused_or_leave_a_working_agent(path):
    as_stored = archive.read_as_stored(path)
    upgraded = archive.Stored(archive.VERSION, archive.read(path))
    observations = json.loads(path.with_suffix(".json").read_text())["observations"]

    @settings(max_examples=60)
    @given(st.data())
    def check(data):
        original = upgraded if data.draw(st.booleans()) else as_stored
        contents = copy.deepcopy(original.contents)
        file = io.BytesIO()
        spots = list(places(contents))
        tree, key = spots[data.draw(st.sampled_from(range(len(spots))))]
        choices = corruptions(tree[key])
        tree[key] = choices[data.draw(st.sampled_from(range(len(choices))))]
        with mock.patch.object(archive, "VERSION", original.version):
            archive.write(file, contents)
        try:
            agent = Agent.load(file)
        except AgentFileError:
            return
        assert all(action in agent.action_space for action in agent.predict(observations)[0])

    check()
