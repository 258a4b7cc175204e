"""Write the agents in ``tests/kept/v<N>``, one for each learner, and what they predict.

Run ``python -m tests.make_kept_files`` once for each new format version. The files of earlier
versions stay as they are: users have files like them.
"""

import json
from pathlib import Path

from lp_resolve_agent import Agent, Grid, storage
from lp_resolve_agent.features import RBF

KEPT = Path(__file__).parent / "kept"
CAR = [[position, speed] for position in (-0.9, -0.5, -0.1) for speed in (-0.02, 0.001, 0.02)]
FIXED = {"features": RBF(centers=3, width=0.5), "constraints": Grid(5), "gamma": 0.9}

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
}


def main():
    folder = KEPT / f"v{storage.VERSION}"
    for name, (env, settings, budget, observations) in RECIPES.items():
        agent = Agent(env, seed=0, **settings).learn(budget)
        agent.save(folder / f"{name}.zip")
        expected = {
            "env": env,
            "num_timesteps": agent.num_timesteps,
            "observations": observations,
            "actions": agent.predict(observations, deterministic=True)[0].tolist(),
            "values": agent.value(observations).tolist(),
        }
        (folder / f"{name}.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
