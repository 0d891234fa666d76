"""Exact numbers and directed rounding. A float that states a bound means the decimal it prints as."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction


def decimal_value(number: float) -> Fraction:
    """The decimal that `number` prints as: 0.1 is 1/10."""
    return Fraction(repr(float(number)))


def _round(value: Fraction, digits: int, mode: str) -> float:
    # Up to 15 digits survive the trip through a float.
    context = Context(prec=min(digits, 15), rounding=mode)
    return float(context.divide(Decimal(value.numerator), Decimal(value.denominator))) + 0.0


def round_down(value: Fraction, digits: int = 10) -> float:
    return _round(value, digits, ROUND_FLOOR)


def round_up(value: Fraction, digits: int = 10) -> float:
    return _round(value, digits, ROUND_CEILING)


def square_root_bounds(value: Fraction) -> tuple[Fraction, Fraction]:
    """Rationals on both sides of the root, equal if it is rational and else 1e-20 apart, relatively."""
    scale = 10**20
    square = value.numerator * value.denominator * scale**2
    root = math.isqrt(square)
    denominator = value.denominator * scale
    return Fraction(root, denominator), Fraction(root + (root * root != square), denominator)
