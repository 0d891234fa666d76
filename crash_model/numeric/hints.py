"""What the engines tell each other and the caller. No proof rests on a hint."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from crash_model.exact.graph import TIME, Node
from crash_model.exact.polynomials import Array


@dataclass(frozen=True)
class Route:
    """A trajectory in the case's own units, with the input in force at each time."""

    times: Array
    states: Array
    inputs: Array


@dataclass(frozen=True)
class Aim:
    """What a search for a lower bound is told before each step."""

    least: float  # no input is cheaper
    proven: float  # the best lower bound so far
    upper: float | None  # the cost of a known crash
    goal: float | None  # the level that would close the gap
    route: Route | None
    deadline: float


@dataclass(frozen=True)
class Proof:
    """A lower bound that a checker accepted, and the fields of a result that describe it."""

    bound: Fraction
    certificate: dict[str, Any]
    description: dict[str, Any] = field(default_factory=dict)


def short_level(value: float, room: float) -> Fraction:
    """A short decimal that is at least `value`, and at most `room` above it."""
    unit = Fraction(10) ** int(f"{room:e}".partition("e")[2])
    return -(-Fraction(value) // unit) * unit


def switching_times(guards: list[Node], horizon: Fraction) -> list[Fraction]:
    """Where a guard that is affine in time alone changes sign."""
    roots = {-g.offset / g.terms[0][0] for g in guards if g.variables == {TIME} and g.degree == 1 and len(g.terms) == 1}
    return sorted(root for root in roots if 0 < root < horizon)
