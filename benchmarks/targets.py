"""The default agent against the project's targets, and on tasks that it was not tuned on.

The runs are shared with ``versus_dqn``; those that have a record are skipped.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from benchmarks import _command
from benchmarks._curve import score_of
from benchmarks._problems import HELD_OUT, PROBLEMS, VERSUS
from benchmarks._records import Record
from benchmarks._report import fill, measured_on, number, table
from benchmarks._runs import ACCESS, Runs
from benchmarks._summaries import absent, describe, finals, known, median_score, median_seconds

CPU_SHARE, SHORT_RUN = 0.1, 10_000  # a short run may take this share of the Zoo DQN's full run


@dataclass(frozen=True)
class Target:
    """What the median seed should score."""

    name: str
    budget: int
    score: float | None  # None: optimal from every start
    online: bool = False  # it must hold without setting states too
    official: bool = True  # the problem's threshold is Gymnasium's, for nine seeds in ten to pass


TARGETS = (
    Target("CartPole-v1", 5_000, 495, online=True),
    Target("MountainCar-v0", 10_000, -100.8, online=True),
    Target("Acrobot-v1", 10_000, -85, online=True),
    Target("Acrobot-v1", 50_000, -76.6),
    Target("Pendulum-v1", 5_000, -157, online=True, official=False),
    Target("MountainCarContinuous-v0", 10_000, 92, online=True),
    Target("FrozenLake-v1", 20_000, 0.70),
    Target("FrozenLake8x8-v1", 200_000, 0.85),
    Target("Taxi-v4", 20_000, None, official=False),
    Target("CliffWalking-v1", 2_000, None, official=False),
    Target("lp_resolve/NoisyMountainCar-v0", 120_000, -130, official=False),
    Target("LunarLander-v3", 100_000, 200),
)


def verdict(target: Target, points: Sequence[Record]) -> str:
    """Whether the final points of the seeds meet a target, with the counts that decide it."""
    if target.score is None:
        share = median(point["optimal_starts"] for point in points)
        met, detail = share == 1, f", optimal from {number(100 * share, 3)}% of starts"
    else:
        met, detail = median_score(points) >= target.score, ""
    if target.official:
        passed = sum(PROBLEMS[target.name].passes(score_of(point)) for point in points)
        met &= 10 * passed >= 9 * len(points)
        detail = f", {passed} of {len(points)} pass"
    return ("met" if met else "**missed**") + detail


def _target_table(runs: Runs) -> str:
    rows = []
    for target in TARGETS:
        goal = "optimal" if target.score is None else f"≥ {number(target.score)}"
        row = [target.name + (r" \*" if target.online else ""), f"{target.budget:,}", goal]
        for access in ACCESS:
            learner = runs.agent(target.name, access)
            points = finals(learner, target.budget)
            cell = describe(points, learner)
            row.append(f"{cell}: {verdict(target, points)}" if points else cell)
        reference = runs.reference(target.name)
        rows.append([*row, known(reference, "random"), known(reference, "optimum")])
    return table(["environment", "transitions", "target", *ACCESS, "random", "optimum"], rows)


def _cpu_table(runs: Runs) -> str:
    rows = []
    for target in TARGETS:
        zoo = [] if runs.tuning(target.name) else runs.dqn(target.name)
        full = finals(zoo, max((run["budget"] for run in zoo), default=0))
        whole = median_seconds(full) if full else None
        row = [target.name, f"{target.budget:,}", number(whole, 3) if whole else ""]
        for access in ACCESS:
            learner = runs.agent(target.name, access)
            points = finals(learner, target.budget)
            row.append(_cpu_cell(target, points, whole) if points else absent(learner))
        rows.append(row)
    return table(["environment", "transitions", "Zoo DQN, full run", *ACCESS], rows)


def _cpu_cell(target: Target, points: Sequence[Record], whole: float | None) -> str:
    seconds = median_seconds(points)
    if whole is None:
        return number(seconds, 2)
    cell = f"{number(seconds, 2)} ({number(100 * seconds / whole, 2)}%)"
    if target.budget > SHORT_RUN:
        return cell
    return f"{cell}: {'met' if seconds <= CPU_SHARE * whole else '**missed**'}"


def _held_out_table(runs: Runs) -> str:
    rows = []
    for problem in HELD_OUT.values():
        (budget,) = problem.budgets
        learners = [runs.agent(problem.name, access) for access in ACCESS]
        cells = [describe(finals(learner, budget), learner) for learner in learners]
        seeds = max(len(learner) for learner in learners)
        original = problem.env_id if problem.env_id in VERSUS else None
        usual = finals(runs.agent(original, "online"), budget) if original else []
        compared = number(median_score(usual)) if usual else ""
        if problem.threshold is not None:
            compared = f"threshold {number(problem.threshold)}"
        random = known(runs.reference(problem.name), "random")
        rows.append([problem.name, f"{budget:,}", seeds, *cells, random, compared])
    return table(["task", "transitions", "seeds", *ACCESS, "random", "unchanged, online"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _command.parser(__doc__, ACCESS)
    parser.add_argument("--only", choices=("targets", "held-out"), help="run just one of the sets")
    options = parser.parse_args(arguments)
    sets = {"targets": list(dict.fromkeys(t.name for t in TARGETS)), "held-out": list(HELD_OUT)}
    every = [*sets["targets"], *sets["held-out"]]
    names = options.env or sets.get(options.only, every)
    if unknown := [name for name in names if name not in every]:
        parser.error(f"--env does not know {unknown}; choose from {every}")

    runs = Runs()
    _command.run_selected(runs, [PROBLEMS[name] for name in names], options)
    records = [run for name in every for access in ACCESS for run in runs.agent(name, access)]
    for name, text in {
        "targets": _target_table(runs),
        "target cpu": _cpu_table(runs),
        "held out": _held_out_table(runs),
        "target provenance": measured_on(records),
    }.items():
        fill("docs/benchmarks.md", name, text)
        print(f"\n{text}")


if __name__ == "__main__":
    main()
