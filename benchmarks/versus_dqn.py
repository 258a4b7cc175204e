"""The default agent against Stable-Baselines3's DQN, at equal budgets of transitions.

Runs that have a record are skipped, and then all tables and figures are drawn from the records.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import gymnasium

from benchmarks import _command
from benchmarks import _versus_tables as tables
from benchmarks._problems import DQN_ONLY, PROBLEMS, VERSUS, Baseline, Problem
from benchmarks._records import ROOT
from benchmarks._report import FIGURES, fill, save
from benchmarks._runs import ACCESS, Runs
from benchmarks._versus_figures import learning_curves

OWN_BUDGET, QUICK_BUDGET, QUICK_SEEDS = 10_000, 2_000, 2
QUICK_PROBLEMS = ("CartPole-v1", "FrozenLake-v1")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _command.parser(__doc__, (*ACCESS, "dqn"))
    parser.add_argument("--budget", type=_command.positive, help="transitions for each run")
    parser.add_argument("--quick", action="store_true", help="a small run, to check the set-up")
    parser.add_argument(
        "--out",
        type=Path,
        help="a folder for records, figures and report.md (default: the committed results and "
        "docs; with --quick, --budget or an environment of your own, build/versus_dqn)",
    )
    options = parser.parse_args(arguments)
    if options.quick:
        options.seeds = options.seeds or QUICK_SEEDS
        options.budget = options.budget or QUICK_BUDGET
    names = options.env or (QUICK_PROBLEMS if options.quick else VERSUS)
    try:
        problems = [_problem(name, options) for name in names]
    except (gymnasium.error.Error, ImportError) as error:
        parser.error(f"--env takes an id that gymnasium.make() knows, or module:Id. {error}")

    if options.out or options.budget or not set(names) <= {*VERSUS, *DQN_ONLY}:
        folder = options.out or ROOT / "build" / "versus_dqn"
        _command.run_selected(Runs(folder), problems, options)
        _write_report(Runs(folder), problems, folder)
    else:
        _command.run_selected(Runs(), problems, options)
        _update_docs(Runs())


def _problem(name: str, options: argparse.Namespace) -> Problem:
    problem = PROBLEMS.get(name)
    if problem is None:
        with gymnasium.make(name) as env:
            problem = Problem(name, (OWN_BUDGET,), env.spec.reward_threshold if env.spec else None)
    baseline = problem.baseline or Baseline()
    if options.quick:
        baseline = replace(baseline, candidates=baseline.candidates[:1])
    if options.budget:
        baseline = replace(baseline, long_budget=0, tuning_budget=0)
        problem = replace(problem, budgets=(options.budget,))
    return replace(problem, baseline=baseline)


def _draw(runs: Runs, problems: Sequence[Problem], folder: Path) -> dict[str, str]:
    """Write the figures, and give the tables by name."""
    save(learning_curves(runs, problems, "transitions"), "versus_dqn", folder)
    save(learning_curves(runs, problems, "cpu_seconds"), "versus_dqn_cpu", folder)
    return {
        "equal budgets": tables.equal_budgets(runs, problems),
        "thresholds": tables.thresholds(runs, problems),
        "dqn settings": tables.dqn_settings(runs, problems),
        "provenance": tables.provenance(runs, problems),
    }


def _write_report(runs: Runs, problems: Sequence[Problem], folder: Path) -> None:
    parts = _draw(runs, problems, folder)
    report = "\n\n".join(f"## {name.capitalize()}\n\n{text}" for name, text in parts.items())
    (folder / "report.md").write_text(report + "\n", encoding="utf-8")
    print(f"\n{report}\n\nRecords, figures and this report are in {folder}")


def _update_docs(runs: Runs) -> None:
    problems = list(VERSUS.values())
    for name, text in _draw(runs, problems, FIGURES).items():
        fill("docs/benchmarks.md", name, text)
    headline = tables.headline(runs, problems)
    fill("README.md", "headline", headline)
    print(f"\n{headline}\n\nThe rest is in docs/benchmarks.md")


if __name__ == "__main__":
    main()
