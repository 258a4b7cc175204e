"""Plain episodes come out the same from every kind of environment that users pass."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize

from lp_resolve_agent import GenerativeModel
from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError, LimitError, SamplingError
from lp_resolve_agent.sampling import Meter, Source, Stream, check
from tests.sampling.worlds import Cliff, OldGym, Walk, counted


class Short(Walk):
    """Terminates beyond 2, and allows only the action that it last took."""

    def reset(self, **arguments):
        return super().reset(**arguments)[0], {"action_mask": np.int8([1, 1])}

    def step(self, action):
        seen, reward, *_ = super().step(action)
        return seen, reward, reward > 2, False, {"action_mask": np.int8([1 - action, action])}


def limited(kind=Short):
    return gym.wrappers.TimeLimit(kind(), 4)


MAKERS = {
    "single": lambda make: make(),
    "function": lambda make: make,
    **{
        mode.value: lambda make, mode=mode: SyncVectorEnv([make] * 3, autoreset_mode=mode)
        for mode in AutoresetMode
    },
    "list of infos": lambda make: gym.wrappers.vector.DictInfoToList(SyncVectorEnv([make] * 2)),
    "DummyVecEnv": lambda make: DummyVecEnv([make] * 3),
    "VecMonitor": lambda make: VecMonitor(DummyVecEnv([make] * 2)),
}
REMOTE = {
    "async": lambda make: AsyncVectorEnv([make] * 2, context="fork"),
    "SubprocVecEnv": lambda make: SubprocVecEnv([make] * 2, start_method="fork"),
}


def play(stream, ticks):
    rng = np.random.default_rng(0)
    ticks = [stream.step([int(rng.random() < 0.7) for _ in stream.ready()]) for _ in range(ticks)]
    return [move for tick in ticks for move in tick.moves], ticks


@pytest.mark.parametrize("kind", MAKERS | REMOTE)
def test_every_move_is_one_real_step(kind):
    counting, taken = counted(Short)
    env = (MAKERS | REMOTE)[kind](functools.partial(limited, counting))
    source = Source(env)
    stream = Stream(source, seed=0)
    moves, ticks = play(stream, 60)
    source.env.close()
    assert source.horizon == 4 and source.observation_space == Walk().observation_space
    assert stream.meter.steps == len(moves) == (taken() if kind in MAKERS else len(moves))
    for move in moves:
        assert move.next_observation == pytest.approx(move.observation + 2 * move.action - 1)
        assert move.reward == pytest.approx(move.next_observation[0], abs=1e-6)
        assert move.terminated == (move.reward > 2)
        assert move.first == move.mask.all() and move.next_mask.argmax() == move.action
    assert any(move.terminated for move in moves)
    assert any(move.truncated and not move.terminated for move in moves)
    ends = [tick.infos[at] for tick in ticks for at in tick.dones.nonzero()[0]]
    assert len(ends) == sum(move.terminated or move.truncated for move in moves)
    assert all(info["episode"]["l"] == 4 for info in ends if info["TimeLimit.truncated"])


@pytest.mark.parametrize("kind", ["single", "NextStep", "DummyVecEnv"])
def test_a_seed_settles_the_episodes(kind):
    def rewards(stream):
        return [move.reward for move in play(stream, 12)[0]]

    first = Stream(Source(MAKERS[kind](limited)), seed=1)
    other = Stream(Source(MAKERS[kind](limited)), seed=2)
    expected = rewards(first)
    assert rewards(other) != expected
    other.restart(seed=1)
    assert rewards(other) == expected


def test_a_natively_vectorised_environment_streams_and_is_sampled():
    env = gym.make_vec("CartPole-v1", 3)
    model = GenerativeModel(env, seed=0)
    moves, _ = play(Stream(Source(env), seed=0), 40)
    assert any(move.terminated for move in moves)
    for move in moves:
        step = model.sample(model.state_at(move.observation), move.action)
        assert step.observation == pytest.approx(move.next_observation, abs=1e-5)


@pytest.mark.parametrize("kind", ["NextStep", "DummyVecEnv", "VecMonitor"])
def test_a_vector_environment_is_sampled_through_one_of_its_own(kind):
    model = GenerativeModel(MAKERS[kind](limited), seed=0)
    state = model.reset()
    assert model.sample(state, 1).observation == state.observation + 1


def test_a_wrapper_of_the_whole_vector_is_not_bypassed():
    report = check(VecNormalize(DummyVecEnv([limited])), seed=0)
    assert report.way is None and "VecNormalize changes the steps" in report.advice


def test_observations_are_kept_apart_from_a_reused_buffer():
    moves, _ = play(Stream(Source(SyncVectorEnv([Walk] * 2, copy=False)), seed=0), 5)
    assert [move.next_observation[0] for move in moves] == [move.reward for move in moves]


def test_the_limit_is_never_passed():
    stream = Stream(Source(SyncVectorEnv([Walk] * 3)), seed=0, meter=Meter(7))
    with pytest.raises(LimitError):
        play(stream, 3)
    assert stream.meter.steps == 6
    with pytest.raises(InvalidValueError, match="3 are waited for"):
        stream.step([0])


@pytest.mark.parametrize("how", ["reward", "observation", OSError])
def test_after_a_failure_a_new_episode_starts(how):
    stream = Stream(Source(Cliff(how)), seed=0)
    with pytest.raises(SamplingError, match=r"not finite|over the edge"):
        for _ in range(30):
            stream.step([1])
    assert stream.step([1]).moves[0].first


class OldReset(Walk):
    def reset(self, *, seed=None, options=None):
        return super().reset(seed=seed)[0]


class Seedless(Walk):
    def reset(self):
        return super().reset()[0]


@pytest.mark.parametrize("kind", [OldGym, OldReset, Seedless])
@pytest.mark.parametrize("wrap", [lambda kind: kind(), limited])
def test_the_old_gym_interface_is_named(kind, wrap):
    with pytest.raises(SamplingError, match="old `gym` interface"):
        Stream(Source(wrap(kind)), seed=0).step([0])
    with pytest.raises(SamplingError, match="old `gym` interface"):
        check(wrap(kind))


@pytest.mark.parametrize(
    ("env", "error", "words"),
    [
        ("Nowhere-v0", InvalidValueError, "Pass a registered id"),
        ("no_such_module:Car-v0", InvalidValueError, "module:Id"),
        (3, InvalidTypeError, "pass an id"),
        (lambda: None, InvalidTypeError, "function given as env returned None"),
        (lambda size: Walk(), InvalidTypeError, "function of no arguments"),
        (type("Duck", (), {"step": len, "reset": len})(), InvalidTypeError, "gymnasium.Env"),
        (type("Env", (), {"__module__": "gym.core"})(), InvalidTypeError, "`gym` package"),
        (gym.Env(), InvalidTypeError, "observation_space is None"),
    ],
)
def test_what_is_no_environment_is_refused(env, error, words):
    with pytest.raises(error, match=words):
        Source(env)
