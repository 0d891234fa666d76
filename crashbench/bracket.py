"""Bracket one case. This is where the independent bounds meet."""

import math
import time
from dataclasses import replace

from crash_model.exact.boxes import is_bounded
from crash_model.exact.case import Case
from crash_model.numeric.hints import Aim
from crash_model.readers.storage import PackedCase
from crash_ocp.search import CrashSearch
from crash_sos.ladder import Ladder, PeakLadder, guessed_level
from crash_sos.ledger import require_fit
from crash_sos.lower import Prover
from crash_sos.outer import Outer
from crash_sos.programs.barrier import even_pieces
from crash_sos.programs.peak import Recipe
from crash_sos.solvers.base import OutOfTime, SolverError
from crash_tube.linear import AdjointSearch
from crash_tube.search import TubeSearch
from crashbench.findings import Findings, Listener, floor_proof
from crashbench.options import DEFAULT_ORDER, Options
from crashbench.preparation import fixed_level, free_cores, open_ledger, program_of
from crashbench.result import Result
from crashbench.schedule import Engine, take_turns

_GAP_SECONDS = 600.0
_USUAL_GAP, _USUAL_SECONDS = 1e-2, 60.0  # where no option says how far to go
_USEFUL_GAP = 0.1
_CRASH_SHARE = 0.4  # of the time, at most, for the first search for a crash
_MOST_SEARCHES = 4
_STIFF_STEPS = 200  # fastest time constants within the horizon


def bracket(case: Case, options: Options, listen: Listener = lambda *_: None) -> Result:
    """Bad input raises; a failed solver or a reached limit is a status."""
    blank = Result._blank(PackedCase.of(case), options)
    try:
        run = _Run(case, options, blank, listen)
    except SolverError as error:
        return replace(blank, status=error.status, message=str(error))
    try:
        run.work()
    except OutOfTime:
        blank.stopped = "time-limit"
    except KeyboardInterrupt:
        blank.stopped = "interrupted"
    except SolverError as error:
        blank.status, blank.message = error.status, str(error)
    return run.findings.result()


class _Run:
    def __init__(self, case: Case, options: Options, blank: Result, listen: Listener) -> None:
        self.case, self.options = case, options
        limit = options.time_limit or (_GAP_SECONDS if options.gap else None)
        solver, command = ("auto", None) if options.only == "upper" else (options.solver, options.solver_command)
        self.ledger = ledger = open_ledger(solver, limit, options.memory_limit, command)
        on_a_mesh = bool(options.intervals) or options.optimiser != "ipopt"
        self.crashes = CrashSearch(case, options.optimiser, options.seed, on_a_mesh=on_a_mesh)
        floor = floor_proof(case, self.crashes.cheapest)
        self.findings = Findings(
            case, blank, listen, floor, Prover(case, ledger), None if options.only == "upper" else floor
        )
        if data := case.data:
            blank.min_corruption, blank._noise_given = (
                float(f"{self.crashes.cheapest.cost:.10g}"),
                data.noise is not None,
            )
            if data.noise is not None and data.noise < self.crashes.cheapest.cost:
                blank.message = "no model of this form fits the data within the stated noise, so the verdict is vacuous"

    def work(self) -> None:
        case, options, findings, ledger = self.case, self.options, self.findings, self.ledger
        findings.tell("started")
        one_program = (
            options.gap is None and options.method != "tube" and (not options.is_open or _suits_default_order(case))
        )
        # Refuse early what cannot fit. A data barrier has fewer faces at the levels it will really try.
        if findings.lower and one_program and (options.method in ("robust", "standard") or case.data is None):
            with ledger.timing("build"):
                require_fit(program_of(case, options, case.max_cost), ledger.solver, ledger.memory)
        if not findings.out_of_reach and (options.only != "lower" or (options.level or "").endswith("%")):
            self.find_crash(1, _CRASH_SHARE if findings.lower else 1)
        if findings.lower is None or self.decided():
            if findings.crash is None and time.monotonic() > ledger.deadline:
                raise OutOfTime
            return
        if one_program:
            self.solve_one_program()
        gap = findings.result().relative_gap
        useless = findings.lower is findings.floor or (gap is not None and gap > _USEFUL_GAP)
        if not one_program or (options.is_open and useless):
            if options.gap is None and options.time_limit is None:
                ledger.deadline = time.monotonic() + _USUAL_SECONDS
            self.close_gap(options.gap or _USUAL_GAP)

    def decided(self) -> bool:
        return self.findings.result().status in ("unsafe", "no-crash", "inconsistent")

    def find_crash(self, effort: float, share: float) -> None:
        """In at most a share of the time that is left."""
        crashes, findings, intervals, start = self.crashes, self.findings, self.options.intervals, time.monotonic()
        findings.tell("searching for a crash")
        seconds = share * min(self.ledger.deadline - start, _GAP_SECONDS if self.options.is_open else math.inf)
        for more in (1, 3) if effort == 1 else (1,):
            left = start + seconds - time.monotonic()
            crashes.deadline = time.monotonic() + left / 2  # polishing needs the rest
            crashes.explore(more * effort, findings.prover.route)
            crashes.deadline = start + seconds
            if crashes.refine(intervals) or crashes.settled or time.monotonic() > crashes.deadline:
                break
        if self.options.only != "lower":
            findings.crash = crashes.best
            findings.tell("crash search done")
            if effort == 1:
                findings.blank.cheaper_outside = crashes.escape()
        findings.upper_seconds += time.monotonic() - start

    def aim(self, gap: float | None) -> Aim:
        """An unproven crash guides the search only until the level below it is proven."""
        findings, crash = self.findings, self.findings.standing_crash
        assert findings.lower is not None
        proven, goal = float(findings.lower.bound), None
        if crash and gap is not None:
            goal = crash.cost - 0.998 * gap * abs(crash.cost)
            crash, goal = (None, None) if crash.doubt and proven >= goal else (crash, goal)
        # Only a linear program's minimum is sure to be the least cost; a local search's may not be.
        least = self.crashes.cheapest.cost if self.case.polytopic or self.case.data else float(self.case.cost_floor)
        return Aim(
            least, proven, crash.cost if crash else None, goal, crash.route if crash else None, self.ledger.deadline
        )

    def solve_one_program(self) -> None:
        case, options, findings, aim = self.case, self.options, self.findings, self.aim(None)
        prover, order, best = findings.prover, options.order or DEFAULT_ORDER, self.crashes.best
        self.ledger.threads = options.threads or (free_cores() if order > DEFAULT_ORDER or case.data else 1)
        level = (
            fixed_level(case, options.level, self.crashes.cheapest.cost, best.cost if best else None)
            if options.level
            else None
        )
        outer = Outer.of(case, level or guessed_level(prover, aim))
        if options.method in ("robust", "standard"):
            return findings.follow(prover.peak(outer, Recipe(order, options.method, options.degrees)))
        barrier = prover.barrier(
            outer, replace(aim, route=None) if level else aim, order, even_pieces(case, options.pieces)
        )
        if level is not None:
            return findings.follow(prover.try_level(barrier, level, sign_only=False))
        findings.follow(prover.climb(barrier, aim))
        if (crash := findings.standing_crash) and crash.doubt:
            findings.follow(prover.climb(barrier, replace(self.aim(None), upper=None), most_levels=6))

    def engines(self) -> list[Engine]:
        options, prover = self.options, self.findings.prover
        if options.method in ("robust", "standard"):
            return [PeakLadder(prover, options.method, options.degrees)]
        tubes: list[Engine] = [AdjointSearch(self.case), TubeSearch(self.case, patient=options.is_open)]
        return tubes if options.method == "tube" else [*(tubes if options.is_open else ()), Ladder(prover)]

    def close_gap(self, gap: float) -> None:
        """Look for a better crash whenever the lower bound seems to have stalled."""
        findings, engines, failures = self.findings, self.engines(), list[SolverError]()
        self.ledger.threads = self.options.threads or free_cores()
        searches, width, narrowed = 0, math.inf, time.monotonic()

        def unmet() -> Aim | None:
            aim = self.aim(gap)
            return None if self.decided() or (aim.goal is not None and aim.proven >= aim.goal) else aim

        for news in take_turns(engines, unmet, failures):
            if news is not None:
                findings.follow([news])
            elif (aim := unmet()) is not None:
                now, left = (
                    time.monotonic(),
                    (float(self.case.max_cost) if aim.upper is None else aim.upper) - aim.proven,
                )
                width, narrowed = (left, now) if left < 0.7 * width else (width, narrowed)
                stalled = now - narrowed > max(5.0, 0.3 * (now - findings.began))
                affordable = findings.upper_seconds < 0.1 * (now - findings.began) and searches < _MOST_SEARCHES
                if stalled and affordable and self.options.only != "lower" and not self.crashes.settled:
                    searches += 1
                    self.find_crash(2**searches, 0.1)
        if unmet() is not None:
            notes = [*(engine.note for engine in engines), *map(str, failures)]
            findings.blank.message = findings.blank.message or "; ".join(filter(None, notes)) or None
            if failures and len(engines) == 1 and not findings.prover.first:
                raise failures[0]
            findings.blank.stopped = failures[0].status if failures and len(engines) == 1 else "stalled"


def _suits_default_order(case: Case) -> bool:
    """Small polynomial cases in a bounded state set, unless they are known to be stiff."""
    if len(case.names) > 3 + (case.linear is not None) or case.discrete:
        return False
    if case.linear and case.linear.balanced.steps(float(case.horizon)) > _STIFF_STEPS:
        return False
    degrees = [node.degree for node in (*case.rates, *(g for member in case.unsafe for g in member.one_sided))]
    return is_bounded(case.state_box) and all(degree is not None and degree <= 5 for degree in degrees)
