"""From a user's options to a ready solver and a program."""

import math
import time
from fractions import Fraction

import psutil

from bench.options import DEFAULT_ORDER, Options, read_level
from cases.errors import InputError
from cases.model import Case
from crash_sos.ledger import Ledger
from crash_sos.programs.barrier import Barrier, even_pieces
from crash_sos.programs.peak import PeakProgram, Recipe
from crash_sos.programs.program import Program
from crash_sos.solvers import find_solver
from crash_sos.solvers.base import SolverUnavailable


def memory_budget(gigabytes: float | None) -> float:
    return gigabytes * 2**30 if gigabytes else 0.8 * psutil.virtual_memory().available


def fixed_level(case: Case, text: str, least: float, upper: float | None) -> Fraction:
    """A percentage counts from the least cost to the crash's, or to max_cost without one."""
    level = read_level(text)
    if text.endswith("%"):
        top = float(case.max_cost) if upper is None else upper
        level = Fraction(f"{least + float(level) * (top - least):.4g}")
    if not least < level <= case.max_cost:
        raise InputError(f"{case.name}: the level must lie above {least:.6g} and at most at max_cost")
    return level


def open_ledger(solver_name: str, time_limit: float | None, memory_limit: float | None) -> Ledger:
    """The solver is made ready before the clock starts."""
    solver = find_solver(solver_name)
    if remedy := solver.missing():
        raise SolverUnavailable(f"{solver.name} is not usable: {remedy}")
    solver.warm_up()
    return Ledger(solver, time.monotonic() + (time_limit or math.inf), memory_budget(memory_limit))


def program_of(case: Case, options: Options, level: Fraction) -> Program:
    order = options.order or DEFAULT_ORDER
    if options.method == "barrier":
        return Barrier(case, order, even_pieces(case, options.pieces)).at(level).program
    return PeakProgram(case, Recipe(order, options.method, options.degrees)).program
