"""Time and memory, each as a ratio to a yardstick that is measured in the same run.

Rows that have a record are skipped, and then the tables are drawn from the records.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from benchmarks import _speed_agent as agent
from benchmarks import _speed_sampling as sampling
from benchmarks import _speed_solvers as solvers
from benchmarks._records import RESULTS, Record, Records
from benchmarks._report import MISSING, fill, measured_on, number, table

ROWS: dict[str, Callable[[], Iterable[Record]]] = {
    "queries": sampling.queries,
    "published": agent.published,
    "anchors": solvers.anchors,
    "sparse-mdp": solvers.sparse_mdp,
    "some-rows": partial(solvers.many_rows, 20_000),
    "many-rows": partial(solvers.many_rows, 1_000_000),
    "predict": agent.predict,
    "import": agent.imports,
    "scaling": partial(agent.scaling, "generative"),
    "scaling-online": partial(agent.scaling, "online"),
    "workers": sampling.workers,
    "workers-fixed": sampling.workers_on_fixed_rows,
}

_PREFIXES = {"s": ((1, "s"), (1e-3, "ms"), (1e-6, "µs")), "B": ((1e9, "GB"), (1e6, "MB"))}


def _amount(value: float, unit: str) -> str:
    size, name = next((pair for pair in _PREFIXES[unit] if value >= pair[0]), _PREFIXES[unit][-1])
    return f"{number(value / size, 3)} {name}"


def _line(measure: Record) -> list[str]:
    ours, theirs, unit = measure["ours"], measure["theirs"], measure["unit"]
    over = "over " if measure["bound"] else ""
    if limit := measure["at_most"]:
        ratio, target, met = f"{number(ours / theirs, 3)}×", f"≤ {limit}×", ours <= limit * theirs
    else:
        ratio, least = f"{over}{number(theirs / ours, 3)}× faster", measure["faster"]
        target, met = least and f"≥ {least}×", least and theirs >= least * ours
    outcome = f"{target}: {'met' if met else '**missed**'}" if target else ""
    amounts = _amount(ours, unit), measure["against"], over + _amount(theirs, unit)
    return [measure["what"], *amounts, ratio, outcome]


def results_table(measures: Iterable[Record]) -> str:
    """Each measurement beside its yardstick and its target."""
    lines = [_line(measure) for measure in measures]
    return (
        table(["what", "ours", "against", "theirs", "ratio", "target"], lines) if lines else MISSING
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--row", nargs="+", choices=ROWS, default=ROWS, help="default: all")
    parser.add_argument("--fresh", action="store_true", help="measure the selected rows again")
    parser.add_argument("--draw", action="store_true", help="run nothing; redraw from the records")
    options = parser.parse_args(arguments)

    records = Records(RESULTS / "speed.jsonl")
    for row in [] if options.draw else options.row:
        if options.fresh:
            records.discard(row=row)
        record = records.once(partial(_measure, row), row=row)
        print(f"\n{results_table(record['measures'])}", flush=True)
    for row in ROWS:
        measures = [one for record in records.select(row=row) for one in record["measures"]]
        fill("docs/speed.md", row, results_table(measures))
    fill("docs/speed.md", "threshold", results_table(agent.to_threshold()))
    fill("docs/speed.md", "provenance", measured_on(records.select()))


def _measure(row: str) -> Record:
    return {"measures": list(ROWS[row]())}


if __name__ == "__main__":
    main()
