"""The nonlinear solvers that CasADi ships, each with its own options."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi


@dataclass(frozen=True)
class Optimiser:
    plugin: str
    options: Callable[[list[bool], float], dict[str, Any]]

    def build(
        self, problem: dict[str, Any], equalities: list[bool], tolerance: float, hessian: casadi.Function
    ) -> casadi.Function:
        """`hessian` gives the upper triangle of the Lagrangian's, which is the form that Ipopt takes."""
        quiet = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False, "calc_lam_p": False}
        given = {"hess_lag": hessian} if self.plugin == "ipopt" else {}
        return casadi.nlpsol("shooting", self.plugin, problem, quiet | given | self.options(equalities, tolerance))


def _ipopt(_: list[bool], tolerance: float) -> dict[str, Any]:
    # By default Ipopt relaxes bounds and accepts violations far above the margins aimed at.
    strict = {"bound_relax_factor": 0.0, "constr_viol_tol": tolerance, "acceptable_constr_viol_tol": tolerance}
    polishing = (
        {"mu_init": 1e-5, "bound_push": 1e-6, "bound_frac": 1e-6} if tolerance < 1e-8 else {"mu_strategy": "adaptive"}
    )
    fixed = {
        "print_level": 0,
        "sb": "yes",
        "option_file_name": "",
        "tol": tolerance,
        "max_iter": 300 if tolerance < 1e-8 else 120,
    }
    # The program is scaled already, and MUMPS's own scaling takes a third of the time.
    unscaled = {"mumps_scaling": 0, "mumps_permuting_scaling": 0, "min_refinement_steps": 0}
    return {"ipopt": fixed | strict | polishing | unscaled}


def _fatrop(equalities: list[bool], tolerance: float) -> dict[str, Any]:
    options = {"print_level": 0, "tol": tolerance, "max_iter": 200, "mu_init": 1e-5 if tolerance < 1e-8 else 1e-2}
    return {"structure_detection": "auto", "equality": list(map(bool, equalities)), "fatrop": options}


def _sqp(_: list[bool], tolerance: float) -> dict[str, Any]:
    # The subproblems are not convex, which rules out CasADi's other quadratic solvers.
    inner = _ipopt([], 1e-8)["ipopt"] | {"tol": tolerance / 10, "max_iter": 100}
    subproblem = {"nlpsol": "ipopt", "error_on_fail": False, "nlpsol_options": {"ipopt": inner, "print_time": False}}
    quiet = dict.fromkeys(("print_header", "print_iteration", "print_status"), False)
    return quiet | {"qpsol": "nlpsol", "qpsol_options": subproblem, "max_iter": 15, "tol_pr": tolerance, "tol_du": 1e-6}


OPTIMISERS = {
    "ipopt": Optimiser("ipopt", _ipopt),
    "fatrop": Optimiser("fatrop", _fatrop),
    "sqp": Optimiser("sqpmethod", _sqp),
}
