"""A run's folder. Each finished job is one atomic record, so nothing finished is ever lost.

jobs/KEY/   the job's own result folder, which `verify` accepts; row.json is written last
results.csv the latest row for each job asked for in this folder
run.json    versions and hardware
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock

from bench.jobs.job import Job, Outcome
from bench.jobs.rows import COLUMNS, TABLE, Row, identity, make_row, read_rows, succeeded, to_csv
from crash_model.errors import InputError
from crashbench.files import read_json, to_json, write_files

RUN = "run.json"
_ROW = "row.json"
_REPEATABLE = (
    "time-limit",
    "too-large",
    "unsupported",
    "no-crash-found",
    "not-proven",
)  # other failures may be gone next time


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def job_folder(self, key: str) -> Path:
        return self.folder / "jobs" / key

    def _record(self, key: str) -> Row | None:
        try:
            return dict.fromkeys(COLUMNS) | read_json(self.job_folder(key) / _ROW)
        except InputError:
            return None

    def finished(self, job: Job) -> Row | None:
        row = self._record(job.key)
        return row if row and (succeeded(row) or row["status"] in _REPEATABLE) else None

    @contextmanager
    def _locked(self) -> Iterator[None]:
        (self.folder / "jobs").mkdir(parents=True, exist_ok=True)
        with FileLock(self.folder / "jobs" / ".lock"):
            yield

    def add(self, job: Job, outcome: Outcome) -> Row:
        row = make_row(job, outcome)
        files: dict[str, str | bytes] = {**job.case.files(), **(outcome.best._files() if outcome.best else {})}
        with self._locked():
            known = self._record(job.key)
            if known and succeeded(known):  # another run in this folder got there first
                row = known
            else:
                write_files(self.job_folder(job.key), files | {_ROW: to_json(row)})
        self.publish([row])
        return row

    def publish(self, rows: list[Row], reorder: bool = False) -> list[Row]:
        """Merge `rows` into results.csv, and return all of its rows."""
        with self._locked():
            merged = {identity(row): row for row in (read_rows(self.folder) if (self.folder / TABLE).exists() else [])}
            for row in rows:
                if reorder:
                    merged.pop(identity(row), None)
                merged[identity(row)] = row
            write_files(self.folder, {TABLE: to_csv(list(merged.values()))})
        return list(merged.values())

    def describe(self, description: dict[str, Any]) -> None:
        write_files(self.folder, {RUN: to_json({"format": 1} | description, 1)})
