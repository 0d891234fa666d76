"""Proven bounds on the peak disturbance that drives a polynomial system into an unsafe set.

The names in `__all__` are the whole public API. The packages `cases`, `crash_ocp`, `crash_sos` and `bench`
are internal.
"""

import os
from collections.abc import Sequence

from bench.mapping import MapOptions as _MapOptions
from bench.mapping import make_map as _make_map
from bench.options import Options as _Options
from bench.options import default_method as _default_method
from bench.result import INCONSISTENT as _INCONSISTENT
from bench.result import Result
from bench.subvalue_map import SubvalueMap, load_map
from bench.verification import Verification, verify
from cases.errors import InputError, NoAnswer
from cases.generator import generate_observations
from cases.model import Case
from cases.registry import load_case
from cases.symbolic import make_case

__all__ = [
    "Case",
    "InputError",
    "NoAnswer",
    "Result",
    "SubvalueMap",
    "Verification",
    "generate_observations",
    "load_case",
    "load_map",
    "make_case",
    "solve",
    "subvalue_map",
    "verify",
]


def solve(
    case: Case | str | os.PathLike[str],
    *,
    order: int | None = None,
    gap: float | None = None,
    method: str | None = None,
    degrees: str = "full",
    solver: str = "auto",
    only: str | None = None,
    pieces: int = 1,
    time_limit: float | None = None,
) -> Result:
    """Bracket the crash cost, as `crashbench solve` does, but in this process.

    Bad input raises `InputError`; a failed solver or a reached limit shows in the result's `status`.
    The time limit is checked between iterations.
    """
    from threadpoolctl import threadpool_limits

    from bench.bracket import bracket

    options = _Options(
        order,
        gap,
        method or _default_method(degrees),
        degrees,
        solver.lower(),
        only=only,
        pieces=pieces,
        time_limit=time_limit,
    )
    with threadpool_limits(1):  # the matrices are small enough that more threads are slower
        result = bracket(_loaded(case), options)
    if result.status == _INCONSISTENT:
        raise AssertionError(result.message)
    return result


def subvalue_map(
    case: Case | str | os.PathLike[str],
    *,
    order: int,
    cap: float | None = None,
    degrees: str = "full",
    at: Sequence[Sequence[float]] = (),
    ladder: int | None = None,
    grid: int | None = None,
    solver: str = "auto",
    time_limit: float | None = None,
) -> SubvalueMap:
    """Bound the crash cost from every start, as `crashbench map` does. Raises `NoAnswer` if the solver gives none."""
    from threadpoolctl import threadpool_limits

    import bench.preparation  # noqa: F401  # loads the BLAS libraries that the limit must reach

    starts = tuple(tuple(map(float, start)) for start in at)
    with threadpool_limits(1):
        result = _make_map(
            _loaded(case), _MapOptions(order, cap, degrees, starts, ladder, grid, solver.lower(), time_limit=time_limit)
        )
    if result.summary["status"] == _INCONSISTENT:
        raise AssertionError("the map is above a crash on its grid; please report this")
    return result


def _loaded(case: Case | str | os.PathLike[str]) -> Case:
    return case if isinstance(case, Case) else load_case(case)
