"""The best proven lower bound on one case. Only the exact check ever raises it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from cases.input_geometry import cheapest_input
from cases.model import TIME, Case
from cases.polynomials import Array
from crash_sos import certificates
from crash_sos.check import ProofError
from crash_sos.check.conditions import proven_bound
from crash_sos.ledger import Ledger
from crash_sos.levels import LevelSearch
from crash_sos.programs.barrier import Barrier, Piece
from crash_sos.programs.peak import PeakProgram, Recipe
from crash_sos.programs.program import Program, Solution
from crash_sos.solvers.base import OutOfTime, SolverError


@dataclass
class Attempt:
    """The program behind a bound, and how its solver ended."""

    order: int
    pieces: int
    sizes: dict[str, int]
    solver: str
    status: str
    objective: float


@dataclass
class LowerSearch:
    case: Case
    ledger: Ledger
    notify: Callable[[str], None] = lambda _: None  # after every solve
    value: Fraction = field(init=False)
    certificate: dict[str, Any] = field(init=False)
    crash_inputs: Array | None = None  # of a known crash; they only guide the choice of faces
    claim: float | None = None  # the most that a solver claimed
    attempt: Attempt | None = None
    route: list[tuple[float, Array]] = field(default_factory=list)  # where the dual measure suggests a crash

    def __post_init__(self) -> None:
        self.cheapest = cheapest_input(self.case)
        self.certificate = certificates.floor(self.case, None)
        self.value = proven_bound(self.case, self.certificate)
        if self.cheapest.multipliers is not None:
            self._offer(certificates.floor(self.case, self.cheapest.multipliers))

    @property
    def exhausted(self) -> bool:
        return self.value >= self.case.max_cost

    def _offer(self, certificate: dict[str, Any]) -> Fraction | None:
        """What the certificate proves; it is kept if that is the best so far."""
        with self.ledger.timing("check"):
            try:
                bound = proven_bound(self.case, certificate)
            except ProofError:
                return None
        if bound > self.value:
            self.value, self.certificate = bound, certificate
        return bound

    def _describe(self, order: int, pieces: int, program: Program, solution: Solution) -> Attempt:
        solver = solution.solver or self.ledger.solver.name
        return Attempt(order, pieces, program.sizes(), solver, solution.status, solution.objective)

    def peak(self, recipe: Recipe) -> None:
        with self.ledger.timing("build"):
            peak = PeakProgram(self.case, recipe)
        solution = self.ledger.solve(peak.program)
        self.claim, self.attempt = (peak.claim(solution), self._describe(recipe.order, 1, peak.program, solution))
        self._offer(peak.certificate(solution))
        self.notify(f"{recipe.method} order {recipe.order} solved")
        if solution.status == "time-limit":
            raise OutOfTime("the time limit was reached")

    def barrier(self, order: int, pieces: Sequence[Piece], time_degree: int | None = None) -> Barrier:
        with self.ledger.timing("build"):
            barrier = Barrier(self.case, order, pieces, self.cheapest.cost, time_degree)
        barrier.crash_inputs = self.crash_inputs
        return barrier

    def try_level(
        self, barrier: Barrier, level: Fraction, sign_only: bool, restart: object = None
    ) -> tuple[Solution, bool]:
        with self.ledger.timing("build"):
            posed = barrier.at(level)
        solution = self.ledger.solve(posed.program, sign_only, restart)
        before = self.value
        proven = solution.objective > 0 and self._offer(posed.certificate(solution)) is not None
        if proven or (solution.objective > 0 and solution.status == "optimal"):
            self.claim = float(level) if self.claim is None else max(self.claim, float(level))
        if self.value > before or self.attempt is None:
            self.attempt = self._describe(barrier.order, len(barrier.pieces), posed.program, solution)
        if not proven:
            self.route = self._route(solution, barrier.pieces) or self.route
        verdict = "proven" if proven else "not proven"
        self.notify(f"order {barrier.order}, {len(barrier.pieces)} piece(s): level {float(level):.7g} {verdict}")
        if solution.status == "time-limit":
            raise OutOfTime("the time limit was reached")
        return solution, proven

    def climb(
        self,
        barrier_for: Callable[[Fraction], Barrier],
        upper: float | None,
        tolerance: float = 0.02,
        goal: float | None = None,
        most_levels: int = 40,
    ) -> None:
        """Search the levels. `upper` is the cost of a known crash, and only guides the search."""
        # Only a linear program's minimum is sure to be the least cost; a local search's may not be.
        least, top = self.cheapest.cost if self.case.polytopic else float(self.case.cost_floor), self.case.max_cost
        ceiling = float(top) if upper is None else upper
        search = LevelSearch(
            least, max(least, float(self.value)), ceiling, upper is not None, tolerance, goal, most_levels
        )
        level = top if upper is None else search.propose()
        restart, failures = None, 0
        while level is not None and not self.exhausted:
            try:
                solution, proven = self.try_level(barrier_for(level), level, True, restart)
            except SolverError as error:
                # A solver may break down at one level and work at the next, but not three times running.
                failures += 1
                if type(error) is not SolverError or (failures == 3 and self.attempt is None):
                    raise
                search.record(level, None)
            else:
                restart = solution.restart
                search.record(level, (solution.objective + solution.dual_objective) / 2 if proven else None)
            level = search.propose()
        if failures and self.attempt is None:
            raise SolverError(f"{self.ledger.solver.name} failed at every level")

    def _route(self, solution: Solution, pieces: Sequence[Piece]) -> list[tuple[float, Array]]:
        """The mean states of the dual measure at the start, at the joints and on the likeliest unsafe set."""
        moments, case = solution.moments, self.case
        heaviest = [
            max((name for name in moments if name.startswith(kind)), key=lambda name: moments[name][0], default=None)
            for kind in ("initial", "unsafe")
        ]
        start, crash = heaviest
        if start is None or crash is None:
            return []

        def state(name: str, pinned: dict[int, Fraction]) -> Array:
            return np.array([moments[name][1].get(i, float(pinned.get(i, 0))) for i in case.state_variables])

        end, pinned = moments[crash][1][TIME], case.state_set.pinned
        joints = [(float(p.end), state(f"joint/{k}", pinned)) for k, p in enumerate(pieces) if f"joint/{k}" in moments]
        first = state(start, case.starts[int(start.rpartition("/")[2])].pinned)
        last = state(crash, case.targets[int(crash.rpartition("/")[2])].pinned)
        return [(0.0, first), *(joint for joint in joints if joint[0] < end), (end, last)]
