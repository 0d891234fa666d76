"""Cases from SymPy expressions. They are written out as text, so they pass the same checks as a file."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from cases.document import build_case
from cases.errors import InputError, located
from cases.model import Case
from cases.observations import read_observations
from cases.storage import DATA_FILE


def _text(value: Any) -> Any:
    """The value as a case file would hold it."""
    import sympy
    from sympy.printing.str import StrPrinter

    class Printer(StrPrinter):
        def _print_Float(self, number: Any) -> str:
            return repr(float(number))  # 0.1 means 1/10, as in a file

        def _print_Relational(self, relation: Any) -> str:
            return f"{self.doprint(relation.lhs)} {relation.rel_op} {self.doprint(relation.rhs)}"

    if isinstance(value, Mapping):
        return {str(key): _text(entry) for key, entry in value.items()}
    if isinstance(value, sympy.And):
        return [_text(part) for part in value.args]
    if isinstance(value, sympy.Or):
        return [_comparisons(part) for part in value.args]
    if isinstance(value, list | tuple | sympy.MatrixBase | np.ndarray):
        return [_text(entry) for entry in value]
    if isinstance(value, bool | sympy.logic.boolalg.BooleanAtom):
        raise InputError(f"a comparison came out as {value}; write an equality as sympy.Eq(x, 1), not x == 1")
    if isinstance(value, float | np.floating):
        return Decimal(repr(float(value)))
    if isinstance(value, int | np.integer):
        return int(value)
    return str(value) if isinstance(value, str | Fraction | Decimal) else Printer().doprint(value)


def _comparisons(value: Any) -> list[Any]:
    import sympy

    if not isinstance(value, list | tuple):
        return _text(value) if isinstance(value, sympy.And | sympy.Or) else [_text(value)]
    return [
        text
        for entry in value
        for text in ([_comparisons(entry)] if isinstance(entry, list | tuple) else _comparisons(entry))
    ]


def make_case(
    *,
    dynamics: Mapping[Any, Any],
    state: Any,
    initial: Any,
    unsafe: Any,
    horizon: Any,
    max_cost: Any,
    inputs: Sequence[Any] | None = None,
    cost: str | Mapping[str, Any] | None = None,
    input_set: Any = None,
    observations: Any = None,
    unknown: Mapping[Any, Mapping[str, Any]] | None = None,
    noise: Any = None,
    name: str = "case",
) -> Case:
    """A case from SymPy expressions or strings; the arguments follow the case file.

    `dynamics` maps each state to its derivative, and a symbol named t is time. `cost` is a norm's name
    ("inf" by default) or the [cost] table. A data case gives `observations` (columns by name, such as a
    DataFrame) and `unknown` in place of `inputs` and `cost`.
    """
    with located(name):
        if not isinstance(dynamics, Mapping):
            raise InputError("dynamics: expected a dict from each state to its derivative")
        document: dict[str, Any] = {"name": name, "states": [str(symbol) for symbol in dynamics]}
        if inputs is not None:
            document["inputs"] = [str(symbol) for symbol in inputs]
        document |= _text({"horizon": horizon, "max_cost": max_cost, "dynamics": dynamics})
        if observations is None or cost is not None:
            document["cost"] = _text(cost) if isinstance(cost, Mapping) else {"norm": str(cost or "inf")}
        if observations is not None:
            document["data"] = _text(
                {"file": DATA_FILE, "unknown": unknown or {}} | ({} if noise is None else {"noise": noise})
            )
        elif unknown is not None or noise is not None:
            raise InputError("unknown and noise describe observations; give those too")
        document["sets"] = {}
        for key, value in {"state": state, "initial": initial, "unsafe": unsafe, "input": input_set}.items():
            if value is not None:
                with located(f"sets.{key}"):
                    document["sets"][key] = _comparisons(value)
        return build_case(document, name, lambda _, columns: read_observations(_table(observations), columns, "."))


def _table(observations: Any) -> str:
    names = list(observations)
    try:
        columns = [
            np.asarray(observations[name], dtype=float).tolist() for name in names if _numeric(observations[name])
        ]
        rows = list(zip(*columns, strict=True))
    except (TypeError, ValueError, LookupError):
        raise InputError("expected columns of numbers by name, all of one length") from None
    header = [str(name) for name in names if _numeric(observations[name])]
    return "\n".join(",".join(map(str, row)) for row in (header, *rows))


def _numeric(column: Any) -> bool:
    return np.asarray(column).dtype.kind in "fiu"
