"""No way of keeping or copying a generator freezes or changes the noise of samples."""

import copy
import functools
import random

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats.sampling import DiscreteAliasUrn

from lp_resolve_agent import GenerativeModel
from lp_resolve_agent.errors import SamplingError
from lp_resolve_agent.sampling import check


class Draws(gym.Env):
    """Pays what ``draw`` takes from the thing that ``keep`` has made of the generator."""

    observation_space = gym.spaces.Discrete(1)
    action_space = gym.spaces.Discrete(2)

    def __init__(self, keep, draw):
        self.keep = keep
        self.draw = draw

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.kept = self.keep(self.np_random)
        return 0, {}

    def step(self, action):
        return 0, float(self.draw(self)), False, False, {}


class Slotted:
    __slots__ = ("rng",)

    def __init__(self, rng):
        self.rng = rng


def process(rng):
    while True:
        yield rng.random()


def made_by_first_step(env):
    if env.kept is None:
        env.kept = (random.Random(3),)
    return env.kept[0].random()


HIDING_PLACES = {
    "tuple": (lambda rng: tuple(rng.spawn(2)), lambda env: env.kept[1].random()),
    "bound method": (lambda rng: rng.random, lambda env: env.kept()),
    "closure": (lambda rng: lambda: rng.random(), lambda env: env.kept()),
    "partial": (lambda rng: functools.partial(rng.normal, 1), lambda env: env.kept()),
    "slots": (Slotted, lambda env: env.kept.rng.random()),
    "deep": (lambda rng: [[[[[rng]]]]], lambda env: env.kept[0][0][0][0][0].random()),
    "Python's": (lambda rng: (random.Random(rng.random()),), lambda env: env.kept[0].random()),
    "compiled": (
        lambda rng: DiscreteAliasUrn(np.ones(9999), random_state=rng),
        lambda env: env.kept.rvs(),
    ),
    "running function": (process, lambda env: next(env.kept)),
    "made by a step": (lambda rng: None, made_by_first_step),
}


def keyed_rewards(model, state, keys):
    steps, error = model.sample_prefix([state] * len(keys), [0] * len(keys), keys)
    assert error is None
    return steps.rewards


def assert_fresh_and_keyed(model):
    state = model.sample(model.reset(), 0).state
    model.reset()
    assert len(set(model.sample_batch([state] * 40, [0] * 40).rewards)) > 35
    first, other, again = keyed_rewards(model, state, [7, 8, 7])
    assert first == again != other


@pytest.mark.parametrize("place", HIDING_PLACES)
def test_a_generator_gives_fresh_noise_wherever_it_is_kept(place):
    model = GenerativeModel(Draws(*HIDING_PLACES[place]), seed=0)
    assert model.report.noisy
    assert model.report.affordable == (place != "running function")
    assert_fresh_and_keyed(model)


def test_a_hidden_generator_inside_the_users_state_is_not_frozen():
    class Carrying(Draws):
        def get_state(self):
            return self.kept

        def set_state(self, state):
            self.kept = state

    assert_fresh_and_keyed(GenerativeModel(Carrying(*HIDING_PLACES["tuple"]), seed=0))


def test_a_generator_of_pytorch_in_an_attribute_is_not_frozen():
    torch = pytest.importorskip("torch")
    env = Draws(
        lambda rng: torch.Generator().manual_seed(int(rng.integers(99))),
        lambda env: torch.rand(1, generator=env.kept),
    )
    assert_fresh_and_keyed(GenerativeModel(env, seed=0))


def test_a_generator_that_the_copy_shares_with_the_user_is_not_seeded():
    users = (np.random.default_rng(0),)
    check(Draws(lambda rng: None, lambda env: len(users)), seed=0)
    assert users[0].random() == np.random.default_rng(0).random()


def peek_by_copy(rng):
    return copy.deepcopy(rng).random()


def peek_by_rewinding(rng):
    state = rng.bit_generator.state
    foreseen = rng.random()
    rng.bit_generator.state = state
    return foreseen


@pytest.mark.parametrize("peek", [peek_by_copy, peek_by_rewinding])
def test_a_look_ahead_within_a_step_comes_true(peek):
    def comes_true(env):
        env.np_random.normal()
        return peek(env.np_random) == env.np_random.random()

    model = GenerativeModel(Draws(lambda rng: None, comes_true), seed=0)
    assert model.report.affordable
    assert keyed_rewards(model, model.reset(), np.arange(20)).all()


@pytest.mark.parametrize("peek", [peek_by_copy, peek_by_rewinding])
@pytest.mark.parametrize("when", ["reset", "step"])
def test_a_look_at_the_noise_of_later_steps_is_refused(peek, when):
    if when == "reset":
        env = Draws(peek, lambda env: env.np_random.random())
    else:
        env = Draws(lambda rng: None, lambda env: env.np_random.random() + peek(env.np_random))
    with pytest.raises(SamplingError, match="random numbers of later steps"):
        GenerativeModel(env, seed=0)
