"""A process that imports the solvers once, then forks each job and holds it to its limits.

It is also the watchdog: when the connection to the harness closes, for whatever reason, it kills the job.

    harness --Job--> worker --fork--> job (own process group, with any solver programs it starts)
    harness <--("pid" | "step" | "result" | "failure" | "exit", ...)-- worker <-- job
"""

import contextlib
import math
import os
import pickle
import signal
import sys
import tempfile
import time
import traceback
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, NoReturn

import casadi
import psutil

from bench.bracket import bracket
from bench.jobs import machine
from bench.jobs.job import Job
from bench.mapping import make_map
from bench.options import Options
from bench.preparation import memory_budget
from cases.errors import InputError
from crash_sos.solvers.base import SolverError

_POLL = 0.1
_CALIBRATION_LASTS = 5.0  # seconds; short jobs share one, which would otherwise be a part of their cost
_START_UP_SECONDS = 300.0  # imports and compilation are not charged to the job's own limit


def _do(job: Job, channel: Connection) -> None:
    def listen(step: str, best: Any) -> None:
        channel.send(("step", step, best))

    try:
        case = job.case.unpack()
        best = (
            bracket(case, job.options, listen)
            if isinstance(job.options, Options)
            else make_map(case, job.options, listen)
        )
        channel.send(("result", best))
    except InputError as error:
        channel.send(("failure", "bad-input", str(error)))
    except SolverError as error:
        channel.send(("failure", error.status, str(error)))
    except MemoryError:
        channel.send(("failure", "out-of-memory", "an allocation failed"))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        channel.send(("failure", "crashed", f"{error!r} in {os.path.basename(place.filename)}:{place.lineno}"))


def _child(job: Job, channel: Connection, scratch: str) -> NoReturn:
    try:
        os.setpgid(0, 0)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        tempfile.tempdir = scratch
        _do(job, channel)
    finally:
        os._exit(0)


def _resident(process: psutil.Process) -> int:
    try:
        return sum(member.memory_info().rss for member in (process, *process.children(recursive=True)))
    except psutil.Error:
        return 0


def _watch(job: Job, pid: int, channel: Connection, harness: Connection) -> tuple[str | None, int]:
    """Relay the job's messages until it ends or breaks a limit. Returns that limit, and the peak memory."""
    limit, memory = job.options.time_limit, memory_budget(job.options.memory_limit)
    deadline = time.monotonic() + _START_UP_SECONDS
    process, peak, measured, started = psutil.Process(pid), 0, 0.0, False
    while True:
        ready = wait([channel, harness], _POLL)
        if harness in ready:
            raise EOFError
        if channel in ready:
            try:
                harness.send_bytes(channel.recv_bytes())
            except (EOFError, OSError):
                return None, peak
            if not started:  # a job stops by itself at its limit; the grace lets it report
                started, deadline = True, time.monotonic() + (limit + min(2.0, 0.5 + limit / 10) if limit else 1e18)
        now = time.monotonic()
        if now > deadline:
            return "time-limit", peak
        if now - measured >= _POLL:
            peak, measured = max(peak, _resident(process)), now
            if peak > memory:
                return "out-of-memory", peak


def _supervise(job: Job, harness: Connection) -> None:
    with tempfile.TemporaryDirectory(prefix="crashbench-", ignore_cleanup_errors=True) as scratch:
        receiver, sender = Pipe(duplex=False)
        began = time.monotonic()
        if (pid := os.fork()) == 0:
            harness.close()
            _child(job, sender, scratch)
        sender.close()
        try:
            with contextlib.suppress(OSError):
                os.setpgid(pid, pid)
            harness.send(("pid", pid))
            broken, peak = _watch(job, pid, receiver, harness)
        finally:
            with contextlib.suppress(OSError):
                os.killpg(pid, signal.SIGKILL)
            _, code, usage = os.wait4(pid, 0)
            receiver.close()
    peak = max(peak, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
    harness.send(("exit", broken, os.waitstatus_to_exitcode(code), time.monotonic() - began, peak / 2**20))


def main() -> None:
    harness = Connection(int(sys.argv[1]))
    casadi.has_nlpsol("ipopt")  # loads the plugin once, not in every job
    # From here on only the closing of the connection ends the worker, so that it always cleans up its job.
    signal.signal(signal.SIGTERM, lambda *_: None)
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        harness.send(("ready", machine.identifier()))
        calibration, stale = 0.0, -math.inf
        while True:
            job = harness.recv()
            if time.monotonic() > stale:
                calibration, stale = machine.calibrate(), time.monotonic() + _CALIBRATION_LASTS
            harness.send(("calibration", calibration))
            _supervise(job, harness)
    os._exit(0)  # unloading the libraries would keep the harness waiting
