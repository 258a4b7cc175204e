"""The calls that users make, right and wrong."""

import itertools
import random
import signal
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.envs.classic_control import CartPoleEnv
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import TimeLimit, TransformObservation

from lp_resolve_agent import Agent, Grid, LimitError, LPResolveError, SamplingError, evaluate
from lp_resolve_agent.features import RBF
from tests.toys import BEST_RETURN, LENGTH, Corridor, corridor, levers

CELLS = np.arange(LENGTH - 1)
EACH_ACCESS = pytest.mark.parametrize("access", ["generative", "online"])


@pytest.fixture(autouse=True)
def fresh_corridor(monkeypatch):
    monkeypatch.setattr(Corridor, "steps", 0)
    monkeypatch.setattr(Corridor, "on_step", None)


@pytest.fixture(scope="module")
def car():
    return Agent("MountainCar-v0", seed=0).learn(600)


@pytest.fixture(scope="module")
def lake():
    return Agent("FrozenLake-v1", seed=0).learn(600)


def goes_right(agent):
    return agent.predict(CELLS, deterministic=True)[0].all()


def test_predict_keeps_the_batch_axis_only_if_given(car, lake):
    for one in ([-0.5, 0], np.array([-0.5, 0]), np.float32([-0.5, 0]), (-0.5, 0.0)):
        action, state = car.predict(one, deterministic=True)
        assert np.shape(action) == () and state is None and isinstance(car.value(one), float)
        assert car.predict([one], deterministic=True)[0].tolist() == [action]
        assert car.value([one]).shape == (1,)
    assert car.predict(np.empty((0, 2)))[0].shape == car.value(np.empty((0, 2))).shape == (0,)
    assert [np.shape(lake.predict(one)[0]) for one in (0, np.array(0), [0])] == [(), (), (1,)]


def test_a_predicted_action_can_be_stepped(lake):
    env = gymnasium.make("FrozenLake-v1")
    observation, _ = env.reset(seed=0)
    assert env.step(lake.predict(observation)[0])[0] in env.observation_space


def test_predict_names_the_pair_from_reset(car):
    with pytest.raises(TypeError, match=r"\(observation, info\) pair"):
        car.predict(gymnasium.make("MountainCar-v0").reset())


def test_predict_works_far_outside_the_bounds(car, lake):
    assert car.predict([1e6, -1e6], deterministic=True)[0] in car.action_space
    assert np.isfinite(car.value([1e6, -1e6])) and np.isfinite(lake.value(99))


def test_predict_is_mostly_greedy_and_takes_no_step():
    agent = Agent(corridor(), seed=0).learn(300)
    steps = Corridor.steps
    assert agent.predict(np.zeros(1000, dtype=int))[0].mean() > 0.95
    assert Corridor.steps == steps


@pytest.mark.parametrize("deterministic", [True, False])
def test_predict_obeys_masks(lake, deterministic):
    masks = np.eye(4, dtype=np.int8)[np.arange(400) % 4]
    actions, _ = lake.predict(np.zeros(400, int), deterministic=deterministic, action_masks=masks)
    np.testing.assert_array_equal(actions, np.arange(400) % 4)


@pytest.mark.parametrize(
    "name", ["FrozenLake-v1", pytest.param("CartPole-v1", marks=pytest.mark.long)]
)
def test_predicting_does_not_change_what_is_learned(name):
    def meddle(local, _):
        local["self"].predict(local["new_obs"])

    meddled = Agent(name, access="online", seed=0)
    meddled.exploration_rate = 0.5
    meddled.learn(400, meddle)
    plain = Agent(name, access="online", seed=0).learn(400)
    np.testing.assert_array_equal(meddled.solution.weights, plain.solution.weights)


def test_predict_explores_only_in_the_users_loop_or_at_a_rate_that_was_set():
    agent = Agent(levers(), cost_limit=0, seed=0).learn(200)
    seen = np.zeros(1_000, int)
    assert not agent.predict(seen)[0].any()
    agent.observe(0, 0, 0.0, 0, False, costs=0.0)
    assert agent.predict(seen)[0].any()
    assert not agent.predict(seen)[0].any()
    agent.exploration_rate = 0.3
    assert np.mean(agent.predict(seen)[0] > 0) == pytest.approx(0.2, abs=0.04)


def test_an_untaught_agent_says_so():
    agent = Agent(corridor())
    assert agent.solution is None and agent.predict(0)[0] in agent.action_space
    with pytest.warns(UserWarning, match="no policy"):
        agent.predict(0, deterministic=True)
    with pytest.raises(LPResolveError, match=r"learn\(\)"):
        agent.value(0)


@pytest.mark.parametrize(
    ("arguments", "keywords", "kind", "message"),
    [
        (["MlpPolicy", "CartPole-v1"], {}, TypeError, r"Agent\(env"),
        (["CartPole-v1", 0.9], {}, TypeError, "keywords"),
        (["CartPole-v1"], {"learning_rate": 1e-3}, TypeError, r"learning_rate=.*Agent\(env"),
        ([], {"policy": "MlpPolicy", "env": "CartPole-v1"}, TypeError, "policy="),
        (["CartPole-v1"], {"gama": 0.9}, TypeError, "Did you mean gamma="),
        (["CartPole-v1"], {"gamma": 1.01}, ValueError, "between 0 and 1"),
        (["CartPole-v1"], {"gamma": np.nan}, ValueError, "between 0 and 1"),
        (["CartPole-v1"], {"method": "dqn"}, ValueError, "adaptive"),
        (["CartPole-v1"], {"access": "offline"}, ValueError, "online"),
        (["CartPole-v1"], {"features": RBF}, TypeError, "instance"),
        (["CartPole-v1"], {"seed": -1}, ValueError, "seed"),
        (["CartPole-v1"], {"n_jobs": 0}, ValueError, "n_jobs"),
    ],
)
def test_wrong_arguments_show_the_right_call(arguments, keywords, kind, message):
    with pytest.raises(kind, match=message) as caught:
        Agent(*arguments, **keywords)
    assert isinstance(caught.value, LPResolveError)


@pytest.mark.parametrize("budget", [0, -5, np.nan, np.inf, 2.5, "100", None, True])
def test_a_senseless_budget_is_refused(budget):
    with pytest.raises(LPResolveError, match="total_timesteps"):
        Agent(corridor()).learn(budget)


@pytest.mark.filterwarnings("ignore:Learning online")
@pytest.mark.parametrize("name", ["FrozenLake-v1", "Pendulum-v1"])
@pytest.mark.parametrize("budget", [1, 7, 45, 1e2])
def test_the_defaults_shrink_to_any_budget(name, budget):
    agent = Agent(name, seed=0).learn(budget)
    assert agent.access in ("generative", "online") and 0 < agent.num_timesteps <= budget
    assert np.isfinite(agent.value(agent.observation_space.sample()))


def test_fixed_rows_name_the_least_budget():
    agent = Agent("MountainCar-v0", features=RBF(), constraints=Grid(20), seed=0)
    with pytest.raises(ValueError, match=r"1,?2\d\d"):
        agent.learn(500)


@EACH_ACCESS
def test_every_step_is_counted_over_several_calls(access):
    agent = Agent(corridor(slip=0.2), access=access, seed=0)
    assert agent.access == access and agent.num_timesteps == Corridor.steps
    assert agent.learn(200).num_timesteps == Corridor.steps <= 200
    assert agent.learn(100, reset_num_timesteps=False).num_timesteps == Corridor.steps <= 300
    before = Corridor.steps
    assert agent.learn(50).num_timesteps == Corridor.steps - before <= 50


@EACH_ACCESS
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_vector_environments(access, mode):
    env = SyncVectorEnv([lambda: corridor(slip=0.1)] * 3, autoreset_mode=mode)
    agent = Agent(env, access=access, seed=0).learn(500)
    assert agent.num_timesteps == Corridor.steps <= 500 and goes_right(agent)
    assert agent.predict(env.reset()[0])[0] in env.action_space
    assert evaluate(agent, episodes=5).returns.max() == BEST_RETURN


@EACH_ACCESS
@pytest.mark.parametrize("method", ["adaptive", "plugin"])
@pytest.mark.parametrize("name", ["MountainCar-v0", "FrozenLake-v1"])
def test_a_masked_action_is_never_taken(name, method, access):
    class Masked(gymnasium.Wrapper):
        def masked(self, observation, info):
            self.banned = int(np.sum(observation) * 7) % 3
            return info | {"action_mask": np.int8(np.arange(self.action_space.n) != self.banned)}

        def reset(self, **options):
            observation, info = self.env.reset(**options)
            return observation, self.masked(observation, info)

        def step(self, action):
            broken.append(action == self.banned)
            *step, info = self.env.step(action)
            return *step, self.masked(step[0], info)

    broken = []
    agent = Agent(Masked(gymnasium.make(name)), method=method, access=access, seed=0).learn(400)
    evaluate(agent, episodes=1)
    assert len(broken) > 350 and not any(broken)


def test_online_access_only_resets_and_steps(monkeypatch):
    for name in ("get_state", "set_state", "__deepcopy__"):
        monkeypatch.setattr(Corridor, name, lambda *_: pytest.fail("state used"), raising=False)
    assert goes_right(Agent(corridor(), access="online", seed=0).learn(300))


def test_auto_falls_back_to_online_and_says_so():
    class Unrepeatable(gymnasium.Env):
        """Its state lives where no copy or seed reaches."""

        observation_space = spaces.Discrete(10**6)
        action_space = spaces.Discrete(2)

        def reset(self, *, seed=None, options=None):
            return next(clock), {}

        def step(self, action):
            return next(clock), 0.0, False, False, {}

    clock = itertools.count()
    with pytest.warns(UserWarning, match="Learning online"):
        assert Agent(Unrepeatable(), seed=0).learn(300).access == "online"
    with pytest.raises(SamplingError, match="get_state"):
        Agent(Unrepeatable(), access="generative")


def test_an_old_gym_environment_is_named():
    class Old(Corridor):
        def step(self, action):
            return 0, 0.0, False, {}

    with pytest.raises(LPResolveError, match=r"(?i)\bgym\b"):
        Agent(Old()).learn(100)


def explode():
    raise RuntimeError("the simulator broke")


@EACH_ACCESS
@pytest.mark.parametrize(
    ("fault", "kind", "message"),
    [
        (explode, SamplingError, "the simulator broke"),
        (lambda: np.nan, LPResolveError, "(?i)nan|finite"),
        (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt, None),
    ],
)
def test_a_failure_leaves_an_agent_that_can_be_saved_and_continued(
    access, fault, kind, message, tmp_path
):
    agent = Agent(corridor(slip=0.1), access=access, seed=0)
    Corridor.on_step = lambda: fault() if Corridor.steps == 300 else None
    with pytest.raises(kind, match=message):
        agent.learn(5000)
    assert agent.num_timesteps == Corridor.steps == 300 and goes_right(agent)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    agent.save(tmp_path / "agent")
    for continued in (agent, Agent.load(tmp_path / "agent", corridor(slip=0.1))):
        assert 300 < continued.learn(100, reset_num_timesteps=False).num_timesteps <= 400
        assert goes_right(continued)


@EACH_ACCESS
@pytest.mark.parametrize(
    ("fault", "kind"),
    [(explode, SamplingError), (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt)],
)
def test_a_failure_during_a_reset_leaves_a_solved_agent(access, fault, kind, monkeypatch):
    def failing(*arguments, **keywords):
        fault()
        return reset(*arguments, **keywords)

    def sabotage(local, _):
        if local["self"].num_timesteps == 90:
            monkeypatch.setattr(CartPoleEnv, "reset", failing)

    agent = Agent("CartPole-v1", access=access, seed=0)
    reset = CartPoleEnv.reset
    with pytest.raises(kind):
        agent.learn(3000, sabotage)
    assert agent.history.solves[-1][0] == agent.num_timesteps < 3000


@EACH_ACCESS
def test_a_nan_observation_is_refused_and_the_rest_is_kept(access):
    def show(cell):
        return np.float32([np.nan if Corridor.steps == 300 else cell])

    env = TransformObservation(corridor(slip=0.1), show, spaces.Box(0, 5, (1,)))
    agent = Agent(env, access=access, seed=0)
    with pytest.raises(LPResolveError, match=r"(?i)nan|finite"):
        agent.learn(1000)
    assert np.isfinite(agent.solution.weights).all()


@EACH_ACCESS
def test_a_callback_stops_the_run_at_once(access):
    agent = Agent(corridor(slip=0.1), access=access, seed=0)
    agent.learn(5000, lambda local, _: local["self"].num_timesteps < 250)
    assert agent.num_timesteps == Corridor.steps == 250 and goes_right(agent)


def test_playing_in_the_training_environment_does_not_corrupt_the_data():
    env = corridor()
    agent = Agent(env, access="online", gamma=0.5, seed=0)

    def play(local, _):
        if local["self"].num_timesteps % 17 == 0:
            evaluate(agent, env, episodes=1)

    for _ in range(4):
        agent.learn(103, play, reset_num_timesteps=False)
        evaluate(agent, env, episodes=1)
    np.testing.assert_allclose(agent.value(CELLS), -2 * (1 - 0.5 ** (5 - CELLS)), atol=1e-6)


def test_seeded_play_in_the_training_environment_does_not_repeat_its_noise():
    env = gymnasium.make("CartPole-v1")
    starts = set()
    agent = Agent(env, access="online", seed=0)
    for _ in range(3):
        env.reset(seed=7)
        agent.learn(1, lambda local, _: starts.add(local["new_obs"][0, 0]))
    assert len(starts) == 3


def test_evaluating_an_agent_made_from_an_id_does_not_change_what_it_learns():
    def weights(between):
        agent = Agent("FrozenLake-v1", access="online", seed=0).learn(203)
        between(agent)
        return agent.learn(200).solution.weights

    np.testing.assert_array_equal(weights(lambda agent: evaluate(agent, episodes=2)), weights(id))


def test_an_environment_with_another_kind_of_generator():
    class Twister(Corridor):
        def reset(self, *, seed=None, options=None):
            if seed is not None:
                self.np_random = np.random.Generator(np.random.MT19937(seed))
            return super().reset()

    agent = Agent(TimeLimit(Twister(slip=0.1), 30), access="online", seed=0)
    assert goes_right(agent.learn(150, lambda *_: True).learn(150))


# A power of two rounds nothing. Any other factor, even 1 + 1e-15, can break ties the other way.
@pytest.mark.parametrize("scale", [2.0**-20, 2.0**20])
@pytest.mark.parametrize(
    "name", ["FrozenLake-v1", pytest.param("CartPole-v1", marks=pytest.mark.long)]
)
def test_the_scale_of_rewards_does_not_matter(name, scale):
    def policy(factor):
        env = gymnasium.wrappers.TransformReward(gymnasium.make(name), lambda r: factor * r)
        return Agent(env, access="online", seed=0).learn(200)

    plain = policy(1.0)
    scaled = policy(scale)
    places = plain.solution.row_observations.reshape(-1, *plain.observation_space.shape)
    actions = [agent.predict(places, deterministic=True)[0] for agent in (plain, scaled)]
    np.testing.assert_array_equal(*actions)


def test_an_episode_with_no_time_limit_is_capped():
    agent = Agent(Corridor(), actions=[0], seed=0).learn(100)
    with pytest.warns(UserWarning, match="no time limit"):
        result = evaluate(agent, episodes=1)
    assert result.returns.tolist() == [-1000] and "capped at 1,000" in str(result)


#: A space, how a cell shows in it, and how to read the cell back.
UNREADABLE = {
    "text": (spaces.Text(9), lambda cell: "x" * (cell + 1), lambda text: len(text) - 1),
    "image": (
        spaces.Box(0, 255, (64, 64, 3), np.uint8),
        lambda cell: np.full((64, 64, 3), cell, np.uint8),
        lambda image: image[0, 0, 0],
    ),
    "sequence": (spaces.Sequence(spaces.Discrete(2)), lambda cell: (1,) * cell, len),
    "graph": (
        spaces.Graph(spaces.Discrete(2), None),
        lambda cell: spaces.GraphInstance(np.zeros(cell + 1, int), None, None),
        lambda graph: len(graph.nodes) - 1,
    ),
}


@pytest.mark.parametrize("kind", UNREADABLE)
def test_a_feature_function_opens_any_space(kind, tmp_path):
    space, show, read = UNREADABLE[kind]

    def features(batch):
        return np.eye(LENGTH)[np.clip([read(item) for item in batch], 0, LENGTH - 1)]

    env = TransformObservation(corridor(), show, space)
    with pytest.raises(LPResolveError, match="Wrap the environment"):
        Agent(env)
    Agent(env, features=features, gamma=0.9, seed=0).learn(1500).save(tmp_path / "agent")
    loaded = Agent.load(tmp_path / "agent", features=features)
    assert evaluate(loaded, env, episodes=1).mean == BEST_RETURN


def test_a_feature_function_for_one_observation_is_told_of_the_batch():
    with pytest.raises(LPResolveError, match="whole batch"):
        Agent("MountainCar-v0", features=lambda seen: [1, float(seen[0])]).learn(300)


def test_an_environment_is_closed_only_if_the_agent_made_it_and_is_done_with_it(monkeypatch):
    closed = []
    monkeypatch.setattr(Corridor, "close", lambda self: closed.append(self))
    agent = Agent(corridor, access="online")
    agent.set_env(agent.env)
    agent.set_env(corridor)
    assert closed == []
    made = agent.env.unwrapped
    agent.close()
    assert closed == [made] and agent.env is None


def test_a_17_dimensional_action_grid_is_refused_for_fixed_rows():
    with pytest.raises(LimitError, match="actions="):
        Agent.from_spaces(spaces.Discrete(2), spaces.Box(-1, 1, (17,)), method="plugin")


@pytest.mark.long
def test_minigrid_with_a_wrapper():
    from minigrid.wrappers import ImgObsWrapper

    env = gymnasium.make("minigrid:MiniGrid-Empty-5x5-v0")
    with pytest.raises(LPResolveError, match="Wrap the environment"):
        Agent(env)
    agent = Agent(ImgObsWrapper(env), seed=0).learn(600)
    assert evaluate(agent, episodes=1).lengths.tolist() == [5]


def test_global_generators_are_left_alone():
    before = random.getstate(), np.random.get_state()  # noqa: NPY002
    Agent("FrozenLake-v1", seed=0).learn(200).predict(0)
    np.testing.assert_equal((random.getstate(), np.random.get_state()), before)  # noqa: NPY002


def test_verbose_and_the_progress_bar(capsys):
    Agent(corridor(slip=0.1), access="online", seed=0, verbose=1).learn(200, progress_bar=True)
    printed = capsys.readouterr()
    assert "total_timesteps=200" in printed.out and "ep_rew_mean=" in printed.out
    assert "200/200" in printed.err


def test_the_core_never_imports_pytorch(tmp_path):
    script = """
import sys
from lp_resolve_agent import Agent
assert not {"highspy", "cvxpy", "joblib", "tqdm", "matplotlib"} & set(sys.modules)
Agent("CartPole-v1", verbose=1).learn(200, lambda *_: True, progress_bar=True).save(sys.argv[1])
Agent.load(sys.argv[1]).predict([0, 0, 0, 0])
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "agent"], check=True)
