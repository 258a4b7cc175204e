"""Stable-Baselines3's DQN, run under the meter."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from gymnasium.wrappers import (
    FlattenObservation,
    TransformAction,
    TransformObservation,
    TransformReward,
)
from stable_baselines3 import DQN

from benchmarks.harness.curve import Curve
from benchmarks.harness.meter import Meter
from benchmarks.harness.records import Record
from benchmarks.tasks.problems import Baseline, Problem
from lp_resolve_agent.spaces.actions import ActionSet

_ACROBOT = {
    "net_arch": [256, 256],
    "learning_rate": 6.3e-4,
    "batch_size": 128,
    "buffer_size": 50_000,
    "learning_starts": 0,
    "gamma": 0.99,
    "target_update_interval": 250,
    "train_freq": 4,
    "gradient_steps": -1,
    "exploration_fraction": 0.12,
    "exploration_final_eps": 0.1,
}
_LIGHT = _ACROBOT | {"net_arch": [64, 64], "learning_rate": 1e-3, "gradient_steps": 1}
_TINY = _LIGHT | {"net_arch": [3], "train_freq": 8}  # 29 parameters on the noisy car
_TANH, _FAST = {"activation_fn": torch.nn.Tanh}, {"learning_rate": 1e-2}

#: "zoo-" settings are those of the RL Baselines3 Zoo at commit 22e3ff2, where LunarLander has the
#: same as Acrobot. "sb3" is the library's defaults.
SETTINGS: dict[str, dict[str, Any]] = {
    "zoo-cartpole": {
        "net_arch": [256, 256],
        "learning_rate": 2.3e-3,
        "batch_size": 64,
        "buffer_size": 100_000,
        "learning_starts": 1000,
        "gamma": 0.99,
        "target_update_interval": 10,
        "train_freq": 256,
        "gradient_steps": 128,
        "exploration_fraction": 0.16,
        "exploration_final_eps": 0.04,
    },
    "zoo-mountaincar": {
        "net_arch": [256, 256],
        "learning_rate": 4e-3,
        "batch_size": 128,
        "buffer_size": 10_000,
        "learning_starts": 1000,
        "gamma": 0.98,
        "target_update_interval": 600,
        "train_freq": 16,
        "gradient_steps": 8,
        "exploration_fraction": 0.2,
        "exploration_final_eps": 0.07,
    },
    "zoo-acrobot": _ACROBOT,
    "sb3": {},
    "light": _LIGHT | {"gamma": 0.98},
    "light-near": _LIGHT | {"gamma": 0.9, "learning_rate": 5e-4},
    "light-far": _LIGHT | {"gamma": 0.995},
    "tiny-relu": _TINY,
    "tiny-relu-fast": _TINY | _FAST,
    "tiny-tanh": _TINY | _TANH,
    "tiny-tanh-fast": _TINY | _TANH | _FAST,
}


def run_dqn(problem: Problem, settings: str, seed: int, budget: int, marks: list[int]) -> Record:
    """Train for exactly the budget, scoring the policy at the marks and at the end."""
    baseline = problem.baseline or Baseline()
    env = rescaled(_playable(problem.make()), baseline)
    model = build_dqn(env, settings, seed)

    def policy(observations: Any) -> Any:
        inputs = baseline.inputs(observations) if baseline.inputs else observations
        return model.predict(inputs, deterministic=True)[0]

    with closing(env), flushed_denormals(), Meter(env) as meter:
        curve = Curve(problem, lambda: _playable(problem.make()), policy, meter, marks)

        def on_step(*scopes: Any) -> bool:
            if curve.due:
                curve.score()
            # DQN would finish its rollout past the budget; if it ends here, it may still train.
            return meter.steps < budget or budget % model.train_freq.frequency == 0

        model.learn(budget, callback=on_step)
        return curve.finish()


@contextmanager
def flushed_denormals() -> Iterator[None]:
    """Spare a peer the slow arithmetic on tiny numbers. It acts on NumPy too, so undo it."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


def build_dqn(env: gymnasium.Env, settings: str, seed: int) -> DQN:
    """An untrained DQN. Fused Adam makes it faster and changes no formula."""
    torch.set_num_threads(1)
    options = dict(SETTINGS[settings])
    network: dict[str, Any] = {"optimizer_kwargs": {"fused": True}}
    network |= {key: options.pop(key) for key in ("net_arch", "activation_fn") if key in options}
    return DQN("MlpPolicy", env, seed=seed, device="cpu", policy_kwargs=network, **options)


def _playable(env: gymnasium.Env) -> gymnasium.Env:
    """The environment in spaces that DQN takes, with the agent's action set numbered from 0."""
    space = env.observation_space
    counted = isinstance(space, Discrete | MultiDiscrete) and not np.any(space.start)
    if not (counted or isinstance(space, Box)):
        env = FlattenObservation(env)  # discrete parts become one-hot
    if isinstance(env.action_space, Discrete) and env.action_space.start == 0:
        return env
    actions = ActionSet(env.action_space)
    return TransformAction(
        env, lambda index: actions.to_member(actions.at(index)), Discrete(len(actions))
    )


def rescaled(env: gymnasium.Env, baseline: Baseline) -> gymnasium.Env:
    """The environment as a peer trains on it. SB3 makes discrete observations one-hot."""
    if baseline.reward_scale != 1:
        env = TransformReward(env, lambda reward: baseline.reward_scale * float(reward))
    if inputs := baseline.inputs:

        def encode(observation: Any) -> np.ndarray:
            return inputs(np.array([observation]))[0].astype(np.float32)

        shape = encode(env.observation_space.sample()).shape
        env = TransformObservation(env, encode, Box(-np.inf, np.inf, shape))
    return env
