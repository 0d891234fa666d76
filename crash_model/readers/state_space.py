"""The [linear] table: x' = A x + B u, y = C x."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from crash_model import limits
from crash_model.errors import InputError, located
from crash_model.exact.graph import Node, combination
from crash_model.exact.linear import LinearSystem, rows_of
from crash_model.exact.polynomials import Array
from crash_model.readers.scope import Scope, table_of, term_list


def read_matrices(value: object, load: Callable[[str], Mapping[str, Any]]) -> dict[str, Array]:
    """A, B and perhaps C, in matching shapes: doubles from a file, or else the entries as written."""
    table = table_of(value, "linear", ("file", "A", "B", "C", "u"))
    if "file" not in table:
        table_of(table, "linear", None, ("A", "B"))
        with located("linear"):
            return _shaped({name: _written(table[name], name) for name in "ABC" if name in table})
    if not isinstance(table["file"], str) or table.keys() & set("ABC"):
        raise InputError("linear: give either file, a path in quotes, or the matrices A, B and C")
    with located("linear.file"):
        found = load(table["file"])
        matrices = {name: _doubles(found[name], name) for name in "ABCDE" if name in found}
        if matrices.pop("D", np.zeros(0)).any():
            raise InputError("D is not zero, but outputs are y = C x here; save the file without it")
        mass = matrices.pop("E", np.zeros((0, 0)))
        if mass.size and not np.array_equal(mass, np.eye(len(mass))):
            raise InputError("E is not the identity, but the model is x' = A x + B u; divide A and B by it")
        return _shaped({name: matrix for name, matrix in matrices.items() if matrix.size or name != "C"})


def _written(rows: object, name: str) -> Array:
    nested = isinstance(rows, list) and all(isinstance(row, list) for row in rows)
    if not isinstance(rows, list) or (nested and len({len(row) for row in rows}) != 1):
        raise InputError(f"{name} must be a list of rows of one length, such as [[0, 1], [-1, 0]]")
    return np.array(rows, dtype=object)


def _doubles(matrix: Array, name: str) -> Array:
    if matrix.dtype.kind == "c" and not matrix.imag.any():
        matrix = matrix.real
    if matrix.dtype.kind not in "fiub":
        raise InputError(f"{name} does not hold real numbers; save it as a plain real matrix")
    doubles = np.ascontiguousarray(matrix, dtype=float)
    sizes = np.abs(doubles[doubles != 0])
    if not ((sizes >= 1e-200) & (sizes <= 1e100)).all():
        raise InputError(f"{name} has an entry that is not finite, or not between 1e-200 and 1e100 in size")
    if not np.array_equal(doubles.astype(matrix.dtype), matrix):
        raise InputError(f"{name} has an entry that no double holds exactly; save it as doubles")
    return doubles


def _shaped(matrices: dict[str, Array]) -> dict[str, Array]:
    """A vector may stand for one column of B or one row of C."""
    for name in "AB":
        if name not in matrices:
            raise InputError(f"there is no matrix {name}; save A, B and optionally C under those names")
    shaped = {
        name: matrix if matrix.ndim > 1 else matrix.reshape((-1, 1) if name == "B" else (1, -1))
        for name, matrix in matrices.items()
    }
    count = len(shaped["A"])
    needs = {
        "A": ("be square", 1),
        "B": (f"have {count} rows, as A has", 0),
        "C": (f"have {count} columns, as A has", 1),
    }
    for name, matrix in shaped.items():
        if matrix.ndim != 2 or not matrix.size or matrix.shape[needs[name][1]] != count:
            raise InputError(f"{name} is {' x '.join(map(str, matrix.shape))}, but it must {needs[name][0]}")
        if max(matrix.shape) > limits.LINEAR_STATES:
            raise InputError(
                f"{name} has more than {limits.LINEAR_STATES} rows or columns, the limit; reduce the model"
            )
    return shaped


def equations(table: Mapping[str, Any], matrices: dict[str, Array], scope: Scope) -> tuple[Node, ...] | LinearSystem:
    """Also defines the outputs in `scope`."""
    states = [scope.nodes[name] for name in scope.states]

    def times(name: str, columns: list[Node]) -> tuple[Node, ...]:
        if "file" in table:
            return rows_of(matrices[name], columns)
        rows = [zip(row, columns) for row in matrices[name].tolist()]
        key = f"linear.{name}"
        return tuple(combination((Fraction(1), scope.expression(a, key) * x) for a, x in row if a != 0) for row in rows)

    for number, output in enumerate(times("C", states) if "C" in matrices else (), 1):
        if f"y{number}" in (*scope.nodes, *scope.defined):
            raise InputError(f"linear: 'y{number}' names an output; give the input or parameter another name")
        scope.defined[f"y{number}"] = output
    written = term_list(table.get("u", list(scope.inputs)), "linear.u")
    if len(written) != matrices["B"].shape[1]:
        source = "linear.u" if "u" in table else "inputs"
        raise InputError(f"linear: B has {matrices['B'].shape[1]} columns, but {source} lists {len(written)}")
    u = [scope.expression(text, "linear.u", ("t", *scope.states, *scope.inputs)) for text in written]
    if "file" in table and not scope.unknown and all(term.variables <= set(scope.input_variables) for term in u):
        return LinearSystem(matrices["A"], matrices["B"], tuple(u))
    return tuple(free + forced for free, forced in zip(times("A", states), times("B", u)))
