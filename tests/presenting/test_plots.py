import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import TransformObservation

from lp_resolve_agent import Agent, LPResolveError, plots
from tests.toys import corridor


@pytest.fixture(scope="module")
def pole():
    return Agent("CartPole-v1", access="online", seed=0).learn(400)


def test_the_maps_show_the_slice_that_was_asked_for(pole):
    options = {"dims": (3, 2), "at": [0.1, -0.2, 0, 0]}
    values = plots.value_map(pole, **options).collections[0]
    actions = plots.policy_map(pole, **options).collections[0]
    corners = values.get_coordinates().data
    x, y = ((corners[1:, 1:] + corners[:-1, :-1]) / 2)[::9, ::9].reshape(-1, 2).T
    points = np.column_stack([np.full_like(x, 0.1), np.full_like(x, -0.2), y, x])
    np.testing.assert_allclose(values.get_array()[::9, ::9].ravel(), pole.value(points), 1e-4)
    chosen = pole.predict(points, deterministic=True)[0]
    assert np.mean(actions.get_array()[::9, ::9].ravel() == chosen) > 0.95
    assert values.axes.get_xlabel() == "observation[3]"


def test_binding_rows_and_the_curve_show_the_agents_own(pole):
    solution = pole.solution
    dots = plots.binding_rows(pole).collections[-1].get_offsets()
    np.testing.assert_array_equal(dots, solution.row_observations[solution.basis.rows, :2])
    returns = plots.learning_curve(pole).lines[0].get_ydata()
    assert returns.tolist() == [episode["r"] for episode in pole.ep_info_buffer]


def test_a_cosine_and_a_sine_are_shown_as_their_angle():
    agent = Agent("Pendulum-v1", access="online", seed=0).learn(200)
    mesh = plots.value_map(agent).collections[0]
    angle, speed = mesh.get_coordinates().data[40:42, 30:32].mean(axis=(0, 1))
    expected = agent.value([np.cos(angle), np.sin(angle), speed])
    assert mesh.get_array()[40, 30] == pytest.approx(expected, rel=1e-4)
    assert mesh.axes.get_xlabel() == "angle of (observation[0], observation[1])"


def test_no_value_is_drawn_for_a_hole():
    line = plots.value_map(Agent("FrozenLake-v1", model="table", seed=0).learn(500)).lines[0]
    assert {4, 6} <= set(line.get_xdata()) and not {5, 7, 11, 12} & set(line.get_xdata())


def test_a_key_stays_text(tmp_path):
    key = r"$\cost$ <b>"
    space = spaces.Dict({key: spaces.Discrete(6)})
    agent = Agent(TransformObservation(corridor(), lambda cell: {key: cell}, space), seed=0)
    figure = plots.plot(agent.learn(100), tmp_path / "walk.svg")
    assert figure.axes[0].get_xlabel() == key
    assert "<b>" not in (tmp_path / "walk.svg").read_text()


def test_there_is_nothing_to_plot_before_learning():
    with pytest.raises(LPResolveError, match=r"learn\(\)"):
        plots.plot(Agent(corridor()))
