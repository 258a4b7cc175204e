"""Trade power with a battery, within a limit on how much it is cycled."""

import gymnasium
import numpy as np

from lp_resolve_agent import Agent, evaluate


class Battery(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(0, 1, (2,), np.float64)  # the charge and the price
    action_space = gymnasium.spaces.Discrete(3)  # sell, wait or buy a quarter of the capacity

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.charge = 0.0
        self.price = 0.5
        return np.array([self.charge, self.price]), {}

    def step(self, action):
        bought = np.clip((action - 1) / 4, -self.charge, 1 - self.charge)
        cash = -100 * self.price * bought
        self.charge += bought
        self.price = np.clip(0.25 + 0.5 * self.price + self.np_random.normal(0, 0.2), 0, 1)
        return np.array([self.charge, self.price]), cash, False, False, {"cycles": abs(bought) / 2}


env = gymnasium.wrappers.TimeLimit(Battery(), 48)
agent = Agent(env, cost_limit={"cycles": 2}, seed=0).learn(3_000)
print(agent.forecast)
print(f"One more cycle would earn {agent.solution.prices['cycles']:.0f}.")
played = evaluate(agent, episodes=200)
print(played)

agent.cost_limit = {"cycles": 3}
print(evaluate(agent.update(), episodes=200))  # a new policy, from the same steps
