"""Tiny environments with known best policies, in any kind of space."""

import operator

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit, TransformAction, TransformObservation

from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.spaces import ActionSet

LENGTH = 6
BEST_RETURN = -(LENGTH - 1)
SCALED = spaces.Box(-1, 1, (1,))


class Corridor(gymnasium.Env):
    """Walk right from cell 0 to the last cell, at -1 a step. Action 1 goes right.

    ``steps`` counts on every copy, and ``on_step`` may raise or change the reward.
    """

    steps = 0
    on_step = None

    def __init__(self, slip=0.0, scale=1.0):
        self.observation_space = spaces.Discrete(LENGTH)
        self.action_space = spaces.Discrete(2)
        self.slip = slip
        self.scale = scale
        self.cell = 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cell = 0
        return self.cell, {}

    def step(self, action):
        Corridor.steps += 1
        reward = Corridor.on_step() if Corridor.on_step else None
        right = (action == 1) != (self.np_random.random() < self.slip)
        self.cell = int(np.clip(self.cell + (1 if right else -1), 0, LENGTH - 1))
        return self.cell, reward or -self.scale, self.cell == LENGTH - 1, False, {}

    def get_state(self):
        return self.cell

    def set_state(self, state):
        self.cell = state

    def state_at(self, observation):
        return operator.index(observation)


HUGE = np.finfo(np.float32).max

#: A space, and how a cell of the corridor shows in it.
OBSERVATIONS = {
    "discrete": (spaces.Discrete(LENGTH, start=-3), lambda cell: cell - 3),
    "multi-discrete": (spaces.MultiDiscrete([2, 3]), lambda cell: np.array(divmod(cell, 3))),
    "multi-binary": (
        spaces.MultiBinary(3),
        lambda cell: np.int8([cell >> i & 1 for i in range(3)]),
    ),
    "tuple": (spaces.Tuple([spaces.Discrete(2), spaces.Discrete(3)]), lambda cell: divmod(cell, 3)),
    "nested dict": (
        spaces.Dict(a=spaces.Dict(at=spaces.Box(0, 5, (1,))), b=spaces.Tuple([spaces.Discrete(2)])),
        lambda cell: {"a": {"at": np.float32([cell])}, "b": (cell % 2,)},
    ),
    "integer box": (spaces.Box(0, 9, (1,), np.uint8), lambda cell: np.uint8([cell])),
    "multi-axis box": (spaces.Box(0, 5, (2, 1)), lambda cell: np.float32([[cell], [5 - cell]])),
    "infinite bounds": (spaces.Box(-np.inf, np.inf, (1,)), lambda cell: np.float32([cell / 7])),
    "huge bounds": (spaces.Box(-HUGE, HUGE, (1,)), lambda cell: np.float32([cell / 7])),
    "constant coordinate": (
        spaces.Box(np.float32([0, 3]), np.float32([5, 3])),
        lambda cell: np.float32([cell, 3]),
    ),
    "scales 1e6 apart": (
        spaces.Box(np.float32([0, 0]), np.float32([3e-3, 1e3])),
        lambda cell: np.float32([cell // 2 * 1e-3, cell % 2 * 1e3]),
    ),
    "outside the bounds": (spaces.Box(0, 1, (1,)), lambda cell: np.float32([cell - 2])),
    "another dtype": (spaces.Box(0, 5, (1,)), lambda cell: np.int64([cell])),
}

#: A space, and whether one of its actions goes right.
ACTIONS = {
    "discrete": (spaces.Discrete(2, start=5), lambda action: action == 6),
    "multi-discrete": (spaces.MultiDiscrete([2, 2]), lambda action: action[1] == 1),
    "multi-binary": (spaces.MultiBinary(2), lambda action: action[0] == 1),
    "box": (spaces.Box(-1, 1, (1, 1), np.float64), lambda action: action[0, 0] > 0),
    "dict": (spaces.Dict(go=spaces.Tuple([spaces.Discrete(2)])), lambda action: action["go"][0]),
}


def corridor(observations=None, actions=None, **arguments):
    """The corridor with a time limit, seen and steered through the named spaces."""
    env = TimeLimit(Corridor(**arguments), 30)
    if observations is not None:
        space, show = OBSERVATIONS[observations]
        env = TransformObservation(env, show, space)
    if actions is not None:
        choices, goes_right = ACTIONS[actions]

        def steer(action):
            assert action in choices
            return int(goes_right(action))

        env = TransformAction(env, steer, choices)
    return env


class Line(gymnasium.Env):
    """Pay x² + u² and move by u / 2, with noise."""

    observation_space = spaces.Box(-np.inf, np.inf, (1,), float)
    action_space = spaces.Box(-1, 1, (1,), float)

    def __init__(self, noise=0.0):
        self.noise = noise

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.np_random.uniform(-1, 1)
        return np.array([self.x]), {}

    def step(self, action):
        cost = self.x**2 + action[0] ** 2
        self.x += action[0] / 2 + self.noise * self.np_random.normal()
        return np.array([self.x]), -cost, False, False, {}


class Guess(gymnasium.Env):
    """One step: name the quadrant. The fourth action is masked on the left."""

    observation_space = spaces.Box(-1, 1, (2,), float)
    action_space = spaces.Discrete(4)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.point = self.np_random.uniform(-1, 1, 2)
        return self.point.copy(), {"action_mask": np.array([1, 1, 1, self.point[0] > 0], np.int8)}

    def step(self, action):
        assert action < 3 or self.point[0] > 0
        return np.zeros(2), float(action == (self.point > 0) @ [2, 1]), True, False, {}


class Aim(gymnasium.Env):
    """Name the point that is shown, and pay the square of the miss. The point then wanders."""

    def __init__(self, axes=1, actions=None):
        self.observation_space = spaces.Box(-1, 1, (axes,), float)
        self.action_space = actions or spaces.Box(-1, 1, (axes,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.point = self.np_random.uniform(-0.8, 0.8, self.observation_space.shape)
        return self.point.copy(), {}

    def step(self, action):
        assert action in self.action_space
        low = self.action_space.low
        high = self.action_space.high
        miss = 2 * (action - low) / (high - low) - 1 - self.point
        self.point = self.point / 2 + self.np_random.uniform(-0.4, 0.4, self.point.shape)
        return self.point.copy(), -float(miss @ miss), False, False, {}


class Levers(gymnasium.Env):
    """One state, and three levers that pay more and cost more. Only the last wears."""

    REWARDS = (0, 2, 3)
    COSTS = (0, 1, 3)
    observation_space = spaces.Discrete(1)
    action_space = spaces.Discrete(3)

    def __init__(self, floor=0, steps=None):
        self.floor = floor
        self.steps = steps
        self.scale = 1

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.age = 0
        return 0, {}

    def step(self, action):
        if self.steps is not None:
            self.age += 1
        info = {"cost": self.floor + self.scale * self.COSTS[action], "wear": action == 2}
        return 0, self.REWARDS[action], False, self.age == self.steps, info


class Dial(gymnasium.Env):
    """Switch on, at a cost of 1, to earn what the dial shows: a fresh number from -1 to 1."""

    observation_space = spaces.Box(-1, 1, (1,), float)
    action_space = spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.np_random.uniform(-1, 1)
        return np.array([self.x]), {}

    def step(self, action):
        reward = self.x * action
        self.x = self.np_random.uniform(-1, 1)
        return np.array([self.x]), reward, False, False, {"cost": action}


class Match(gymnasium.Env):
    """Naming the number that is shown pays 1. Luck adds far more, whatever the action."""

    observation_space = spaces.Discrete(3)
    action_space = spaces.Discrete(3)

    def __init__(self, masked=False):
        self.masked = masked

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.draw()

    def draw(self):
        self.shown = int(self.np_random.integers(3))
        if not self.masked:
            return self.shown, {}
        return self.shown, {"action_mask": np.arange(3) != (self.shown + 1) % 3}

    def step(self, action):
        assert not self.masked or action != (self.shown + 1) % 3
        reward = (action == self.shown) + self.np_random.normal()
        shown, info = self.draw()
        return shown, reward, False, False, info


class Tickets(gymnasium.Env):
    """Sell 12 tickets, at most one a day. A higher price finds a buyer less often."""

    PRICES = np.array([40, 60, 80, 100, 120])
    CHANCES = np.array([0.85, 0.6, 0.38, 0.22, 0.1])
    observation_space = spaces.Discrete(13)
    action_space = spaces.Discrete(5)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stock = 12
        return self.stock, {}

    def step(self, action):
        draw = self.np_random.random(2)[0]  # The kept files were made with two draws a step.
        if not self.stock or draw >= self.CHANCES[action]:
            return self.stock, 0, False, False, {}
        self.stock -= 1
        return self.stock, int(self.PRICES[action]), False, False, {}


class Truck(gymnasium.Env):
    """Take or refuse each job on offer. The best paid ones take longest."""

    PAY = (30, 90, 100, 140, 200, 260)
    HOURS = (1, 2, 6, 3, 12, 20)
    observation_space = spaces.Discrete(6)
    action_space = spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.offer = 0
        return self.offer, {}

    def step(self, action):
        pay = 0
        hours = 0.5  # of waiting for the next offer
        if action:
            pay += self.PAY[self.offer]
            hours += self.HOURS[self.offer]
        draw, delay = self.np_random.random(2)
        self.offer = int(6 * draw)
        return self.offer, pay, False, False, {"hours": hours * (0.5 + delay)}


gymnasium.register("Levers-v0", Levers, max_episode_steps=10)


class Market(gymnasium.Env):
    """Each day, whose kind does not matter, one of three stalls pays its takings and some noise."""

    NOISE = 0.5
    DAYS = 10
    observation_space = spaces.Discrete(2)
    action_space = spaces.Discrete(3)

    def __init__(self, takings):
        self.takings = takings

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return int(self.np_random.integers(2)), {}

    def step(self, stall):
        reward = self.takings[stall] + self.np_random.normal(0, self.NOISE)
        return int(self.np_random.integers(2)), reward, False, False, {"cost": 1.0}


class Kiosk(gymnasium.Env):
    """A newsvendor who sells N(120, 10), and so should order up to 133. Leftovers keep.

    An action of a ``Box(-1, 1)`` stands for 0 to 1,000. Any other is the order itself.
    """

    BEST_LEVEL = 133
    observation_space = spaces.Box(0, np.inf, (1,), float)

    def __init__(self, action_space):
        self.action_space = action_space

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stock = 0
        return np.zeros(1), {}

    def order(self, action):
        amount = float(np.ravel(action)[0])
        return round(500 * (amount + 1) if self.action_space == SCALED else amount)

    def step(self, action):
        order = self.order(action)
        left = self.stock + order - round(self.np_random.normal(120, 10))
        self.stock = max(left, 0)
        info = {"cost": order / 100, "hours": 1 + order / 1_000}
        return np.array([self.stock], float), -max(2 * left, -18 * left), False, False, info


class Products(gymnasium.Env):
    """Each episode is a product that sells 1 to 50 a day. It shows its stock and that rate."""

    observation_space = spaces.Box(0, np.inf, (2,), float)

    def __init__(self, action_space):
        self.action_space = action_space

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.rate = 50 ** self.np_random.random()
        self.stock = round(self.rate)
        return np.array([self.stock, self.rate]), {}

    def step(self, action):
        left = self.stock + round(float(np.ravel(action)[0])) - self.np_random.poisson(self.rate)
        self.stock = max(left, 0)
        return np.array([self.stock, self.rate]), -max(left, -9 * left), False, False, {}


def kiosk(action_space=SCALED):
    return TimeLimit(Kiosk(action_space), 30)


def products(action_space=None):
    return TimeLimit(Products(action_space or spaces.Discrete(201)), 20)


def market(takings):
    return TimeLimit(Market(takings), Market.DAYS)


def levers():
    return TimeLimit(Levers(), 10)


def dial():
    return TimeLimit(Dial(), 10)


def aim(axes=1, actions=None):
    return TimeLimit(Aim(axes, actions), 10)


def line(noise=0.0):
    return TimeLimit(Line(noise), 10)


def match(**arguments):
    return TimeLimit(Match(**arguments), 10)


def task_of(low, high, actions, gamma, *, integer=False, **more):
    """A task within these bounds [o]. ``actions`` is a number of discrete ones, or their space."""
    space = actions if isinstance(actions, spaces.Space) else spaces.Discrete(actions)
    action_set = ActionSet(space, continuous=True)
    return Task(low, high, np.full(len(low), integer), action_set, gamma, **more)


def steps_of(observations, indices, *columns, **more):
    """Steps that take the actions [n] of a ``Discrete`` space. The rest is as in ``Steps``."""
    return Steps(observations, indices[:, None].astype(float), indices, *columns, **more)
