"""Write a solution as a certificate: plain data, in the format of docs/formats.md."""

import math
from typing import Any

import numpy as np

from crash_model.exact.case import Case
from crash_model.exact.intervals import Box
from crash_model.exact.polynomials import Array
from crash_model.exact.rounding import double_below, square_root_bounds
from crash_model.numeric.input_geometry import InputFrame, rough_frame
from crash_sos.check import FORMAT
from crash_sos.programs.program import Condition, Program, Solution, Unknown


def box_entry(box: Box) -> list[list[Any]]:
    return [[index, str(low), str(high)] for index, (low, high) in box.items()]


def frame_entry(frame: InputFrame) -> dict[str, Any]:
    return {"centre": frame.centre.tolist(), "axes": frame.axes.tolist()}


def function_entry(unknown: Unknown, coefficients: Array) -> dict[str, Any]:
    return {
        "chart": box_entry(unknown.chart),
        "basis": unknown.space.exponents.tolist(),
        "coefficients": _on_grid(coefficients).tolist(),
    }


def floor(case: Case, multipliers: Array | None) -> dict[str, Any]:
    """That no input costs less than the cheapest. A linear program's duals are constant sums of squares."""
    certificate = {"format": FORMAT, "kind": "floor", "proofs": {}}
    if multipliers is None:
        return certificate
    chart = [*([index, "-1", "1"] for index in case.input_variables), [case.level_variable, "0", str(case.max_cost)]]
    squares = [
        {"weight": [f"input:{face}"], "basis": [[0] * len(chart)], "factor": [[math.sqrt(multipliers[face])]]}
        for face in np.flatnonzero(multipliers)
    ]
    frame = frame_entry(rough_frame(case, case.max_cost))
    return certificate | {"input_frame": frame, "proofs": {"floor": {"chart": chart, "squares": squares}}}


def assemble(kind: str, entries: dict[str, Any], program: Program, solution: Solution) -> dict[str, Any]:
    proofs = {c.name: _proof(c, factors) for c, factors in zip(program.conditions, solution.factors)}
    return {"format": FORMAT, "kind": kind, **entries, "proofs": proofs}


def _proof(condition: Condition, factors: list[Array]) -> dict[str, Any]:
    squares = []
    families = [(multiplier, family) for multiplier in condition.multipliers for family in multiplier.families]
    for (multiplier, family), members in zip(families, factors):
        basis = np.pad(family.basis.exponents, [(0, 0), (0, len(condition.chart) - len(condition.variables))]).tolist()
        unscaled = min(double_below(square_root_bounds(1 / family.scale)[0]), 1e290)
        for label, scale, factor in zip(multiplier.labels, multiplier.scales, members):
            # The triangular factor of the same Gram matrix takes half the digits to store.
            triangle = np.linalg.qr(factor.T).R.T * math.sqrt(condition.scale / scale) * unscaled
            rows = [row[: position + 1] for position, row in enumerate(_on_grid(triangle).tolist())]
            squares.append({"weight": [*label, *family.label], "basis": basis, "factor": rows})
    return {"chart": box_entry(condition.chart), "squares": squares}


def _on_grid(values: Array) -> Array:
    """Drop the bits far below the largest entry's: they would only lengthen the exact arithmetic."""
    unit = math.ldexp(1.0, math.frexp(float(np.abs(values).max(initial=0.0)))[1] - 62)
    return np.round(values / unit) * unit + 0.0
