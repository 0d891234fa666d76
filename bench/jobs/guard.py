"""A small process that kills a worker, and all that it started, once its own input closes.

The harness holds the other end, so that also happens however the harness dies. A worker could not do this for
itself: it may be stopped, or deep in a solver.
"""

import contextlib
import os
import shutil
import signal
import sys
import threading

import psutil

_POLL = 0.1


def main(scratch: str, pid: str) -> None:
    closed, family = threading.Event(), set[psutil.Process]()

    def listen() -> None:
        with contextlib.suppress(OSError):
            sys.stdin.buffer.read()
        closed.set()

    threading.Thread(target=listen, daemon=True).start()
    with contextlib.suppress(psutil.Error):
        family.add(psutil.Process(int(pid)))

    def living() -> set[psutil.Process]:
        """Children are remembered, since they are no longer found once their parent is gone."""
        found = {member for member in family if member.is_running()}
        for member in list(found):
            with contextlib.suppress(psutil.Error):
                found.update(member.children(recursive=True))
        return found

    while not closed.wait(_POLL):
        family = living()
    for member in living():
        with contextlib.suppress(psutil.Error):
            member.kill()
    if hasattr(os, "killpg"):  # where there are groups, they also catch a child too young to have been seen
        with contextlib.suppress(OSError):
            os.killpg(int(pid), signal.SIGKILL)
    shutil.rmtree(scratch, ignore_errors=True)
