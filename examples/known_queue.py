"""Run a queue whose chances are known, with the fast server on a quarter of the time at most."""

import numpy as np
from scipy import sparse

from lp_resolve_agent import Agent

ROOM = 200  # jobs
ARRIVAL = 0.3  # the chance of a new job in a step


def moves(service: float) -> sparse.csr_array:
    """In each step a job comes, a job leaves, or nothing happens."""
    down = np.full(ROOM, service)
    up = np.full(ROOM, ARRIVAL)
    stay = 1 - np.append(0, down) - np.append(up, 0)
    return sparse.diags_array([down, stay, up], offsets=[-1, 0, 1], format="csr")


jobs = np.arange(ROOM + 1)
fast = np.tile([0, 1], (len(jobs), 1))
agent = Agent.from_arrays(
    [moves(0.25), moves(0.6)], -jobs, costs=fast, cost_limit=0.25, criterion="average", seed=0
)
print(agent.forecast)

occupancy = agent.solution.duals.reshape(len(jobs), 2)[:8]
print("Chance of the fast server with 0 to 7 jobs:", (occupancy[:, 1] / occupancy.sum(1)).round(3))

price = agent.solution.prices["cost"]
before = agent.forecast.mean
agent.cost_limit = 0.26
gain = agent.update().forecast.mean - before
print(f"1% more fast time saves {gain:.4f} jobs in the queue; the price says {0.01 * price:.4f}.")
agent.cost_limit = 0.25
agent.update().save("queue.zip")
