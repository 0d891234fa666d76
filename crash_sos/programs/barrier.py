"""The barrier program: one certificate at one level z proves that no crash costs z or less.

Find v(t, x) with v >= s at the start, v <= 0 where unsafe, and L v >= 0 for all inputs of cost <= z.
Time may be split into pieces, each with its own v and its own box; leaving a box counts as unsafe.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from cases.input_geometry import InputFrame, fitted_frame
from cases.intervals import Box
from cases.model import TIME, Case
from cases.polynomials import Array, degree, substitute
from cases.sets import BasicSet
from cases.vertices import vertices
from crash_sos import certificates
from crash_sos.programs.faces import faces_near, needed_faces
from crash_sos.programs.program import Condition, Program, Solution, Unknown
from crash_sos.programs.putinar import (
    Caps,
    Faces,
    Summand,
    even_degree,
    lie_degree,
    lie_summands,
    number,
    polynomial_on,
    putinar,
)
from crash_sos.programs.regions import Region

_MOST_VERTICES = 8
_FACES_FOR_EACH_INPUT = 10  # fewer cost much tightness and save little time


@dataclass(frozen=True)
class Piece:
    start: Fraction
    end: Fraction
    box: Box = field(default_factory=dict)  # empty for the whole state set


def even_pieces(case: Case, count: int) -> list[Piece]:
    return [Piece(case.horizon * k / count, case.horizon * (k + 1) / count) for k in range(count)]


@dataclass(frozen=True)
class _Polytope:
    """Coordinates and faces for a polytope with many vertices, kept while the level barely moves."""

    level: Fraction
    frame: InputFrame
    case: Case
    faces: list[int]


class Barrier:
    """Builds the program at any level; what does not depend on the level is built once."""

    def __init__(
        self, case: Case, order: int, pieces: Sequence[Piece], least_cost: float = 0.0, time_degree: int | None = None
    ) -> None:
        """With an even `time_degree`, the order caps the degree in x alone: far cheaper with many states."""
        self.time_degree = time_degree
        self.crash_inputs: Array | None = None  # a hint at which faces matter
        self.case, self.order, self.pieces, self.least_cost = case, order, pieces, least_cost
        self.margin = number()
        self.domains = [self.region(case.state_set, piece.box, piece.start, piece.end) for piece in pieces]
        if any(domain is None for domain in self.domains):
            raise ValueError("a piece's box misses the state set")
        self.functions = [
            polynomial_on(domain, self.caps(2 * order), k) for k, domain in enumerate(self.domains) if domain
        ]
        self.boundary = list(self._boundary_conditions())
        self._polytope: _Polytope | None = None

    def caps(self, highest: int, extra_time: int = 0) -> Caps:
        states = self.case.state_variables
        if self.time_degree is None:
            return [((TIME, *states), highest)]
        return [(states, highest), ((TIME,), self.time_degree + extra_time)]

    def region(self, states: BasicSet, box: Box, start: Fraction, end: Fraction) -> Region | None:
        states = states.within(box, self.case.ring)
        return (
            None if states.box is None else Region(self.case.ring, {TIME: (start, end)} | states.box, {"set": states})
        )

    def initial_conditions(self) -> Iterator[Condition]:
        summands = [Summand(self.functions[0]), Summand(self.margin, -1)]
        for member, start in enumerate(self.case.starts):
            if region := self.region(start, {}, Fraction(0), Fraction(0)):
                yield putinar(f"initial/{member}", region, summands, self.caps(even_degree(self.order, region)))

    def _boundary_conditions(self) -> Iterator[Condition]:
        case = self.case
        for k, (piece, v) in enumerate(zip(self.pieces, self.functions)):
            span = (piece.start, piece.end)
            closed = {f"unsafe/{k}/{j}": self.region(t, piece.box, *span) for j, t in enumerate(case.targets)}
            for index, side, bound in _inner_sides(piece.box, case.state_box):
                face = piece.box | {index: (bound, bound)}
                closed[f"exit/{k}/{index}/{side}"] = self.region(case.state_set, face, *span)
            if k + 1 < len(self.pieces):
                here, following = case.state_box | piece.box, self.pieces[k + 1].box
                for index, side, bound in _inner_sides(following, here):
                    slab = here | {index: (here[index][0], bound) if side == "low" else (bound, here[index][1])}
                    states = case.state_set.within(piece.box, case.ring)
                    closed[f"gap/{k}/{index}/{side}"] = self.region(states, slab, piece.end, piece.end)
                shared = case.state_set.within(piece.box, case.ring)
                if region := self.region(shared, following, piece.end, piece.end):
                    summands = [Summand(self.functions[k + 1]), Summand(v, -1)]
                    yield putinar(f"joint/{k}", region, summands, self.caps(even_degree(self.order, region)))
            for name, region in closed.items():
                if region:
                    yield putinar(name, region, [Summand(v, -1)], self.caps(even_degree(self.order, region)))

    def lie_conditions(self, level: Fraction) -> tuple[list[Condition], dict[str, Any]]:
        """The conditions L v >= 0, and the entries that tell the checker how they treat the inputs."""
        case = self.case
        corners = vertices(case.admissible(level)) if case.input_affine else None
        pairs = [(k, domain, v) for k, (domain, v) in enumerate(zip(self.domains, self.functions)) if domain]
        in_time = max(degree(rate, (TIME,)) for rate in case.dynamics)
        caps = self.caps(lie_degree(self.order, case.dynamics, self.caps(0)[0][0]), in_time + in_time % 2)
        if corners and len(corners) <= _MOST_VERTICES:
            fields = [[substitute(f, dict(zip(case.input_variables, w))) for f in case.dynamics] for w in corners]
            return [
                putinar(f"lie/{k}/{j}", domain, lie_summands(v, case, dynamics), caps)
                for k, domain, v in pairs
                for j, dynamics in enumerate(fields)
            ], {"inputs": "vertices"}
        if not (case.input_affine and case.polytopic):
            conditions = [self._joint_lie(f"lie/{k}", domain, v, level, caps) for k, domain, v in pairs]
            return conditions, {"inputs": "variables"}
        polytope = self._polytope_at(level)
        inequalities = polytope.case.admissible(level).inequalities
        faces = Faces(
            dict.fromkeys(case.input_variables, (Fraction(-1), Fraction(1))),
            [((f"input:{j}",), inequalities[j]) for j in polytope.faces],
            caps,
        )
        return [
            putinar(f"lie/{k}", domain, lie_summands(v, case, polytope.case.dynamics), caps, faces=faces)
            for k, domain, v in pairs
        ], {"inputs": "variables", "input_frame": certificates.frame_entry(polytope.frame)}

    def _polytope_at(self, level: Fraction) -> _Polytope:
        known = self._polytope
        if known is None or abs(level - known.level) > 0.1 * (known.level - self.least_cost):
            frame = fitted_frame(self.case, level)
            framed = frame.apply(self.case)
            if self.crash_inputs is None:
                faces = needed_faces(framed, [float(level)])
            else:
                inputs = np.linalg.solve(frame.axes, (self.crash_inputs - frame.centre).T).T
                faces = faces_near(framed, float(level), inputs, _FACES_FOR_EACH_INPUT * len(self.case.inputs))
            self._polytope = known = _Polytope(level, frame, framed, faces)
        return known

    def _joint_lie(self, name: str, domain: Region, v: Unknown, level: Fraction, caps: Caps) -> Condition:
        """Inputs as variables, but only up to the low degree in which they enter."""
        case, inputs = self.case, self.case.admissible(level)
        box = inputs.box or case.admissible(case.max_cost).box or {}
        region = Region(case.ring, domain.box | box, {**domain.sets, "input": inputs})
        variables = case.input_variables
        top = max(degree(p, variables) for p in (*case.dynamics, *inputs.inequalities, *inputs.equalities))
        of_inputs = [weight for weight in region.weights if degree(weight[1], variables)]
        of_states = [weight for weight in region.weights if not degree(weight[1], variables)]
        products = [(a + b, g * h) for a, g in of_states for b, h in of_inputs]
        caps = [*caps, (variables, max(2, top + top % 2))]
        return putinar(name, region, lie_summands(v, case, case.dynamics), caps, weights=region.weights + products)

    def at(self, level: Fraction) -> "BarrierAtLevel":
        lie, entries = self.lie_conditions(level)
        conditions = [*self.initial_conditions(), *self.boundary, *lie]
        program = Program([self.margin, *self.functions], conditions, {self.margin: np.ones(1)}, normalised=True)
        return BarrierAtLevel(self, level, program, entries)


@dataclass(frozen=True)
class BarrierAtLevel:
    barrier: Barrier
    level: Fraction
    program: Program
    entries: dict[str, Any]

    def certificate(self, solution: Solution) -> dict[str, Any]:
        pieces = [
            {
                "end": str(piece.end),
                "box": certificates.box_entry(piece.box),
                "v": certificates.function_entry(v, solution.values[v]),
            }
            for piece, v in zip(self.barrier.pieces, self.barrier.functions)
        ]
        entries = {"level": str(self.level), "pieces": pieces} | self.entries
        return certificates.assemble("barrier", entries, self.program, solution)


def _inner_sides(box: Box, outer: Box) -> Iterator[tuple[int, str, Fraction]]:
    for index, (low, high) in box.items():
        if low > outer[index][0]:
            yield index, "low", low
        if high < outer[index][1]:
            yield index, "high", high
