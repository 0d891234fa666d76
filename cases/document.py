"""Validate the content of a case file and build its `Case`."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

from cases import data_model, limits
from cases.cost import Cost
from cases.errors import InputError, located, suggestion
from cases.expressions import read_comparisons, read_polynomial
from cases.intervals import Box, finite
from cases.model import TIME, Case, Data
from cases.observations import Observations
from cases.polynomials import Polynomial, constant_term, degree, ring_of, variables_of
from cases.sets import BasicSet

FORMAT = 1
_KEYS = (
    *("format", "name", "description", "source", "stresses", "suites", "states", "inputs", "horizon"),
    *("max_cost", "parameters", "dynamics", "cost", "sets", "data", "reference"),
)

ObservationSource = Callable[[Mapping[str, Any], Sequence[str]], Observations]
"""Given the [data] table and the columns needed, the observations."""


def build_case(document: dict[str, Any], default_name: str, observe: ObservationSource) -> Case:
    _table(document, "", _KEYS, ("states", "horizon", "max_cost", "dynamics", "sets"))
    _check_labels(document)
    states = _names(document["states"], "states", ())
    if "data" in document:
        for key in ("inputs", "cost"):
            if key in document:
                raise InputError(f"{key}: [data] takes the place of inputs and [cost]; remove one or the other")
        labels = _dictionary(document["data"], states)
        inputs = tuple(f"d{state}[{label}]" for state, entries in labels.items() for label in entries)
    else:
        _table(document, "", _KEYS, ("inputs", "cost"))
        inputs = _names(document["inputs"], "inputs", states)
    if len(states) + len(inputs) > limits.VARIABLES:
        raise InputError(f"states: more than {limits.VARIABLES} states and inputs, the limit; use fewer")
    scope = _Scope(states, inputs, document.get("parameters", {}))

    rates = _table(document["dynamics"], "dynamics", states, states)
    allowed = ("t", *states, *inputs)
    dynamics = [scope.polynomial(rates[state], f"dynamics.{state}", allowed) for state in states]
    sets = _table(document["sets"], "sets", ("state", "initial", "unsafe", "input"), ("state", "initial", "unsafe"))
    data = None
    if "data" in document:
        dynamics, cost, data = _data(document["data"], labels, dynamics, scope, observe)
    else:
        cost = _cost(document["cost"], scope, "input" in sets)
    case = Case(
        name=document.get("name", default_name),
        states=states,
        inputs=inputs,
        horizon=scope.positive(document["horizon"], "horizon"),
        max_cost=scope.positive(document["max_cost"], "max_cost"),
        dynamics=tuple(dynamics),
        cost=cost,
        state_set=scope.basic_set(sets["state"], "sets.state", states),
        initial_sets=scope.union(sets["initial"], "sets.initial"),
        unsafe_sets=scope.union(sets["unsafe"], "sets.unsafe"),
        input_set=scope.basic_set(sets.get("input", []), "sets.input", inputs),
        data=data,
        document=document,
    )
    _check_sets(case)
    return case


class _Scope:
    """The names of a case, and readers for the values written in them."""

    def __init__(self, states: tuple[str, ...], inputs: tuple[str, ...], parameters: object) -> None:
        self.states, self.inputs = states, inputs
        self.ring = ring_of(len(states) + len(inputs) + 2)
        self.index = {name: index for index, name in enumerate(("t", *states, *inputs))}
        self.constants: dict[str, Polynomial] = {}
        for name, value in _table(parameters, "parameters", None).items():
            _names([name], "parameters", (*states, *inputs))
            self.constants[name] = self.polynomial(value, f"parameters.{name}", ())

    def names(self, variables: Sequence[str]) -> dict[str, Polynomial]:
        return {name: self.ring.gen(self.index[name]) for name in variables} | self.constants

    def polynomial(self, value: object, key: str, variables: Sequence[str]) -> Polynomial:
        with located(key):
            if isinstance(value, bool) or not isinstance(value, str | int | Decimal):
                raise InputError(f"expected a number or an expression in quotes, found {str(value)[:40]}")
            if isinstance(value, Decimal) and not value.is_finite():
                raise InputError(f"{value} is not finite; give a number")
            if isinstance(value, int) and value.bit_length() > limits.NUMBER_BITS:
                raise InputError(f"the number is above the limit of {limits.NUMBER_BITS} bits; rescale it")
            return read_polynomial(str(value), self.ring, self.names(variables))

    def number(self, value: object, key: str) -> Fraction:
        return constant_term(self.polynomial(value, key, ()))

    def positive(self, value: object, key: str) -> Fraction:
        number = self.number(value, key)
        if number <= 0:
            raise InputError(f"{key}: {value} is not positive; give a number above 0")
        return number

    def basic_set(self, comparisons: object, key: str, variables: Sequence[str]) -> BasicSet:
        inequalities, equalities = [], []
        with located(key):
            if not isinstance(comparisons, list) or not all(isinstance(text, str) for text in comparisons):
                raise InputError('expected a list of comparisons in quotes, such as ["-2 <= x <= 2"]')
            for text in comparisons:
                nonnegative, zero = read_comparisons(text, self.ring, self.names(variables))
                inequalities += nonnegative
                equalities += zero
        return BasicSet(tuple(self.index[name] for name in variables), tuple(inequalities), tuple(equalities))

    def union(self, value: object, key: str) -> tuple[BasicSet, ...]:
        members = value if isinstance(value, list) and value and isinstance(value[0], list) else [value]
        if [] in members:
            raise InputError(f'{key}: the list is empty; give at least one comparison, such as "x >= 1"')
        return tuple(self.basic_set(member, key, self.states) for member in members)


def _table(value: object, key: str, allowed: Sequence[str] | None, required: Sequence[str] = ()) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{key}: expected a table; write it under [{key}]")
    prefix = f"{key}." if key else ""
    for name in value:
        if allowed is not None and name not in allowed:
            misplaced = key and name in _KEYS
            hint = "move it above the first [table]" if misplaced else suggestion(name, allowed)
            raise InputError(f"{prefix}{name}: unknown key; {hint}")
    for name in required:
        if name not in value:
            raise InputError(f"{prefix}{name}: missing; add it {f'under [{key}]' if key else 'to the case'}")
    return value


def _check_labels(document: dict[str, Any]) -> None:
    if document.get("format", FORMAT) != FORMAT:
        raise InputError(f"format: this release reads format {FORMAT}; upgrade crashbench")
    for key in ("name", "description", "source", "stresses"):
        if not isinstance(document.get(key, ""), str):
            raise InputError(f"{key}: expected text; put it in quotes")
    if "name" in document and not document["name"].strip():
        raise InputError("name: is blank; give the case a name, or delete the key")
    suites = document.get("suites", [])
    if not isinstance(suites, list) or not all(isinstance(suite, str) for suite in suites):
        raise InputError('suites: expected a list of names, such as ["mine"]')
    _table(document.get("reference", {}), "reference", None)


def _names(value: object, key: str, taken: Sequence[str]) -> tuple[str, ...]:
    if not isinstance(value, list) or not value or not all(isinstance(name, str) for name in value):
        raise InputError(f'{key}: expected a list of at least one name, such as ["a", "b"]')
    seen = set(taken)
    for name in value:
        if not name.isidentifier() or not re.fullmatch(r"[\w\u0300-\u036f]+", name):
            raise InputError(f"{key}: {name!r} is not a name; use letters, digits and _, starting with a letter")
        if name == "t":
            raise InputError(f"{key}: 't' is reserved for time; choose another name")
        if name in seen:
            raise InputError(f"{key}: '{name}' is used twice; give each quantity its own name")
        seen.add(name)
    return tuple(value)


def _term_list(value: object, key: str) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise InputError(f"{key}: expected a list of at least one expression in quotes")
    return value


def _cost(value: object, scope: _Scope, has_input_set: bool) -> Cost:
    table = _table(value, "cost", ("norm", "terms", "polynomial"))
    if "polynomial" in table:
        if len(table) > 1:
            raise InputError("cost: polynomial excludes norm and terms; keep one kind of cost")
        if not has_input_set:
            raise InputError('sets.input: missing; a polynomial cost needs it, as in ["-1 <= w <= 1"]')
        return Cost("polynomial", (scope.polynomial(table["polynomial"], "cost.polynomial", scope.inputs),))
    norm = str(table.get("norm")).strip().lower().replace("infinity", "inf")
    if norm not in ("inf", "1", "2"):
        raise InputError('cost.norm: expected "inf", "1" or "2"; or give cost.polynomial instead')
    written = _term_list(table.get("terms", list(scope.inputs)), "cost.terms")
    terms = tuple(scope.polynomial(term, "cost.terms", scope.inputs) for term in written)
    if any(degree(term) > 1 for term in terms):
        raise InputError("cost.terms: a term is not affine in the inputs; use cost.polynomial for that")
    if norm == "1" and len(terms) > limits.ONE_NORM_TERMS:
        raise InputError(f"cost.terms: a 1-norm takes at most {limits.ONE_NORM_TERMS} terms; use fewer")
    return Cost(norm, terms)


def _dictionary(value: object, states: tuple[str, ...]) -> dict[str, list[str]]:
    """The unknown terms of each unknown derivative, as text."""
    table = _table(value, "data", ("file", "noise", "unknown", "decimal", "encoding"), ("file", "unknown"))
    labels = {}
    for state, entry in _table(table["unknown"], "data.unknown", states).items():
        key = f"data.unknown.{state}"
        if not isinstance(entry, dict) or len(_table(entry, key, ("degree", "terms"))) != 1:
            raise InputError(f'{key}: write either {{ degree = 3 }} or {{ terms = ["1", "{state}"] }}')
        if f"d{state}" in states:
            raise InputError(f"{key}: the column d{state} would also be the state of that name; rename it")
        if "terms" in entry:
            labels[state] = [str(term) for term in _term_list(entry["terms"], f"{key}.terms")]
            continue
        highest = entry["degree"]
        if type(highest) is not int or not 0 <= highest <= limits.DEGREE:
            raise InputError(f"{key}.degree: expected a whole number from 0 to {limits.DEGREE}")
        if math.comb(len(states) + highest, highest) > limits.VARIABLES:
            raise InputError(f"{key}.degree: more than {limits.VARIABLES} terms, the limit; lower the degree")
        labels[state] = data_model.monomials(states, highest)
    if not labels:
        raise InputError(f"data.unknown: empty; name a state, as in {states[-1]} = {{ degree = 3 }}")
    return labels


def _data(
    table: dict[str, Any],
    labels: dict[str, list[str]],
    known: list[Polynomial],
    scope: _Scope,
    observe: ObservationSource,
) -> tuple[list[Polynomial], Cost, Data]:
    states = scope.states
    for key in ("file", "encoding"):
        if not isinstance(table.get(key, ""), str):
            raise InputError(f"data.{key}: expected text; put it in quotes")
    if table.get("decimal", ".") not in (".", ","):
        raise InputError('data.decimal: expected "." or ","')
    noise = scope.number(table["noise"], "data.noise") if "noise" in table else None
    if noise is not None and noise < 0:
        raise InputError("data.noise: negative; give the bound on the size of the error")
    dictionary = {
        state: [(text, scope.polynomial(text, f"data.unknown.{state}", ("t", *states))) for text in entries]
        for state, entries in labels.items()
    }
    fitted = [term for entries in dictionary.values() for _, term in entries]
    fitted += [known[states.index(state)] for state in labels]
    time = ["t"] if any(TIME in variables_of(term) for term in fitted) else []
    with located("data.file"):
        observations = observe(table, [*time, *states, *(f"d{state}" for state in labels)])
    with located("data.unknown"):
        dynamics, cost = data_model.fit(states, known, dictionary, observations)
    return dynamics, cost, Data(observations, tuple(labels), noise)


def _unbounded(box: Box, names: Sequence[str]) -> str | None:
    return next((name for name, ends in zip(names, box.values()) if not all(map(finite, ends))), None)


def _check_sets(case: Case) -> None:
    if case.state_set.box is None:
        raise InputError("sets.state: the set is empty; check the direction of its comparisons")
    if name := _unbounded(case.state_box, case.states):
        raise InputError(
            f"sets.state: the set must be bounded, and '{name}' is unbounded as far as can be proven; "
            f'add bounds such as "-10 <= {name} <= 10"'
        )
    for number, start in enumerate(case.starts, 1):
        if start.box is None:
            which = f"member {number} of the union" if len(case.starts) > 1 else "the start"
            remedy = "move it or enlarge sets.state"
            if case.state_set.equalities:
                remedy += "; to start on an equality, fix one coordinate and give the other only a sign"
            raise InputError(f"sets.initial: {which} is empty or lies outside the state set; {remedy}")
    for number, member in enumerate(case.unsafe_sets, 1):
        if member.box is None:
            which = f"member {number} of the union" if len(case.unsafe_sets) > 1 else "the set"
            raise InputError(f"sets.unsafe: {which} is empty; for either-or, write a list of lists")
    if case.input_set.box is None:
        raise InputError("sets.input: the set is empty; check the direction of its comparisons")
    box = case.admissible(case.max_cost).box
    if box is None:
        raise InputError("max_cost: every input costs more than this; raise it")
    if name := _unbounded(box, case.inputs):
        raise InputError(
            f"sets.input: the cost leaves '{name}' unbounded as far as can be proven; "
            f'add bounds such as "-1 <= {name} <= 1"'
        )
