"""Ever stronger programs, for closing a gap within a time limit."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from cases import limits
from crash_sos.ledger import require_fit
from crash_sos.lower import LowerSearch
from crash_sos.programs.barrier import Barrier, even_pieces
from crash_sos.programs.peak import Recipe
from crash_sos.programs.program import Program
from crash_sos.solvers.base import OutOfTime, TooLarge
from crash_sos.tubes import Tube

_PIECES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_ORDERS = range(1, 9)
_TIME_DEGREE = 2
_STATES_FOR_BOXES = 4  # with fewer, boxes measured no gain
_PIECES_FOR_BOXES = 6
_STRIDE = 0.7  # the least gain in strength that is worth a step
_ITERATIONS_FOR_A_STEP = 65  # one level from a cold start, and two or three from warm ones
_SHARE_FOR_A_STEP = 0.15  # of the time left; beyond it, go straight to the strongest program that fits


@dataclass(frozen=True)
class Rung:
    order: int
    pieces: int
    boxed: bool  # whether each piece has its own box, and v a low degree in time
    work: float  # about the seconds for an iteration

    @property
    def strength(self) -> float:
        """As measured: four pieces are worth an order, with less gain past 8 pieces or order 5."""
        doublings = math.log2(self.pieces)
        return (
            min(self.order, 2.5 + self.order / 2)
            + 0.5 * min(doublings, 3)
            + 0.25 * max(doublings - 3, 0)
            + 0.3 * self.boxed
        )


def _work(program: Program) -> float:
    """Factorisations, products with the Gram bases, and overhead; `Ladder.pace` corrects the scale."""
    free = program.unknowns[-1].space.size
    factorising = sum(c.rows**2 * (c.rows / 3 + 3 * free) for c in program.conditions)
    multiplying = sum(c.components[0].space.size * side**2 for c in program.conditions for side in c.sides)
    return 3e-11 * factorising + 1.5e-9 * multiplying + 1e-3 * len(program.conditions)


class Ladder:
    def __init__(self, lower: LowerSearch, method: str, degrees: str) -> None:
        self.lower, self.method, self.degrees = lower, method, degrees
        self.order = 0  # of the last of the paper's programs
        self.rung: Rung | None = None
        self.rungs: list[Rung] = []
        self.pace = 1.0  # measured seconds over predicted

    def step(self, upper: float | None, goal: float | None) -> None:
        """Solve the next program. Raises `OutOfTime` or `TooLarge` when no stronger one can be afforded."""
        lower, ledger = self.lower, self.lower.ledger
        if self.method != "barrier":
            self.order += 1
            if self.order > limits.ORDER:
                raise TooLarge("the highest order was reached")
            return lower.peak(Recipe(self.order, self.method, self.degrees))
        self.rungs = self.rungs or self._fitting_rungs(lower.case.max_cost if goal is None else Fraction(f"{goal:.6g}"))
        self.rung, last = self._choose()
        start, before = time.monotonic(), ledger.counts["iterations"]
        barrier = self._barriers(self.rung)
        if last or upper is None:
            lower.climb(barrier, upper, 0.05, goal)
        else:
            lower.climb(barrier, upper, 0.3, goal, most_levels=4 if self.rung.work > 0.05 else 10)
        if (iterations := ledger.counts["iterations"] - before) and (self.rung.work > 0.02 or self.pace == 1.0):
            self.pace = (time.monotonic() - start) / (iterations * self.rung.work)

    def _barriers(self, rung: Rung) -> Callable[[Fraction], Barrier]:
        """Boxes are drawn anew when the level strays from the one they were drawn for."""
        lower, least = self.lower, self.lower.cheapest.cost
        drawn: dict[Fraction, Barrier] = {}

        def barrier_for(level: Fraction) -> Barrier:
            for known, barrier in drawn.items():
                if not rung.boxed or 0.7 < (level - least) / (known - least) < 1.2:
                    return barrier
            drawn.clear()
            with lower.ledger.timing("build"):
                pieces = (
                    Tube(lower.case, level).pieces(rung.pieces) if rung.boxed else even_pieces(lower.case, rung.pieces)
                )
            return drawn.setdefault(level, lower.barrier(rung.order, pieces, _TIME_DEGREE if rung.boxed else None))

        return barrier_for

    def _fitting_rungs(self, level: Fraction) -> list[Rung]:
        """Sizes come from one piece of each order, since the pieces are alike."""
        case, ledger = self.lower.case, self.lower.ledger
        rungs: list[Rung] = []
        many_states = len(case.states) >= _STATES_FOR_BOXES
        for order, boxed in product(_ORDERS, (False, True) if many_states else (False,)):
            barrier = self.lower.barrier(order, even_pieces(case, 1), _TIME_DEGREE if boxed else None)
            with ledger.timing("build"):
                program = barrier.at(level).program
            try:
                require_fit(program, ledger.solver, ledger.memory)
            except TooLarge:
                if not rungs:
                    raise
                break
            # The sides of the boxes add about half again.
            work, memory = (1 + boxed / 2) * _work(program), (1.3 + boxed) * ledger.solver.memory(program)
            counts = [count for count in _PIECES if boxed == (many_states and count >= _PIECES_FOR_BOXES)]
            rungs += [Rung(order, n, boxed, n * work) for n in counts if n == 1 or n * memory <= ledger.memory]
        return rungs

    def _choose(self) -> tuple[Rung, bool]:
        """The next rung, and whether it is likely to be the last."""
        if self.rung is None:
            cheap = [rung for rung in self.rungs if rung.pieces == 1 and rung.order <= 3 and rung.work < 0.1]
            return (cheap or self.rungs[:1])[-1], False
        reached = self.rung.strength
        stronger = [rung for rung in self.rungs if rung.strength > reached + 0.2]
        if not stronger:
            raise TooLarge("no stronger program fits in the memory limit")
        work_left = (self.lower.ledger.deadline - time.monotonic()) / (self.pace * _ITERATIONS_FOR_A_STEP)
        modest = [r for r in stronger if r.strength >= reached + _STRIDE and r.work < _SHARE_FOR_A_STEP * work_left]
        if modest:
            return min(modest, key=lambda rung: rung.work), False
        # One level is still worth a try when a whole search no longer fits.
        for allowance in (work_left, 2.5 * work_left):
            if fitting := [rung for rung in stronger if rung.work < allowance]:
                return max(fitting, key=lambda rung: (rung.strength, -rung.work)), True
        raise OutOfTime("no stronger program fits in the time that is left")
