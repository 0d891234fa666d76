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
    rounded = context.divide(Decimal(value.numerator), Decimal(value.denominator))
    outward = (mode == ROUND_CEILING) == (value > 0)
    if value and rounded.adjusted() < -300:  # below this a double keeps too few digits
        return math.copysign(1e-300, rounded) if outward else 0.0
    if rounded.adjusted() > 300 and not outward:
        return math.copysign(1e300, rounded)
    return float(rounded) + 0.0


def round_down(value: Fraction, digits: int = 10) -> float:
    return _round(value, digits, ROUND_FLOOR)


def round_up(value: Fraction, digits: int = 10) -> float:
    return _round(value, digits, ROUND_CEILING)


def decade(value: Fraction) -> int:
    """About the exponent of a positive number's leading digit, however large or small it is."""
    if Fraction(1, 10**300) < value < 10**300:
        return math.floor(math.log10(value))
    return math.floor(math.log10(value.numerator) - math.log10(value.denominator))


def double_below(value: Fraction | float) -> float:
    """The largest double that is at most `value`, in its exact binary meaning."""
    if isinstance(value, float):
        return value
    if abs(value) > 10**308:
        return 1e307 if value > 0 else -math.inf
    nearest = float(value)
    return nearest if Fraction(nearest) <= value else math.nextafter(nearest, -math.inf)


def double_above(value: Fraction | float) -> float:
    return -double_below(-value)


def square_root_bounds(value: Fraction) -> tuple[Fraction, Fraction]:
    """Rationals on both sides of the root, equal if it is rational and else 1e-20 apart, relatively."""
    scale = 10**20
    square = value.numerator * value.denominator * scale**2
    root = math.isqrt(square)
    denominator = value.denominator * scale
    return Fraction(root, denominator), Fraction(root + (root * root != square), denominator)
