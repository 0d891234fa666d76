"""Share the time between the engines that prove lower bounds."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from crash_model.numeric.hints import Aim, Proof
from crash_sos.solvers.base import OutOfTime, SolverError

_LEAD = 2.0  # the engine behind the best bound gets this many times the seconds of each other


class Engine(Protocol):
    @property
    def note(self) -> str | None:
        """Why it can prove no more, if the user should know."""

    @property
    def promise(self) -> float:
        """Its share of the time, beside another engine's."""

    def forecast(self, aim: Aim) -> float:
        """Seconds that its next step may take; infinite if it has none."""

    def step(self, aim: Aim) -> Iterator[Proof | str]:
        """Proofs, and words on its progress."""


def take_turns(
    engines: Sequence[Engine], aim: Callable[[], Aim | None], failures: list[SolverError]
) -> Iterator[Proof | str | None]:
    """The engine that will have used least goes next, until `aim` is met. None marks the end of a step."""
    spent, leader = dict.fromkeys(engines, 0.0), None
    while (now := aim()) is not None:
        if time.monotonic() > now.deadline:
            raise OutOfTime("the time limit was reached")
        dues = {
            engine: (seconds + engine.forecast(now)) / engine.promise / (_LEAD if engine is leader else 1)
            for engine, seconds in spent.items()
        }
        if min(dues.values(), default=math.inf) == math.inf:
            return
        engine, began = min(dues, key=dues.__getitem__), time.monotonic()
        try:
            for news in engine.step(now):
                leader = engine if isinstance(news, Proof) and news.bound > now.proven else leader
                yield news
            spent[engine] += time.monotonic() - began
        except OutOfTime:
            raise
        except SolverError as error:
            failures.append(error)
            del spent[engine]
        yield None
