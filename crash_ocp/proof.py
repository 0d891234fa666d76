"""Prove that a witness is a crash, by enclosing its whole trajectory. No optimiser is imported."""

from collections.abc import Sequence
from fractions import Fraction

from flint import arb, fmpq

from cases.coordinates import Coordinates, followed_inequalities, preserved
from cases.model import TIME, Case
from cases.polynomials import Polynomial, ideal_basis, rational, remainder, substitute, unit_size
from cases.rounding import decimal_value
from cases.sets import BasicSet
from crash_ocp.start_proof import prove_start
from crash_ocp.taylor import Evaluator, Step, TooWide, VectorField, precision, sign_over, take_step
from crash_ocp.witness import Undecided, Witness, WitnessError

_DIGITS = (15, 30, 60, 120)
_WINDOWS = (fmpq(1, 10**9), fmpq(1, 10**7), fmpq(1, 10**6), fmpq(1, 10**5))  # shares of the horizon
_MOST_STEPS = 200_000
_NEGLIGIBLE = 1e-7  # a replayed witness may miss an equality by this much, in units of its size


def prove(case: Case, witness: Witness) -> None:
    """Return if the witness is a crash; raise `Undecided` if that stays open, else `WitnessError`."""
    witness.require_shape(case)
    for digits in _DIGITS:
        try:
            with precision(digits):
                _Flight(case, witness, digits).prove()
            break
        except TooWide:
            if digits == _DIGITS[-1]:
                raise
    if not preserved(case, case.state_set.all_equalities):
        raise Undecided("state set: the dynamics do not provably preserve its equalities")
    _prove_inputs(case, witness)


def _prove_inputs(case: Case, witness: Witness) -> None:
    missed = [point for point in witness.input_points(case) if not case.input_set.contains(point)]
    for point in missed:
        arguments = [rational(value) for value in point]
        depths = [unit_size(g)(*arguments) for g in case.input_set.inequalities]
        depths += [-abs(unit_size(h)(*arguments)) for h in case.input_set.equalities]
        if not case.input_set.all_equalities or float(min(depths)) < -_NEGLIGIBLE:
            raise WitnessError("inputs: an input is not in the input set")
    if missed:
        raise Undecided("inputs: rounded numbers do not satisfy the input set's equalities exactly")


class _Flight:
    """One attempt, at one precision, in scaled coordinates."""

    def __init__(self, case: Case, witness: Witness, digits: int) -> None:
        self.case, self.digits, self.coordinates = case, digits, Coordinates(case)
        self.times = [rational(decimal_value(time) / case.horizon) for time in witness.times]
        self.inputs = [dict(zip(case.input_variables, map(decimal_value, row))) for row in witness.inputs]
        self.start = prove_start(case, witness.x0, digits)
        self.rates = self.coordinates.rates(case)
        self.limits = [(g, self.evaluator(g)) for g in followed_inequalities(case)]
        self.steps = 0

    def evaluator(self, polynomial: Polynomial) -> Evaluator:
        return Evaluator([unit_size(self.coordinates.of(polynomial))])

    def field(self, interval: int) -> VectorField:
        return VectorField([substitute(rate, self.inputs[interval]) for rate in self.rates])

    def prove(self) -> None:
        placed = zip(self.start.balls, self.coordinates.placements)
        state = [(ball - rational(centre)) / rational(radius) for ball, (centre, radius) in placed]
        last = len(self.inputs) - 1
        for interval in range(last):
            state = self.advance(interval, self.times[interval], self.times[interval + 1], state)
        failures: list[WitnessError] = []
        for target in self.case.targets:
            try:
                return self.arrive(target, state)
            except WitnessError as failure:
                failures.append(failure)
        undecided = [failure for kind in (TooWide, Undecided) for failure in failures if isinstance(failure, kind)]
        raise (undecided + failures)[0]

    def advance(self, interval: int, time: fmpq, end: fmpq, state: list[arb]) -> list[arb]:
        """The state at `end`, having shown that it stays in the state set on the way."""
        field, length = self.field(interval), end - time
        while time < end:
            self.steps += 1
            if self.steps > _MOST_STEPS:
                raise Undecided("trajectory: enclosing it takes too many steps")
            step = take_step(field, time, state, min(length, end - time), self.digits)
            for g, limit in self.limits:
                if not limit(step.enclosure)[0] > 0:
                    self.stay(step, limit, time, self.contact(g, interval, step.order) if time == 0 else 0)
            time, state, length = time + step.length, step.end(), step.length * (2 if step.length == length else 1)
        return state

    def contact(self, g: Polynomial, interval: int, most: int) -> int:
        """How many of g's first derivatives along the trajectory are exactly zero at the start."""
        for count in range(most):
            g = substitute(g, self.inputs[interval])
            if not substitute(g, self.start.exact | {TIME: Fraction(0)}).is_zero():
                return count
            g = self.case.lie_derivative(g)
        raise Undecided("state set: the trajectory runs along its boundary")

    def stay(self, step: Step, limit: Evaluator, time: fmpq, contact: int) -> None:
        sign = sign_over(step.along(limit)[contact:], step.length)
        moment = float(time) * float(self.case.horizon)
        if sign < 0:
            raise WitnessError(f"state set: the trajectory leaves it shortly after t = {moment:.6g}")
        if sign == 0:
            raise TooWide(f"state set: the trajectory is too close to its boundary near t = {moment:.6g}")

    def arrive(self, target: BasicSet, state: list[arb]) -> None:
        """Finish the last interval inside `target`."""
        case, last, (begin, end) = self.case, len(self.inputs) - 1, self.times[-2:]
        if end == 0 and len(self.start.exact) == len(case.states):
            if target.contains(case.state_point(list(self.start.exact.values()))):
                return
            raise WitnessError("end: the trajectory does not end in the unsafe set")
        known = ideal_basis(case.state_set.all_equalities)
        surfaces = {repr(h / h.leading_coefficient()): h for h in target.all_equalities if remainder(h, known) != 0}
        paired = {repr(unit_size(sign * h)) for h in target.all_equalities for sign in (1, -1)}
        followed = {repr(g) for g, _ in self.limits}
        assured = {repr(g) for g in case.state_set.inequalities} - followed
        inside = [
            self.evaluator(g)
            for g in target.inequalities
            if repr(unit_size(g)) not in paired and repr(g) not in assured
        ]
        if not surfaces:
            return _require_inside(inside, [arb(end), *self.advance(last, begin, end, state)])

        crossed = [self.evaluator(h) for h in surfaces.values()]
        for window in _WINDOWS:
            if len(crossed) == 1 and begin <= end - window and end + window <= 1:
                # The first zero of the surface's polynomial within the window is the crash.
                before = self.advance(last, begin, end - window, state)
                step = take_step(self.field(last), end - window, before, 2 * window, self.digits)
                values = [crossed[0]([arb(0), *point])[0] for point in (before, step.end())]
                if values[0] * values[1] < 0 and all(g(step.enclosure)[0] > 0 for g in inside):
                    return
        self.limits, limits = [], self.limits
        final = [arb(end), *self.advance(last, begin, end, state)]
        self.limits = limits
        _require_inside(inside, final)
        if any(abs(h(final)[0]) > _NEGLIGIBLE for h in crossed):
            raise WitnessError("end: the trajectory does not end in the unsafe set")
        wide = any(x.rad() > 1e-12 for x in final)
        raise (TooWide if wide else Undecided)("end: it could not be shown to meet the unsafe set's equalities exactly")


def _require_inside(inequalities: Sequence[Evaluator], point: list[arb]) -> None:
    values = [g(point)[0] for g in inequalities]
    if any(value < 0 for value in values):
        raise WitnessError("end: the trajectory does not end in the unsafe set")
    if not all(value >= 0 for value in values):
        raise TooWide("end: the trajectory ends too close to the edge of the unsafe set")
