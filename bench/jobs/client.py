"""The harness's side of a worker process."""

import contextlib
import os
import signal
from collections.abc import Callable
from typing import Any

from bench.jobs.job import Job, Outcome
from bench.jobs.launch import end, launch


class Worker:
    """Runs one job at a time. Closing it, or the death of this process, kills whatever it is running."""

    def __init__(self, threads: int = 1) -> None:
        self.threads, self.machine = threads, ""
        self.cancelled = False
        self.connection, self.process = launch(threads)

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        end(self.connection, self.process)

    def run(self, job: Job, listen: Callable[[str, Any], None] = lambda *_: None) -> Outcome:
        """Never raises for what the job does. On Ctrl-C it returns the best result so far."""
        if self.connection.closed:
            self.connection, self.process = launch(self.threads)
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
