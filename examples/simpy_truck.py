"""An event-driven simulator as an environment: a truck that takes or refuses jobs.

Run ``python examples/simpy_truck.py``. It needs ``pip install simpy``.
"""

import gymnasium
import simpy
from gymnasium import spaces

from lp_resolve_agent import Agent, compare

JOBS = [(30, 1), (90, 2), (100, 6), (140, 3), (200, 12), (260, 20)]  # pay, and mean hours


class Truck(gymnasium.Env):
    """Each step runs the simulation from one offer that finds the truck free to the next."""

    observation_space = spaces.Discrete(len(JOBS))
    action_space = spaces.Discrete(2)  # refuse or take

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.world = simpy.Environment()
        self.asked = self.world.event()
        self.earned = 0.0
        self.world.process(self.drive())
        return self.world.run(until=self.asked), {}

    def drive(self):
        while True:
            yield self.world.timeout(self.np_random.exponential(0.5))
            job = int(self.np_random.integers(len(JOBS)))
            self.answer = self.world.event()
            stretch = self.np_random.uniform(0.5, 1.5)  # drawn whatever the answer, to pair runs
            self.asked.succeed(job)
            taken = yield self.answer
            if taken:
                pay, hours = JOBS[job]
                yield self.world.timeout(hours * stretch)
                self.earned += pay

    def step(self, action):
        began = self.world.now
        self.asked = self.world.event()
        self.earned = 0.0
        self.answer.succeed(action)
        job = self.world.run(until=self.asked)
        return job, self.earned, False, False, {"hours": self.world.now - began}


def well_paid(job):
    pay, _ = JOBS[job]
    return int(pay >= 100)


def main():
    env = gymnasium.wrappers.TimeLimit(Truck(), 200)
    agent = Agent(
        env, criterion="average", duration="hours", baseline=well_paid, access="online", seed=0
    )
    agent.learn(5_000)
    actions, _ = agent.predict(list(range(len(JOBS))), deterministic=True)
    print("Takes:", [job for job, action in zip(JOBS, actions, strict=True) if action == 1])
    result = compare(agent, well_paid, episodes=20)
    print(result)
    return result


if __name__ == "__main__":
    main()
