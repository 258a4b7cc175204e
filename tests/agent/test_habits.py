"""Environments as people write them are learned right, or refused with the true cause."""

import ast
import contextlib
import io
import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import TimeLimit

from lp_resolve_agent import Agent, GenerativeModel, LPResolveError, evaluate
from lp_resolve_agent.sampling import check
from tests.sampling.worlds import Settable, Walk
from tests.toys import corridor

EACH_ACCESS = pytest.mark.parametrize("access", ["auto", "online"])


class Tariff(Walk):
    """Reads one price a step, and has no more than it is given."""

    def __init__(self, hours):
        super().__init__()
        self.prices = [1.0] * hours

    def reset(self, **arguments):
        self.hour = 0
        return super().reset(**arguments)

    def step(self, action):
        self.hour += 1
        return super().step(action)[0], self.prices[self.hour - 1], False, False, {}


class SettableTariff(Tariff):
    """Shows its clock, so an observation settles its state."""

    def step(self, action):
        return np.array([self.hour + 1.0]), *super().step(action)[1:]

    def reset(self, **arguments):
        return np.zeros(1), super().reset(**arguments)[1]

    def get_state(self):
        return self.hour

    def set_state(self, state):
        self.hour = state
        self.position = 0.0

    def state_at(self, observation):
        return int(observation[0])


class Twice(gym.Wrapper):
    def step(self, action):
        for _ in range(2):
            result = self.env.step(action)
        return result


class Counting(gym.Wrapper):
    steps = 0

    def step(self, action):
        self.steps += 1
        return self.env.step(action)


class Paying(Walk):
    """Pays what it is told to."""

    def __init__(self):
        super().__init__()
        self.wage = 1.0
        self.terms = {"bonus": [0.0], "table": np.zeros(100_000)}

    def step(self, action):
        return super().step(action)[0], self.wage + self.terms["bonus"][0], False, False, {}


def rewards_of(agent, steps, callback=None):
    rewards = []
    agent.learn(steps, [lambda local, _: rewards.append(local["rewards"][0]), callback])
    return rewards


@pytest.mark.parametrize("hours", [1, 2, 5])
def test_the_self_check_keeps_to_the_time_limit(hours):
    assert check(TimeLimit(Tariff(hours), hours), seed=0).affordable


def test_a_time_limit_under_a_wrapper_that_repeats_steps_stays_in_force():
    model = GenerativeModel(Twice(TimeLimit(Tariff(4), 4)), seed=0)
    first = model.sample(model.reset(), 0)
    assert not first.truncated and model.sample(first.state, 0).truncated


def test_a_time_limit_that_is_part_of_the_task_stays_in_force():
    class Fined(TimeLimit):
        def step(self, action):
            observation, _, *flags, info = super().step(action)
            return observation, -float(flags[1]), *flags, info

    model = GenerativeModel(Fined(Walk(), 2), seed=0)
    assert model.sample(model.sample(model.reset(), 0).state, 0)[1:] == (-1, False, True)


@pytest.mark.parametrize(
    ("env", "endless"),
    [
        ("MountainCar-v0", True),
        ("lp_resolve/NoisyMountainCar-v0", True),
        (Settable, True),
        (lambda: wrappers.TransformReward(gym.make("Pendulum-v1"), abs), True),
        (lambda: wrappers.TimeAwareObservation(gym.make("Pendulum-v1")), False),
        (lambda: Counting(gym.make("Pendulum-v1")), False),
        (Walk, False),
        (lambda: TimeLimit(SettableTariff(24), 24), False),
    ],
)
def test_a_task_is_endless_only_if_that_is_known(env, endless):
    assert check(env, seed=0, brief=True).endless == endless


@pytest.mark.parametrize(("env", "steps"), [("CartPole-v1", 5), ("FrozenLake-v1", 5), (Walk, 19)])
def test_the_agents_self_check_is_short(env, steps):
    agent = Agent(env, seed=0)
    assert agent.access == "generative" and agent.num_timesteps == steps


@pytest.mark.parametrize(
    "change",
    [lambda env: setattr(env, "wage", 3.0), lambda env: env.terms["bonus"].__setitem__(0, 2.0)],
)
@pytest.mark.parametrize("played", [False, True])
def test_a_change_between_runs_reaches_the_private_copy(change, played):
    env = TimeLimit(Paying(), 5)
    agent = Agent(env, seed=0).learn(60)
    if played:
        evaluate(agent, episodes=1)
    change(env.unwrapped)
    assert set(rewards_of(agent, 40)) == {3.0} and agent.access == "generative"


def test_playing_alone_does_not_cost_the_states_that_were_kept():
    agent = Agent(wrappers.FrameStackObservation(gym.make("CartPole-v1"), 2), seed=0).learn(60)
    model = agent._connection.mirror.model
    evaluate(agent, episodes=1)
    assert agent.learn(40)._connection.mirror.model is model


def test_a_change_in_a_callback_reaches_the_private_copy():
    def promote(local, _):
        if local["self"].num_timesteps == 50:
            env.unwrapped.terms["bonus"][0] = 2.0

    env = TimeLimit(Paying(), 5)
    assert set(rewards_of(Agent(env, seed=0), 400, promote)[-50:]) == {3.0}


def test_an_environment_that_keeps_changing_is_learned_online():
    def anneal(local, _):
        env.unwrapped.wage = float(local["self"].num_timesteps)

    env = TimeLimit(Paying(), 5)
    agent = Agent(env, seed=0)
    with pytest.warns(UserWarning, match="keeps changing.*wage"):
        assert rewards_of(agent, 300, anneal)[-1] == 300 - 1
    assert agent.access == "online"


@pytest.mark.parametrize("mode", ["sync", "async", "vector_entry_point"])
def test_what_is_set_on_a_vector_environment_is_obeyed(mode):
    with contextlib.closing(gym.make_vec("CartPole-v1", 2, mode)) as envs:
        getattr(envs, "set_attr", envs.__setattr__)("force_mag", 1.0)
        model = GenerativeModel(envs, seed=0)
        speed = model.sample(model.state_at([0, 0, 0, 0]), 1).observation[1]
    assert speed == pytest.approx(0.0195, abs=1e-4)
    assert ("out of reach" in model.report.advice) == (mode != "sync")


def test_a_vector_of_unlike_environments_is_learned_online():
    envs = gym.make_vec("CartPole-v1", 2, "sync")
    envs.set_attr("force_mag", [1.0, 10.0])
    with pytest.warns(UserWarning, match="differ in force_mag"):
        assert Agent(envs, seed=0).access == "online"


@EACH_ACCESS
def test_running_statistics_are_filled_in_the_users_wrapper(access):
    env = wrappers.NormalizeObservation(gym.make("CartPole-v1"))
    with pytest.warns(UserWarning, match="NormalizeObservation.*update_running_mean"):
        Agent(env, access=access, seed=0).learn(60)
    assert env.obs_rms.count > 60
    env.update_running_mean = False
    assert Agent(env, seed=0).access == "generative"


def test_a_memory_that_outlasts_a_reset_is_learned_online():
    class Centred(gym.ObservationWrapper):
        mean = 0.0

        def observation(self, observation):
            self.mean += 0.01 * (observation - self.mean)
            return observation - self.mean

    with pytest.warns(UserWarning, match="depends on the steps before it"):
        assert Agent(Centred(Walk()), seed=0).access == "online"


class Days(Walk):
    """A seed names a day."""

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.position = float(self.np_random.integers(365) if seed is None else min(seed, 364))
        return np.array([self.position]), {}


class OwnSeed(Walk):
    def reset(self, *, seed=None, options=None):
        self.position = np.random.default_rng(seed).random()
        return np.array([self.position]), {}


class Levels(gym.Wrapper):
    level = 0

    def reset(self, **arguments):
        self.level += 1
        return np.array([self.level]), self.env.reset(**arguments)[1]


@pytest.mark.parametrize("make", [Days, OwnSeed, lambda: Levels(Walk())])
def test_resets_vary_as_in_a_plain_loop_and_follow_the_seed(make):
    def starts():
        model = GenerativeModel(make(), seed=0)
        return [model.reset().observation[0] for _ in range(30)]

    assert len(set(starts())) > 20 and starts() == starts()


class Picks(gym.Env):
    """Take three of five items, each at most once."""

    observation_space = spaces.MultiBinary(5)
    action_space = spaces.Discrete(5)

    def reset(self, *, seed=None, options=None):
        self.taken = np.zeros(5, np.int8)
        return self.taken.copy(), {}

    def step(self, action):
        assert not self.taken[action]
        self.taken[action] = 1
        return self.taken.copy(), action + 1.0, self.taken.sum() == 3, False, {}


class MaskedPicks(Picks):
    def action_masks(self):
        return self.taken == 0


class Masker(gym.Wrapper):
    def action_masks(self):
        return (self.unwrapped.taken == 0).tolist()


@EACH_ACCESS
@pytest.mark.parametrize(
    "make",
    [
        MaskedPicks,
        lambda: TimeLimit(Masker(Picks()), 9),
        *(lambda m=m: SyncVectorEnv([MaskedPicks] * 2, autoreset_mode=m) for m in AutoresetMode),
    ],
)
def test_an_action_masks_method_is_obeyed(make, access):
    agent = Agent(make(), access=access, seed=0).learn(500)
    assert evaluate(agent, MaskedPicks(), episodes=1).mean == 12


class Altered(gym.Wrapper):
    """Passes each step's result through a function."""

    def __init__(self, env, alter):
        super().__init__(env)
        self.alter = alter

    def step(self, action):
        return self.alter(*self.env.step(action))


@EACH_ACCESS
@pytest.mark.parametrize("info", [None, {"episode": 3}, {"episode": {"number": 3}}])
def test_info_is_the_environments_own(info, access):
    env = Altered(corridor(), lambda *step: (*step[:4], info))
    agent = Agent(env, access=access, seed=0).learn(200)
    assert evaluate(agent, episodes=1).mean == -5
    assert all(total == -length for _, total, length in agent.history.episodes)


@pytest.mark.filterwarnings("error")
@EACH_ACCESS
@pytest.mark.parametrize(
    ("alter", "cause"),
    [
        (lambda o, r, *rest: (o, np.array([r, r]), *rest), "reward must be one number"),
        (lambda o, r, *rest: (o, None, *rest), "reward None"),
        (lambda o, *rest: (None, *rest), "None as its observation"),
        (lambda o, r, *rest: (o, r, np.zeros(2, bool), *rest[1:]), "terminated="),
        (lambda *step: None, "step returns None"),
    ],
)
def test_a_bad_result_is_named(alter, cause, access):
    with pytest.raises(LPResolveError, match=cause) as caught:
        Agent(Altered(corridor(), alter), access=access, seed=0).learn(200)
    assert not re.search("raised|get_state|copy", str(caught.value))


@pytest.mark.parametrize(
    "space",
    [
        spaces.Box(0, np.inf, (1,)),
        spaces.Box(-np.inf, -3, (2, 2)),
        spaces.Dict(a=spaces.Box(-np.inf, np.inf, ()), b=spaces.Tuple([spaces.Discrete(2)])),
    ],
)
def test_the_example_of_actions_works(space):
    with pytest.raises(LPResolveError, match="no bounds") as caught:
        Agent.from_spaces(spaces.Discrete(2), space)
    example = ast.literal_eval(re.search(r"actions=(.*)\.$", str(caught.value))[1])
    assert len(Agent.from_spaces(spaces.Discrete(2), space, actions=example).actions) > 1


@pytest.mark.parametrize("mode", [None, *AutoresetMode])
def test_callbacks_get_one_row_for_each_environment(mode):
    def look(local, _):
        assert {len(local[key]) for key in keys} == {local["self"].n_envs}
        ends.extend(local["new_obs"][local["dones"]])

    keys = ("new_obs", "actions", "rewards", "dones", "infos")
    ends = []
    env = corridor() if mode is None else SyncVectorEnv([corridor] * 3, autoreset_mode=mode)
    Agent(env, access="online", seed=0).learn(300, look)
    assert ends and (mode is AutoresetMode.NEXT_STEP or not any(ends))


@pytest.mark.parametrize(("inner", "outer", "length"), [(-1, None, 300), (200, 1000, 200)])
def test_the_true_time_limit_is_saved(inner, outer, length):
    env = gym.make("MountainCar-v0", max_episode_steps=inner)
    agent = Agent(TimeLimit(env, outer) if outer else env, actions=[1])
    file = io.BytesIO()
    agent.learn(50).save(file)
    assert evaluate(Agent.load(file), episodes=1, max_steps=300).lengths == [length]


def test_numbers_of_dtype_object_are_read():
    table = np.array([[0, 0, 0.0, 1, True], [0, 1, 1.0, 1, True]], dtype=object)
    agent = Agent.from_spaces(spaces.Discrete(2), spaces.Discrete(2))
    agent.observe(*table.T, action_masks=np.ones((2, 2), object))
    assert agent.update().predict(table[:, 0], deterministic=True)[0].tolist() == [1, 1]
    with pytest.raises(LPResolveError, match="dtype"):
        agent.predict(np.array(["left"], dtype=object))


@pytest.mark.filterwarnings("error")
def test_an_observation_that_is_changed_in_place_is_kept_as_it_was():
    agent = Agent.from_spaces(spaces.MultiDiscrete([4]), spaces.Discrete(1), gamma=0.5)
    cell = np.zeros(1, int)
    for _ in range(3):
        action, _ = agent.predict(cell)
        cell += 1
        agent.observe(cell, action, 1.0, cell, cell[0] == 3)
    assert agent.update().value([[0], [1], [2]]) == pytest.approx([1.75, 1.5, 1])
    with pytest.warns(UserWarning, match="copy the observation"):
        agent.observe(cell, 0, 1.0, cell, False)
