"""Exact facts about a case that both the search and the proof use."""

from collections.abc import Sequence
from fractions import Fraction

from cases.boxes import rounded_outward
from cases.intervals import infimum
from cases.model import TIME, Case
from cases.polynomials import Polynomial, ideal_basis, rational, remainder, substitute
from cases.sets import BasicSet


class Coordinates:
    """Time on [0, 1] and the state box on [-1, 1]. Centring keeps large offsets from cancelling."""

    def __init__(self, case: Case) -> None:
        ranges = [rounded_outward(*ends) for ends in case.state_box.values()]
        self.placements = [((low + high) / 2, (high - low) / 2 or Fraction(1)) for low, high in ranges]
        self._images = {TIME: rational(case.horizon) * case.ring.gen(TIME)} | {
            index: rational(centre) + rational(radius) * case.ring.gen(index)
            for index, (centre, radius) in zip(case.state_variables, self.placements)
        }

    def of(self, polynomial: Polynomial) -> Polynomial:
        return substitute(polynomial, self._images)

    def rates(self, case: Case) -> list[Polynomial]:
        return [self.of(f) * rational(case.horizon / radius) for f, (_, radius) in zip(case.dynamics, self.placements)]


def preserved(case: Case, equalities: Sequence[Polynomial]) -> bool:
    """Whether each L h is a combination of the h: then they obey a linear equation, and stay zero."""
    ideal = ideal_basis(equalities)
    return all(remainder(case.lie_derivative(h), ideal).is_zero() for h in equalities)


def followed_inequalities(case: Case) -> list[Polynomial]:
    """The state set's inequalities that a trajectory which starts inside it could break."""
    state = case.state_set
    ideal = ideal_basis(state.all_equalities)
    box = BasicSet(state.variables, (), state.all_equalities).box or {}
    return [
        g
        for g in state.inequalities
        if not (remainder(g, ideal).is_zero() or infimum(g, box) >= 0 or preserved(case, [g]))
    ]
