"""A proven lower bound on the crash cost from every start in the state set."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bench import folders
from bench.files import CERTIFICATE, MAP, read_json, to_json
from cases.errors import InputError
from cases.model import TIME, Case
from cases.polynomials import Array, FloatPolynomial, evaluate, fraction, rational, unit_size
from cases.rounding import decimal_value, round_down
from cases.storage import CASE_FILE, PackedCase, read_case
from crash_sos.check.positivity import read_function, read_rational
from crash_sos.programs.bases import vandermonde

FORMAT = 1
_ROUNDING = 1e-12  # of Σ|coefficients|: far more than floating-point evaluation can be off
_CHUNK = 20_000


def start_function(layer: dict[str, Any]) -> dict[str, Any]:
    """The function of the start that the layer's offset is subtracted from."""
    if layer["kind"] == "floor":
        return {"chart": [[TIME, "-1", "1"]], "basis": [[0]], "coefficients": [0.0]}
    return layer["q"] if layer["kind"] == "subvalue" else layer["pieces"][0]["v"]


def require_start(case: Case, point: Sequence[float]) -> list[Fraction]:
    """The point in the case's ring, at time zero."""
    if len(point) != len(case.states) or not np.isfinite(point).all():
        raise InputError(f"a start needs one finite number for each of {', '.join(case.states)}, not {list(point)}")
    exact = case.state_point(point)
    if not case.state_set.contains(exact):
        raise InputError(f"the start {list(point)} is outside the state set, where a map says nothing")
    return exact


@dataclass
class SubvalueMap:
    """Call it on an array of starts. It is the maximum of its layers; `summary` is the content of map.json."""

    summary: dict[str, Any]
    _packed: PackedCase = field(repr=False)
    _layers: list[dict[str, Any]] = field(repr=False)

    @cached_property
    def _case(self) -> Case:
        return self._packed.unpack()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_case"}

    @property
    def integral(self) -> list[float]:
        """Of the proven subvalue function of each order, over the state set."""
        return self.summary["integral"]

    def __call__(self, starts: ArrayLike) -> Array:
        """Lower bounds at `starts`, whose last axis runs over the states; NaN outside the state set."""
        case, points = self._case, np.asarray(starts, dtype=float)
        if points.shape[-1:] != (len(case.states),):
            raise InputError(f"the last axis must hold {', '.join(case.states)}, but the shape is {points.shape}")
        flat = points.reshape(-1, len(case.states))
        chunks = np.array_split(flat, len(flat) // _CHUNK + 1)
        return np.concatenate([self._evaluate(chunk) for chunk in chunks]).reshape(points.shape[:-1])

    def _evaluate(self, points: Array) -> Array:
        case = self._case
        bound = np.full(len(points), round_down(case.cost_floor))
        columns = {TIME: np.zeros(len(points))} | dict(zip(case.state_variables, points.T))
        for layer in self._layers:
            function = start_function(layer)
            chart = [(i, float(read_rational(low)), float(read_rational(high))) for i, low, high in function["chart"]]
            scaled = np.stack([(2 * columns[i] - low - high) / (high - low) for i, low, high in chart], axis=1)
            basis, coefficients = np.array(function["basis"]), np.array(function["coefficients"])
            offset = max(abs(low + high) / (high - low) for _, low, high in chart)
            error = _ROUNDING * (1 + offset) * np.abs(coefficients).sum()
            value = vandermonde(scaled, basis) @ coefficients - layer["offset"] - error
            if layer["kind"] == "region":
                value = np.where(value > 0, round_down(read_rational(layer["level"])), -np.inf)
            bound = np.maximum(bound, value)
        limits = [FloatPolynomial.of(unit_size(g), case.state_variables) for g in case.state_set.inequalities]
        inside = evaluate(limits, points).min(axis=1) >= -1e-14
        return np.where(inside, np.minimum(bound, round_down(case.max_cost)), np.nan)

    def _exactly_at(self, start: Sequence[float]) -> dict[str, Any]:
        """The bound at one start in exact arithmetic, and each order's own subvalue function there."""
        case = self._case
        point = [rational(coordinate) for coordinate in require_start(case, start)]
        bound, subvalues = case.cost_floor, []
        for layer in self._layers:
            function = read_function(start_function(layer), case.ring, (TIME, *case.state_variables))
            value = fraction(function(*point)) - decimal_value(layer["offset"])
            if layer["kind"] == "subvalue":
                subvalues.append(round_down(value))
            if layer["kind"] != "region":
                bound = max(bound, value)
            elif value > 0:
                bound = max(bound, read_rational(layer["level"]))
        return {"x": list(start), "lower": round_down(min(bound, case.max_cost)), "subvalues": subvalues}

    def _files(self) -> dict[str, str]:
        certificate = {"format": FORMAT, "kind": "map", "layers": self._layers}
        return {CERTIFICATE: to_json(certificate), MAP: to_json(self.summary, 1)}

    def save(self, folder: str | os.PathLike[str], *, plots: bool = True) -> None:
        """Write the map, its proofs and the case, as `crashbench map --out` does."""
        folders.save(Path(folder), self._packed, self._files())
        if plots:
            from bench.report.case_plots import write_map

            write_map(Path(folder), self)


def load_map(folder: str | os.PathLike[str]) -> SubvalueMap:
    """A stored map, taken on trust; `verify` checks it."""
    path = Path(folder)
    summary, certificate = read_json(path / MAP), read_json(path / CERTIFICATE)
    if summary.get("format") != FORMAT or not isinstance(certificate.get("layers"), list):
        raise InputError(f"{path}: not a map of format {FORMAT}; upgrade crashbench, or make it again")
    return SubvalueMap(summary, PackedCase.of(read_case(path / CASE_FILE)), certificate["layers"])
