"""An exact start in an initial set, next to the witness's rounded one."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import arb, arb_mat

from cases.model import Case
from cases.polynomials import Polynomial, constant_term, rational, substitute, unit_size
from cases.rounding import decimal_value
from cases.sets import BasicSet
from crash_ocp.taylor import Evaluator
from crash_ocp.witness import Undecided, WitnessError

_NEAR = Fraction(1, 10**8)  # of a state's range: how far the exact start may be from the stated one


@dataclass(frozen=True)
class Start:
    balls: list[arb]
    exact: dict[int, Fraction]  # the coordinates that are known as rationals


def prove_start(case: Case, x0: Sequence[float], digits: int) -> Start:
    failures: list[WitnessError] = []
    for member in case.starts:
        try:
            return _in_member(case, member, dict(zip(case.state_variables, map(decimal_value, x0))), digits)
        except WitnessError as failure:
            failures.append(failure)
    raise next((failure for failure in failures if isinstance(failure, Undecided)), failures[0])


def _in_member(case: Case, member: BasicSet, stated: dict[int, Fraction], digits: int) -> Start:
    outside = WitnessError("start: x0 is not in the initial set, or not in the state set")
    near = {i: _NEAR * (high - low) + abs(stated[i]) / 10**15 for i, (low, high) in case.state_box.items()}
    exact = stated | member.pinned
    if any(abs(exact[i] - stated[i]) > near[i] for i in stated):
        raise outside
    balls = {i: arb(rational(value)) for i, value in exact.items()}
    equalities = {
        repr(unit_size(h)): h for h in (substitute(h, member.pinned) for h in member.all_equalities) if h != 0
    }
    if any(substitute(h, exact) != 0 for h in equalities.values()):
        free = [i for i in stated if i not in member.pinned]
        solved = _zero_nearby(list(equalities.values()), balls, free, digits)
        if any(abs(ball - rational(stated[i])) > rational(near[i]) for i, ball in solved.items()):
            raise outside
        balls |= solved
        exact = {i: value for i, value in exact.items() if i not in solved}
    paired = {repr(unit_size(sign * h)) for h in member.all_equalities for sign in (1, -1)}
    for g in member.inequalities:
        known = substitute(g, exact)
        value = arb(rational(constant_term(known))) if known.is_constant() else _at([known], balls)[0]
        if value < 0:
            raise outside
        if not value >= 0 and repr(unit_size(g)) not in paired:
            raise Undecided("start: x0 is too close to the edge of its set")
    return Start(list(balls.values()), exact)


def _at(polynomials: Sequence[Polynomial], point: dict[int, arb]) -> list[arb]:
    return Evaluator(polynomials)([arb(0), *point.values()])


def _zero_nearby(equalities: list[Polynomial], point: dict[int, arb], free: list[int], digits: int) -> dict[int, arb]:
    """Balls for as many coordinates as equalities that hold a common zero, by Krawczyk's test."""
    if any(h.is_constant() for h in equalities):
        raise WitnessError("start: x0 does not satisfy the equalities of its set")
    undecided = Undecided("start: no exact solution of its set's equalities could be shown near x0")
    slopes = np.array([[float(d) for d in _at([h.derivative(i) for i in free], point)] for h in equalities])
    chosen = []
    for row in range(len(equalities)):
        if not slopes[row].any():
            raise undecided
        column = int(np.argmax(np.abs(slopes[row])))
        chosen.append(free[column])
        slopes = slopes - np.outer(slopes[:, column], slopes[row] / slopes[row, column])
        slopes[:, column] = 0

    def jacobian(at: dict[int, arb]) -> arb_mat:
        return arb_mat([_at([h.derivative(i) for i in chosen], at) for h in equalities])

    try:
        for _ in range(10):
            inverse = jacobian(point).inv().mid()
            step = inverse * arb_mat([[value] for value in _at(equalities, point)])
            point = point | {i: (point[i] - change).mid() for i, change in zip(chosen, step.entries())}
    except ZeroDivisionError:
        raise undecided from None
    offsets = [arb(0, (abs(point[i]) + 1).upper() / arb(10) ** (digits + 5)) for i in chosen]
    box = point | {i: point[i] + offset for i, offset in zip(chosen, offsets)}
    identity = arb_mat(np.eye(len(chosen)).tolist())
    image = (identity - inverse * jacobian(box)) * arb_mat([[offset] for offset in offsets])
    image -= inverse * arb_mat([[value] for value in _at(equalities, point)])
    if not all(offset.contains_interior(moved) for offset, moved in zip(offsets, image.entries())):
        raise undecided
    return {i: box[i] for i in chosen}
