"""The case in coordinates of unit size: time on [0, 1], states on [-1, 1], inputs and cost near 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cases.coordinates import Coordinates, followed_inequalities, preserved
from cases.input_geometry import fitted_frame
from cases.intervals import Box, infimum
from cases.model import TIME, Case
from cases.polynomials import (
    Array,
    FloatPolynomial,
    Polynomial,
    degree,
    evaluate,
    ideal_basis,
    largest_coefficient,
    project,
    rational,
    remainder,
    substitute,
    unit_size,
)
from cases.sets import BasicSet
from cases.simulation import Field


@dataclass(frozen=True)
class ScaledSet:
    inequalities: list[FloatPolynomial]
    equalities: list[FloatPolynomial]
    low: Array
    high: Array

    def violation(self, points: Array) -> Array:
        worst = (-evaluate(self.inequalities, points)).max(axis=-1, initial=-np.inf)
        return np.maximum(worst, np.abs(evaluate(self.equalities, points)).max(axis=-1, initial=-np.inf))

    def sample(self, count: int, random: np.random.Generator) -> Array:
        """Points of the set if sampling finds any, else those nearest to it."""
        points = random.uniform(self.low, self.high, (8 * count, len(self.low)))
        points = project(points[: count if self.equalities else None], self.equalities)
        violation = np.maximum(self.violation(points), 1e-9)
        best = points[violation <= violation.min()]
        return best[np.arange(count) % len(best)]


class ScaledCase:
    """`level` is a guess at the crash cost; it sets the unit of the inputs and of z."""

    def __init__(self, case: Case, level: Fraction) -> None:
        self.case, self.level, self.frame = case, float(level), fitted_frame(case, level)
        self.coordinates = coordinates = Coordinates(case)
        self.centre, self.radius = np.array(coordinates.placements, dtype=float).T
        framed, ring = self.frame.apply(case), case.ring
        variables = (TIME, *case.state_variables, *case.input_variables)
        self.dynamics = [FloatPolynomial.of(rate, variables) for rate in coordinates.rates(framed)]
        self.field = Field(self.dynamics)

        state = case.state_set
        kept = [] if preserved(case, state.all_equalities) else state.all_equalities
        self.path = self._set(followed_inequalities(case), kept, case.state_box)
        self.starts = [self._member(start, start.inequalities, start.all_equalities) for start in case.starts]
        self.targets = [
            self._member(target, member.inequalities, [h for h in target.all_equalities if self._is_new(h)])
            for member, target in zip(case.unsafe_sets, case.targets)
            if target.box is not None
        ]

        z, both = case.level_variable, (*case.input_variables, case.level_variable)
        inputs = framed.input_set
        unit = {z: rational(level) * ring.gen(z)}
        costs = [unit_size(substitute(g, unit)) for g in framed.cost.at_most(ring.gen(z))]
        self.cost_constraints = [FloatPolynomial.of(g, both) for g in costs]
        self.cost_terms = [
            FloatPolynomial.of(term / rational(level), case.input_variables) for term in framed.cost.terms
        ]
        low, high = np.array(list((framed.admissible(case.max_cost).box or {}).values()), dtype=float).T
        self.inputs = ScaledSet(
            [FloatPolynomial.of(unit_size(g), case.input_variables) for g in _strict(inputs.inequalities, inputs)],
            [FloatPolynomial.of(unit_size(h), case.input_variables) for h in inputs.all_equalities],
            low,
            high,
        )

    def _is_new(self, equality: Polynomial) -> bool:
        return not remainder(equality, ideal_basis(self.case.state_set.all_equalities)).is_zero()

    def _member(
        self, member: BasicSet, inequalities: Sequence[Polynomial], equalities: Sequence[Polynomial]
    ) -> ScaledSet:
        return self._set(_strict(inequalities, member), equalities, member.box or {})

    def _set(self, inequalities: Sequence[Polynomial], equalities: Sequence[Polynomial], box: Box) -> ScaledSet:
        """Each constraint is sized by its variation over the set's own box, so margins suit small sets."""
        ring, states = self.case.ring, self.case.state_variables
        own = {
            index: rational((low + high) / 2) + rational((high - low) / 2 or radius) * ring.gen(index)
            for (index, (low, high)), (_, radius) in zip(box.items(), self.coordinates.placements)
        }

        def sized(polynomials: Sequence[Polynomial]) -> list[FloatPolynomial]:
            unique = {repr(unit_size(p)): p for p in polynomials if degree(p)}.values()
            scaled = [self.coordinates.of(p) / largest_coefficient(substitute(p, own)) for p in unique]
            return [FloatPolynomial.of(p, states) for p in scaled]

        ends = [
            [float((end - centre) / radius) for end in box[index]]
            for index, (centre, radius) in zip(states, self.coordinates.placements)
        ]
        low, high = np.array(ends).T
        return ScaledSet(sized(inequalities), sized(equalities), low, high)

    def cost(self, inputs: Array) -> Array:
        values, kind = evaluate(self.cost_terms, inputs), self.case.cost.kind
        return values[..., 0] if kind == "polynomial" else np.linalg.norm(values, float(kind), axis=-1)

    def scaled_states(self, states: Array) -> Array:
        return (states - self.centre) / self.radius

    def plain_states(self, states: Array) -> Array:
        return self.centre + self.radius * states

    def scaled_inputs(self, inputs: Array) -> Array:
        return np.linalg.solve(self.frame.axes, (inputs - self.frame.centre).T).T

    def plain_inputs(self, inputs: Array) -> Array:
        return self.frame.centre + inputs @ self.frame.axes.T


def _strict(inequalities: Sequence[Polynomial], member: BasicSet) -> list[Polynomial]:
    """Those that a point of the set can be asked to satisfy with a margin, and that need asking."""
    ideal, box = ideal_basis(member.all_equalities), member.box or {}
    return [
        g
        for g in inequalities
        if degree(remainder(substitute(g, member.pinned), ideal))
        and degree(remainder(g, ideal))
        and infimum(g, box) <= 0
    ]
