"""Exact interval bounds on polynomials. An end is a Fraction, or an infinite float."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, TypeAlias

from flint import fmpq_poly

from cases.polynomials import Polynomial, fraction, rational, terms

End: TypeAlias = Any
Interval: TypeAlias = tuple[End, End]
Box: TypeAlias = dict[int, Interval]  # keyed by the variable's place in the ring


def finite(end: End) -> bool:
    return not isinstance(end, float)


def _product(left: Interval, right: Interval) -> Interval:
    corners = [a * b if a and b else Fraction(0) for a in left for b in right]
    return min(corners), max(corners)


def _power(interval: Interval, power: int) -> Interval:
    low, high = sorted(end**power for end in interval)
    return (Fraction(0) if power % 2 == 0 and interval[0] < 0 < interval[1] else low), high


def _value(polynomial: fmpq_poly, point: End) -> End:
    if finite(point):
        return fraction(polynomial(rational(point)))
    if polynomial.degree() < 1:
        return fraction(polynomial[0])
    return point ** polynomial.degree() * (1 if polynomial[polynomial.degree()] > 0 else -1)


def _real_roots(polynomial: fmpq_poly, within: Interval) -> list[Interval]:
    """Enclosures of the roots that may lie `within`; a rational root is exact."""
    roots = []
    for factor, _ in polynomial.factor()[1] if polynomial.degree() > 0 else []:
        if factor.degree() == 1:
            root = fraction(-factor[0] / factor[1])
            roots.append((root, root))
            continue
        for ball, _ in factor.numer().complex_roots():
            if ball.imag.contains(0):
                middle, radius = fraction(ball.real.mid().fmpq()), fraction(ball.real.rad().fmpq())
                roots.append((middle - radius, middle + radius))
    return [(low, high) for low, high in roots if high >= within[0] and low <= within[1]]


def univariate_supremum(polynomial: fmpq_poly, interval: Interval) -> End:
    candidates = [_value(polynomial, end) for end in interval]
    for root in _real_roots(polynomial.derivative(), interval):
        value: Interval = (Fraction(0), Fraction(0))
        for coefficient in reversed(polynomial.coeffs()):
            low, high = _product(value, root)
            value = (low + fraction(coefficient), high + fraction(coefficient))
        candidates.append(value[1])
    return max(candidates)


def nonnegative_hull(polynomial: fmpq_poly, interval: Interval) -> Interval | None:
    """An interval around the points of `interval` where the polynomial is >= 0, or None if there are none."""
    marks = [end for root in _real_roots(polynomial, interval) for end in root]
    marks += [end for end in interval if _value(polynomial, end) >= 0]
    return (max(min(marks), interval[0]), min(max(marks), interval[1])) if marks else None


def separate(polynomial: Polynomial, box: Mapping[int, Interval]) -> tuple[dict[int, fmpq_poly], End]:
    """The terms in a single variable, by variable, and an upper bound on all the others."""
    parts: dict[int, fmpq_poly] = {}
    rest: End = Fraction(0)
    for powers, coefficient in terms(polynomial):
        present = [(index, power) for index, power in enumerate(powers) if power]
        if len(present) == 1:
            index, power = present[0]
            parts[index] = parts.get(index, 0) + fmpq_poly([0] * power + [rational(coefficient)])
            continue
        value = (coefficient, coefficient)
        for index, power in present:
            value = _product(value, _power(box.get(index, (-math.inf, math.inf)), power))
        rest += value[1]
    return parts, rest


def infimum(polynomial: Polynomial, box: Mapping[int, Interval]) -> End:
    """A lower bound over the box; sharp if no term mixes variables."""
    parts, rest = separate(-polynomial, box)
    return -rest - sum(univariate_supremum(part, box[index]) for index, part in parts.items())
