"""The crash problem, in exact arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from cases.cost import Cost
from cases.intervals import Box
from cases.observations import Observations
from cases.polynomials import Polynomial, Ring, degree, rational, substitute
from cases.rounding import decimal_value
from cases.sets import BasicSet

TIME = 0


@dataclass(frozen=True)
class Data:
    """What a data-driven case was made from. Its inputs are the coefficients of the unknown terms."""

    observations: Observations
    unknown: tuple[str, ...]  # the states whose derivatives were observed
    noise: Fraction | None


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A crash problem. Make one with `load_case` or `make_case`.

    Its polynomials share one ring, whose variables are time, the states, the inputs and the level z.
    """

    name: str
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    horizon: Fraction
    max_cost: Fraction
    dynamics: tuple[Polynomial, ...]
    cost: Cost
    state_set: BasicSet
    initial_sets: tuple[BasicSet, ...]  # members of a union, as written
    unsafe_sets: tuple[BasicSet, ...]
    input_set: BasicSet
    data: Data | None
    document: dict[str, Any]  # the case file's content
    _admissible: dict[Fraction | None, BasicSet] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        return f"<Case {self.name}: {len(self.states)} states, {len(self.inputs)} inputs>"

    @property
    def ring(self) -> Ring:
        return self.dynamics[0].context()

    @property
    def state_variables(self) -> tuple[int, ...]:
        return self.state_set.variables

    @property
    def input_variables(self) -> tuple[int, ...]:
        return self.input_set.variables

    @property
    def level_variable(self) -> int:
        return 1 + len(self.states) + len(self.inputs)

    @property
    def state_box(self) -> Box:
        return self.state_set.box or {}

    @cached_property
    def starts(self) -> tuple[BasicSet, ...]:
        """The part of each initial set inside the state set."""
        return tuple(member & self.state_set for member in self.initial_sets)

    @cached_property
    def targets(self) -> tuple[BasicSet, ...]:
        """The part of each unsafe set inside the state set."""
        return tuple(member & self.state_set for member in self.unsafe_sets)

    @cached_property
    def input_affine(self) -> bool:
        return all(degree(rate, self.input_variables) <= 1 for rate in self.dynamics)

    @cached_property
    def polytopic(self) -> bool:
        """Whether the inputs of cost at most z form a polytope given by its faces."""
        inputs = self.admissible(None)
        return not inputs.equalities and all(degree(face) <= 1 for face in inputs.inequalities)

    @cached_property
    def cost_floor(self) -> Fraction:
        """No input costs less than this, so no crash does."""
        box = self.admissible(self.max_cost).box
        return self.max_cost if box is None else min(self.cost.floor(box), self.max_cost)

    def admissible(self, level: Fraction | None) -> BasicSet:
        """The inputs of cost at most `level`; for None, at most the variable z (ask that one for no box)."""
        if level not in self._admissible:
            z = self.ring.gen(self.level_variable) if level is None else self.ring.constant(rational(level))
            self._admissible[level] = BasicSet(self.input_variables, self.cost.at_most(z)) & self.input_set
        return self._admissible[level]

    def input_point(self, inputs: Sequence[Fraction]) -> list[Fraction]:
        """The point of the ring with these inputs and all else zero."""
        return [Fraction(0)] * (1 + len(self.states)) + [*inputs, Fraction(0)]

    def state_point(self, states: Sequence[float | Fraction]) -> list[Fraction]:
        """The point of the ring with these states and all else zero; a float means the decimal it prints as."""
        exact = [x if isinstance(x, Fraction) else decimal_value(x) for x in states]
        return [Fraction(0), *exact, *[Fraction(0)] * (len(self.inputs) + 1)]

    def lie_derivative(self, function: Polynomial) -> Polynomial:
        rates = zip(self.state_variables, self.dynamics)
        return function.derivative(TIME) + sum(rate * function.derivative(index) for index, rate in rates)

    def with_input_frame(self, centre: Sequence[float], axes: Sequence[Sequence[float]]) -> "Case":
        """The same problem in inputs u with w = centre + axes u. The axes must be invertible."""
        generators = [self.ring.gen(index) for index in self.input_variables]
        images = {
            index: rational(offset) + sum(rational(entry) * u for entry, u in zip(row, generators))
            for index, offset, row in zip(self.input_variables, centre, axes)
        }

        def moved(polynomials: Sequence[Polynomial]) -> tuple[Polynomial, ...]:
            return tuple(substitute(polynomial, images) for polynomial in polynomials)

        inputs = self.input_set
        return replace(
            self,
            dynamics=moved(self.dynamics),
            cost=Cost(self.cost.kind, moved(self.cost.terms)),
            input_set=BasicSet(inputs.variables, moved(inputs.inequalities), moved(inputs.equalities)),
        )
