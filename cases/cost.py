"""The cost J(w) of an input."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from cases.boxes import concave_peak
from cases.intervals import Box, infimum
from cases.polynomials import Polynomial, fraction, rational
from cases.rounding import square_root_bounds


@dataclass(frozen=True, eq=False)
class Cost:
    """A norm ("inf", "1" or "2") of affine `terms`, or with kind "polynomial" its single term."""

    kind: str
    terms: tuple[Polynomial, ...]

    def at_most(self, level: Polynomial) -> tuple[Polynomial, ...]:
        """Polynomials that are all >= 0 exactly where J(w) <= level (for a norm, given level >= 0).

        Certificates cite these by position, so their order is part of the format.
        """
        if self.kind == "inf":
            return tuple(level - sign * term for term in self.terms for sign in (1, -1))
        if self.kind == "1":
            patterns = product((1, -1), repeat=len(self.terms))
            return tuple(level - sum(s * term for s, term in zip(signs, self.terms)) for signs in patterns)
        if self.kind == "2":
            return (level**2 - sum(term**2 for term in self.terms),)
        return (level - self.terms[0],)

    def value(self, point: Sequence[Fraction]) -> Fraction:
        """J at a point of the whole ring: exact, but for an irrational 2-norm, which is rounded up."""
        arguments = [rational(coordinate) for coordinate in point]
        values = [term(*arguments) for term in self.terms]
        if self.kind == "2":
            return square_root_bounds(fraction(sum(value**2 for value in values)))[1]
        if self.kind == "polynomial":
            return fraction(values[0])
        return fraction(max(map(abs, values)) if self.kind == "inf" else sum(map(abs, values)))

    def floor(self, box: Box) -> Fraction:
        """A proven lower bound on J over the box that needs no optimiser."""
        if self.kind in ("inf", "1"):
            return Fraction(0)
        polynomial = self.terms[0] if self.kind == "polynomial" else sum(term**2 for term in self.terms)
        bound = infimum(polynomial, box)
        if convex := concave_peak(-polynomial):
            bound = max(bound, -convex[0])
        return bound if self.kind == "polynomial" else square_root_bounds(max(bound, Fraction(0)))[0]
