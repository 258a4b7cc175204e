"""Raw results: one line of JSON for each run, so that a stopped benchmark resumes."""

from __future__ import annotations

import contextlib
import datetime
import functools
import importlib.metadata
import json
import os
import platform
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "benchmarks" / "results"

Record: TypeAlias = dict[str, Any]

_LIBRARIES = ("gymnasium", "numpy", "scipy", "highspy", "stable-baselines3", "torch")


class Records:
    """A JSON-lines file in which each run is found by the fields that define it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        provenance()  # of the code as it was imported, not as it is when a long run ends

    def select(self, **fields: Any) -> list[Record]:
        """The records that have all these values, oldest first."""
        lines = self.path.read_text().split("\n") if self.path.exists() else [""]
        records = map(json.loads, lines[:-1])  # what follows the last newline was cut off
        return [record for record in records if _matches(record, fields)]

    def once(self, run: Callable[[], Record], **fields: Any) -> Record:
        """The record with these fields, from ``run()`` if the file does not have it yet."""
        if found := self.select(**fields):
            return found[0]
        record = {**fields, **run(), "provenance": provenance()}
        self._write([*self.select(), record])
        return record

    def discard(self, **fields: Any) -> None:
        """Remove the records that have all these values."""
        self._write([record for record in self.select() if not _matches(record, fields)])

    def _write(self, records: list[Record]) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_suffix(f".{os.getpid()}.tmp")
        draft.write_text("".join(json.dumps(record) + "\n" for record in records))
        draft.replace(self.path)


def _matches(record: Record, fields: Record) -> bool:
    return all(record.get(name) == value for name, value in fields.items())


@functools.cache
def provenance() -> Record:
    """The commit, library versions and hardware of this process."""
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return {
        "commit": _commit(),
        "date": datetime.date.today().isoformat(),
        "versions": versions,
        "processor": _processor(),
        "cores": os.cpu_count(),
    }


def _commit() -> str:
    command = ["git", "describe", "--always", "--dirty", "--exclude=*"]
    try:
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.strip()
    except FileNotFoundError:
        return ""


def _processor() -> str:
    details = Path("/proc/cpuinfo")
    for line in details.read_text().splitlines() if details.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor()
