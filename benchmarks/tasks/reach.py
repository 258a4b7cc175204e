"""Tasks with continuous actions or many coordinates, several of them from other packages."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from gymnasium.wrappers import FlattenObservation

from benchmarks.harness.variant import Variant
from benchmarks.tasks import variants
from benchmarks.tasks.problems import Baseline, Problem, variant


def _control(name: str, budget: int, target: float | None = None) -> Problem:
    """A task of dm_control. Its episodes are long and slow, so fewer are played."""
    env_id = f"shimmy:dm_control/{name}-v0"
    problem = Problem(f"dm_control {name}", (budget,), target, env_id=env_id, episodes=20)
    return replace(problem, change=FlattenObservation)


def _motor(name: str, target: float) -> Problem:
    """Current control in gym-electric-motor, which has no time limit of its own."""
    env_id, arguments = f"gym_electric_motor:{name}", {"max_episode_steps": 200}
    problem = Problem(name, (10_000,), target, env_id=env_id, arguments=arguments, episodes=50)
    return replace(problem, change=FlattenObservation)


def _hundreds(observations: Any) -> Any:
    return observations / 100


INVENTORY = Problem(
    "GymInvMgmt/Serial-v0",
    (10_000,),
    baseline=Baseline(inputs=_hundreds, reward_scale=0.01, curves=False),
    env_id="gym_invmgmt:GymInvMgmt/Serial-v0",
)

BOTH_ACCESSES = (
    variant("CartPole-v1", "noisy sensors", variants.NoisySensors),
    variant("CartPole-v1", "mixed into 32 coordinates", variants.mixed),
)

#: The tasks that the neural model was tuned on. A threshold is the project's target.
DEVELOPMENT = (
    Problem("InvertedPendulum-v5", (2_000,), 1000),
    Problem("InvertedDoublePendulum-v5", (5_000,), 9100),
    Problem("Reacher-v5", (5_000,), -5),
    Problem("Hopper-v5", (30_000,), 2000),
    Problem("HalfCheetah-v5", (30_000,), 3500),
    _control("cartpole-swingup", 25_000, 800),
    _control("reacher-easy", 25_000, 800),
    _control("finger-spin", 10_000, 63),
    INVENTORY,
    Problem("LunarLanderContinuous-v3", (50_000,), 200),
    Problem("LunarLander-v3", (50_000,), 200),
    Problem(
        "FlappyBird-v0",
        (20_000,),
        80,
        env_id="flappy_bird_gymnasium:FlappyBird-v0",
        arguments={"use_lidar": False, "max_episode_steps": 1000},
    ),
    *BOTH_ACCESSES,
)

#: Named before any run, and never tuned on. A threshold is 70% of the way from a random policy to
#: the task's simple rule.
TEST = (
    Problem("Pusher-v5", (10_000,)),
    Problem("Walker2d-v5", (10_000,)),
    _motor("Cont-CC-ExtExDc-v0", -6.18),
    _motor("Cont-CC-PMSM-v0", -10.4),
    _control("pendulum-swingup", 10_000, 597),
    Problem(
        "PointMaze_UMaze-v3",
        (10_000,),
        182,
        env_id="gymnasium_robotics:PointMaze_UMaze-v3",
        change=FlattenObservation,
        episodes=50,
    ),
)

REACH = {problem.name: problem for problem in DEVELOPMENT + TEST}

PEERS = ("sac", "crossq-256")

VARIANTS = {
    "the default: the critic by regression": Variant(),
    "one real step for each of the model": Variant({"ensemble.model.max_span": 1}),
    "no pessimism": Variant({"ensemble.model.pessimism": 0.0}),
}
_DEFAULT, _UNJOINED, _HOPEFUL = VARIANTS

#: The budget of each task, and its variants.
ABLATED = {
    "dm_control cartpole-swingup": (6_000, (_DEFAULT, _UNJOINED)),
    "HalfCheetah-v5": (6_000, (_DEFAULT, _HOPEFUL)),
}
