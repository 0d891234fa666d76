"""Convex sets around the inputs or the starts, as doubles rounded outward.

Lemma. A set lies in its box, in each of its affine faces, and in each ellipsoid among its inequalities.
On the ellipsoid with centre c and matrix S, q . w <= q . c + sqrt(q' S q).
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from crash_model.exact.boxes import ellipsoid, is_bounded
from crash_model.exact.case import Case
from crash_model.exact.intervals import Box
from crash_model.exact.polynomials import Array, Polynomial, affine_row, degree, rational, variables_of
from crash_model.exact.regions import Constraints, is_bound
from crash_model.exact.rounding import double_above, double_below, square_root_bounds
from crash_tube.check import RefutationError

_HUGE = Fraction(10**300)  # a face this far out excludes nothing, or everything, either way


class Hull(NamedTuple):
    """The numbers of the faces and of the ellipsoid are nearest doubles; their users allow for that."""

    low: Array
    high: Array
    normals: Array  # normals . w <= offsets
    offsets: Array
    rounded: Array  # which variables the ellipsoid involves
    centre: Array
    spread: Array  # S


def outward(box: Box) -> tuple[Array, Array]:
    return np.array([double_below(low) for low, _ in box.values()]), np.array(
        [double_above(high) for _, high in box.values()]
    )


def _hull(box: Box, inequalities: Sequence[Polynomial]) -> Hull:
    if not is_bounded(box):
        raise RefutationError("the inputs or the starts are not provably bounded")
    variables, count = list(box), len(box)
    joint = [g for g in inequalities if len(variables_of(g)) > 1]
    rows = [affine_row(g, variables) for g in joint if degree(g) == 1]
    rows = [[entry / size for entry in row] for row in rows for size in [max(map(abs, row[1:]))]]
    faces = np.array([[float(min(max(entry, -_HUGE), _HUGE)) for entry in row] for row in rows]).reshape(-1, count + 1)
    rounded, centre, spread = np.zeros(count, bool), np.zeros(count), np.zeros((0, 0))
    if found := next(filter(None, map(ellipsoid, joint)), None):
        places, spread = [variables.index(index) for index in found[0]], np.zeros((count, count))
        rounded[places], centre[places], spread[np.ix_(places, places)] = True, found[1], found[2]
    return Hull(*outward(box), -faces[:, 1:], faces[:, 0].copy(), rounded, centre, spread)


def start_hull(case: Case, start: Constraints) -> Hull:
    shaped = [g for g in start.one_sided if not is_bound(g) and g.degree in (1, 2)]
    return _hull(start.box or {}, case.expand.each(shaped))


def input_hull(case: Case, level: Fraction) -> Hull | None:
    """None if no input is that cheap."""
    inputs = case.admissible(level)
    if inputs.box is None:
        return None
    equalities = [sign * h for h in inputs.equalities for sign in (1, -1)]
    return _hull(inputs.box, [*inputs.inequalities, *equalities, *_tangents(case, level)])


def _tangents(case: Case, level: Fraction) -> list[Polynomial]:
    """d . terms <= |d| z in some directions d, for a cost that is the largest of many Euclidean lengths."""
    cost, faces = case.cost, []
    for group in range(cost.groups if cost.kind == "groups" else 0):
        for (first, second), (a, b) in product(
            combinations(cost.terms[group :: cost.groups], 2), ((1, 1), (2, 5), (5, 2))
        ):
            reach = rational(level * square_root_bounds(Fraction(a * a + b * b))[1])
            faces += [reach - a * p * first - b * q * second for p, q in product((1, -1), repeat=2)]
    return faces


def largest_sizes(hull: Hull) -> Array:
    return np.nextafter(np.maximum(np.abs(hull.low), np.abs(hull.high)), math.inf)
