"""Mehrotra's predictor-corrector method with Nesterov-Todd scaling, from an infeasible start.

The iterate is kept factored, X = R D R' and S = inv(R') D inv(R) with D diagonal, so that it stays
positive definite however small its eigenvalues become.
"""

from dataclasses import dataclass

import numpy as np

from crash_model.exact.polynomials import Array
from crash_sos.programs.program import Program, Solution
from crash_sos.solvers.base import CONVERGED, Request
from crash_sos.solvers.structured.cones import Blocks
from crash_sos.solvers.structured.dense import Spread, spreading
from crash_sos.solvers.structured.newton import Direction, Newton, Residuals, inner
from crash_sos.solvers.structured.system import System

_START = {True: (2.0, 30.0), False: (0.03, 10.0)}  # eigenvalues of X and S, by whether X is normalised
_LEAST_MARGIN = 1e-9  # a barrier's margin below this drowns in its residuals
_ROWS_WORTH_THREADS = 250
_ROWS_WORTH_CORRECTORS = 400  # from here on a factorisation costs several directions


@dataclass(frozen=True)
class Iterate:
    scaling: Blocks  # R
    spectrum: Blocks  # the diagonals of D
    free: Array  # y
    dual: Array  # λ
    shift: float  # θ, the multiplier of the normalisation


@dataclass(frozen=True)
class Restart:
    """Iterates along the path of an earlier solve."""

    layout: object
    path: list[Iterate]


class State:
    """An iterate with its residuals. Making one sets the system's scaling."""

    def __init__(self, system: System, point: Iterate) -> None:
        for cone in system.cones:
            cone.rescale(point.scaling)
        self.point = point
        self.diagonals = [_diagonal(d) for d in point.spectrum]
        self.identity = [r.mT @ r for r in point.scaling] if system.program.normalised else None
        primal = system.free_apply(point.free) + system.constant - system.apply(point.spectrum)
        dual = [moments - d for moments, d in zip(system.adjoint(point.dual), self.diagonals)]
        trace = 0.0
        if self.identity is not None:
            dual = [r + point.shift * e for r, e in zip(dual, self.identity)]
            trace = system.order - inner(self.identity, self.diagonals)
        free = -system.layout.objective - system.free_adjoint(point.dual)
        self.residuals = Residuals(primal, dual, free, trace)
        self.objective = float(system.layout.objective @ point.free)
        self.dual_objective = float(system.constant @ point.dual + point.shift * system.order)
        self.gap = inner(point.spectrum, point.spectrum)
        self.charge = system.charge(primal)
        # What the dual's infeasibility can hide of the objective, at this primal point.
        self.doubt = abs(float(point.free @ free)) + abs(inner(dual, self.diagonals))
        self.dual_error = float(np.abs(free).max())

    @property
    def error(self) -> float:
        return max(self.gap, self.doubt, self.dual_error, float(np.abs(self.residuals.primal).max())) / max(
            1.0, abs(self.objective)
        )

    def verdict(self, request: Request) -> str | None:
        if request.sign_only:
            if self.objective > 3 * self.charge and self.gap < 0.5 * self.objective:
                return "positive"
            if self.dual_error < 1e-8 and self.dual_objective + self.doubt < _LEAST_MARGIN:
                return "not-positive"
        elif self.error < request.tolerance:
            return "optimal"
        return "time-limit" if request.seconds_left < 0 else None


def solve(program: Program, request: Request) -> Solution:
    """The conditions share only the free variables, so each is factored on whichever thread is free."""
    worthwhile = max(condition.rows for condition in program.conditions) > _ROWS_WORTH_THREADS
    with spreading(request.threads if worthwhile else 1) as spread:
        return _iterate(System(program, spread), request)


def _iterate(system: System, request: Request) -> Solution:
    path = _path_so_far(system, request.restart)
    state = best = State(system, path[-1])
    iterations = 0
    while not (status := state.verdict(request)) and iterations < request.iterations:
        try:
            point = _step(system, state)
        except np.linalg.LinAlgError:
            break
        iterations += 1
        state = State(system, point)
        if state.charge > 10 * max(best.charge, state.gap):  # rounding has overtaken the step
            break
        path.append(point)
        if state.objective - state.charge > best.objective - best.charge or best.charge > best.gap:
            best = state
    if status in ("positive", "not-positive", "optimal"):
        best = state
    point = best.point
    return Solution(
        status or ("optimal" if best.error < CONVERGED and not request.sign_only else "inaccurate"),
        best.objective,
        best.dual_objective,
        iterations,
        system.layout.values(point.free),
        system.factors([r * np.sqrt(d)[:, None, :] for r, d in zip(point.scaling, point.spectrum)]),
        system.moments(point.dual),
        "structured",
        Restart(system.signature, path) if request.sign_only else None,
    )


def _path_so_far(system: System, restart: object) -> list[Iterate]:
    """The earlier path up to its last iterate whose new infeasibility is still small beside its gap."""
    if not isinstance(restart, Restart) or restart.layout != system.signature:
        gram, slack = _START[system.program.normalised]
        ratio, product = gram / slack, gram * slack
        scaling = [np.tile(np.eye(side) * ratio**0.25, (count, 1, 1)) for count, side, _ in system.shapes]
        spectrum = [np.full(shape[:2], product**0.5) for shape in system.shapes]
        free, dual = np.zeros(system.layout.size), np.zeros(len(system.constant))
        return [Iterate(scaling, spectrum, free, dual, slack * system.program.normalised)]
    usable, unusable = 0, len(restart.path)
    while unusable - usable > 1:
        middle = (usable + unusable) // 2
        state = State(system, point := restart.path[middle])
        disturbance = abs(point.dual @ state.residuals.primal) + abs(point.free @ state.residuals.free)
        usable, unusable = (middle, unusable) if disturbance < 0.5 * state.gap else (usable, middle)
    return restart.path[: usable + 1]


def _diagonal(values: Array) -> Array:
    return values[:, :, None] * np.eye(values.shape[1])


def _eigenvalue_range(blocks: Blocks, spectrum: Blocks, spread: Spread) -> tuple[float, float]:
    """Over all blocks, relative to the iterate."""
    values = list(
        spread(
            lambda b, d: np.linalg.eigvalsh(b / np.sqrt(d[:, :, None] * d[:, None, :])), blocks[::-1], spectrum[::-1]
        )
    )
    return min(float(v[:, 0].min()) for v in values), max(float(v[:, -1].max()) for v in values)


def _to_boundary(least_eigenvalue: float) -> float:
    return 1 / max(-least_eigenvalue, 1e-9)


def _step(system: System, state: State) -> Iterate:
    newton, spectrum = Newton(system, state.identity), state.point.spectrum
    affine = newton.direction([-d for d in state.diagonals], state.residuals)
    least, most = _eigenvalue_range(affine.gram, spectrum, system.spread)  # dS = -D - dX, so these serve both
    primal, dual = min(1, _to_boundary(least)), min(1, _to_boundary(-1 - most))
    reached = inner(
        [d + primal * x for d, x in zip(state.diagonals, affine.gram)],
        [d + dual * s for d, s in zip(state.diagonals, affine.slack)],
    )
    centring = min(1.0, max(reached / state.gap, 0.0) ** max(2, 3 * min(primal, dual) ** 2))

    def corrected(previous: Direction) -> tuple[Direction, float, float]:
        target = []
        for d, x, s in zip(spectrum, previous.gram, previous.slack):
            product = x @ s
            wanted = 2 * _diagonal(centring * state.gap / system.order - d * d) - product - product.mT
            target.append(wanted / (d[:, :, None] + d[:, None, :]))
        step = newton.direction(target, state.residuals)
        primal, dual = (
            _to_boundary(_eigenvalue_range(part, spectrum, system.spread)[0]) for part in (step.gram, step.slack)
        )
        return step, primal, dual

    step, primal, dual = corrected(affine)
    if min(primal, dual) < 1 and max(cone.rows for cone in system.cones) > _ROWS_WORTH_CORRECTORS:
        step, primal, dual = max((step, primal, dual), corrected(step), key=lambda candidate: min(candidate[1:]))
    step = newton.refined(step, state.residuals, max(1e-13, 1e-7 * state.gap))
    fraction = 0.9 + 0.09 * min(1, primal, dual)
    return _advance(state.point, step, min(1, fraction * primal), min(1, fraction * dual), system.spread)


def _advance(point: Iterate, step: Direction, primal: float, dual: float, spread: Spread) -> Iterate:
    def rescaled(r: Array, d: Array, x: Array, s: Array) -> tuple[Array, Array]:
        root = np.linalg.cholesky(_diagonal(d) + primal * (x + x.mT) / 2)
        squares, vectors = np.linalg.eigh(root.mT @ (_diagonal(d) + dual * (s + s.mT) / 2) @ root)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("the step left the cone")
        return r @ (root @ vectors / squares[:, None, :] ** 0.25), np.sqrt(squares)

    scaling, spectrum = map(list, zip(*spread(rescaled, point.scaling, point.spectrum, step.gram, step.slack)))
    free, multipliers = point.free + primal * step.free, point.dual + dual * step.dual
    return Iterate(scaling, spectrum, free, multipliers, point.shift + dual * step.shift)


def memory(program: Program) -> float:
    total, scratch = 0.0, 0.0
    for condition in program.conditions:
        rows, points = condition.rows, condition.components[0].space.size
        unknowns = {term.unknown for component in condition.components for term in component.terms}
        columns = sum(unknown.space.size for unknown in unknowns)
        sides = condition.sides
        total += rows * rows + 5 * rows * columns + 3 * points * sum(sides) + 70 * sum(n * n for n in sides)
        members = len(condition.multipliers[-1].labels)
        scratch = max(scratch, rows * rows + (10 + members) * points * points + points * max(sides) ** 2 / 2)
    return 8 * (total + scratch)
