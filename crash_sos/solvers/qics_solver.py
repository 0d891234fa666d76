"""QICS, given the dual (moment) form, in which the free variables become plain equalities.

Its PosSemidefinite cone takes all n² entries of a matrix.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from crash_sos.programs.program import Program, Solution
from crash_sos.solvers.base import Request, SolverError
from crash_sos.solvers.gram_form import GramForm


def solve(program: Program, request: Request) -> Solution:
    import numba
    import qics

    # On a busy machine, more of Numba's threads make QICS ten times slower.
    numba.set_num_threads(min(request.threads, numba.get_num_threads()))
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
    free, entries, dual = result["y_opt"].ravel(), result["z_opt"].vec.ravel(), result["x_opt"].ravel()
    return replace(form.solution(free, entries, dual, result["num_iter"]), solver="qics")
