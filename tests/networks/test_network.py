"""The networks against PyTorch's gradients, and their optimiser on a known function."""

import numpy as np
import pytest

from lp_resolve_agent.networks.network import Network, single
from lp_resolve_agent.networks.soap import Soap


def network(members=2, sizes=(3, 5, 4, 2)):
    made = Network.random(members, list(sizes), np.random.default_rng(0))
    made.layers[-1] *= 100
    return made


@pytest.mark.parametrize("outputs", [1, 2])
def test_gradients_are_pytorchs(outputs):
    torch = pytest.importorskip("torch")
    ours = network(sizes=(3, 5, 4, outputs))
    rng = np.random.default_rng(1)
    inputs = single(rng.normal(size=(2, 7, 3)))
    output_gradient = single(rng.normal(size=(2, 7, outputs)))
    start = torch.tensor(inputs, requires_grad=True)
    layers = [torch.tensor(layer, requires_grad=True) for layer in ours.layers]
    flow = start
    for layer in layers:
        sums = flow @ layer[:, :-1] + layer[:, -1:]
        flow = sums + torch.sqrt(sums**2 + 0.25) - 0.5
    sums.backward(torch.tensor(output_gradient))

    taped, tape = ours.forward(inputs)
    np.testing.assert_allclose([taped, ours(inputs)], [sums.detach().numpy()] * 2, atol=1e-5)
    np.testing.assert_allclose(ours.backward(tape, output_gradient), start.grad, atol=1e-4)
    for gradient, layer in zip(ours.gradients(tape, output_gradient), layers, strict=True):
        np.testing.assert_allclose(gradient, layer.grad, atol=1e-4)


def test_a_change_of_coordinates_keeps_the_function():
    before = network()
    after = network()
    rng = np.random.default_rng(1)
    new = single(rng.normal(size=(6, 4)))
    change = rng.normal(size=(5, 3))
    after.map_inputs(change)
    after.map_outputs(3.0, -1.0)
    expected = 3 * before(single(new @ change[:-1] + change[-1])) - 1
    np.testing.assert_allclose(after(new), expected, atol=1e-4)


def test_soap_fits_a_smooth_function():
    rng = np.random.default_rng(0)
    inputs = single(rng.normal(size=(1, 200, 2)))
    targets = np.sin(inputs[..., :1]) * inputs[..., 1:]
    optimiser = Soap(Network.random(1, [2, 24, 24, 1], rng))
    for step in range(300):
        outputs, tape = optimiser.network.forward(inputs)
        optimiser.step(tape, outputs - targets, 0.02 * (1 - step / 300))
    assert (optimiser.network(inputs) - targets).std() < 0.02 * targets.std()


def test_saved_layers_must_fit():
    saved = network().save()
    assert len(Network.restore(saved, 3, 2).layers) == 3
    for damaged in (saved | {"1": saved["1"][:, 1:]}, saved | {"0": saved["0"] * np.nan}):
        with pytest.raises(ValueError, match="stored network"):
            Network.restore(damaged, 3, 2)
