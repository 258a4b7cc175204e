"""One run of a rule, the agent, PPO or DQN on a task."""

from __future__ import annotations

import resource
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

from benchmarks.harness.evaluation import BatchPolicy, greedy
from benchmarks.harness.meter import Meter
from benchmarks.harness.records import Record
from benchmarks.operations.task import Task
from benchmarks.operations.tasks import TASKS
from lp_resolve_agent import Agent
from lp_resolve_agent.candidates.hyperparameters import Hyperparameters
from lp_resolve_agent.candidates.paired.settings import PairedSettings


@dataclass(frozen=True)
class Variant:
    """How an agent differs from the default one."""

    arguments: dict[str, Any] = field(default_factory=dict)  # of ``Agent``
    patches: dict[str, Any] = field(default_factory=dict)  # new values, by their dotted paths
    from_rule: bool = False


def _with(**switches: Any) -> Variant:
    settings = Hyperparameters(paired=PairedSettings(**switches))
    return Variant(patches={"lp_resolve_agent.agent._learners.Hyperparameters": lambda: settings})


VARIANTS = {
    "default": Variant(),
    "online": Variant({"access": "online"}),
    "paired": Variant({"model": "paired"}),
    "ensemble": Variant({"model": "ensemble"}),
    "no-pairing": _with(pairing=False),
    "no-pivoting": _with(pivoting=False),
    "no-moves": _with(moves=0.0),
    "one-stream": Variant(patches={"lp_resolve_agent.sampling.snapshots._noise.SYNCHRONISED": 1}),
    "from-rule": Variant(from_rule=True),
}


def run(task: str, side: str, **fields: Any) -> Record:
    """The cost of the final policy, and what learning spent. Call it in a process of its own."""
    chosen = TASKS[task]
    if side == "rule":
        return _scored(chosen, chosen.rule)
    if side == "agent":
        return _agent(chosen, **fields)
    from benchmarks.operations import peers  # PyTorch must not count in the agent's memory

    return _measured(chosen, fields["budget"], lambda: peers.learn(chosen, side, **fields))


def _agent(task: Task, budget: int, seed: int, criterion: str, variant: str) -> Record:
    chosen, told = VARIANTS[variant], {}
    arguments: Any = chosen.arguments | ({"baseline": task.rule} if chosen.from_rule else {})

    def learn() -> BatchPolicy:
        agent = Agent(task.make(), criterion=criterion, seed=seed, **arguments).learn(budget)
        told["model"] = agent.model
        return greedy(agent)

    with ExitStack() as patches:
        for path, value in chosen.patches.items():
            patches.enter_context(mock.patch(path, value))
        return _measured(task, budget, learn) | told


def _measured(task: Task, budget: int, learn: Callable[[], BatchPolicy]) -> Record:
    with Meter(task.make()) as meter:
        policy = learn()
        spent = {"steps": meter.steps, "cpu_seconds": round(meter.cpu_seconds, 2)}
    if meter.steps > budget:
        raise RuntimeError(f"{meter.steps:,} steps were taken, of a budget of {budget:,}.")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = round(peak * (1 if sys.platform == "darwin" else 1024) / 1e6)
    return spent | {"peak_megabytes": megabytes} | _scored(task, policy)


def _scored(task: Task, policy: BatchPolicy) -> Record:
    began = time.process_time()
    cost, error = task.score(policy)
    seconds = round(time.process_time() - began, 2)
    return {"cost": round(cost, 4), "error": round(error, 4), "scoring_seconds": seconds}
