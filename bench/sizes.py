"""Gram sizes of each program, without solving."""

import math
from fractions import Fraction
from typing import Any

from crash_model.errors import InputError
from crash_model.exact.case import Case
from crash_model.exact.graph import TIME
from crash_model.exact.polynomials import degree
from crash_sos.solvers.structured.method import memory
from crashbench.options import PROGRAMS, Options
from crashbench.preparation import program_of


def formula_side(case: Case, method: str, order: int) -> int:
    """C(variables + d~, d~) with d~ = d + floor(deg f / 2), as in the paper; the barrier has no z."""
    among = (TIME, *case.state_variables, *(case.input_variables if method == "standard" else ()))
    degrees = [2 * order - 1 if rate.degree is None else degree(case.expand(rate), among) for rate in case.rates]
    half = order + max(degrees) // 2
    return math.comb(len(among) + (method != "barrier") + half, half)


def gram_sizes(case: Case, orders: list[int], level: Fraction) -> list[dict[str, Any]]:
    rows = []
    for method in reversed(PROGRAMS):
        for order in orders:
            options = Options(order=order, method=method)
            try:
                program = program_of(case, options, level)
            except InputError:  # the robust program does not cover every cost
                continue
            head = {"method": method, "order": order, "formula": formula_side(case, method, order)}
            rows.append(head | program.sizes() | {"memory_gb": float(f"{memory(program) / 2**30:.2g}")})
    return rows
