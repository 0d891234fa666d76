"""Gram sizes of each program, without solving."""

import math
from fractions import Fraction
from typing import Any

from bench.options import METHODS, Options
from bench.preparation import program_of
from cases.errors import InputError
from cases.model import TIME, Case
from cases.polynomials import degree
from crash_sos.solvers.structured.method import memory


def formula_side(case: Case, method: str, order: int) -> int:
    """C(variables + d~, d~) with d~ = d + floor(deg f / 2), as in the paper; the barrier has no z."""
    among = (TIME, *case.state_variables, *(case.input_variables if method == "standard" else ()))
    half = order + max(degree(rate, among) for rate in case.dynamics) // 2
    return math.comb(len(among) + (method != "barrier") + half, half)


def gram_sizes(case: Case, orders: list[int], level: Fraction) -> list[dict[str, Any]]:
    rows = []
    for method in reversed(METHODS):
        for order in orders:
            options = Options(order=order, method=method)
            try:
                program = program_of(case, options, level)
            except InputError:  # the robust program does not cover every cost
                continue
            head = {"method": method, "order": order, "formula": formula_side(case, method, order)}
            rows.append(head | program.sizes() | {"memory_gb": float(f"{memory(program) / 2**30:.2g}")})
    return rows
