"""Polynomial vector fields whose convex hull holds the dynamics, over one box.

Lemma 1 (switches). Fix the outcome of every guard: that is a mode. At any point the dynamics, or a sliding
motion, are a mixture of the modes whose closed regions hold the point. A region that lasts one instant is never felt.

Lemma 2 (clocks). If a polynomial `clock` is positive, then clock L v >= m gives L v >= m / min(clock), for m <= 0.
Multiplying by the denominators, or by a polynomial close to them, leaves rates that are easier to approximate.

Lemma 3 (approximation). If |f_i - P_i| <= ε_i, then f is a mixture of the fields P ± ε. An error that is not
branched in this way is charged instead: it lowers L v by at most ε_i |∂v/∂x_i|.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import product
from math import prod
from typing import Any

from crash_model.exact.case import Case
from crash_model.exact.graph import TIME, Node, combination, constant, guards, on_branch, subterms
from crash_model.exact.intervals import Box, infimum
from crash_model.exact.invariance import node_of
from crash_model.exact.polynomials import Polynomial, rational, substitute
from crash_model.exact.sets import BasicSet
from crash_sos.check import ProofError
from crash_sos.check.models import Undefined, model_of, size_on_unit_box
from crash_sos.check.positivity import read_function

MOST_MODES = 64
MOST_BRANCHED = 4
Approximations = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Mode:
    guards: tuple[Node, ...]  # each is >= 0 on its region
    denominators: tuple[tuple[Node, int], ...]
    rates: tuple[Node, ...]  # times the denominators


@dataclass(frozen=True, eq=False)
class Field:
    name: str  # added to the name of its Lie condition
    region: BasicSet  # of the states, and of time if a guard involves it
    input_guards: tuple[Polynomial, ...]
    clock: Polynomial
    least_clock: Fraction
    rates: tuple[Polynomial, ...]
    charged: dict[int, Fraction]  # errors by state

    def lie_derivative(self, v: Polynomial) -> Polynomial:
        return self.clock * v.derivative(TIME) + sum(rate * v.derivative(i) for i, rate in enumerate(self.rates, 1))


@lru_cache(maxsize=32)
def modes(rates: tuple[Node, ...], first_input: int, cleared: bool) -> list[Mode]:
    """The innermost guard is fixed first, and holds before it fails."""
    done, pending = list[Mode](), [(tuple[Node, ...](), rates)]
    while pending:
        held, current = pending.pop()
        if open_guards := guards(current):
            guard = open_guards[0]
            pending += [((*held, guard * sign), on_branch(current, guard, sign > 0)) for sign in (-1, 1)]
        else:
            done.append(Mode(held, *(_cleared(current, first_input) if cleared else ((), current))))
        if len(done) > MOST_MODES:
            raise ProofError(f"the switches make more than {MOST_MODES} modes")
    return done


def _cleared(rates: tuple[Node, ...], first_input: int) -> tuple[tuple[tuple[Node, int], ...], tuple[Node, ...]]:
    """Each node as a numerator over powers of polynomials in time and the states."""
    quotients: dict[Node, tuple[Node, Counter[Node]]] = {}

    def over_common(parts: list[tuple[Node, Counter[Node]]]) -> tuple[list[Node], Counter[Node]]:
        common = Counter[Node]()
        for _, powers in parts:
            common |= powers
        return [prod((q**k for q, k in (common - powers).items()), start=top) for top, powers in parts], common

    for node in subterms(rates):
        parts = [quotients[child] for child in node.children]
        if node.kind == "sum":
            tops, common = over_common(parts)
            offset = prod((q**k for q, k in common.items()), start=constant(node.offset))
            quotients[node] = (combination([*zip(node.weights, tops), (1, offset)]), common)
        elif node.kind in ("product", "power"):
            factors = parts * (node.index if node.kind == "power" else 1)
            quotients[node] = (
                prod((top for top, _ in factors), start=constant(1)),
                sum((powers for _, powers in factors), Counter[Node]()),
            )
        elif node.kind == "reciprocal" and node.children[0].degree is not None and max(node.variables) < first_input:
            quotients[node] = (constant(1), Counter(node.children))
        else:
            quotients[node] = (node, Counter())
    tops, common = over_common([quotients[rate] for rate in rates])
    return tuple(common.items()), tuple(tops)


def with_clock(case: Case, mode: Mode, entry: Mapping[str, Any]) -> Mode:
    """The mode with one more factor in its denominator, and so in its rates."""
    factor = node_of(read_function(entry, case.ring, case.state_variables))
    rates = (
        combination([(rate.offset, factor), *((weight, term * factor) for weight, term in rate.terms)])
        for rate in mode.rates
    )
    return Mode(mode.guards, (*mode.denominators, (factor, 1)), tuple(rates))


def unit_images(case: Case, box: Box) -> dict[int, Polynomial]:
    return {i: (rational(low + high) + rational(high - low) * case.ring.gen(i)) / 2 for i, (low, high) in box.items()}


def approximant(
    case: Case, node: Node, box: Box, approximations: Approximations, name: str
) -> tuple[Polynomial, Fraction]:
    """A polynomial, and a proven bound on its distance from the expression over the box."""
    if node.degree is not None:
        return case.expand(node), Fraction(0)
    entry = approximations[name]
    polynomial, error = read_function(entry, case.ring, sorted(node.variables)), Fraction(entry["error"])
    model = model_of(node, case.ring, box)
    images = unit_images(case, {index: box[index] for index in node.variables})
    if not model.error + size_on_unit_box(model.polynomial - substitute(polynomial, images)) <= error:
        raise ProofError(f"approximation {name}: it is not provably within its stated error")
    return polynomial, error


def relaxed(
    case: Case, nodes: tuple[Node, ...], box: Box, approximations: Approximations, name: str
) -> list[Polynomial]:
    """Polynomials that are >= 0 wherever the expressions are."""
    pairs = [approximant(case, g, box, approximations, f"{name}/{j}") for j, g in enumerate(nodes)]
    return [polynomial + rational(error) for polynomial, error in pairs]


def smooth_constraints(case: Case, member: int) -> tuple[Node, ...]:
    return tuple(g for g in case.arrivals[member].one_sided if g.degree is None)


def target_on(case: Case, member: int, box: Box, span: Box, approximations: Approximations) -> BasicSet:
    """A polynomial set around an unsafe member's part in a piece."""
    target = case.targets[member].within(box, case.ring)
    if TIME in target.variables:
        target = target.within(span, case.ring)
    if target.box is None or not (smooth := smooth_constraints(case, member)):
        return target
    return target & BasicSet(
        target.variables, tuple(relaxed(case, smooth, span | target.box, approximations, f"unsafe/{member}"))
    )


def region_of(case: Case, mode: Mode, domain: BasicSet, span: Box, extra: list[Polynomial]) -> BasicSet | None:
    """Where the mode's polynomial guards on time and the states hold, and `extra`; None if that is never felt."""
    own = [g for g in mode.guards if g.degree is not None and g.variables.isdisjoint(case.input_variables)]
    timed = any(TIME in g.variables for g in mode.guards)
    region = (
        domain & BasicSet((TIME,) * timed + domain.variables, (*case.expand.each(own), *extra))
        if mode.guards
        else domain
    )
    region = region.within(span, case.ring) if timed else region
    return None if region.box is None or (TIME in region.pinned and not case.discrete) else region


def fields(
    case: Case, domain: BasicSet, span: Box, inputs: Box, approximations: Approximations, cleared: bool
) -> list[Field]:
    found, every = [], modes(case.rates, case.input_variables[0], cleared)
    for number, mode in enumerate(every):
        if (region := region_of(case, mode, domain, span, [])) is None:
            continue
        box = span | (region.box or {}) | inputs
        pushed = tuple(g for g in mode.guards if not g.variables.isdisjoint(case.input_variables))
        smooth = tuple(g for g in mode.guards if g.degree is None and g not in pushed)
        if (
            smooth
            and (
                region := region_of(
                    case, mode, domain, span, relaxed(case, smooth, box, approximations, f"guard/{number}")
                )
            )
            is None
        ):
            continue
        input_guards = tuple(relaxed(case, pushed, box, approximations, f"input-guard/{number}"))
        if entry := approximations.get(f"clock/{number}"):
            mode = with_clock(case, mode, entry)
        clock, least_clock, sign = _clock(case, mode, box)
        pairs = [
            approximant(case, rate, box, approximations, f"rate/{number}/{i}") for i, rate in enumerate(mode.rates, 1)
        ]
        errors = {i: error for i, (_, error) in enumerate(pairs, 1) if error}
        branched = [i for i in errors if approximations[f"rate/{number}/{i}"]["branched"]]
        if len(branched) > MOST_BRANCHED:
            raise ProofError(f"more than {MOST_BRANCHED} errors are branched")
        for signs in product("+-", repeat=len(branched)):
            shifts = {i: errors[i] if side == "+" else -errors[i] for i, side in zip(branched, signs)}
            rates = tuple(sign * (rate + rational(shifts.get(i, 0))) for i, (rate, _) in enumerate(pairs, 1))
            name = f"/mode{number}" * (len(every) > 1) + f"/{''.join(signs)}" * bool(signs)
            found.append(
                Field(
                    name,
                    region,
                    input_guards,
                    clock,
                    least_clock,
                    rates,
                    {i: errors[i] for i in errors if i not in branched},
                )
            )
    return found


def _clock(case: Case, mode: Mode, box: Box) -> tuple[Polynomial, Fraction, int]:
    """The size of the common denominator, a positive lower bound on it, and its sign."""
    clock, least, sign = case.ring.constant(1), Fraction(1), 1
    for node, count in mode.denominators:
        q = case.expand(node)
        side = 1 if infimum(q, box) > 0 else -1
        if not (bound := infimum(side * q, box)) > 0:
            raise Undefined(node.through("reciprocal"))
        clock, least, sign = clock * (side * q) ** count, least * bound**count, sign * side**count
    return clock, least, sign


def charge(case: Case, field: Field, v: Polynomial, box: Box) -> Fraction:
    images = unit_images(case, box) if field.charged else {}
    return sum(
        (error * size_on_unit_box(substitute(v.derivative(i), images)) for i, error in field.charged.items()),
        Fraction(0),
    )
