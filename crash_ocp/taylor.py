"""Validated Taylor steps in ball arithmetic.

Each step follows the centre of the state's ball, and bounds the spread around it by a linear comparison
system, which keeps the damping of stiff dynamics. Rotation still wraps that bound exponentially; since a
witness starts from a point, more digits and a higher order outrun it, and no change of coordinates is needed.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from flint import arb, arb_mat, arb_poly, arb_series, ctx, fmpq

from cases.polynomials import Polynomial
from crash_ocp.witness import Undecided

_SHORTEST_STEP = fmpq(1, 2**40)


class TooWide(Undecided):
    """The enclosures were too wide to decide; more digits may help."""


@contextmanager
def precision(digits: int) -> Iterator[None]:
    before = ctx.prec, ctx.cap
    ctx.prec, ctx.cap = 64 + 4 * digits, digits + 2
    try:
        yield
    finally:
        ctx.prec, ctx.cap = before


class Evaluator:
    """Polynomials in time and the states, on balls or on series of balls."""

    def __init__(self, polynomials: Sequence[Polynomial]) -> None:
        self.terms = [
            [(arb(value), [(i, int(power)) for i, power in enumerate(powers) if power]) for powers, value in p.terms()]
            for p in polynomials
        ]

    def __call__(self, point: Sequence[Any]) -> list[Any]:
        powers: list[list[Any]] = [[1, value] for value in point]
        results = []
        for terms in self.terms:
            total = point[0] * 0
            for term, factors in terms:
                for index, power in factors:
                    known = powers[index]
                    while len(known) <= power:
                        known.append(known[-1] * known[1])
                    term = known[power] * term
                total += term
            results.append(total)
        return results


def hull(low: arb, high: arb) -> arb:
    return low.union(high)


def _coefficient(series: arb_series, power: int) -> arb:
    coefficients = series.coeffs()
    return coefficients[power] if power < len(coefficients) else arb(0)


def _solution_series(rates: Evaluator, time: arb, state: Sequence[arb], order: int) -> list[arb_series]:
    """Time and the states as series to `order`: each Picard iteration gains one term."""
    series = [arb_series([value], prec=1) for value in state]
    for length in range(1, order + 1):
        slopes = rates([arb_series([time, 1], prec=length), *series])
        series = [slope.integral() + value for slope, value in zip(slopes, state)]
    if any(part.prec <= order for part in series):
        raise Undecided("trajectory: the series arithmetic dropped terms")
    return [arb_series([time, 1], prec=order + 1), *series]


class VectorField:
    def __init__(self, rates: Sequence[Polynomial]) -> None:
        self.rates = Evaluator(rates)
        self.jacobian = Evaluator([rate.derivative(index) for rate in rates for index in range(1, len(rates) + 1)])


@dataclass(frozen=True)
class Step:
    field: VectorField
    time: fmpq
    state: Sequence[arb]
    length: fmpq
    order: int
    enclosure: list[arb]  # of time and the states over the whole step
    anywhere: list[arb_series]  # the series about any point of the enclosure, for Lagrange's remainder

    def along(self, function: Evaluator) -> list[arb]:
        """Coefficients of a polynomial in the time since the step began that encloses the function."""
        at_start = _solution_series(self.field.rates, arb(self.time), self.state, self.order)
        return self._taylor(function(at_start)[0], function(self.anywhere)[0])

    def end(self) -> list[arb]:
        """Distances d from the centre's trajectory obey d' <= M d, with M the Jacobian's Metzler bound."""
        centre = _solution_series(self.field.rates, arb(self.time), [x.mid() for x in self.state], self.order)
        ends = [arb_poly(self._taylor(*pair))(arb(self.length)) for pair in zip(centre[1:], self.anywhere[1:])]
        count, slopes = len(ends), self.field.jacobian(self.enclosure)
        bounds = [slope.upper() if k % (count + 1) == 0 else slope.abs_upper() for k, slope in enumerate(slopes)]
        with precision(0):  # a bound on the spread needs few digits
            spread = (arb_mat(count, count, bounds) * arb(self.length)).exp() * arb_mat([[x.rad()] for x in self.state])
        return [end + arb(0, distance.abs_upper()) for end, distance in zip(ends, spread.entries())]

    def _taylor(self, at_start: arb_series, anywhere: arb_series) -> list[arb]:
        leading = at_start.coeffs()[: self.order]
        return [*leading, *[arb(0)] * (self.order - len(leading)), _coefficient(anywhere, self.order)]


def _enclosure(rates: Evaluator, times: arb, state: Sequence[arb], length: fmpq) -> list[arb] | None:
    """A box that Picard's operator maps into itself: the solution exists and stays there for the step."""
    span = hull(arb(0), arb(length))
    box = [x + span * slope for x, slope in zip(state, rates([times, *state]))]
    for _ in range(len(state) + 3):
        wider = [x + arb(0, x.rad() / 4 + 1e-300) for x in box]
        box = [x + span * slope for x, slope in zip(state, rates([times, *wider]))]
        if not all(x.is_finite() for x in box):
            return None
        if all(outer.contains(inner) for outer, inner in zip(wider, box)):
            return box
    return None


def take_step(field: VectorField, time: fmpq, state: Sequence[arb], length: fmpq, digits: int) -> Step:
    """A step of `length`, halved until its remainder is below 10^-digits."""
    if not all(x.rad() < 1e-4 for x in state):
        raise TooWide("trajectory: its enclosure grew too wide")
    order, rates = digits * 2 // 3, field.rates
    while True:
        times = hull(arb(time), arb(time + length))
        if box := _enclosure(rates, times, state, length):
            anywhere = _solution_series(rates, times, box, order)
            reach = arb(length) ** order * arb(10) ** digits
            if all(_coefficient(series, order).rad() * reach < 1 for series in anywhere[1:]):
                return Step(field, time, state, length, order, [times, *box], anywhere)
        length /= 2
        if length < _SHORTEST_STEP:
            raise Undecided("trajectory: it could not be enclosed; it may escape to infinity")


def sign_over(coefficients: list[arb], length: fmpq) -> int:
    """1 if the polynomial is proven positive on [0, length], -1 if negative somewhere, else 0."""
    slope = arb_poly(coefficients).derivative()
    value, pending = arb_poly(coefficients), [(fmpq(0), length)]
    for _ in range(2000):
        if not pending:
            return 1
        low, high = pending.pop()
        middle = (low + high) / 2
        if (centre := value(arb(middle))) < 0:
            return -1
        if not centre > 0:
            return 0
        span = hull(arb(low), arb(high))
        if not centre + slope(span) * (span - middle) > 0:
            pending += [(low, middle), (middle, high)]
    return 0
