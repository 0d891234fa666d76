"""Expressions on exact rationals and FLINT's balls: values, gradients and Taylor series.

Lemma. Each operation returns a ball that holds its result for all points of its arguments, or a ball that is
not finite. A switch whose guard has no proven sign returns a ball around both branches, and so holds every
mixture of them; it has no gradient or series. Rationals stay exact until they meet a ball or a function.
"""

from collections.abc import Iterable, Sequence
from operator import mul
from typing import Any, TypeAlias

from flint import arb, fmpq

from crash_model.exact.functions import FUNCTIONS
from crash_model.exact.graph import Node, slope, subterms
from crash_model.exact.intervals import Box, Interval, ends_of, finite
from crash_model.exact.polynomials import rational
from crash_model.exact.precision import precision

Number: TypeAlias = Any  # fmpq or arb
Series: TypeAlias = list[Number]


def ball_around(interval: Interval) -> arb:
    low, high = interval
    return arb(rational(low)).union(arb(rational(high))) if finite(low) and finite(high) else arb(0, float("inf"))


def is_zero(value: Number) -> bool:
    return bool(value == 0)  # balls compare equal only if both are exact


class Circuit:
    """The nodes under some roots in a flat list, each after its children. Powers become products."""

    def __init__(self, roots: Iterable[Node], with_slopes: bool = False) -> None:
        roots = list(roots)
        nodes, slopes = subterms(roots), dict[Node, Node]()
        while with_slopes and (fresh := [node for node in nodes if node.kind in FUNCTIONS and node not in slopes]):
            slopes |= {node: slope(node) for node in fresh}
            nodes = subterms([*nodes, *slopes.values()])
        self.steps: list[tuple[str, list[int], Any]] = []
        self.nodes: list[Node] = []
        places: dict[Node, int] = {}
        for node in nodes:
            children, count = [places[child] for child in node.children], len(self.steps)
            if node.kind == "power":
                lower = [children[0], *range(count, count + node.index - 2)]
                self.steps += [("product", [place, children[0]], None) for place in lower]
            elif node.kind == "sum":
                self.steps.append(("sum", children, ([rational(w) for w in node.weights], rational(node.offset))))
            else:
                self.steps.append((node.kind, children, node.index))
            self.nodes += [node] * (len(self.steps) - count)
            places[node] = len(self.steps) - 1
        self.slopes = {places[node]: places[derivative] for node, derivative in slopes.items()}
        self.roots = [places[root] for root in roots]

    def values(self, point: Sequence[Number]) -> list[Number]:
        """Of every step. `point` is indexed by variable."""
        values: list[Number] = []
        for kind, children, detail in self.steps:
            parts = [values[child] for child in children]
            if kind == "variable":
                value = point[detail]
            elif kind == "sum":
                value = sum(map(mul, detail[0], parts), detail[1])
            elif kind == "product":
                value = parts[0] * parts[1]
            elif kind == "abs":
                value = abs(parts[0])
            elif kind == "switch":
                undecided = arb(parts[1]).union(arb(parts[2])) if arb(parts[0]).is_finite() else arb.nan()
                value = parts[1] if parts[0] >= 0 else parts[2] if parts[0] < 0 else undecided
            else:
                value = FUNCTIONS[kind].ball(arb(parts[0]))
            values.append(value)
        return values

    def __call__(self, point: Sequence[Number]) -> list[Number]:
        values = self.values(point)
        return [values[root] for root in self.roots]

    def branches(self, values: list[Number], moving: frozenset[int]) -> dict[int, bool] | None:
        """Whether the guard of each switch holds; None if one that may move has no strict sign.

        Switches inside a branch that is not taken do not matter.
        """
        chosen, live = {}, set(self.roots)
        for place in reversed(range(len(self.steps))):
            kind, children, _ = self.steps[place]
            if place not in live:
                continue
            if kind in ("switch", "abs"):
                guard, fixed = values[children[0]], moving.isdisjoint(self.nodes[children[0]].variables)
                if not (guard > 0 or guard < 0 or (fixed and is_zero(guard))):
                    return None
                chosen[place] = bool(guard >= 0)
                children = children if kind == "abs" else [children[0], children[2 - chosen[place]]]
            live.update(children)
        return chosen

    def extend(self, table: list[Series], point: Sequence[Series], branches: dict[int, bool]) -> None:
        """Append the next Taylor coefficient of every step, given that of every variable."""
        order = len(table[0])
        for place, (kind, children, detail) in enumerate(self.steps):
            if kind == "variable":
                term = point[detail][order]
            elif kind == "sum":
                term = sum(map(mul, detail[0], [table[child][order] for child in children]), fmpq(0))
            elif kind == "product":
                term = sum(map(mul, table[children[0]], reversed(table[children[1]])))
            elif kind == "abs":
                term = table[children[0]][order] * (1 if branches.get(place, True) else -1)
            elif kind == "switch":
                term = table[children[2 - branches.get(place, True)]][order]
            else:  # y' = slope u', and the slope is known to one order less
                argument, outer = table[children[0]], table[self.slopes[place]]
                term = sum(j * argument[j] * outer[order - j] for j in range(1, order + 1)) / order
            table[place].append(term)

    def gradients(
        self, values: list[Number], among: frozenset[int], branches: dict[int, bool]
    ) -> list[dict[int, Number]]:
        """Of the roots, by the variables `among`; entries that are always zero are left out."""
        found: list[dict[int, Number]] = []
        for place, (kind, children, detail) in enumerate(self.steps):
            if kind == "variable":
                found.append({detail: fmpq(1)} if detail in among else {})
                continue
            if kind == "sum":
                partials = detail[0]
            elif kind == "product":
                partials = [values[children[1]], values[children[0]]]
            elif kind == "abs":
                partials = [1 if branches.get(place, True) else -1]
            elif kind == "switch":
                partials, children = [1], [children[2 - branches.get(place, True)]]
            else:
                partials = [values[self.slopes[place]]]
            gradient: dict[int, Number] = {}
            for partial, child in zip(partials, children):
                for index, entry in found[child].items():
                    gradient[index] = gradient.get(index, 0) + partial * entry
            found.append(gradient)
        return [found[root] for root in self.roots]


def enclosures(roots: Iterable[Node], box: Box) -> list[Interval]:
    """Ranges over a box, by plain ball arithmetic."""
    with precision(80):
        point = [ball_around(box[i]) if i in box else arb.nan() for i in range(max(box, default=0) + 1)]
        return [ends_of(arb(value)) for value in Circuit(roots)(point)]
