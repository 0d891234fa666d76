"""Check a stored result or map again, from its files alone. No optimiser is imported."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from bench.files import CERTIFICATE, MAP, RESULT, WITNESS, read_json
from bench.result import FORMAT, INCONSISTENT, LEAST_COST_TOLERANCE, verdict
from bench.subvalue_map import load_map
from cases.errors import InputError
from cases.model import Case
from cases.rounding import decimal_value, round_down, round_up
from cases.storage import CASE_FILE, read_case
from crash_ocp.proof import prove
from crash_ocp.witness import Undecided, Witness, WitnessError
from crash_sos.check import ProofError
from crash_sos.check.conditions import proven_bound
from crash_sos.check.maps import proven_offset
from crash_sos.check.positivity import read_box
from crash_sos.programs.measures import lebesgue, state_region


@dataclass(frozen=True)
class Verification:
    """`checks` holds a dict for each claim, with the keys `claim`, `holds` and `detail`."""

    case: str
    checks: list[dict[str, Any]]

    @property
    def ok(self) -> bool:
        return all(check["holds"] for check in self.checks)

    def __bool__(self) -> bool:
        return self.ok

    def to_json(self) -> dict[str, Any]:
        return {"format": FORMAT, "case": self.case, "ok": self.ok, "checks": self.checks}


class _FalseClaim(Exception):
    pass


def verify(folder: str | os.PathLike[str]) -> Verification:
    """Re-check every claim in a folder written by `solve --out` or `map --out`."""
    path = Path(folder)
    is_map = (path / MAP).exists()
    claims = read_json(path / (MAP if is_map else RESULT))
    if claims.get("format") != FORMAT:
        raise InputError(
            f"{path}: its format is {claims.get('format')!r}, and this release reads {FORMAT}; upgrade crashbench"
        )
    case = read_case(path / CASE_FILE)
    tests: dict[str, Callable[[Case, dict[str, Any], Path], str]] = {"map": _map} if is_map else {}
    if not is_map:
        tests = {side: test for side, test in (("lower", _lower), ("upper", _upper)) if claims.get(side) is not None}
        tests["status"] = _status
    checks = []
    for claim, test in tests.items():
        try:
            holds, detail = True, test(case, claims, path)
        except (_FalseClaim, ProofError, WitnessError) as error:
            holds, detail = False, str(error)
        checks.append({"claim": claim, "holds": holds, "detail": detail})
    return Verification(case.name, checks)


def _number(entry: Any, key: str) -> Fraction:
    value = entry.get(key) if isinstance(entry, dict) else None
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300 or math.isnan(value):
        raise _FalseClaim(f"{key} is not a finite number")
    return decimal_value(value)


def _evidence(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise _FalseClaim(f"{path.name} is missing, so nothing supports the claim")
    return read_json(path)


def _lower(case: Case, claims: dict[str, Any], folder: Path) -> str:
    bound = proven_bound(case, _evidence(folder / CERTIFICATE))
    if _number(claims, "lower") > bound:
        raise _FalseClaim(f"the claimed lower bound {claims['lower']} is above the proven {round_down(bound)}")
    if claims.get("status") == "no-crash" and bound < case.max_cost:
        raise _FalseClaim(f"no-crash is claimed, but crashes are excluded only up to {round_down(bound)}")
    return f"no crash costs less than {claims['lower']}"


def _upper(case: Case, claims: dict[str, Any], folder: Path) -> str:
    witness = Witness.from_json(_evidence(folder / WITNESS))
    witness.require_shape(case)
    if (cost := witness.peak_cost(case)) > _number(claims, "upper"):
        raise _FalseClaim(f"cost: an input costs {round_up(cost)}, above the claimed upper bound {claims['upper']}")
    copy = Witness.from_json(claims.get("witness") or witness.to_json())
    try:
        prove(case, witness)
        detail = f"a crash costs at most {claims['upper']}"
    except Undecided as doubt:
        if claims.get("upper_proven") is not False:
            raise
        detail = f"not refuted, and as stated not proven ({doubt})"
    if copy != witness:
        raise _FalseClaim(f"the witness in {RESULT} differs from the one in {WITNESS}")
    return detail


def _status(case: Case, claims: dict[str, Any], _: Path) -> str:
    """What the result concludes from its two bounds."""
    lower, upper = (None if claims.get(side) is None else _number(claims, side) for side in ("lower", "upper"))
    status = claims.get("status")
    if status == INCONSISTENT or (lower is not None and upper is not None and lower > upper):
        raise _FalseClaim("the lower bound is above the upper bound")
    supported = {
        "bracketed": lower is not None and upper is not None,
        "no-crash": lower is not None and upper is None,
        "lower-only": lower is not None,
        "upper-only": upper is not None,
        # Without a lower bound, the least cost has no proof to be compared with.
        "unsafe": upper is not None and (lower is None or upper - lower <= 2 * LEAST_COST_TOLERANCE * case.max_cost),
    }
    if not supported.get(str(status), True):
        raise _FalseClaim(f"the status {status} does not follow from the bounds")
    if claims.get("gap") is not None and (
        lower is None or upper is None or _number(claims, "gap") < upper - lower - abs(upper) / 10**12
    ):
        raise _FalseClaim("the gap is smaller than the bounds allow")
    noise = case.data.noise if case.data else None
    if claims.get("safe") not in (None, verdict(claims.get("lower"), claims.get("upper"), noise)):
        raise _FalseClaim("the verdict `safe` does not follow from the bounds and the noise")
    return f"{status}"


def _map(case: Case, claims: dict[str, Any], folder: Path) -> str:
    subvalue = load_map(folder)
    for number, layer in enumerate(subvalue._layers, 1):
        try:
            offset = proven_offset(case, layer)
        except ProofError as error:
            raise ProofError(f"layer {number}: {error}") from None
        if _number(layer, "offset") < offset:
            raise _FalseClaim(
                f"layer {number}: its residuals need an offset of {round_up(offset)}, not {layer['offset']}"
            )
    for entry in claims.get("at", []):
        if _number(entry, "lower") > decimal_value(subvalue._exactly_at(entry.get("x", []))["lower"]):
            raise _FalseClaim(f"the bound {entry['lower']} at {entry['x']} is above what the layers prove")
    functions = [layer for layer in subvalue._layers if layer["kind"] == "subvalue"]
    for layer, claimed in zip(functions, claims.get("integral", [])) if claims.get("exact_moments") else ():
        q, value = layer["q"], _number({"integral": claimed}, "integral")
        integral = lebesgue(case, np.array(q["basis"])).integral(q["coefficients"], layer["offset"])
        if read_box(q["chart"], case.state_variables) != state_region(case).chart or value > integral + 1e-9 * abs(
            integral
        ):
            raise _FalseClaim(f"the integral {claimed} is not that of its function")
    return f"all {len(subvalue._layers)} layers hold, as do the integrals and the listed starts"
