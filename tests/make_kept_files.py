"""Write the agents in ``tests/kept/v<N>``, one for each kind of contents, and what they predict.

Run ``python -m tests.make_kept_files`` once for each new format version. A file that exists is
never written again: users have files like it.
"""

import json
import pickle
from pathlib import Path

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete
from gymnasium.wrappers import TimeAwareObservation, TimeLimit, TransformObservation

from lp_resolve_agent import Agent, Grid, Listed, Sampled
from lp_resolve_agent.features import RBF
from lp_resolve_agent.files import archive
from lp_resolve_envs import LostSalesEnv
from tests.toys import Guess, Tickets, Truck, aim, dial, kiosk, levers, line, market, products

KEPT = Path(__file__).parent / "kept"
CAR = [[position, speed] for position in (-0.9, -0.5, -0.1) for speed in (-0.02, 0.001, 0.02)]
FIXED = {"features": RBF(centers=3, width=0.5), "constraints": Grid(5), "gamma": 0.9}
SQUARE = [[x, y] for x in (-0.7, -0.2, 0.6) for y in (-0.5, 0.3, 0.8)]
STOCKS = [[0], [30], [400]]
SWINGS = [[angle, speed] for angle in (-3.1, -1, 0.2, 3.1) for speed in (-2, 1)]


def raw_angle():
    """A pendulum that shows its angle, and not that angle's cosine and sine."""

    def show(seen):
        return np.array([np.arctan2(seen[1], seen[0]), seen[2]], float)

    return TransformObservation(gymnasium.make("Pendulum-v1"), show, Box(-9, 9, (2,), float))


def pull(_, lever=0):
    """A rule for the levers."""
    return lever


#: Environments that have no id.
MAKERS = {
    "raw angle": raw_angle,
    "guess": Guess,
    "aim": aim,
    "noisy line": lambda: line(0.3),
    "levers": levers,
    "five products": lambda: gymnasium.make("lp_resolve/JointOrders-v0", mean_demands=[2.0] * 5),
    "tickets": lambda: TimeAwareObservation(TimeLimit(Tickets(), 30)),
    "truck": lambda: TimeLimit(Truck(), 200),
    "dial": dial,
    "kiosk": kiosk,
    "kiosk with 1,001 orders": lambda: kiosk(Discrete(1001)),
    "kiosk with 5,001 orders": lambda: kiosk(Discrete(5001)),
    "products": products,
    "fleet": lambda: gymnasium.make("lp_resolve/Fleet-v0", trucks=8, bays=2),
    "two products": lambda: gymnasium.make("lp_resolve/JointOrders-v0", mean_demands=[2.0] * 2),
    "small store": lambda: LostSalesEnv(1, 4, 2, 6, 3),
}

#: The environment, the settings, the budget and the observations to predict for.
RECIPES = {
    "anchors": (
        "CartPole-v1",
        {},
        200,
        [[0, 0, x, 10 * v] for x in (-0.1, 0.1) for _, v in CAR[:3]],
    ),
    "tabular": ("FrozenLake-v1", {}, 1500, list(range(16))),
    "fixed_rows": ("MountainCar-v0", FIXED | {"method": "resolve"}, 400, CAR),
    "continuous_actions": ("MountainCarContinuous-v0", {}, 200, CAR),
    "angles": ("raw angle", {"actions": 3}, 600, SWINGS),
    "anchor_masks": ("guess", {}, 200, SQUARE),
    "tabular_masks": ("Taxi-v4", {}, 400, list(range(1, 500, 31))),
    "pooled": ("noisy line", {"actions": 3, "gamma": 0.9}, 5100, [[x] for x, _ in SQUARE]),
    "online_fixed_rows": ("MountainCar-v0", FIXED | {"access": "online"}, 400, CAR),
    "smooth_table": ("FrozenLake-v1", {"model": "smooth-table"}, 600, list(range(16))),
    "ensemble": ("aim", {"model": "ensemble"}, 200, [[x] for x, _ in SQUARE]),
    "ensemble_masks": ("guess", {"model": "ensemble"}, 200, SQUARE),
    "limited_table": ("levers", {"cost_limit": {"cost": 15, "wear": 1}}, 200, [0] * 20),
    "limited_anchors": ("dial", {"cost_limit": 3}, 100, [[x] for x, _ in SQUARE]),
    "paired": ("small store", {"model": "paired"}, 400, [[0], [2], [5]]),
    "by_axis": ("five products", {}, 400, [[0] * 5, [3] * 5, [9] * 5]),
    "real_quantity": ("kiosk", {"model": "paired"}, 1000, STOCKS),
    "listed_quantity": ("kiosk with 1,001 orders", {"model": "paired"}, 1000, STOCKS),
    "unlisted_quantity": ("kiosk with 5,001 orders", {}, 1000, STOCKS),
    "products": ("products", {"model": "ensemble"}, 500, [[0, 2], [5, 20], [90, 40]]),
    "units": (
        "fleet",
        {"criterion": "average", "capacity": 2, "observation_names": ["wear"]},
        400,
        [[0] * 8, [9] * 8, list(range(8)), [9, 0] * 4],
    ),
    "capacity": ("two products", {"capacity": 5, "usage": [1, 2]}, 400, [[0, 0], [0, 9], [9, 0]]),
    "deadline": (
        "tickets",
        {"criterion": "total"},
        1500,
        [[*np.eye(13)[6].tolist(), age] for age in (2, 27)],
    ),
    "durations": ("truck", {"gamma": 0.9, "duration": "hours"}, 400, list(range(6))),
    "beaten_rule": ("levers", {"baseline": lambda _: 0, "action_names": ["a", "b", "c"]}, 600, [0]),
    "beaten_tuned_rule": ("levers", {"baseline": pull, "tune": {"lever": (0, 1)}}, 3000, [0]),
    "average_tree": (
        "small store",
        {"criterion": "average", "model": "tree"},
        300,
        [[0], [2], [5]],
    ),
}

#: A pickled agent holds its constraints as objects, so each class has a pickle.
PICKLED = {"grid": Grid(4), "sampled": Sampled(16), "listed": Listed(CAR)}


def write(path, agent, env, observations):
    """Save or pickle an agent, and record beside it what it predicts for the observations."""
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".zip":
        agent.save(path)
    else:
        path.write_bytes(pickle.dumps(agent))
    expected = {
        "env": env,
        "access": agent.access,
        "num_timesteps": agent.num_timesteps,
        "observations": observations,
        "actions": agent.predict(observations, deterministic=True)[0].tolist(),
        "values": agent.value(observations).tolist(),
    }
    path.with_suffix(".json").write_text(json.dumps(expected) + "\n")


def without_an_environment():
    """Agents from operators' logs and from arrays, and one whose last steps showed a change."""
    rng = np.random.default_rng(0)
    wear = rng.integers(6, size=1_500)
    mend = np.where(rng.random(len(wear)) < 0.2, rng.integers(2, size=len(wear)), wear > 4)
    logged = Agent.from_spaces(Discrete(6), Discrete(2), gamma=0.9, seed=0)
    logged.observe(wear, mend, -wear - 2 * mend, np.where(mend, 0, (wear + 1).clip(0, 5)), False)
    moves = [[[0.1, 0.9, 0], [0.1, 0, 0.9], [0.1, 0, 0.9]], [[1, 0, 0]] * 3]
    known = Agent.from_arrays(moves, [[0, 0], [0, 1], [4, 2]], order="action-first", gamma=0.9)
    by_chance = Agent.from_spaces(Discrete(2), Discrete(3), criterion="average", seed=0)
    states = rng.integers(2, size=501)
    by_chance.observe(states[:-1], 2 * (rng.random(500) < 0.3), 1.0, states[1:], False)
    listed = Agent.from_arrays(
        [[0.5, 0.5], [0, 1], [1, 0]],
        [5, 10, -1],
        s_indices=[0, 0, 1],
        a_indices=[0, 1, 0],
        states={"stock": [10, 20]},
        horizon=3,
        v_term=[0, 2],
        costs=[0, 1, 0],
        cost_limit=0.5,
    )
    changed = Agent(market((1, 3, 2)), seed=0).learn(800)
    days = rng.integers(2, size=301)
    changed.observe(days[:-1], np.ones(300, int), 0.0, days[1:], False)
    return {
        "drift.zip": (changed, [0, 1]),
        "log.zip": (logged.update(), list(range(6))),
        "log_with_chances.zip": (by_chance.update(), [0, 1] * 10),
        "arrays.zip": (known, [0, 1, 2]),
        "listed_arrays.zip": (listed, [[0, 0], [0, 1], [0, 2], [1, 0]] * 5),
    }


def main():
    folder = KEPT / f"v{archive.VERSION}"
    recipes = {f"{name}.zip": recipe for name, recipe in RECIPES.items()}
    for name, rows in PICKLED.items():
        settings = {"features": RBF(centers=2, width=1), "constraints": rows, "gamma": 0.5}
        recipes[f"{name}.pickle"] = ("MountainCar-v0", settings, 150, CAR)
    for name, (agent, observations) in without_an_environment().items():
        if not (folder / name).exists():
            write(folder / name, agent, None, observations)
    for name, (env, settings, budget, observations) in recipes.items():
        if not (folder / name).exists():
            agent = Agent(MAKERS.get(env, env), seed=0, **settings).learn(budget)
            write(folder / name, agent, env, observations)


if __name__ == "__main__":
    main()
