"""What goes wrong when states are copied or set, and the right result of each."""

import collections
import copy
import random
import threading

import gymnasium as gym
import minigrid.wrappers
import numpy as np
import pygame
import pytest
from gymnasium import wrappers
from gymnasium.envs.box2d import lunar_lander
from gymnasium.envs.classic_control import CartPoleEnv
from scipy import stats
from stable_baselines3.common.monitor import Monitor

from lp_resolve_agent import GenerativeModel
from lp_resolve_agent.errors import InvalidValueError, SamplingError
from lp_resolve_agent.sampling import check
from tests.sampling.worlds import (
    MODULE_GENERATOR,
    NOISES,
    NoisyWalk,
    Settable,
    Walk,
    assert_repeats,
    record,
)


def many(model, state, action, count):
    return model.sample_batch([state] * count, [action] * count)


def assert_share(hits, chance):
    assert stats.binomtest(int(np.sum(hits)), len(hits), chance).pvalue > 1e-3


@pytest.mark.parametrize("name", ["LunarLander-v3", "BipedalWalker-v3", "Hopper-v5"])
def test_a_deepcopy_that_loses_the_state_is_caught(name):
    def naive(core):
        class Naive(type(core)):
            def get_state(self):
                return copy.deepcopy(self)

            def set_state(self, *state):
                if len(state) == 2:  # MuJoCo's own method of this name
                    return super().set_state(*state)
                vars(self).update(vars(state[0]))

        return Naive()

    report = check(naive(gym.make(name).unwrapped), seed=0)
    assert "protocol" in report.rejected and report.way != "protocol"


def test_ezpickle_does_not_lose_what_was_set_after_construction():
    class Pickled(Walk, gym.utils.EzPickle):
        def __init__(self):
            Walk.__init__(self)
            gym.utils.EzPickle.__init__(self)
            self.wind = 0.0

        def noise(self):
            return self.wind

    env = Pickled()
    env.wind = 0.25
    model = GenerativeModel(env, seed=0)
    assert_repeats(model, record(model, env, 10))
    state = model.reset()
    assert model.sample(state, 1).observation == state.observation + 1.25


@pytest.mark.parametrize("singly", [False, True])
def test_samples_of_a_row_are_independent_and_match_the_table(singly):
    env = gym.make("FrozenLake-v1")
    model = GenerativeModel(env, seed=0)
    state = model.state_at(0)
    count = 3000
    steps = (
        [model.sample(state, 0) for _ in range(count)] if singly else many(model, state, 0, count)
    )
    cells = np.array([step.observation for step in steps])
    chances = collections.Counter()
    for chance, cell, *_ in env.unwrapped.P[0][0]:  # it lists cell 0 twice
        chances[cell] += chance
    expected = [count * chances[cell] for cell in (0, 4)]
    assert stats.chisquare([np.sum(cells == 0), np.sum(cells == 4)], expected).pvalue > 1e-3
    pairs = stats.contingency.crosstab(cells[::2], cells[1::2]).count
    assert stats.chi2_contingency(pairs).pvalue > 1e-3


def global_states():
    return random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]  # noqa: NPY002


@pytest.mark.parametrize("source", NOISES)
@pytest.mark.parametrize("kind", [NoisyWalk, Settable])
def test_noise_from_any_generator_is_fresh_and_seeded(kind, source):
    def noises():
        model = GenerativeModel(kind(source), seed=0)
        state = model.reset()
        singly = [model.sample(state, 1).reward for _ in range(20)]
        return np.r_[singly, many(model, state, 1, 100).rewards] - state.observation - 1

    before = global_states()
    drawn = noises()
    assert len(set(drawn)) == len(drawn)
    assert stats.kstest(drawn, "uniform").pvalue > 1e-4
    assert np.array_equal(drawn, noises())
    assert global_states() == before


class Gusty(Settable):
    """Draws only beyond 20, where the self-check never comes."""

    def noise(self):
        if self.position < 20:
            return 0.0
        return np.random.rand() + random.gauss(0, 1) + MODULE_GENERATOR.random()  # noqa: NPY002


def test_noise_that_is_rare_is_seeded_too():
    def rewards():
        model = GenerativeModel(Gusty, seed=0)
        return many(model, model.state_at([30]), 1, 40).rewards

    before = global_states()
    assert len(set(rewards())) == 40 and np.array_equal(rewards(), rewards())
    assert global_states() == before


def test_noise_from_pytorch_is_fresh_and_its_generator_is_left_alone():
    import torch

    class Torched(Walk):
        def noise(self):
            return float(torch.rand(()))

    before = torch.get_rng_state()
    model = GenerativeModel(Torched, seed=0)
    assert len(set(many(model, model.reset(), 1, 40).rewards)) == 40
    assert torch.equal(torch.get_rng_state(), before)


def test_a_state_that_carries_its_generator_still_gives_fresh_samples():
    class Thorough(Settable):
        def get_state(self):
            return self.position, self.np_random.bit_generator.state, self.rng

        def set_state(self, state):
            self.position, self.np_random.bit_generator.state, self.rng = state

    for source in ("np_random", "another name"):
        model = GenerativeModel(Thorough(source), seed=0)
        assert model.report.way == "protocol"
        assert len(set(many(model, model.reset(), 1, 100).rewards)) == 100


def test_a_state_is_set_where_it_lives_and_not_on_a_wrapper():
    env = wrappers.TransformReward(gym.make("MountainCar-v0"), lambda reward: 3 * reward)
    model = GenerativeModel(env, seed=0)
    step = model.sample(model.state_at([0.25, 0.0]), 1)
    pull = -0.0025 * np.cos(0.75)
    assert step.observation == pytest.approx([0.25 + pull, pull], rel=1e-6)
    assert step.reward == -3


class Tally(gym.Wrapper):
    """A user's wrapper with memory: it pays less for an action the more it was used."""

    def reset(self, **arguments):
        self.uses = collections.Counter()
        return super().reset(**arguments)

    def step(self, action):
        observation, reward, *rest = super().step(action)
        self.uses[int(action)] += 1
        return observation, reward / self.uses[int(action)], *rest


def scaled(env):
    return wrappers.TransformReward(env, lambda reward: reward * env.unwrapped.state[0])


STACKS = {
    "frames": ("CartPole-v1", lambda env: wrappers.FrameStackObservation(env, 3)),
    "time": ("CartPole-v1", wrappers.TimeAwareObservation),
    "running mean": ("CartPole-v1", wrappers.NormalizeObservation),
    "running reward": ("Pendulum-v1", wrappers.NormalizeReward),
    "delay": ("CartPole-v1", lambda env: wrappers.DelayObservation(env, 2)),
    "sticky": ("CartPole-v1", lambda env: wrappers.StickyAction(env, 0.5)),
    "skip": ("Acrobot-v1", lambda env: wrappers.MaxAndSkipObservation(env, 3)),
    "rescaled": (
        "Pendulum-v1",
        lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
    ),
    "flat": ("FrozenLake-v1", wrappers.FlattenObservation),
    "closure": ("CartPole-v1", scaled),
    "own": ("CartPole-v1", Tally),
    "monitor": ("CartPole-v1", lambda env: Tally(Monitor(wrappers.FrameStackObservation(env, 2)))),
    "mujoco": ("Hopper-v5", lambda env: wrappers.NormalizeObservation(wrappers.ClipAction(env))),
    "box2d": ("LunarLander-v3", lambda env: Tally(wrappers.FrameStackObservation(env, 2))),
    "minigrid": ("MiniGrid-DoorKey-5x5-v0", lambda env: env),
    "minigrid obstacles": ("MiniGrid-Dynamic-Obstacles-5x5-v0", minigrid.wrappers.ImgObsWrapper),
    "minigrid bonus": ("MiniGrid-Empty-5x5-v0", minigrid.wrappers.ActionBonus),
}


@pytest.mark.parametrize("stack", STACKS)
def test_samples_are_of_the_wrapped_environment(stack):
    name, wrap = STACKS[stack]
    env = wrap(gym.make(name))
    model = GenerativeModel(env, seed=0)
    assert model.report.affordable
    assert_repeats(model, record(model, env, 60))


def test_minigrid_keys_and_doors_are_part_of_the_state():
    env = minigrid.wrappers.FullyObsWrapper(gym.make("MiniGrid-DoorKey-5x5-v0"))
    model = GenerativeModel(env, seed=0)
    moments = record(model, env, 400, seed=1)
    images = [observation["image"] for *_, (observation, _, _) in moments]
    key = minigrid.core.constants.OBJECT_TO_IDX["key"]
    assert {bool((image[..., 0] == key).any()) for image in images} == {True, False}
    assert_repeats(model, moments)


def test_the_time_limit_never_ends_a_sample():
    env = wrappers.TimeAwareObservation(gym.make("Pendulum-v1", max_episode_steps=5))
    model = GenerativeModel(env, seed=0)
    state = model.reset()
    for time in range(1, 20):
        state, _, terminated, truncated = model.sample(state, [0.0])
        assert (state.observation[-1], terminated, truncated) == (time, False, False)


def test_samples_leave_no_trace_in_a_running_mean():
    model = GenerativeModel(wrappers.NormalizeObservation(gym.make("CartPole-v1")), seed=0)
    start = model.reset(3)
    first = model.sample(start, 1).observation
    many(model, start, 0, 50)
    assert np.array_equal(model.sample(model.reset(3), 1).observation, first)


@pytest.mark.filterwarnings("ignore:.*Overwriting existing videos")
def test_sampling_records_nothing(tmp_path, monkeypatch):
    def recorded():
        env = gym.make("CartPole-v1", render_mode="rgb_array")
        env = wrappers.RecordVideo(env, str(tmp_path), episode_trigger=lambda _: True)
        return Tally(Monitor(wrappers.RecordEpisodeStatistics(env), str(tmp_path / "log")))

    env = recorded()
    env.reset(seed=0)  # it now holds a surface, frames and an open file
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(CartPoleEnv, "render", lambda _: pytest.fail("a frame was drawn"))
    model = GenerativeModel(env, seed=0)
    step = model.sample(model.capture(env), 1)
    while not step.terminated:
        step = model.sample(step.state, 1)
    model.reset()
    model.close()
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == files
    assert env.get_wrapper_attr("get_total_steps")() == 0
    assert len(env.get_wrapper_attr("recorded_frames")) == 1
    env.get_wrapper_attr("recorded_frames").clear()


@pytest.mark.parametrize("shown", [False, True])
@pytest.mark.parametrize("name", ["CartPole-v1", "LunarLander-v3", "MiniGrid-Empty-5x5-v0"])
def test_sampling_opens_no_window(name, shown, monkeypatch):
    env = gym.make(name, render_mode="human")
    if shown:
        env.reset(seed=0)
    monkeypatch.setattr(type(env.unwrapped), "render", lambda _: pytest.fail("a frame was drawn"))
    model = GenerativeModel(env, seed=0)
    model.sample(model.capture(env) if shown else model.reset(), 0)
    model.close()
    assert model.report.affordable and env.render_mode == "human"
    if shown:
        assert pygame.display.get_init()  # the user's window is still open
    env.close()


def test_locks_files_and_surfaces_do_not_stop_sampling(tmp_path):
    class Equipped(Walk):
        def step(self, action):
            with self.lock:
                print(action, file=self.log, flush=True)
                return super().step(action)

    env = Equipped()
    with (tmp_path / "log").open("w") as env.log:
        env.lock = threading.Lock()
        env.picture = pygame.Surface((2, 2))
        model = GenerativeModel(env, seed=0)
        state = model.reset()
        assert model.sample(state, 1).observation == state.observation + 1
    assert (tmp_path / "log").read_text() == ""


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "wrap", [lambda env: env, lambda env: Tally(env), wrappers.NormalizeObservation]
)
def test_cartpole_pays_the_same_for_the_same_fall(wrap):
    model = GenerativeModel(wrap(gym.make("CartPole-v1")), seed=0)
    state = model.reset()
    while not (fall := model.sample(state, 1)).terminated:
        state = fall.state
    assert fall.reward > 0
    assert many(model, state, 1, 3).rewards.tolist() == [fall.reward] * 3


def test_the_state_is_held_in_double_precision():
    env = gym.make("CartPole-v1")
    model = GenerativeModel(env, seed=0)
    env.reset(seed=0)
    state = model.capture(env)
    for _ in range(300):  # a pole that is barely held multiplies any rounding
        action = int(state.observation[2] + 0.3 * state.observation[3] > 0)
        state = model.sample(state, action).state
        observation = env.step(action)[0]
        assert np.array_equal(state.observation, observation)


@pytest.mark.parametrize("name", ["Pendulum-v1", "Acrobot-v1"])
def test_angles_are_recovered_from_an_observation(name):
    env = gym.make(name)
    model = GenerativeModel(name, seed=0)
    for state, _, action, (observation, reward, _) in record(model, env, 150):
        step = model.sample(model.state_at(state.observation), action)
        assert [*step.observation, step.reward] == pytest.approx([*observation, reward], abs=1e-4)


@pytest.mark.parametrize("speed", [np.inf, np.nan, 1e30])
def test_acrobot_is_never_sent_into_its_endless_loop(speed):
    env = gym.make("Acrobot-v1")
    model = GenerativeModel("Acrobot-v1", seed=0)
    with pytest.raises(InvalidValueError):
        model.state_at([1, 0, 1, 0, speed, 0])
    env.reset(seed=0)
    env.unwrapped.state[0] = speed * np.inf
    with pytest.raises(InvalidValueError, match="not finite"):
        model.capture(env)


class InPlace(Walk):
    """Changes one array in place, and returns it as its observation."""

    def reset(self, **arguments):
        self.array, info = super().reset(**arguments)
        return self.array, info

    def step(self, action):
        self.array += action
        action *= 0
        return self.array, 0.0, False, False, {}


@pytest.mark.parametrize("name", ["MountainCarContinuous-v0", "in place"])
def test_stored_states_never_change(name):
    env = InPlace() if name == "in place" else gym.make(name)
    env.action_space = gym.spaces.Box(-1, 1, (1,))
    action = np.ones(1, np.float32)
    model = GenerativeModel(env, seed=0)
    env.reset(seed=0)
    live = env.step(action.copy())[0]
    captured = model.capture(env, live)
    reached = model.sample(captured, action).state
    before = [s.observation.copy() for s in (captured, reached, model.sample(reached, action))]
    live += 0.3
    many(model, reached, action, 3)
    with pytest.raises(ValueError, match="read-only"):
        reached.observation[0] = 0
    after = captured, model.sample(captured, action), model.sample(reached, action)
    assert np.array_equal([state.observation for state in after], before)
    assert np.array_equal(reached.observation, before[1]) and action == 1


def test_termination_is_read_from_the_flag():
    cliff = GenerativeModel("CliffWalking-v1", seed=0)
    arrival = cliff.sample(cliff.state_at(35), 2)
    assert (arrival.observation, arrival.terminated) == (47, True)
    assert not cliff.sample(arrival.state, 0).terminated  # the goal does not absorb
    taxi = GenerativeModel("Taxi-v4", seed=0)
    encode = gym.make("Taxi-v4").unwrapped.encode
    assert taxi.sample(taxi.state_at(encode(0, 0, 4, 0)), 5)[1:] == (20, True, False)


def test_the_table_is_never_read_but_by_the_environments_own_step():
    class Guarded(dict):
        reads = 0

        def __getitem__(self, cell):
            Guarded.reads += 1
            return super().__getitem__(cell)

    env = gym.make("FrozenLake-v1")
    env.unwrapped.P = Guarded(env.unwrapped.P)
    model = GenerativeModel(env, seed=0)
    many(model, model.state_at(6), 1, 10)
    assert Guarded.reads == model.total_steps


@pytest.mark.parametrize("captured", [False, True])
def test_a_row_averages_over_taxis_fickle_passenger(captured):
    env = gym.make("Taxi-v4", fickle_passenger=True)
    core = env.unwrapped
    model = GenerativeModel(env, seed=0)
    env.reset(seed=0)
    waiting = core.encode(0, 0, 0, 3)
    core.s = waiting
    aboard = model.sample(model.state_at(waiting), 4).state
    if captured:
        aboard = model.capture(env, env.step(4)[0])
    first = many(model, aboard, 0, 1000)
    assert_share(first.observations % 4 != 3, 0.3)
    second = model.sample_batch(first.states, [0] * 1000)
    assert np.array_equal(second.observations % 4, first.observations % 4)  # they change once


def test_a_row_averages_over_the_dealers_hidden_card():
    env = gym.make("Blackjack-v1")
    model = GenerativeModel("Blackjack-v1", seed=0)
    env.reset(seed=0)

    def deal(hidden):
        env.unwrapped.player = [10, 9]
        env.unwrapped.dealer = [10, hidden]

    def stick():
        deal(min(env.np_random.integers(1, 14), 10))
        return env.step(0)[1]

    played = collections.Counter(stick() for _ in range(1500))
    deal(10)  # with this card the player always loses
    for state in (model.capture(env), model.state_at((19, 10, 0))):
        sampled = collections.Counter(many(model, state, 0, 1500).rewards)
        table = [[counts[reward] for reward in (-1, 0, 1)] for counts in (played, sampled)]
        assert stats.chi2_contingency(table).pvalue > 1e-3


def test_mujoco_needs_more_than_positions_and_velocities():
    class Usual(type(gym.make("Ant-v5").unwrapped)):
        def get_state(self):
            return self.data.qpos.copy(), self.data.qvel.copy()

        def set_state(self, *state):
            super().set_state(*(state if len(state) == 2 else state[0]))

    report = check(Usual(), seed=0)
    assert "protocol" in report.rejected and report.way == "adapter"


@pytest.mark.parametrize(
    "settings", [{}, {"continuous": True, "enable_wind": True}, {"render_mode": "rgb_array"}]
)
def test_lunar_lander_is_exact_through_landings_and_crashes(settings):
    env = gym.make("LunarLander-v3", **settings)
    model = GenerativeModel(env, seed=0)
    moments = record(model, env, 900, act=lambda seen: lunar_lander.heuristic(env.unwrapped, seen))
    moments += record(model, env, 200, seed=1)
    assert {reward for *_, (_, reward, ended) in moments if ended} == {100, -100}
    assert_repeats(model, moments)


def test_lunar_lander_comes_to_rest_over_a_chain_of_samples():
    env = gym.make("LunarLander-v3")
    model = GenerativeModel("LunarLander-v3", seed=0)
    moments = record(model, env, 400, act=lambda seen: lunar_lander.heuristic(env.unwrapped, seen))
    end = next(at for at, (*_, result) in enumerate(moments) if result[2])
    assert [action for _, _, action, _ in moments[end - 20 : end + 1]] == [0] * 21
    state = moments[end - 20][0]
    other = model.reset()
    for *_, result in moments[end - 20 : end + 1]:
        other = model.sample(other, 2).state
        state, reward, terminated, _ = model.sample(state, 0)
        np.testing.assert_equal((state.observation, reward, terminated), result)
    assert reward == 100
    assert len(set(many(model, other, 2, 20).rewards)) == 20  # its engines are noisy


def test_an_unknown_box2d_falls_back_to_replay(monkeypatch):
    monkeypatch.setattr("Box2D.__version__", "2.4.0")
    report = check("LunarLander-v3", seed=0)
    assert report.way == "replay" and "Box2D 2.3.10 only" in report.advice


def test_a_lander_with_another_body_falls_back_to_replay():
    class Cluttered(lunar_lander.LunarLander):
        def reset(self, **arguments):
            result = super().reset(**arguments)
            self.world.CreateDynamicBody(position=(5, 9)).CreateCircleFixture(radius=1)
            return result

    report = check(Cluttered(), seed=0)
    assert report.way == "replay" and "other bodies" in report.advice


def test_a_lander_that_loses_a_joint_is_refused():
    class Fragile(lunar_lander.LunarLander):
        def step(self, action):
            if self.lander.position[1] < 8:
                self.world.DestroyJoint(self.legs[0].joint)
            return super().step(action)

    model = GenerativeModel(Fragile(), seed=0)
    state = model.reset(0)
    with pytest.raises(SamplingError, match="other bodies or joints"):
        for _ in range(100):
            state = model.sample(state, 0).state


def test_bipedal_walker_is_replayed_in_a_new_world():
    model = GenerativeModel("BipedalWalker-v3", seed=0)
    action = np.float32([1, -1, 0.5, 0])
    env = gym.make("BipedalWalker-v3")
    states = [model.reset(5)]
    env.reset(seed=5)
    played = [env.step(action)[0] for _ in range(40)]
    for _ in range(39):
        states.append(model.sample(states[-1], action).state)
    model.sample(model.reset(6), action)
    assert np.array_equal(model.sample(states[-1], action).observation, played[-1])
    assert model.queries == 39 + 1 + 40
