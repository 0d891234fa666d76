"""The status and the verdict, from proven facts alone. `solve` and `verify` both ask this one function."""

from dataclasses import dataclass
from fractions import Fraction

from crash_model.exact.case import Case

INCONSISTENT = "inconsistent"  # lower above upper
ANSWERS = ("bracketed", "unsafe", "no-crash", "lower-only", "upper-only")
NOTHING = "no-crash-found"
_NEARLY = Fraction(1, 10**6)


@dataclass(frozen=True)
class Verdict:
    status: str
    safe: bool | None


def judge(case: Case, lower: Fraction | None, upper: Fraction | None, least: Fraction, out_of_reach: bool) -> Verdict:
    """No crash costs less than `lower`, and one costs at most `upper`. No input costs less than `least`.

    With `out_of_reach`, no crash costs max_cost or less. A bound that was not proven must be given as None.
    """
    if upper is not None and ((lower is not None and lower > upper) or (out_of_reach and upper <= case.max_cost)):
        return Verdict(INCONSISTENT, None)
    if upper is None:
        status = NOTHING if lower is None else "no-crash" if out_of_reach else "lower-only"
    elif upper - least <= _NEARLY * (abs(upper) + _NEARLY * _cost_of_nothing(case)):
        status = "unsafe"
    else:
        status = "upper-only" if lower is None else "bracketed"
    noise = case.data.noise if case.data else None
    if noise is not None and lower is not None and lower > noise:
        return Verdict(status, True)
    return Verdict(status, False if noise is not None and upper is not None and upper <= noise else None)


def _cost_of_nothing(case: Case) -> Fraction:
    """The size of the cost's constants, which limits how well decimals can meet its least value."""
    return abs(case.cost.value(case.input_point([Fraction(0)] * len(case.inputs))))
