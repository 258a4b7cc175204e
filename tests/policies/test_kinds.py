"""What every kind of policy that a file may hold must do, alone and in a mixture."""

import io
import subprocess
import sys

import numpy as np
import onnxruntime
import pytest

from lp_resolve_agent import Agent
from lp_resolve_agent.base.methods import MODELS
from lp_resolve_agent.base.saved import Sizes, read_record, write_record
from lp_resolve_agent.files import archive
from lp_resolve_agent.files.export import onnx_model
from lp_resolve_agent.policies.kinds import KINDS, restore_policy, save_policy
from lp_resolve_agent.policies.mixed import MixedPolicy
from tests.make_kept_files import KEPT

#: For each tag, kept agents that have such a policy.
EXAMPLES = {
    "anchors": ["v4/anchors", "v4/angles"],
    "chance": [],  # It is made of the other kinds, in test_chance.py.
    "network": ["v4/ensemble", "v4/ensemble_masks"],
    "q-network": [
        "v4/paired",
        "v4/by_axis",
        *(f"v10/{kind}_quantity" for kind in ("real", "listed", "unlisted")),
    ],
    "scaled": ["v10/products"],
    "table": ["v4/tabular", "v4/average_tree"],
    "units": ["v8/units"],
}
COUNT = 200  # observations


def through_a_file(contents):
    file = io.BytesIO()
    archive.write(file, contents)
    return archive.read(file)


def observations_near(rows, rng):
    """On the rows and around them, as float32 can hold them."""
    scales = rng.choice([0, 0.5], (COUNT, 1)) * rows.std(axis=0)
    points = rng.choice(rows, COUNT) + scales * rng.normal(size=scales.shape)
    return np.float32(points).astype(float)


def random_masks(actions, rng):
    return masks_by_axis(actions.levels if actions.factored else [len(actions)], rng)


def masks_by_axis(sizes, rng):
    """Masks that allow something on every axis."""
    masks = rng.random((COUNT, sum(sizes))) < 0.6
    start = 0
    for size in sizes:
        masks[np.arange(COUNT), start + rng.integers(size, size=COUNT)] = True
        start += size
    return masks


def are_allowed(actions, chosen, masks):
    if actions.factored:
        levels = (actions.rounded(chosen) - actions.codec.low).astype(int)
        entries = levels + actions.mask_sizes.cumsum() - actions.mask_sizes
    else:
        entries = actions.nearest_indices(chosen)[:, None]
    return np.take_along_axis(masks, entries, axis=1).all()


def test_every_model_has_one_kind_of_policy():
    learned = set(MODELS) - {"auto", "rule"}
    models = [model for tag, kind in KINDS.items() if tag != "scaled" for model in kind.models]
    assert sorted(models) == sorted(learned)
    assert issubclass(KINDS["scaled"].policy_class, KINDS["network"].policy_class)


@pytest.mark.parametrize("mixture", [False, True])
@pytest.mark.parametrize(("tag", "name"), [(tag, name) for tag in KINDS for name in EXAMPLES[tag]])
def test_a_policy_is_saved_obeys_masks_and_is_exported(tag, name, mixture):
    agent = Agent.load(KEPT / f"{name}.zip")
    core = agent._core
    policy = core.learner.policy
    assert type(policy) is KINDS[tag].policy_class
    if mixture:
        policy = MixedPolicy((policy, policy), np.array([0.7, 0.3]), np.array([0.6, 0.4]))
        restored = read_record(MixedPolicy, through_a_file(write_record(policy)), Sizes(core.task))
    else:
        restored = restore_policy(through_a_file(save_policy(policy)), core.task)

    rng = np.random.default_rng(0)
    observations = observations_near(agent.solution.row_observations, rng)
    masks = random_masks(core.actions, rng)
    flags = masks
    if not core.actions.factored and len(core.actions.mask_sizes) > 1:
        flags = masks_by_axis(core.actions.mask_sizes, rng)  # An export takes only this form.
        flags[:, core.actions.mask_offsets] = True  # Units may rest, or the capacity cannot hold.
        masks = flags[:, core.actions.mask_columns].all(axis=2)
    np.testing.assert_array_equal(restored.value(observations), policy.value(observations))
    assert are_allowed(core.actions, policy.act(observations, masks, rng), masks)

    deployed = policy.deployed()
    session = onnxruntime.InferenceSession(onnx_model(deployed, core.codec, core.names, None))
    for given in (None, masks):
        expected = policy.act(observations, given)
        np.testing.assert_array_equal(restored.act(observations, given), expected)

        inputs = {"observation": np.float32(observations)}
        if given is not None:
            inputs["action_masks"] = flags
        (exported,) = session.run(["action"], inputs)
        taken = core.actions.rounded(deployed.act(observations, given))
        np.testing.assert_allclose(exported.reshape(taken.shape), taken, atol=1e-4)


def test_a_tag_outside_the_table_is_refused():
    core = Agent.load(KEPT / "v4" / "tabular.zip")._core
    with pytest.raises(ValueError, match="kind of policy"):
        restore_policy(save_policy(core.learner.policy) | {"tag": "TabularPolicy"}, core.task)


def test_policies_need_no_onnx_until_they_are_exported():
    code = "import sys; sys.modules['onnx'] = None; import lp_resolve_agent.policies.graph"
    subprocess.run([sys.executable, "-c", code], check=True)
