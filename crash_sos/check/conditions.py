"""The conditions behind each kind of certificate, stated anew from the case."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from cases.intervals import Box
from cases.model import TIME, Case
from cases.polynomials import Polynomial, matrix, substitute
from cases.sets import BasicSet
from cases.vertices import vertices
from crash_sos.check import FORMAT, ProofError
from crash_sos.check.positivity import lower_bound, read_box, read_function, read_rational

Certificate = Mapping[str, Any]
ZERO = Fraction(0)


def proven_bound(case: Case, certificate: Certificate) -> Fraction:
    """The lower bound on the crash cost that the certificate proves, or a `ProofError`.

    A bound of max_cost says more: that no crash costs max_cost either.
    """
    with well_formed(certificate):
        kind = certificate["kind"]
        if kind == "barrier":
            bound = _barrier(Checker(case, certificate))
        elif kind == "peak":
            bound = _peak(Checker(case, certificate))
        elif kind == "floor":
            bound = _floor(Checker(case, certificate))
        else:
            raise ProofError(f"a certificate of kind {kind!r} bounds no crash cost")
    bound = max(bound, case.cost_floor)
    if bound == case.max_cost and not (kind == "barrier" and bound > case.cost_floor):  # only a barrier is strict
        return bound * (1 - Fraction(1, 10**9))
    return min(bound, case.max_cost)


@contextmanager
def well_formed(certificate: Certificate) -> Iterator[None]:
    try:
        if certificate["format"] != FORMAT:
            raise ProofError(f"certificate format {certificate['format']} is not known; upgrade crashbench")
        yield
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise ProofError(f"the certificate is malformed or made for another case ({error!r})") from None


class Checker:
    """Bounds polynomials from below with the certificate's named proofs."""

    def __init__(self, case: Case, certificate: Certificate) -> None:
        if frame := certificate.get("input_frame"):
            centre, axes, count = frame["centre"], frame["axes"], len(case.inputs)
            if {len(centre), len(axes), *map(len, axes)} != {count} or matrix(axes).det() == 0:
                raise ProofError("input_frame: the axes are not an invertible map of the inputs")
            case = case.with_input_frame(centre, axes)
        self.case, self.certificate = case, certificate
        self.bounds: dict[str, Fraction] = {}

    def least(self, name: str, polynomial: Polynomial, ranges: Box, **sets: BasicSet) -> list[Fraction]:
        """A lower bound over `ranges` and `sets`; none if they are provably empty."""
        box = dict(ranges)
        for member in sets.values():
            if not box.keys() >= set(member.variables):
                if member.box is None:
                    return []
                box |= member.box
        try:
            if name not in self.certificate["proofs"]:
                raise ProofError("the certificate has no proof of it")
            self.bounds[name] = lower_bound(polynomial, box, sets, self.certificate["proofs"][name])
        except ProofError as error:
            raise ProofError(f"condition {name}: {error}") from None
        return [self.bounds[name]]

    def barrier_allowance(self) -> Fraction | None:
        """A number a such that no start in the first box with v(0, x) > a crashes at the level.

        None if no start crashes at all. Along a trajectory v can fall by at most `loss`.
        """
        case, ring, states = self.case, self.case.ring, self.case.state_variables
        entries = self.certificate["pieces"]
        functions = [read_function(entry["v"], ring, (TIME, *states)) for entry in entries]
        boxes = [read_box(entry["box"], states) for entry in entries]
        times = [ZERO, *(read_rational(entry["end"]) for entry in entries)]
        if times[-1] < case.horizon or any(start >= end for start, end in zip(times, times[1:])):
            raise ProofError("pieces: they must run from 0 to the horizon in order")
        loss, needs = ZERO, []
        for k, (v, box) in enumerate(zip(functions, boxes)):
            span, end = {TIME: (times[k], times[k + 1])}, {TIME: (times[k + 1], times[k + 1])}
            domain = case.state_set.within(box, ring)
            loss += (times[k + 1] - times[k]) * -min([ZERO, *self._lie(f"lie/{k}", v, span, domain)])
            negated = []  # lower bounds on -v wherever a trajectory would crash or be lost from view
            for j, target in enumerate(case.targets):
                negated += self.least(f"unsafe/{k}/{j}", -v, span, set=target.within(box, ring))
            for index, side, beyond in _outside(box, case.state_box):
                bound = beyond[side == "low"]
                face = case.state_set.within(box | {index: (bound, bound)}, ring)
                negated += self.least(f"exit/{k}/{index}/{side}", -v, span, set=face)
            step = []
            if k + 1 < len(entries):
                for index, side, beyond in _outside(boxes[k + 1], case.state_box | box):
                    negated += self.least(f"gap/{k}/{index}/{side}", -v, end, set=domain.within({index: beyond}, ring))
                step = self.least(f"joint/{k}", functions[k + 1] - v, end, set=domain.within(boxes[k + 1], ring))
            needs += [loss - bound for bound in negated]
            loss -= min([ZERO, *step])
        return max(needs, default=None)

    def _lie(self, name: str, v: Polynomial, span: Box, domain: BasicSet) -> list[Fraction]:
        case, derivative = self.case, self.case.lie_derivative(v)
        level = read_rational(self.certificate["level"])
        inputs = case.admissible(level)
        if self.certificate["inputs"] != "vertices":
            return self.least(name, derivative, span, set=domain, input=inputs)
        corners = vertices(inputs) if case.input_affine else None
        if corners is None:
            raise ProofError(f"condition {name}: vertices serve only affine inputs in a small polytope")
        at_corners = [substitute(derivative, dict(zip(case.input_variables, w))) for w in corners]
        return [b for j, p in enumerate(at_corners) for b in self.least(f"{name}/{j}", p, span, set=domain)]

    def peak_allowance(self, v: Polynomial) -> Fraction:
        """A number a such that each crash from x, of cost z <= max_cost, has z >= v(0, x, z) - a."""
        case = self.case
        z, ranges = case.ring.gen(case.level_variable), {TIME: (ZERO, case.horizon)} | self.level_range()
        lie = self.least(
            "lie", case.lie_derivative(v), ranges | self.input_box(), set=case.state_set, input=case.admissible(None)
        )
        unsafe = [b for j, t in enumerate(case.targets) for b in self.least(f"unsafe/{j}", z - v, ranges, set=t)]
        return -case.horizon * min([ZERO, *lie]) - min([ZERO, *unsafe])

    def level_range(self) -> Box:
        return {self.case.level_variable: (min(ZERO, self.case.cost_floor), self.case.max_cost)}

    def input_box(self) -> Box:
        box = self.case.admissible(self.case.max_cost).box
        if box is None:
            raise ProofError("no input is admissible")
        return box

    def weakest(self) -> str:
        """The condition whose residual costs the most."""
        others = {name: bound for name, bound in self.bounds.items() if not name.startswith("initial")}
        name = min(others, key=others.__getitem__, default="")
        return f"{name} holds only to {float(others[name]):.3g}" if name else "no other condition was needed"


def _outside(box: Box, outer: Box) -> Iterator[tuple[int, str, tuple[Fraction, Fraction]]]:
    """Slabs that cover the part of `outer` beyond `box`."""
    for index, (low, high) in box.items():
        if low > outer[index][0]:
            yield index, "low", (outer[index][0], low)
        if high < outer[index][1]:
            yield index, "high", (high, outer[index][1])


def _barrier(checker: Checker) -> Fraction:
    case, first = checker.case, checker.certificate["pieces"][0]
    allowance = checker.barrier_allowance()
    v = read_function(first["v"], case.ring, (TIME, *case.state_variables))
    for member, start in enumerate(case.starts):
        if start.box and any(_outside(read_box(first["box"], case.state_variables), start.box)):
            raise ProofError(f"condition initial/{member}: the set is not provably inside the first box")
        for margin in checker.least(f"initial/{member}", v, {TIME: (ZERO, ZERO)}, set=start):
            if allowance is not None and margin <= allowance:
                raise ProofError(
                    f"condition initial/{member}: v is only proven to be {float(margin):.3g} at the start, "
                    f"but must exceed {float(allowance):.3g}; condition {checker.weakest()}"
                )
    return read_rational(checker.certificate["level"])


def _peak(checker: Checker) -> Fraction:
    case = checker.case
    v = read_function(checker.certificate["v"], case.ring, (TIME, *case.state_variables, case.level_variable))
    ranges = {TIME: (ZERO, ZERO)} | checker.level_range()
    margins = [b for j, s in enumerate(case.starts) for b in checker.least(f"initial/{j}", v, ranges, set=s)]
    return min(margins) - checker.peak_allowance(v)


def _floor(checker: Checker) -> Fraction:
    """No input costs less than the bound, so no crash does; or the unsafe set misses the state set."""
    case = checker.case
    if all(target.box is None for target in case.targets):
        return 2 * case.max_cost
    if not checker.certificate["proofs"]:
        return case.cost_floor
    ranges = checker.level_range() | checker.input_box()
    return checker.least("floor", case.ring.gen(case.level_variable), ranges, input=case.admissible(None))[0]
