"""Dynamic programming on known kernels. It shares no code with the agent that it judges."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

_MOST_SWEEPS = 20_000


@dataclass(frozen=True)
class FiniteMDP:
    """An MDP as arrays. A policy is the action [S] at each of its ``observations``."""

    observations: np.ndarray  # [S, ...]
    start: np.ndarray  # [S]
    rewards: np.ndarray  # [S, A]
    transitions: sparse.csr_array  # [S * A, S] without the outcomes that terminate

    @classmethod
    def of_bundled(cls, env):
        kernel = env.unwrapped.kernel()
        entries = (kernel.probabilities, (kernel.rows, kernel.successors))
        transitions = sparse.csr_array(entries, shape=(kernel.rewards.size, len(kernel.start)))
        return cls(kernel.observations, kernel.start, kernel.rewards, transitions)

    @classmethod
    def of_toy_text(cls, env):
        env = env.unwrapped
        states = env.observation_space.n
        rewards = np.zeros((states, env.action_space.n))
        chances = np.zeros((*rewards.shape, states))
        for state, action in np.ndindex(rewards.shape):
            for chance, successor, reward, terminated in env.P[state][action]:
                rewards[state, action] += chance * reward
                if not terminated:
                    chances[state, action, successor] += chance
        transitions = sparse.csr_array(chances.reshape(-1, states))
        return cls(np.arange(states), env.initial_state_distrib, rewards, transitions)

    def action_values(self, values, gamma=1.0):
        """The reward [S, A] of each action, and the discounted values [S] that follow it."""
        return self.rewards + gamma * (self.transitions @ values).reshape(self.rewards.shape)

    def following(self, policy):
        """The MDP in which the policy's action is the only one."""
        rows = np.arange(len(policy)) * self.rewards.shape[1] + policy
        rewards = self.rewards.reshape(-1, 1)[rows]
        return FiniteMDP(self.observations, self.start, rewards, self.transitions[rows])

    def discounted_values(self, policy, gamma):
        chain = self.following(policy)
        system = sparse.eye_array(len(policy)) - gamma * chain.transitions
        return spsolve(system.tocsc(), chain.rewards[:, 0])

    def discounted_return(self, policy, gamma):
        return self.start @ self.discounted_values(policy, gamma)

    def optimal_policy(self, gamma):
        """The best policy under a discount, by policy iteration."""
        policy = self.rewards.argmax(axis=1)
        while True:
            values = self.discounted_values(policy, gamma)
            action_values = self.action_values(values, gamma)
            improvable = action_values.max(axis=1) > values + 1e-10 * (1 + np.abs(values))
            if not improvable.any():
                return policy
            policy = np.where(improvable, action_values.argmax(axis=1), policy)

    def best_episode_return(self, steps):
        """The most that an episode of at most so many steps can be expected to earn."""
        values = np.zeros(len(self.start))
        for _ in range(steps):
            values = self.action_values(values).max(axis=1)
        return self.start @ values

    def best_average_reward(self):
        """The best long-run reward per step from state 0, by relative value iteration."""
        values = np.zeros(len(self.start))
        for _ in range(_MOST_SWEEPS):
            gains = self.action_values(values).max(axis=1) - values
            if np.ptp(gains) < 1e-6:  # The answer lies between the least gain and the largest.
                break
            values += 0.9 * (gains - gains[0])  # A partial step converges on periodic chains too.
        return gains[0]

    def average_reward(self, policy):
        return self.following(policy).best_average_reward()
