"""The command line that ``versus_dqn`` and ``targets`` share."""

from __future__ import annotations

import argparse
from collections.abc import Iterable

from benchmarks._problems import Problem
from benchmarks._runs import ACCESS, AGENT_SEEDS, DQN_SEEDS, Runs


def positive(text: str) -> int:
    """An argument that counts something."""
    if (value := int(text)) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, not {value}")
    return value


def parser(description: str | None, sides: tuple[str, ...]) -> argparse.ArgumentParser:
    """A parser with the options that select runs."""
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--env", nargs="+", help="the problems to run (default: all)")
    made.add_argument(
        "--side", nargs="+", choices=sides, default=sides, help="who runs (default: all)"
    )
    made.add_argument(
        "--seeds",
        type=positive,
        help=f"run seeds 0 to N - 1 (default: {AGENT_SEEDS} for the agent, {DQN_SEEDS} for DQN)",
    )
    made.add_argument(
        "--fresh", action="store_true", help="first discard the selected records of the agent"
    )
    made.add_argument("--draw", action="store_true", help="run nothing; redraw from the records")
    return made


def run_selected(runs: Runs, problems: Iterable[Problem], options: argparse.Namespace) -> None:
    """Make the selected runs that have no record yet."""
    if options.draw:
        return
    pairs = [(problem, side) for problem in problems for side in options.side]
    for problem, side in pairs:
        if options.fresh and side in ACCESS:
            runs.discard_agent(problem.name, side)
    for problem, side in pairs:
        if side in ACCESS:
            runs.run_reference(problem)
            runs.run_agent(problem, side, range(options.seeds or AGENT_SEEDS))
        else:
            runs.run_dqn(problem, range(options.seeds or DQN_SEEDS))
