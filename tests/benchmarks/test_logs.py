"""The benchmark of learning from logs."""

import pytest

from benchmarks.harness.records import provenance
from benchmarks.logs.__main__ import covers, gain, report, run
from benchmarks.logs.tasks import TASKS


def test_the_benchmark_scores_exactly_and_reports():
    log = TASKS["machine"].log("random", 50_000, 0)
    fields = {"task": "machine", "operator": "random", "steps": 2_000, "seed": 0}
    record = run(**fields)
    assert log["reward"].sum() / 1_000 == pytest.approx(record["logged"], rel=0.03)
    assert record["random"] < record["logged"] < record["return"] <= record["best"] + 1e-9
    assert gain(record | {"return": record["logged"]}) == 0
    assert not covers(record | {"improvement": None})
    assert (
        "| machine | random | 2,000 |"
        in report([fields | record | {"provenance": provenance()}])["logs"]
    )
