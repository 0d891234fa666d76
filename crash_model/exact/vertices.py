"""Exact vertices of a small polytope.

Lemma. A bounded polytope is the convex hull of its points at which as many independent faces meet as it has variables.
"""

import math
from fractions import Fraction
from itertools import combinations

from crash_model.exact.boxes import is_bounded
from crash_model.exact.polynomials import affine_row, degree, fraction, matrix
from crash_model.exact.sets import BasicSet

_MOST_BASES = 3000


def vertices(polytope: BasicSet) -> list[tuple[Fraction, ...]] | None:
    """All vertices in lexicographic order; None if the set is not a bounded polytope with few faces."""
    faces = [*polytope.inequalities, *polytope.equalities, *(-h for h in polytope.equalities)]
    count = len(polytope.variables)
    if math.comb(len(faces), count) > _MOST_BASES or any(degree(face) > 1 for face in faces):
        return None
    if polytope.box is not None and not is_bounded(polytope.box):
        return None
    rows = [affine_row(face, polytope.variables) for face in faces]
    found = set()
    for chosen in combinations(rows, count):
        normals = matrix([row[1:] for row in chosen])
        if normals.det() != 0:
            point = tuple(map(fraction, normals.solve(matrix([[-row[0]] for row in chosen])).entries()))
            if all(row[0] + sum(a * x for a, x in zip(row[1:], point)) >= 0 for row in rows):
                found.add(point)
    return sorted(found)
