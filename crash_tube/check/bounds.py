"""The lower bound that a stored refutation proves."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from crash_model.exact.case import Case
from crash_model.exact.intervals import read_rational
from crash_model.exact.outer import outer_case
from crash_tube.check import FORMAT, RefutationError
from crash_tube.check.linear import check_adjoints

KINDS = ("tube", "adjoint")


def refuted_level(case: Case, certificate: Mapping[str, Any]) -> Fraction:
    """No crash costs this or less; or a `RefutationError`."""
    try:
        if certificate["format"] != FORMAT or certificate["kind"] not in KINDS:
            raise RefutationError("the certificate's format or kind is not known; upgrade crashbench")
        level, outer = min(read_rational(certificate["level"]), case.max_cost), outer_case(case, certificate)
        if certificate["kind"] == "adjoint":
            check_adjoints(outer, level, certificate)
        else:
            from crash_tube.check.refutation import check_tube  # it loads the compiler

            check_tube(outer, level, certificate)
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise RefutationError(f"the certificate is malformed or made for another case ({error!r})") from None
    return level
