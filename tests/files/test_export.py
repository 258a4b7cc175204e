"""ONNX Runtime gives the agent's own actions."""

import json
import warnings

import gymnasium
import numpy as np
import onnx
import onnxruntime
import pytest
from gymnasium import spaces

from lp_resolve_agent import Agent, Grid, Sampled
from lp_resolve_agent.cli import main
from lp_resolve_agent.features import RBF, Lattice, OneHot
from lp_resolve_envs import CrissCrossEnv
from tests.make_kept_files import KEPT, raw_angle
from tests.settings import SMALL_NETWORKS
from tests.spaces.test_masks import fleet
from tests.toys import Guess, aim, corridor, dial, levers


def exported(agent, folder):
    """A function that runs the agent's ONNX model, and gives its outputs by name."""
    agent.export(folder / "policy")
    onnx.checker.check_model(folder / "policy.onnx", full_check=True)
    session = onnxruntime.InferenceSession(folder / "policy.onnx")
    assert [given.name for given in session.get_inputs()] == ["observation"]

    def run(observations, **masks):
        flat = np.float32(observations).reshape(len(observations), -1)
        outputs = session.run(None, {"observation": flat, **masks})
        return dict(zip((each.name for each in session.get_outputs()), outputs, strict=True))

    return run


def observations_for(agent, count=1_500):
    """Near the rows, on them, and far from them."""
    rng = np.random.default_rng(0)
    rows = agent.solution.row_observations
    space = agent.observation_space
    scales = rng.choice([0, 0.2, 1.5], (count, 1)) * rows.std(axis=0)
    points = rows[rng.integers(len(rows), size=count)] + scales * rng.normal(size=scales.shape)
    if isinstance(space, spaces.Box):
        return np.float32(points)
    sizes = space.n if isinstance(space, spaces.Discrete) else space.nvec
    return np.rint(points).clip(0, sizes - 1).astype(int).reshape(count, *space.shape)


FIXED = {"gamma": 0.9, "method": "plugin"}
KINDS = {
    "anchors": ("CartPole-v1", {"model": "smooth"}, 60),
    "anchors on an angle": (raw_angle, {"actions": 3, "access": "online"}, 400),
    "table": ("Taxi-v4", {"model": "table"}, 500),
    "table with an edge": (CrissCrossEnv, {"model": "table"}, 3_000),
    "table of real numbers": ("lp_resolve/NoisyMountainCar-v0", {"model": "table"}, 1_000),
    "network of controls": (lambda: aim(2), {"model": "ensemble"}, 100),
    "network of whole numbers": (
        lambda: aim(1, spaces.Box(0, 90, (1,), int)),
        {"model": "ensemble"},
        100,
    ),
    "network of scores": (Guess, {"model": "ensemble"}, 100),
    "fixed rows": (
        "MountainCar-v0",
        FIXED | {"features": RBF(centers=3), "constraints": Grid(6)},
        400,
    ),
    "sampled rows": ("MountainCar-v0", FIXED | {"constraints": Sampled(40)}, 400),
    "lattice": ("MountainCar-v0", FIXED | {"features": Lattice(6)}, 400),
    "one-hot": ("FrozenLake-v1", FIXED | {"features": OneHot()}, 800),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", KINDS)
def test_the_same_actions_with_and_without_masks(kind, tmp_path):
    env, settings, budget = KINDS[kind]
    settings = {"method": SMALL_NETWORKS} | settings
    agent = Agent(env, seed=0, **settings).learn(budget)
    run = exported(agent, tmp_path)
    seen = observations_for(agent)
    masks = np.random.default_rng(1).random((len(seen), len(agent.actions))) < 0.6
    masks[:, 0] |= ~masks.any(axis=1)
    for given in ({}, {"action_masks": masks}):
        ours = agent.predict(seen, deterministic=True, **given)[0]
        theirs = run(seen, **given)
        assert theirs.keys() == {"action"} and theirs["action"].dtype == ours.dtype
        np.testing.assert_allclose(theirs["action"], ours, atol=1e-4)
    assert len(np.unique(ours)) > 1 and run(seen[:1])["action"].shape == ours[:1].shape


def test_nested_spaces_are_flat(tmp_path):
    run = exported(Agent(corridor("tuple", "dict"), seed=0).learn(100), tmp_path)
    assert run([[0, 1], [1, 1]])["action"].tolist() == [[1], [1]]


def test_a_mask_has_an_entry_for_each_value_of_each_axis(tmp_path):
    run = exported(Agent(corridor(actions="multi-discrete"), seed=0).learn(100), tmp_path)
    assert run([2], action_masks=np.array([[0, 1, 1, 0]], bool))["action"].tolist() == [[1, 0]]


def test_a_policy_that_randomises(tmp_path):
    outputs = exported(Agent(levers(), cost_limit=3, seed=0).learn(200), tmp_path)([0] * 4_000)
    np.testing.assert_allclose(outputs["probabilities"][0], [0.7, 0.3, 0], atol=1e-3)
    assert outputs["action"].mean() == pytest.approx(0.3, abs=0.03)


def test_continuous_actions_that_randomise(tmp_path):
    env = gymnasium.wrappers.TransformAction(dial(), lambda u: u[0], spaces.Box(0, 1, (1,)))
    agent = Agent(env, cost_limit=3, model="ensemble", method=SMALL_NETWORKS, seed=0).learn(400)
    outputs = exported(agent, tmp_path)([0.4])
    ours = agent.predict([[0.4]] * 4_000, deterministic=True)[0]
    assert outputs["action"][0] in outputs["candidates"][0]
    mean = outputs["probabilities"][0] @ outputs["candidates"][0, :, 0]
    assert mean == pytest.approx(ours.mean(), abs=0.02)


def test_sessions_draw_afresh_unless_given_the_draws(tmp_path):
    agent = Agent(levers(), cost_limit=3, seed=0).learn(200)
    first = exported(agent, tmp_path)
    second = exported(agent, tmp_path)
    assert (first([0] * 200)["action"] != second([0] * 200)["action"]).any()
    assert first([0] * 3, draw=np.float32([0, 0.69, 0.71]))["action"].tolist() == [0, 0, 1]


def parity_table(space, states):
    """An agent whose best action is the parity of a state's place in the list."""
    agent = Agent.from_spaces(space, spaces.Discrete(2), model="table", seed=0)
    seen = np.repeat(states, 2, axis=0)
    actions = np.tile([0, 1], len(states))
    best = np.arange(len(actions)) // 2 % 2
    agent.observe(seen, actions, 1.0 * (actions == best), seen, True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The log gives no forecast")
        return agent.update()


REAL = spaces.Box(-np.inf, np.inf, (1,), np.float64)


@pytest.mark.parametrize(
    ("space", "states"),
    [
        (spaces.Discrete(3**19), 3**18 + np.arange(4)),
        (REAL, np.array([[0.3], [0.1 + 0.2], [7], [8]])),
    ],
)
def test_values_that_float32_merges(space, states, tmp_path):
    with pytest.warns(UserWarning, match="float32 cannot tell apart.*observation64"):
        run = exported(parity_table(space, states), tmp_path)
    outputs = run(states, observation64=np.float64(states).reshape(4, 1))
    assert outputs["action"].tolist() == [0, 1, 0, 1]


@pytest.mark.filterwarnings("error")
def test_float32_stands_for_the_state_that_rounds_to_it(tmp_path):
    states = np.array([[0.1], [0.2], [0.3], [0.4]])
    assert exported(parity_table(REAL, states), tmp_path)(states)["action"].tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize("bad", [np.nan, -np.inf])
def test_an_observation_that_is_not_finite_fails_the_run(bad, tmp_path):
    run = exported(parity_table(REAL, np.array([[1.0], [2.0]])), tmp_path)
    for first, more in ((bad, {}), (1, {"observation64": np.array([[1], [bad]])})):
        with pytest.raises(Exception, match="the_observation_has_NaN_or_infinity"):
            run([1, first], **more)


def test_the_columns_are_named_and_a_mask_among_them_is_obeyed(tmp_path):
    agent = Agent(fleet("observation"), model="table", seed=0).learn(150)
    run = exported(agent, tmp_path)
    rng = np.random.default_rng(0)
    metadata = {
        x.key: json.loads(x.value) for x in onnx.load(tmp_path / "policy.onnx").metadata_props
    }
    assert metadata["observation_columns"][5:] == [
        "observation[action_mask][5]",
        "observation[free]",
    ]
    seen = {"action_mask": rng.integers(2, size=(99, 6)), "free": rng.integers(3, size=99)}
    ours = agent.predict(seen, deterministic=True)[0]
    np.testing.assert_array_equal(run(np.column_stack(list(seen.values())))["action"], ours)


def test_what_cannot_be_exported(tmp_path):
    agent = Agent("FrozenLake-v1", features=lambda cells: np.eye(16)[cells], seed=0).learn(300)
    with pytest.raises(ValueError, match="cannot put your feature function into ONNX"):
        agent.export(tmp_path / "policy.onnx")
    with pytest.raises(ValueError, match="no policy to export"):
        Agent("FrozenLake-v1").export(tmp_path / "policy.onnx")
    assert not list(tmp_path.iterdir())


def test_the_command_exports_a_file_of_the_first_format(tmp_path):
    file = KEPT / "v1" / "tabular.zip"
    out = tmp_path / "new" / "lake.onnx"
    assert main(["export", str(file), "--out", str(out)]) == 0
    (actions,) = onnxruntime.InferenceSession(out).run(
        None, {"observation": np.float32([[0], [14]])}
    )
    assert actions.tolist() == Agent.load(file).predict([0, 14], deterministic=True)[0].tolist()
    assert main(["export", str(file), "--out", str(file)]) == 1
