"""What the timings share. Each prints a Markdown page."""

import math
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

import crashbench
from bench.jobs import machine
from bench.jobs.client import Worker
from bench.jobs.job import Job
from bench.report.markup import markdown_table
from crash_model.readers.storage import PackedCase
from crashbench.options import Options

Line = tuple[str, float, float]  # what is compared, numerator, denominator


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least of several times, which is the one least disturbed."""
    least, value = math.inf, None
    for _ in range(repeats):
        start = time.perf_counter()
        value = work()
        least = min(least, time.perf_counter() - start)
    return least, value


def job(case: crashbench.Case, options: Options) -> crashbench.Result:
    with Worker() as worker:
        result = worker.run(Job(PackedCase.of(case), options)).best
    assert isinstance(result, crashbench.Result)
    return result


def publish(title: str, command: str, header: Sequence[str], rows: Iterable[Sequence[object]], note: str = "") -> None:
    """Rows are measured as they are drawn, with one BLAS thread, and echoed to standard error."""
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")  # for other programs
    table = []
    with threadpool_limits(1):
        for row in rows:
            table.append([f"{cell:.3g}" if isinstance(cell, float) else cell for cell in row])
            print(*table[-1], sep="  ", file=sys.stderr, flush=True)
    about = machine.description()
    print(f"# {title}\n\nFrom `python -m bench.timings.{command}`. {about['cpu']}, {', '.join(about['blas'])}.")
    print(f"{note}\n\n{markdown_table(header, table)}", end="")
