"""Ctrl-C inside a library that swallows it. CasADi reports a failed solve instead."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def passed_on() -> Iterator[None]:
    """Raise afterwards whatever the program's own handler raised meanwhile."""
    handler, raised = signal.getsignal(signal.SIGINT), list[BaseException]()
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return

    def noting(*details: Any) -> None:
        try:
            handler(*details)
        except BaseException as error:
            raised.append(error)
            raise

    signal.signal(signal.SIGINT, noting)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None
