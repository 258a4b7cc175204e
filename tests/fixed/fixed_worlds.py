"""A random MDP as an environment that keeps a log of its steps, for the tests of fixed rows."""

from types import SimpleNamespace

import gymnasium
import numpy as np
from gymnasium import spaces

from lp_resolve_agent import Agent
from tests.lp.programs import random_model, true_program

STATES = 12
ACTIONS = 3
GAMMA = 0.8


class Chain(gymnasium.Env):
    """A random MDP. ``log`` gets the (state, action, next state) of every step on any copy."""

    log = None

    def __init__(self, seed=0, scale=1.0, noisy=True):
        self.observation_space = spaces.Discrete(STATES)
        self.action_space = spaces.Discrete(ACTIONS)
        model = random_model(seed, STATES, ACTIONS)
        self.chances = model.transitions.toarray()
        if not noisy:
            self.chances = np.eye(STATES)[self.chances.argmax(axis=1)]
        self.edges = self.chances.cumsum(axis=1)[:, :-1].reshape(STATES, ACTIONS, -1)
        self.rewards = scale * (model.rewards - 3)
        self.state = 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = int(self.np_random.integers(STATES))
        return self.state, {}

    def step(self, action):
        reached, _, rewards, _ = self.step_batch([self.state], [action], self.np_random)
        self.state = int(reached[0])
        return self.state, float(rewards[0]), False, False, {}

    def step_batch(self, states, actions, rng):
        reached = (self.edges[states, actions] <= rng.random((len(states), 1))).sum(axis=1)
        if Chain.log is not None:
            Chain.log.append(np.column_stack([states, actions, reached]))
        return reached, reached, self.rewards[states, actions], np.zeros(len(states), bool)

    def get_state(self):
        return self.state

    def set_state(self, state):
        self.state = int(state)

    def state_at(self, observation):
        return int(observation)

    def action_values(self):
        """The optimal action values [S, A], by value iteration."""
        table = np.zeros((STATES, ACTIONS))
        for _ in range(150):
            table = self.rewards + GAMMA * (self.chances @ table.max(axis=1)).reshape(table.shape)
        return table

    def program(self, features, mu=None):
        """The true LP for features [S, d]."""
        model = SimpleNamespace(rewards=self.rewards, transitions=self.chances)
        return true_program(model, features, GAMMA, mu)


def learned(steps, env=None, **settings):
    """A seeded agent that has learned for so many steps, by default on a ``Chain``."""
    return Agent(env or Chain(), **{"gamma": GAMMA, "seed": 0, **settings}).learn(steps)


def greedy(agent, observations=range(STATES)):
    """The best actions at the observations, by default at every state of a ``Chain``."""
    return agent.predict(np.array(observations), deterministic=True)[0]
