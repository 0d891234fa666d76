"""The value of a map's layers at a start: exactly, or for arrays in doubles with an allowance.

Lemma. For |u| <= 1, T_k computed by its recurrence from a u that is off by η is off by at most k² (η + 4 ε).
Off its chart a layer's function is not evaluated in doubles, and the layer says nothing.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from crash_model.exact.case import Case
from crash_model.exact.graph import TIME
from crash_model.exact.intervals import Box, read_box, read_rational
from crash_model.exact.polynomials import Array, fraction, rational
from crash_model.exact.rounding import decimal_value, double_above, double_below
from crash_sos.check.positivity import read_function

Layer = Mapping[str, Any]
_UNIT = 2.0**-50


def _function(layer: Layer) -> Mapping[str, Any]:
    """The function of the start that the layer's offset is subtracted from."""
    if layer["kind"] == "floor":
        return {"chart": [[TIME, "-1", "1"]], "basis": [[0]], "coefficients": [0.0]}
    return layer["q"] if layer["kind"] == "subvalue" else layer["pieces"][0]["v"]


def fence_of(case: Case, layer: Layer) -> Box:
    return read_box(layer.get("fence") or [], case.state_variables)


def exactly_at(case: Case, layers: Sequence[Layer], point: Sequence[Fraction]) -> tuple[Fraction, list[Fraction]]:
    """The map's bound at a point of the ring, and each subvalue function's own value there."""
    bound, subvalues = case.cost_floor, []
    for layer in layers:
        if all(low <= point[index] <= high for index, (low, high) in fence_of(case, layer).items()):
            function = read_function(_function(layer), case.ring, (TIME, *case.state_variables))
            value = fraction(function(*map(rational, point))) - decimal_value(layer["offset"])
            subvalues += [value] * (layer["kind"] == "subvalue")
            if layer["kind"] != "region" or value > 0:
                bound = max(bound, read_rational(layer["level"]) if layer["kind"] == "region" else value)
    return min(bound, case.max_cost), subvalues


def lower_bounds(case: Case, layers: Sequence[Layer], starts: Array) -> Array:
    """For rows of states."""
    bound, points = np.full(len(starts), double_below(case.cost_floor)), np.c_[np.zeros(len(starts)), starts]
    for layer in layers:
        function = _function(layer)
        chart, coefficients = (
            read_box(function["chart"], (TIME, *case.state_variables)),
            np.array(function["coefficients"], float),
        )
        basis, covered = np.array(function["basis"], int).reshape(len(coefficients), -1), np.ones(len(starts), bool)
        for index, (low, high) in (*chart.items(), *fence_of(case, layer).items()):
            covered &= (double_above(low) <= points[:, index]) & (points[:, index] <= double_below(high))
        terms, doubts = np.ones((len(starts), len(basis))), np.full(len(basis), len(basis) + 4.0)
        with np.errstate(all="ignore"):
            for degrees, (index, (low, high)) in zip(basis.T, chart.items()):
                u = np.clip(
                    (points[:, index] - float((low + high) / 2)) / max(double_below((high - low) / 2), 1e-300), -1, 1
                )
                terms *= chebvander(u, int(degrees.max()))[:, degrees]
                doubts += (degrees**2 + 1) * (
                    4 + double_above(max(abs(low + high), Fraction(1, 10**280)) / (high - low))
                )
            value = (
                terms @ coefficients
                - layer["offset"]
                - _UNIT * (doubts @ np.abs(coefficients) + abs(layer["offset"]))
                - 1e-300
            )
            if layer["kind"] == "region":
                value = np.where(value > 0, double_below(read_rational(layer["level"])), -np.inf)
        bound = np.where(covered & (value > bound) & (value < np.inf), value, bound)
    return np.minimum(bound, double_below(case.max_cost))
