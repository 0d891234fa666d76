"""SDP solvers behind one interface. Every answer passes the same exact check."""

import shutil
from collections.abc import Sequence
from functools import cache, partial
from importlib import metadata

from crash_model.errors import InputError, suggestion
from crash_sos.programs.program import Program, Solution
from crash_sos.solvers import cvxpy_solvers, executables, gram_form, qics_solver
from crash_sos.solvers.base import Request, Solver, SolverError
from crash_sos.solvers.structured import method

_QICS_AFFORDABLE = 2e9  # bytes; beyond this the fallback would take hours


def _solve_automatically(program: Program, request: Request) -> Solution:
    """The structured solver measured faster on every shape of program, so QICS is only the fallback."""
    affordable = gram_form.memory(program) < _QICS_AFFORDABLE
    try:
        solution = method.solve(program, request)
    except SolverError:
        if not affordable:
            raise
        return qics_solver.solve(program, request)
    # Near a barrier's threshold every solver runs out of digits; only an early stall is a failure.
    if solution.status == "inaccurate" and not abs(solution.dual_objective - solution.objective) < 1e-2 and affordable:
        try:
            return qics_solver.solve(program, request)
        except SolverError:
            return solution
    return solution


@cache
def _warm_up(name: str) -> None:
    """Solve a tiny program, so that imports and compilation stay out of the timings."""
    from crash_model.readers.registry import load_case
    from crash_sos.programs.barrier import Barrier, even_pieces

    case = load_case("integrator")
    find_solver(name).solve(Barrier(case, 3, even_pieces(case, 1)).at(case.max_cost / 4).program, Request(1e-4))


_BUILT_IN = [
    Solver("auto", _solve_automatically, method.memory),
    Solver("structured", method.solve, method.memory),
    Solver("qics", qics_solver.solve, gram_form.memory, warm_up=partial(_warm_up, "qics")),
    Solver("csdp", executables.solve_with_csdp, gram_form.memory, partial(executables.missing, "csdp", "coinor-csdp")),
    Solver("sdpa", executables.solve_with_sdpa, gram_form.memory, partial(executables.missing, "sdpa", "sdpa")),
]


def _plugins() -> dict[str, metadata.EntryPoint]:
    return {point.name.lower(): point for point in metadata.entry_points(group="crashbench.solvers")}


def solver_names() -> list[str]:
    return list(dict.fromkeys([*(solver.name for solver in _BUILT_IN), *cvxpy_solvers.known(), *_plugins()]))


def _load(point: metadata.EntryPoint) -> str | None:
    try:
        point.load()
    except Exception as error:  # whatever another package raises on import
        return f"it could not be loaded ({error!r})"
    return None


def find_solver(name: str, command: Sequence[str] | None = None) -> Solver:
    """With a `command`, the user's own program under that name."""
    if command:
        remedy = None if shutil.which(command[0]) else f"there is no program {command[0]}; give its path"
        return Solver(name, partial(executables.solve_with_command, command), gram_form.entries_memory, lambda: remedy)
    for solver in _BUILT_IN:
        if solver.name == name:
            return solver
    if point := _plugins().get(name):
        return Solver(
            name, partial(executables.solve_with_function, point.load), gram_form.entries_memory, partial(_load, point)
        )
    if name not in cvxpy_solvers.known():
        raise InputError(f"unknown solver '{name}'; {suggestion(name, solver_names())} (see `crashbench solvers`)")
    return Solver(
        name,
        partial(cvxpy_solvers.solve, name),
        partial(cvxpy_solvers.memory, name),
        partial(cvxpy_solvers.missing, name),
        partial(_warm_up, name),
    )
