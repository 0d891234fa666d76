"""The harness's side of a worker process."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Callable
from multiprocessing.connection import Pipe
from pathlib import Path
from typing import Any

from bench.jobs.job import Job, Outcome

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


class Worker:
    """Runs one job at a time. Closing it, or the death of this process, kills whatever it is running."""

    def __init__(self, threads: int = 1) -> None:
        self.threads, self.machine = threads, ""
        self.cancelled = False
        self._start()

    def _start(self) -> None:
        self.connection, theirs = Pipe()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _LAUNCH, str(theirs.fileno()), str(Path(__file__).parents[2])],
            stdin=subprocess.DEVNULL,
            stdout=2,  # a solver's chatter must not mix with results
            env=_KEEP_MEMORY | os.environ | dict.fromkeys(_THREAD_VARIABLES, str(self.threads)),
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
        theirs.close()

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.connection.close()
        self.process.terminate()  # it may still be importing, and deaf to the closed connection
        self.process.wait()

    def run(self, job: Job, listen: Callable[[str, Any], None] = lambda *_: None) -> Outcome:
        """Never raises for what the job does. On Ctrl-C it returns the best result so far."""
        if self.connection.closed:
            self._start()
        outcome, pid = Outcome(threads=self.threads), None
        finished = False
        try:
            self.connection.send(job)
            while True:
                match self._receive():
                    case ("ready", identifier):
                        self.machine = identifier
                    case ("calibration", seconds):
                        outcome.calibration, outcome.machine = seconds, self.machine
                    case ("pid", number):
                        pid = number
                    case ("step", step, best):
                        outcome.best = best or outcome.best
                        listen(step, outcome.best)
                    case ("result", best):
                        outcome.best, finished = best, True
                    case ("failure", status, message):
                        outcome.failure, outcome.message, finished = status, message, True
                    case ("exit", broken, code, seconds, memory):
                        outcome.seconds, outcome.peak_memory = seconds, memory
                        if not finished:
                            outcome.failure, outcome.message = _cause(broken, code)
                        return outcome
        except KeyboardInterrupt:
            outcome.failure, outcome.message = "interrupted", "stopped by the user"
        except (EOFError, OSError):
            outcome.failure, outcome.message = "crashed", "the worker process died"
        if pid:
            with contextlib.suppress(OSError):
                os.killpg(pid, signal.SIGKILL)
        self.close()
        return outcome

    def _receive(self) -> Any:
        while not self.cancelled:
            if self.connection.poll(0.1):
                return self.connection.recv()
        raise KeyboardInterrupt


def _cause(broken: str | None, code: int) -> tuple[str, str]:
    if broken == "time-limit":
        return broken, "killed at the time limit"
    if broken:
        return broken, "killed above the memory limit"
    if code == -signal.SIGKILL:
        return "killed", "killed from outside, as happens when the system runs out of memory"
    return "crashed", f"died from {signal.Signals(-code).name}" if code < 0 else f"ended with code {code}"
