"""The generative model's promises: fresh samples, exact counts, and clear refusals."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from scipy import stats

from lp_resolve_agent import GenerativeModel
from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError, LimitError, SamplingError
from tests.sampling.worlds import Cliff, NoisyWalk, OldGym, Settable, Walk, counted

CAR = "lp_resolve/NoisyMountainCar-v0"


def trace(env, seed):
    model = GenerativeModel(env, seed=seed)
    starts = [model.reset() for _ in range(5)]
    single = [model.sample(state, 1).observation for state in starts]
    batch = model.sample_batch(starts * 20, [1] * 100).observations
    return np.concatenate([np.ravel(single), batch.ravel()])


@pytest.mark.parametrize("env", ["CartPole-v1", "FrozenLake-v1", CAR, NoisyWalk, Settable])
def test_the_seed_settles_every_sample(env):
    assert np.array_equal(trace(env, 1), trace(env, 1))
    assert not np.array_equal(trace(env, 1), trace(env, 2))


@pytest.mark.parametrize("name", ["CartPole-v1", "Blackjack-v1", "Taxi-v4", CAR])
def test_the_users_environment_is_left_as_it_was(name):
    env = gym.make(name)
    env.reset(seed=0)
    repr(env.observation_space)  # a Box caches its text
    before = pickle.dumps(env)
    model = GenerativeModel(env, seed=0)
    model.sample_batch([model.capture(env), model.reset()], [1, 1])
    model.close()
    assert pickle.dumps(env) == before


def test_a_seeded_reset_is_the_environments_own():
    expected, _ = gym.make("Acrobot-v1").reset(seed=7)
    assert np.array_equal(GenerativeModel("Acrobot-v1").reset(7).observation, expected)


def test_starts_follow_the_start_distribution():
    model = GenerativeModel("MountainCar-v0", seed=0)
    positions = [model.reset().observation[0] for _ in range(500)]
    assert stats.kstest(positions, stats.uniform(-0.6, 0.2).cdf).pvalue > 1e-3


@pytest.mark.parametrize("kind", [Walk, NoisyWalk, Settable])
def test_every_step_of_every_copy_is_counted(kind):
    kind, taken = counted(kind)
    model = GenerativeModel(kind, seed=0)
    assert (model.queries, model.total_steps) == (0, taken())
    state = model.sample(model.reset(), 0).state
    model.sample_batch([state] * 70, [1] * 70)
    assert model.queries == 71
    assert model.total_steps == taken() == 71 + model.report.steps


@pytest.mark.parametrize("env", ["CartPole-v1", Walk, CAR])
def test_the_cap_on_steps_is_never_passed(env):
    model = GenerativeModel(env, seed=0, max_steps=50)
    state = model.reset()
    remaining = 50 - model.total_steps
    with pytest.raises(LimitError, match="raise max_steps"):
        model.sample_batch([state] * (remaining + 1), [0] * (remaining + 1))
    assert model.queries == 0
    steps, error = model.sample_prefix([state] * 60, [0] * 60)
    assert (len(steps), error, model.total_steps) == (remaining, None, 50)
    with pytest.raises(LimitError):
        model.sample(state, 0)
    assert model.total_steps == 50


def test_a_cap_too_small_for_the_self_check_is_refused():
    with pytest.raises(LimitError, match="Too few steps"):
        GenerativeModel(Walk, max_steps=10)


def test_termination_is_apart_from_truncation():
    class Tiring(Walk):
        def step(self, action):
            return *super().step(action)[:3], self.position < -20, {}

    model = GenerativeModel(Tiring, seed=0)
    for action, flags in ((1, (True, False)), (0, (False, True))):
        step = model.sample(model.reset(), action)
        while not (step.terminated or step.truncated):
            step = model.sample(step.state, action)
        assert (step.terminated, step.truncated) == flags


def test_a_batch_is_indexed_like_an_array():
    model = GenerativeModel("CartPole-v1", seed=0)
    starts = [model.reset() for _ in range(4)]
    actions = [0, 1, 1, 0]
    steps = model.sample_batch(starts, actions)
    singly = [model.sample(*query) for query in zip(starts, actions, strict=True)]
    expected = np.array([step.observation for step in singly])
    assert np.array_equal(steps.observations, expected)
    assert np.array_equal([step.observation for step in steps], expected)
    for index in (-1, slice(1, 3), [3, 0], np.array([True, False, False, True])):
        part = steps[index]
        seen = part.observation if isinstance(index, int) else part.observations
        assert np.array_equal(seen, expected[index])
    onwards = model.sample_batch(steps.states[[2]], [1])
    assert np.array_equal(onwards.observations[0], model.sample(singly[2].state, 1).observation)
    assert model.sample_batch([], []).observations.shape == (0, 4)


@pytest.mark.parametrize("name", ["CartPole-v1", "Blackjack-v1", CAR])
def test_states_can_be_copied_and_used_by_a_twin(name):
    model = GenerativeModel(name, seed=0)
    twin = GenerativeModel(name, seed=0)
    state = model.reset()
    twin.reset()
    moved = pickle.loads(pickle.dumps(copy.deepcopy(state)))
    np.testing.assert_equal(twin.sample(moved, 1).observation, model.sample(state, 1).observation)


@pytest.mark.parametrize("name", ["CartPole-v1", "Pendulum-v1", "Acrobot-v1", "Taxi-v4", CAR])
def test_capture_reads_the_observation_by_itself(name):
    env = gym.make(name)
    model = GenerativeModel(name, seed=0)
    env.reset(seed=0)
    observation, *_, info = env.step(env.action_space.sample())
    state = model.capture(env)
    assert np.array_equal(state.observation, observation)
    assert np.array_equal(state.action_mask, info.get("action_mask"))


def test_capture_asks_for_an_observation_that_it_cannot_read():
    env = gym.make("LunarLander-v3")
    model = GenerativeModel("LunarLander-v3", seed=0)
    env.reset(seed=0)
    with pytest.raises(SamplingError, match=r"capture\(env, observation\)"):
        _ = model.capture(env).observation


@pytest.mark.parametrize("name", ["CartPole-v1", "FrozenLake-v1", "LunarLander-v3", CAR])
def test_capture_needs_a_running_episode_of_the_same_kind(name):
    model = GenerativeModel(name, seed=0)
    for unstarted in (gym.make(name), gym.make(name).unwrapped):
        with pytest.raises(InvalidValueError, match="reset"):
            model.capture(unstarted)
    with pytest.raises(InvalidValueError, match="made and wrapped alike"):
        model.capture(Walk())
    with pytest.raises(InvalidTypeError, match="one running Gymnasium environment"):
        model.capture(name)


def test_state_at_gives_the_observation_of_the_state_that_it_rounds_to():
    states = GenerativeModel(CAR, seed=0).states_at([[-0.5, 0.001], [-0.501, 0.0011]])
    cell = [-1.2 + 15 * 1.8 / 39, -0.07 + 30 * 0.14 / 59]
    np.testing.assert_allclose(states.observations, [cell, cell], rtol=1e-6)


def test_state_at_does_not_take_a_stale_attribute_for_the_observation():
    class Caching(Settable):
        def reset(self, **arguments):
            self.last, info = super().reset(**arguments)
            return self.last, info

        def step(self, action):
            self.last, *rest = super().step(action)
            return self.last, *rest

        def get_state(self):
            return "at", self.position

        def set_state(self, state):
            self.position = state[1]

        def state_at(self, observation):
            return "at", float(observation[0])

    assert GenerativeModel(Caching, seed=0).state_at([3.0]).observation == [3.0]


@pytest.mark.parametrize(
    "env", [Walk, gym.wrappers.FrameStackObservation(gym.make("CartPole-v1"), 2)]
)
def test_state_at_is_refused_where_an_observation_may_not_settle_the_state(env):
    model = GenerativeModel(env, seed=0)
    assert not model.settles
    with pytest.raises(SamplingError, match="not known to settle"):
        model.state_at(model.reset().observation)


@pytest.mark.parametrize(
    ("name", "action"),
    [
        *(("CartPole-v1", action) for action in (2, -1, 0.5, "left", None, [0, 1])),
        *(("Pendulum-v1", action) for action in ([1, 2], np.float32([np.nan]), np.inf, "a")),
    ],
)
def test_an_unfit_action_is_refused_before_a_step(name, action):
    model = GenerativeModel(name, seed=0)
    with pytest.raises(InvalidValueError, match="does not fit"):
        model.sample(model.reset(), action)
    with pytest.raises(InvalidValueError, match="does not fit"):
        model.sample_batch([model.reset()], [action])
    assert model.queries == 0


def test_actions_come_in_the_spaces_own_form():
    class Strict(Walk):
        def __init__(self):
            super().__init__()
            self.action_space = spaces.Dict(
                gear=spaces.Discrete(2, start=5), push=spaces.Box(-1, 1, (1, 1))
            )

        def step(self, action):
            assert self.action_space.contains(action)
            return super().step(float(action["gear"] * action["push"][0, 0]))

    model = GenerativeModel(Strict, seed=0)
    state = model.reset()
    step = model.sample(state, {"gear": np.array(6.0), "push": 0.5})
    assert step.observation == pytest.approx(state.observation + 5)


def test_other_misuse_is_named():
    model = GenerativeModel("CartPole-v1", seed=0)
    state = model.reset()
    with pytest.raises(InvalidTypeError, match="in place of a state"):
        model.sample(state.observation, 0)
    with pytest.raises(InvalidValueError, match="another environment"):
        model.sample_batch([GenerativeModel(Walk).reset()], [0])
    with pytest.raises(InvalidTypeError, match="sequence of states"):
        model.sample_batch(state, [0])
    with pytest.raises(InvalidValueError, match="one for each state"):
        model.sample_batch([state], 0)
    with pytest.raises(InvalidValueError, match="2 states and 1 actions"):
        model.sample_batch([state] * 2, [0])
    with pytest.raises(InvalidValueError, match="seed"):
        model.reset(-1)


@pytest.mark.parametrize(
    "setting", [{"seed": -1}, {"seed": "a"}, {"n_jobs": 0}, {"n_jobs": 1.5}, {"max_steps": -1}]
)
def test_bad_settings_are_named(setting):
    with pytest.raises(InvalidValueError, match=next(iter(setting))):
        GenerativeModel(Walk, **setting)


@pytest.mark.parametrize(
    ("how", "kind", "words"),
    [
        ("reward", SamplingError, "reward nan"),
        ("observation", SamplingError, "observation"),
        (OSError, SamplingError, "raised OSError in step: over the edge"),
        (KeyboardInterrupt, KeyboardInterrupt, "over the edge"),
    ],
)
def test_a_failure_keeps_the_steps_before_it(how, kind, words):
    model = GenerativeModel(Cliff(how), seed=0)
    states = model.states_at([[1], [2], [30], [4]])
    steps, error = model.sample_prefix(states, [1] * 4)
    assert steps.rewards.tolist() == [2, 3]
    assert isinstance(error, kind) and words in str(error)
    assert model.queries == 3
    with pytest.raises(kind, match=words):
        model.sample(states[2], 1)
    assert model.sample(states[3], 1).reward == 5


def test_gymnasiums_own_environments_are_watched_for_nan_too():
    env = gym.make("MountainCarContinuous-v0")
    model = GenerativeModel(env, seed=0)
    model._stepper.sandbox.core.power = np.nan
    with pytest.raises(SamplingError, match="not finite"):
        model.sample(model.reset(), [1.0])


def test_an_old_gym_step_is_named():
    with pytest.raises(SamplingError, match="four values"):
        GenerativeModel(OldGym)


def test_batches_of_the_noisy_car_match_its_kernel():
    model = GenerativeModel(CAR, seed=0)
    kernel = gym.make(CAR).unwrapped.kernel()
    cell = 1000
    action = 3
    count = 240_000
    states = model.states_at(kernel.observations[[cell]])[np.zeros(count, int)]
    steps = model.sample_batch(states, np.full(count, action))
    assert model.report.batched and model.queries == count
    row = kernel.rows == 5 * cell + action
    chances = np.bincount(kernel.successors[row], kernel.probabilities[row])
    seen, counts = np.unique(steps.observations.view(np.complex64), return_counts=True)
    assert np.array_equal(seen.view(np.float32), kernel.observations[chances.nonzero()].ravel())
    assert stats.chisquare(counts, count * chances[chances > 0]).pvalue > 1e-3
