"""Small environments, each with one habit that trips samplers, and checks that tests share."""

import contextlib
import os
import random
import sqlite3
import time

import gymnasium as gym
import numpy as np
from gymnasium import spaces

MODULE_GENERATOR = np.random.default_rng(0)
_ALIVE = []


class Walk(gym.Env):
    """A point on a line that moves one left or right, and is paid its position."""

    def __init__(self):
        self.observation_space = spaces.Box(-np.inf, np.inf, (1,), np.float64)
        self.action_space = spaces.Discrete(2)
        self.position = 0.0

    def noise(self):
        return 0.0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.position = float(self.np_random.uniform(-1, 1))
        return np.array([self.position]), {}

    def step(self, action):
        self.position += 2 * action - 1 + self.noise()
        return np.array([self.position]), self.position, self.position > 50, False, {}


class NoisyWalk(Walk):
    """Adds uniform noise in [0, 1) from the named source."""

    def __init__(self, source="np_random"):
        super().__init__()
        self.source = source
        self.rng = np.random.default_rng(1)
        self.legacy = np.random.RandomState(1)
        self.parts = {"dice": [random.Random(1), np.random.Generator(np.random.MT19937(1))]}
        self.space = spaces.Box(0, 1, ())
        self.draw = self.rng.random

    def reset(self, *, seed=None, options=None):
        self.renewed = np.random.default_rng(seed)
        return super().reset(seed=seed)

    def noise(self):
        return float(NOISES[self.source](self))


NOISES = {
    "np_random": lambda env: env.np_random.random(),
    "numpy.random": lambda env: np.random.random(),  # noqa: NPY002
    "random": lambda env: random.random(),
    "another name": lambda env: env.rng.random(),
    "RandomState": lambda env: env.legacy.rand(),
    "nested Random": lambda env: env.parts["dice"][0].random(),
    "nested MT19937": lambda env: env.parts["dice"][1].random(),
    "made at reset": lambda env: env.renewed.random(),
    "bound method": lambda env: env.draw(),
    "space": lambda env: env.space.sample(),
    "module": lambda env: MODULE_GENERATOR.random(),
}


class Settable(NoisyWalk):
    """Follows the environment protocol."""

    def get_state(self):
        return self.position

    def set_state(self, state):
        self.position = float(state)

    def state_at(self, observation):
        return float(observation[0])


class Unrepeatable(Walk):
    """Its noise comes from where no seed reaches."""

    def noise(self):
        return int.from_bytes(os.urandom(4), "little") / 2**32


class InDatabase(Walk):
    """Keeps its position where no copy reaches."""

    def __init__(self):
        self.database = sqlite3.connect(":memory:", check_same_thread=False)
        self.database.execute("create table walk as select 0.0 as position")
        super().__init__()

    @property
    def position(self):
        return self.database.execute("select position from walk").fetchone()[0]

    @position.setter
    def position(self, value):
        self.database.execute("update walk set position = ?", (float(value),))

    def close(self):
        self.database.close()


class Cliff(Walk):
    """Fails in the given way on a step right from beyond 20."""

    def __init__(self, how):
        super().__init__()
        self.how = how

    def step(self, action):
        fails = self.position > 20 and action == 1
        observation, reward, *rest = super().step(action)
        if fails and self.how == "reward":
            return observation, np.nan, *rest
        if fails and self.how == "observation":
            return observation * np.inf, reward, *rest
        if fails:
            raise self.how("over the edge")
        return observation, reward, *rest

    get_state = Settable.get_state
    set_state = Settable.set_state
    state_at = Settable.state_at


class OldGym(Walk):
    """Its step returns four values."""

    def step(self, action):
        return *super().step(action)[:3], {}


def counted(kind):
    """A subclass, and a function that gives the steps taken by all its copies in this process."""
    calls = iter(range(10**9))
    asked = iter(range(10**9))

    class Counted(kind):
        def step(self, action):
            next(calls)
            return super().step(action)

    return Counted, lambda: next(calls) - next(asked)


def record(model, env, steps, seed=0, act=None):
    """Play plain episodes; give each step's captured state, noise, action and result."""
    env.action_space.seed(seed)
    observation, info = env.reset(seed=seed)
    moments = []
    for _ in range(steps):
        state = model.capture(env, observation, info)
        noise = env.unwrapped.np_random.bit_generator.state
        action = env.action_space.sample() if act is None else act(observation)
        observation, reward, terminated, truncated, info = env.step(action)
        moments.append((state, noise, action, (deep(observation), reward, terminated)))
        if terminated or truncated:
            observation, info = env.reset()
    return moments


def deep(observation):
    """A copy of an observation, in case the environment changes it in place."""
    return observation.copy() if isinstance(observation, np.ndarray) else observation


def sample_with(model, state, action, noise):
    """A sample whose noise is that of a generator's state."""
    model._noise.generator.bit_generator.state = noise
    model._seeded = True
    return model.sample(state, action)


def assert_repeats(model, moments):
    """Every recorded step comes out exactly the same, in a shuffled order."""
    for at in np.random.default_rng(0).permutation(len(moments)):
        state, noise, action, result = moments[at]
        step = sample_with(model, state, action, noise)
        np.testing.assert_equal((step.observation, step.reward, step.terminated), result)


class Traced(NoisyWalk):
    """On a worker, notes each step in a folder, and may signal a process.

    ``signals`` is a process id, or None for the worker's own, and a signal. It is sent by the
    step that finds and removes a file named "armed", or ``always``.
    """

    def __init__(self, folder, pause=0.0, signals=None, always=False):
        super().__init__()
        self.folder = str(folder)
        self.home = os.getpid()
        self.pause = pause
        self.signals = signals
        self.always = always

    def step(self, action):
        if os.getpid() != self.home:
            with open(f"{self.folder}/{os.getpid()}.steps", "a") as log:
                _ALIVE.append(self)  # so that no other copy can have its id
                print(id(self), file=log)
            time.sleep(self.pause)
            with contextlib.suppress(FileNotFoundError):
                if not self.always:
                    os.remove(f"{self.folder}/armed")
                os.kill(self.signals[0] or os.getpid(), self.signals[1])
        return super().step(action)
