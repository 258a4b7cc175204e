"""Large parts of an environment are shared among states, and states stay right if they change."""

import gymnasium as gym
import numpy as np
import pytest

from lp_resolve_agent import Agent, GenerativeModel
from lp_resolve_agent.sampling import check
from tests.sampling.worlds import Walk, assert_repeats, record

TABLES = {
    "array": lambda size: np.arange(float(size)),
    "list": lambda size: list(range(size)),
    "dict": lambda size: dict(enumerate(range(size))),
}
SLIDER = """
<mujoco><worldbody><site name="goal"/>
  <body><joint name="x" type="slide" axis="1 0 0"/><geom size=".1"/></body>
</worldbody><actuator><motor joint="x" gear="50"/></actuator></mujoco>
"""


class Shelf:
    def __init__(self, table):
        self.table = table


class Tabled(Walk):
    """Is paid from a table, to which it writes from step ``writes_from`` on."""

    def __init__(self, table, nested=False, writes_from=np.inf):
        super().__init__()
        self.shelf = Shelf(table) if nested else None
        self.table = None if nested else table
        self.writes_from = writes_from

    def reset(self, **arguments):
        self.age = 0
        return super().reset(**arguments)

    def step(self, action):
        table = self.table if self.shelf is None else self.shelf.table
        self.age += 1
        if self.age >= self.writes_from:
            table[0] += 1
        return super().step(action)[0], float(table[0] + table[self.age]), False, False, {}


class Slider(Walk):
    """Holds MuJoCo's objects out of sight, and moves a site of the model at each reset."""

    def __init__(self):
        import mujoco

        super().__init__()
        model = mujoco.MjModel.from_xml_string(SLIDER)
        self.parts = {"engine": Shelf([model, mujoco.MjData(model)])}

    def reset(self, **arguments):
        import mujoco

        model, data = self.parts["engine"].table
        mujoco.mj_resetData(model, data)
        model.site_pos[0, 0] = super().reset(**arguments)[0][0]
        return data.qpos.copy(), {}

    def step(self, action):
        import mujoco

        model, data = self.parts["engine"].table
        data.ctrl[0] = 2 * action - 1
        mujoco.mj_step(model, data, 5)
        return data.qpos.copy(), -abs(data.qpos[0] - model.site_pos[0, 0]), False, False, {}


class Scribbling(Walk):
    """Writes one number to a large workspace at each step."""

    def __init__(self, size):
        super().__init__()
        self.workspace = np.zeros(size)

    def step(self, action):
        result = super().step(action)
        self.workspace[0] = self.position
        return result


def chain_of_rewards(model, steps):
    states = [model.reset()]
    rewards = []
    for _ in range(steps):
        state, reward, *_ = model.sample(states[-1], 0)
        states.append(state)
        rewards.append(reward)
    return states, rewards


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("kind", TABLES)
def test_a_constant_table_is_no_part_of_a_state(kind, nested):
    env = Tabled(TABLES[kind](20_000), nested)
    model = GenerativeModel(env, seed=0)
    assert model.report.cost.size < 3000 and not model.report.advice
    assert chain_of_rewards(model, 30)[1] == list(range(1, 31))
    assert_repeats(model, record(model, env, 5))


def test_a_constant_data_frame_is_no_part_of_a_state():
    env = Walk()
    env.frame = pytest.importorskip("pandas").DataFrame({"price": np.arange(50_000.0)})
    assert check(env, seed=0).cost.size < 3000


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("writes_from", [1, 20])
@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("kind", TABLES)
def test_a_table_that_changes_is_part_of_the_state(kind, nested, writes_from):
    env = Tabled(TABLES[kind](1000), nested, writes_from)
    model = GenerativeModel(env, seed=0)
    states, rewards = chain_of_rewards(model, 30)
    env.reset()
    assert rewards == [env.step(0)[1] for _ in range(30)]
    assert model.sample_batch(states[29::-1], [0] * 30).rewards.tolist() == rewards[::-1]


def test_a_late_change_that_may_have_spoilt_samples_is_told():
    model = GenerativeModel(Tabled(TABLES["list"](50_000), writes_from=20), seed=0)
    with pytest.warns(UserWarning, match="samples may be wrong"):
        chain_of_rewards(model, 40)


def test_workers_have_the_tables_too():
    def rewards(n_jobs):
        model = GenerativeModel(Tabled(np.arange(5000.0), nested=True), seed=0, n_jobs=n_jobs)
        return model.sample_batch(chain_of_rewards(model, 40)[0], [1] * 41).rewards.tolist()

    assert rewards(2) == rewards(1) == list(range(1, 42))


def test_mujoco_is_held_by_its_state_wherever_it_is():
    env = Slider()
    model = GenerativeModel(env, seed=0)
    assert model.report.cost.size < 5000
    assert_repeats(model, record(model, env, 20) + record(model, env, 20, seed=1))


def test_states_that_grow_too_large_are_given_up():
    class Hoarding(Walk):
        def step(self, action):
            self.hoard = np.zeros(100_000 if abs(self.position) > 100 else 0)
            return super().step(action)

    agent = Agent(Hoarding(), seed=0)
    mirror = agent._connection.mirror
    assert agent.access == "generative"
    state = chain_of_rewards(mirror.model, 130)[0][-1]
    with pytest.warns(UserWarning, match="Learning online"):
        mirror.weigh(state)
    assert agent.access == "online"


def test_costly_states_are_learned_online_unless_the_user_insists():
    env = gym.wrappers.TimeLimit(Scribbling(100_000), 20)
    with pytest.warns(UserWarning, match=r"Learning online.*Holding one state takes 80\d kB"):
        assert Agent(env, seed=0).access == "online"
    with pytest.warns(UserWarning, match="Holding one state"):
        agent = Agent(env, access="generative", seed=0)
    assert 240 < agent._connection.mirror.capacity <= 250


def test_a_costly_protocol_gives_way_to_cheap_attributes():
    class Thorough(Tabled):
        def get_state(self):
            return self.position, self.age, self.table

        def set_state(self, state):
            self.position, self.age, _ = state

    report = check(Thorough(np.zeros(100_000)), seed=0)
    assert report.way == "attributes" and "costly" in report.rejected["protocol"]
