"""Starting and ending a worker process. Nothing heavy is imported, so a command can start one first of all."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

Launched = tuple[Connection, subprocess.Popen[bytes]]

_THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)
# glibc would hand each large temporary back to the system, and fault it in again at every iteration.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(1 << 25), "MALLOC_TRIM_THRESHOLD_": str(1 << 28)}
# The worker imports the harness's own copy of the package.
# With -P, a folder of the user's that is named `cases` or `bench` cannot shadow the package.
_LAUNCH = """
import sys
if sys.argv[2] not in sys.path:
    sys.path.insert(0, sys.argv[2])
from bench.jobs.worker import main
main()
"""
_waiting: list[Launched] = []


def launch(threads: int) -> Launched:
    if threads == 1 and _waiting:
        return _waiting.pop()
    ours, theirs = Pipe()
    with theirs:
        return ours, subprocess.Popen(
            [sys.executable, "-P", "-c", _LAUNCH, str(theirs.fileno()), str(Path(__file__).parents[2])],
            stdin=subprocess.DEVNULL,
            stdout=2,  # a solver's chatter must not mix with results
            env=_KEEP_MEMORY | os.environ | dict.fromkeys(_THREAD_VARIABLES, str(threads)),
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )


def end(connection: Connection, process: subprocess.Popen[bytes]) -> None:
    connection.close()
    process.terminate()  # it may still be importing, and deaf to the closed connection
    process.wait()


@contextmanager
def head_start() -> Iterator[None]:
    """Launch the next one-thread worker now, so that it imports the solvers while the command reads its cases."""
    _waiting.append(launch(1))
    try:
        yield
    finally:
        if _waiting:
            end(*_waiting.pop())
