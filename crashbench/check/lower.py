"""The lower bound that a certificate of any kind proves."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from crash_model.exact.case import Case
from crash_sos.check import ProofError
from crash_sos.check.conditions import proven_bound
from crash_tube.check import RefutationError
from crash_tube.check.bounds import KINDS, refuted_level


def lower_bound(case: Case, certificate: Mapping[str, Any]) -> Fraction:
    """A bound of max_cost says more: that no crash costs max_cost either."""
    if certificate.get("kind") not in KINDS:
        return proven_bound(case, certificate)
    try:
        return refuted_level(case, certificate)
    except RefutationError as error:
        raise ProofError(str(error)) from None
