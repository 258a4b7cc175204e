"""The runs that the benchmarks share. Each is made once, and read from its record after that."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks._curve import COARSE, FINE, Curve, checkpoints, score_of
from benchmarks._evaluation import play_randomly
from benchmarks._meter import Meter
from benchmarks._problems import Baseline, Problem
from benchmarks._records import RESULTS, Record, Records
from benchmarks._report import number
from lp_resolve_agent import Agent
from lp_resolve_agent.errors import LimitError, SamplingError

ACCESS = ("online", "generative")
AGENT_SEEDS, DQN_SEEDS = 10, 5
TUNING_SEED = 100


class Runs:
    """The records in one folder: ``agent.jsonl``, ``dqn.jsonl`` and ``reference.jsonl``."""

    def __init__(self, folder: Path = RESULTS) -> None:
        self._agent = Records(folder / "agent.jsonl")
        self._dqn = Records(folder / "dqn.jsonl")
        self._reference = Records(folder / "reference.jsonl")

    def agent(self, name: str, access: str) -> list[Record]:
        """The agent's runs on a problem, at all budgets. One that it refused has no ``final``."""
        return self._agent.select(env=name, access=access)

    def dqn(self, name: str) -> list[Record]:
        """DQN's runs on a problem with the chosen settings, at all budgets."""
        return [run for run in self._dqn.select(env=name) if run["seed"] < TUNING_SEED]

    def tuning(self, name: str) -> list[Record]:
        """The runs by which DQN's settings were chosen."""
        return self._dqn.select(env=name, seed=TUNING_SEED)

    def reference(self, name: str) -> Record:
        """The scores under ``random`` and ``optimum``, as far as they are known."""
        return next(iter(self._reference.select(env=name)), {})

    def discard_agent(self, name: str, access: str) -> None:
        """Forget the agent's runs, as is needed when its defaults have changed."""
        self._agent.discard(env=name, access=access)

    def run_reference(self, problem: Problem) -> None:
        """Score a random policy, and the optimal one where that can be computed."""

        def run() -> Record:
            random = {"random": play_randomly(problem.make).summary()["return"]}
            return random | ({"optimum": problem.scorer.optimum()} if problem.scorer else {})

        self._reference.once(run, env=problem.name)

    def run_agent(self, problem: Problem, access: str, seeds: Iterable[int]) -> None:
        """Run the default agent at each of the problem's budgets."""
        for seed in seeds:
            for budget in problem.budgets:
                run = partial(_run_agent, problem, access, seed, budget)
                fields = {"learner": "agent", "access": access, "seed": seed, "budget": budget}
                _once(self._agent, run, env=problem.name, **fields)

    def run_dqn(self, problem: Problem, seeds: Iterable[int]) -> None:
        """Choose DQN's settings, then train it for each budget, with a curve for the longest."""
        from benchmarks._dqn import run_dqn  # PyTorch is needed for nothing else

        def once(settings: str, seed: int, budget: int, marks: list[int]) -> Record:
            run = partial(run_dqn, problem, settings, seed, budget, marks)
            fields = {"learner": "dqn", "settings": settings, "seed": seed, "budget": budget}
            return _once(self._dqn, run, env=problem.name, **fields)

        baseline = problem.baseline or Baseline()
        best, *others = baseline.candidates
        if others:
            trial = baseline.tuning_budget or problem.budgets[0]
            tried = [once(name, TUNING_SEED, trial, []) for name in baseline.candidates]
            best = max(tried, key=lambda run: score_of(run["final"]))["settings"]
        longest = max(baseline.long_budget, *problem.budgets)
        marks = sorted({*checkpoints(longest / 100, longest, FINE), *problem.budgets} - {longest})
        for seed in seeds:
            for budget in sorted({*problem.budgets, longest}):
                once(best, seed, budget, marks if budget == longest and problem.curves else [])


def _once(records: Records, run: Callable[[], Record], **fields: Any) -> Record:
    def announced() -> Record:
        result = run()
        if final := result.get("final"):
            outcome = f"{number(score_of(final))} in {number(final['cpu_seconds'], 3)} CPU s"
        else:
            outcome = result["refused"]
        print(", ".join(f"{k} {v}" for k, v in fields.items()) + f": {outcome}", flush=True)
        return result

    return records.once(announced, **fields)


def _run_agent(problem: Problem, access: str, seed: int, budget: int) -> Record:
    def policy(observations: Any) -> Any:
        return agent.predict(observations, deterministic=True)[0]

    def checkpoint() -> None:
        if curve.due and agent.solution is not None:
            curve.score()

    marks = checkpoints(budget / 20, budget, COARSE) if problem.curves else []
    with problem.make() as env, Meter(env) as meter:
        try:
            agent = Agent(env, access=access, seed=seed)
        except (LimitError, SamplingError) as error:
            return {"refused": str(error)}
        curve = Curve(problem, problem.make, policy, meter, marks)
        meter.before_step = checkpoint
        agent.learn(budget)
        if not agent.num_timesteps == meter.steps <= budget:
            raise RuntimeError(
                f"{meter.steps} steps were taken on {problem.name}; the agent counted "
                f"{agent.num_timesteps}, and its budget was {budget}."
            )
        return curve.finish()
