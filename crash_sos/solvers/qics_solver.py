"""QICS, given the dual (moment) form, in which the free variables become plain equalities.

Its PosSemidefinite cone takes all n² entries of a matrix.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_info

from crash_sos.programs.program import Program, Solution
from crash_sos.solvers.base import Request, SolverError
from crash_sos.solvers.gram_form import GramForm

_STATUS = {"optimal": "optimal"} | dict.fromkeys(("near_optimal", "unknown", "illposed"), "inaccurate")


def solve(program: Program, request: Request) -> Solution:
    import numba
    import qics

    # Numba's threads follow the limit on BLAS: on a busy machine, more of them make QICS ten times slower.
    allowed = min((pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"), default=1)
    numba.set_num_threads(min(allowed, numba.get_num_threads()))
    form = GramForm(program)
    model = qics.Model(
        c=form.constant[:, None],
        A=sparse.csr_matrix(form.free.T),
        b=-form.objective[:, None],
        G=sparse.csr_matrix(-form.gram.T),
        h=np.zeros((form.gram.shape[1], 1)),
        cones=[qics.cones.PosSemidefinite(side) for side in form.sides],
    )
    try:
        with np.errstate(all="ignore"):
            result = qics.Solver(
                model,
                max_iter=request.iterations,
                max_time=min(request.seconds_left, 1e9),
                tol_gap=request.tolerance,
                tol_feas=request.tolerance,
                verbose=0,
            ).solve()
    except (ArithmeticError, ValueError) as error:
        raise SolverError(f"QICS failed: {error}") from None
    if result["sol_status"] not in _STATUS:
        raise SolverError(f"QICS ended with {result['sol_status']} ({result['exit_status']})")
    status = "time-limit" if result["exit_status"] == "max_time" else _STATUS[result["sol_status"]]
    free, entries = result["y_opt"].ravel(), result["z_opt"].vec.ravel()
    return replace(form.solution(status, free, entries, float(result["p_obj"]), result["num_iter"]), solver="qics")
