"""Run the jobs that a folder does not hold yet."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from bench.jobs import machine
from bench.jobs.executors import run_locally, run_on_cluster
from bench.jobs.job import Job, code_version
from bench.jobs.rows import Row
from bench.jobs.store import Store
from bench.result import Result


def run_jobs(
    jobs: Sequence[Job],
    folder: Path,
    slots: int = 1,
    threads: int = 1,
    scheduler: str | None = None,
    announce: Callable[[Row, bool], None] = lambda *_: None,
) -> list[Row]:
    """A row for each job, in order. `announce` is told of each, and whether it was already stored."""
    store, rows = Store(folder), {}
    jobs = list({job.key: job for job in jobs}.values())
    for job in jobs:
        if row := store.finished(job):
            rows[job.key] = row
            announce(row, True)
    store.publish(list(rows.values()))
    if waiting := [job for job in jobs if job.key not in rows]:
        store.describe(
            machine.description()
            | {"code": code_version(), "jobs": slots, "threads": threads, "cluster": bool(scheduler)}
        )
        drawn = set()
        outcomes = run_on_cluster(waiting, scheduler, threads) if scheduler else run_locally(waiting, slots, threads)
        with closing(outcomes):
            for job, outcome in outcomes:
                rows[job.key] = store.add(job, outcome)
                announce(rows[job.key], False)
                # Drawn here, while the workers are busy with the next jobs.
                if isinstance(outcome.best, Result) and outcome.best.witness and job.case not in drawn:
                    from bench.report.case_plots import write_plots

                    drawn.add(job.case)
                    write_plots(store.job_folder(job.key), outcome.best, history=False)
    ordered = [rows[job.key] for job in jobs]
    store.publish(ordered, reorder=True)
    return ordered
