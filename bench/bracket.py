"""Bracket one case. This is where the two independent bounds meet."""

import time
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from bench.files import to_json
from bench.options import DEFAULT_ORDER, Options
from bench.preparation import fixed_level, open_ledger, program_of
from bench.result import INCONSISTENT, LEAST_COST_TOLERANCE, Result, verdict
from cases.model import Case
from cases.rounding import round_down
from cases.storage import PackedCase
from crash_ocp.search import CrashSearch
from crash_sos.ladder import Ladder
from crash_sos.ledger import require_fit
from crash_sos.lower import LowerSearch
from crash_sos.programs.barrier import even_pieces
from crash_sos.programs.peak import Recipe
from crash_sos.solvers.base import OutOfTime, SolverError

Listener = Callable[[str, Result], None]
"""Told of each step, with the best result so far."""

_DEFAULT_GAP_SECONDS = 600.0
_FINEST_MESH = 1600


def bracket(case: Case, options: Options, listen: Listener = lambda *_: None) -> Result:
    """Bad input raises; a failed solver or a reached limit is a status."""
    run = _Bracket(case, options, listen)
    try:
        run.work()
    except OutOfTime:
        run.stopped = "time-limit"
    except KeyboardInterrupt:
        run.stopped = "interrupted"
    except SolverError as error:
        run.failure = error
    return run.result()


class _Bracket:
    def __init__(self, case: Case, options: Options, listen: Listener) -> None:
        self.case, self.options, self.listen = case, options, listen
        self.blank = Result._blank(PackedCase.of(case), options)
        self.crashes: CrashSearch | None = None
        self.lower: LowerSearch | None = None
        self.failure: SolverError | None = None
        self.stopped: str | None = None
        self.finished = False
        self.cheaper_outside: float | None = None
        self.level: Fraction | None = None
        self.history: list[dict[str, float | None]] = []
        self.began, self.upper_seconds = time.monotonic(), 0.0
        self._stored: tuple[object, str] = (None, "")

    @property
    def upper(self) -> float | None:
        return self.crashes.best.cost if self.crashes and self.crashes.best else None

    @property
    def free(self) -> bool:
        """Whether the crash costs no more than any input must."""
        if not (self.crashes and self.crashes.best and self.crashes.best.free):
            return False
        least = self.crashes.cheapest.cost if self.case.polytopic else self.case.cost_floor
        floor = self.lower.value if self.lower else least
        return self.crashes.best.cost - floor <= LEAST_COST_TOLERANCE * self.case.max_cost

    def work(self) -> None:
        case, options = self.case, self.options
        limit = options.time_limit or (_DEFAULT_GAP_SECONDS if options.gap else None)
        ledger = open_ledger("auto" if options.only == "upper" else options.solver, limit, options.memory_limit)
        self.began = time.monotonic()
        self.notify("started")
        if options.only != "upper":
            # Refuse early what cannot fit. A data barrier has fewer faces at the levels it will really try.
            if options.gap is None and (options.method != "barrier" or case.data is None):
                with ledger.timing("build"):
                    require_fit(program_of(case, options, case.max_cost), ledger.solver, ledger.memory)
            self.lower = LowerSearch(case, ledger, self.notify)
        if options.only != "lower" or (options.level or "").endswith("%"):
            self.crashes = CrashSearch(case, options.optimiser, options.seed, ledger.deadline)
            self.find_crash(options.intervals)
        if self.lower and not self.lower.exhausted and not self.free:
            self.prove(self.lower)
        elif time.monotonic() > ledger.deadline:
            raise OutOfTime
        self.finished = True

    def find_crash(self, intervals: int | None, effort: float = 1) -> None:
        assert self.crashes is not None
        start, first = time.monotonic(), not self.upper_seconds
        self.crashes.explore(effort, self.lower.route if self.lower else ())
        if self.crashes.refine(intervals) is None and first:
            self.crashes.explore(3 * effort)
            self.crashes.refine(intervals)
        if self.lower and self.crashes.best and not self.options.level:
            self.lower.crash_inputs = np.array(self.crashes.best.witness.inputs)
        self.upper_seconds += time.monotonic() - start
        self.notify("crash search done")
        if first and self.options.only != "lower":
            start = time.monotonic()
            self.cheaper_outside = self.crashes.escape()
            self.upper_seconds += time.monotonic() - start

    def prove(self, lower: LowerSearch) -> None:
        options, order = self.options, self.options.order or DEFAULT_ORDER
        if options.gap is not None:
            self.close_gap(lower, options.gap)
        elif options.method != "barrier":
            lower.peak(Recipe(order, options.method, options.degrees))
        elif options.level:
            self.level = fixed_level(self.case, options.level, lower.cheapest.cost, self.upper)
            lower.try_level(lower.barrier(order, even_pieces(self.case, options.pieces)), self.level, sign_only=False)
        else:
            barrier = lower.barrier(order, even_pieces(self.case, options.pieces))
            lower.climb(lambda _: barrier, self.upper)

    def close_gap(self, lower: LowerSearch, gap: float) -> None:
        """Take stronger programs in turn; look for a better crash whenever the lower bound seems to have stalled."""
        ladder, options = Ladder(lower, self.options.method, self.options.degrees), self.options
        searched, widths = 0, []

        def goal() -> float | None:
            return None if self.upper is None else self.upper - 0.999 * gap * abs(self.upper)

        while not lower.exhausted and not ((target := goal()) is not None and lower.value >= target):
            try:
                ladder.step(self.upper, goal())
            except SolverError as error:
                if lower.attempt is None:
                    raise
                self.stopped = error.status
                return
            widths.append((float(self.case.max_cost) if self.upper is None else self.upper) - float(lower.value))
            stalled = len(widths) > 2 and widths[-1] > 0.7 * widths[-2]
            unmet = (target := goal()) is None or lower.value < target
            if stalled and unmet and self.upper_seconds < 0.25 * (time.monotonic() - self.began) and searched < 4:
                searched += 1
                crash = self.crashes.best if self.crashes else None
                finer = min(2 * len(crash.witness.inputs), _FINEST_MESH) if crash else None
                self.find_crash(options.intervals or finer, 2**searched)

    def notify(self, step: str) -> None:
        result = self.result()
        if self.lower and self.lower.attempt:
            entry = {"order": result.order, "pieces": result.pieces, "lower": result.lower, "upper": result.upper}
            if not self.history or any(self.history[-1][key] != value for key, value in entry.items()):
                self.history.append(entry | {"seconds": result.seconds["total"]})
        self.listen(step, result)

    def result(self) -> Result:
        result = replace(
            self.blank, stopped=self.stopped, history=list(self.history), cheaper_outside=self.cheaper_outside
        )
        crash = self.crashes.best if self.crashes and self.options.only != "lower" else None
        if crash:
            result.upper, result.upper_proven, result.upper_reason = crash.cost, crash.doubt is None, crash.doubt
            result.witness = crash.witness.to_json()
            result._trajectory = np.c_[crash.replay.times, crash.replay.states].tolist()
        phases = dict.fromkeys(("build", "solve", "check"), 0.0)
        if lower := self.lower:
            phases = lower.ledger.seconds
            if lower.attempt or self.finished:
                self.add_lower(result, lower)
        phases = phases | {"upper": self.upper_seconds, "total": time.monotonic() - self.began}
        result.seconds = {phase: round(seconds, 3) for phase, seconds in phases.items()}
        result.status = self.status(result)
        if self.failure:
            result.message = str(self.failure)
        if result.status == INCONSISTENT:
            result.message = (
                f"the lower bound {result.lower} is above the upper bound {result.upper}; please report this"
            )
        if (data := self.case.data) and (search := self.lower or self.crashes):
            result.min_corruption, result._noise_given = float(f"{search.cheapest.cost:.10g}"), data.noise is not None
            result.safe = verdict(result.lower, result.upper, data.noise)
            if data.noise is not None and data.noise < search.cheapest.cost and not result.message:
                result.message = (
                    "no model of this form fits the data within the stated noise, so the verdict is vacuous"
                )
        return result

    def add_lower(self, result: Result, lower: LowerSearch) -> None:
        if self._stored[0] is not lower.certificate:
            self._stored = (lower.certificate, to_json(lower.certificate))
        result.lower, result.lower_proven = round_down(lower.value, 15 if lower.exhausted else 10), True
        result._certificate = self._stored[1]
        result.lower_raw = result.lower if lower.claim is None else lower.claim
        result.iterations, result.solves = lower.ledger.counts["iterations"], lower.ledger.counts["solves"]
        if attempt := lower.attempt:
            result.order, result.pieces = attempt.order, attempt.pieces
            result.solver, result.solver_status = attempt.solver, attempt.status
            result.gram = {key: attempt.sizes[key] for key in ("largest", "blocks")}
            result.constraints = attempt.sizes["constraints"]
            if self.level is not None:
                result.level, result.margin = float(self.level), attempt.objective

    def status(self, result: Result) -> str:
        lower, upper = result.lower, result.upper
        exhausted = bool(self.lower and self.lower.exhausted)
        if lower is not None and upper is not None and lower > upper:
            return INCONSISTENT
        if self.failure:
            return self.failure.status
        if upper is not None:
            return "unsafe" if self.free else "upper-only" if lower is None else "bracketed"
        if lower is not None:
            return "no-crash" if exhausted else "lower-only"
        return self.stopped or "no-crash-found"
