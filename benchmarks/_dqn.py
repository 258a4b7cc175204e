"""Stable-Baselines3's DQN, run under the meter."""

from __future__ import annotations

from typing import Any

import torch
from stable_baselines3 import DQN

from benchmarks._curve import Curve
from benchmarks._meter import Meter
from benchmarks._problems import Problem
from benchmarks._records import Record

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
}


def run_dqn(problem: Problem, settings: str, seed: int, budget: int, marks: list[int]) -> Record:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    options = dict(SETTINGS[settings])
    network = {"net_arch": options.pop("net_arch"), "optimizer_kwargs": {"fused": True}}
    env = problem.make()
    model = DQN("MlpPolicy", env, seed=seed, device="cpu", policy_kwargs=network, **options)

    def policy(observations: Any) -> Any:
        return model.predict(observations, deterministic=True)[0]

    with Meter(env) as meter:
        curve = Curve(problem, problem.make, meter, marks)

        def on_step(*scopes: Any) -> bool:
            if curve.due:
                curve.score(policy)
            return meter.steps < budget or budget % model.train_freq.frequency == 0

        model.learn(budget, callback=on_step)
        return curve.finish(policy)
