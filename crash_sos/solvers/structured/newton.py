"""The Newton system of one iteration, in coordinates where X and S are the same diagonal matrix.

    dX + dS = Z            dS = A*(dλ) + dθ E + R_dual       E is the identity, scaled
    A(dX) - B dy = r       B' dλ = r_free                    <E, dX> = r_trace

Eliminating dX and dS leaves, with H = A A* = L L' block diagonal over the conditions,

    [ H   B ] [dλ]
    [ B'  0 ] [dy]     bordered by one row and column for dθ if the program is normalised.

The free variables' own Schur complement G'G, with G = inv(L) B, is block tridiagonal along the stages.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from crash_model.exact.polynomials import Array
from crash_sos.solvers.structured.cones import Blocks, Cone
from crash_sos.solvers.structured.dense import Spread, upper_factor
from crash_sos.solvers.structured.schur import SchurFactor
from crash_sos.solvers.structured.system import System

_REGULARISATION = 1e-14  # lets directions of y that no condition sees stay put
_MOST_REFINEMENTS = 8


def inner(left: Blocks, right: Blocks) -> float:
    return sum(float(np.vdot(a, b)) for a, b in zip(left, right))


@dataclass
class Residuals:
    primal: Array
    dual: Blocks
    free: Array
    trace: float


@dataclass
class Direction:
    gram: Blocks
    slack: Blocks
    free: Array
    dual: Array
    shift: float


class Chain:
    """R with R'R = G'G, by QR one stage at a time: the cost is linear in the stages."""

    def __init__(self, stages: list[slice], parts: list[tuple[slice, Array]], spread: Spread) -> None:
        self.stages = stages
        self.diagonals: list[Array] = []
        self.couplings: list[Array] = []
        starting: dict[int, list[Array]] = {stage.start: [] for stage in stages}
        for columns, part in parts:
            starting[columns.start].append(part)

        def own_part(stage: slice) -> Array:
            """What involves this stage alone, or it and the next. These are independent of each other."""
            size, blocks = stage.stop - stage.start, starting[stage.start]
            norms = np.sqrt(sum((np.square(block[:, :size]).sum(axis=0) for block in blocks), np.zeros(size)))
            narrow = [block for block in blocks if block.shape[1] == size]
            triangle = upper_factor(
                _stacked(
                    [*narrow, np.diag(_REGULARISATION * norms + (norms == 0) * (stage.start == 0 or bool(blocks)))]
                )
            )
            return _stacked([triangle, *(block for block in blocks if block.shape[1] > size)])

        carried = np.zeros((0, 0))
        for stage, part in zip(stages, list(spread(own_part, stages))):
            size = stage.stop - stage.start
            triangle = upper_factor(_stacked([carried, part])) if carried.size or len(part) > size else part
            self.diagonals.append(np.asfortranarray(triangle[:size, :size]))
            self.couplings.append(triangle[:size, size:])
            carried = triangle[size:, size:]

    def solve(self, right: Array) -> Array:
        vector = right.copy()
        links = list(zip(self.stages, self.diagonals, self.couplings))
        for stage, diagonal, coupling in links:
            vector[stage] = blas.dtrsv(diagonal, vector[stage], trans=1)
            vector[stage.stop : stage.stop + coupling.shape[1]] -= vector[stage] @ coupling
        for stage, diagonal, coupling in reversed(links):
            following = vector[stage.stop : stage.stop + coupling.shape[1]]
            vector[stage] = blas.dtrsv(diagonal, vector[stage] - coupling @ following)
        return vector


def _stacked(blocks: list[Array]) -> Array:
    result = np.zeros((sum(map(len, blocks)), max(block.shape[1] for block in blocks)), order="F")
    start = 0
    for block in blocks:
        result[start : start + len(block), : block.shape[1]] = block
        start += len(block)
    return result


def _factored(cone: Cone) -> tuple[SchurFactor, Array]:
    factor = SchurFactor(cone)
    return factor, factor.whiten(cone.free)


class Newton:
    def __init__(self, system: System, identity: Blocks | None) -> None:
        self.system, self.identity = system, identity
        self.factors, self.whitened = zip(*system.spread(_factored, system.cones))
        self.chain = Chain(
            system.stages, [(cone.columns, G) for cone, G in zip(system.cones, self.whitened)], system.spread
        )
        if identity is not None:
            self.border = system.apply(identity)
            self.border_dual, self.border_free = self._saddle(-self.border, np.zeros(system.layout.size))
            self.pivot = inner(identity, identity) + self.border @ self.border_dual

    def _saddle(self, primal: Array, free: Array) -> tuple[Array, Array]:
        """Solve H dλ + B dy = primal, B' dλ = free."""
        cones, right = self.system.cones, -free
        halves = [L.whiten(primal[rows]) for L, rows in zip(self.factors, self.system.rows)]
        for cone, G, half in zip(cones, self.whitened, halves):
            right[cone.columns] += half @ G
        step = self.chain.solve(right)
        duals = [
            L.unwhiten(half - G @ step[cone.columns])
            for cone, L, G, half in zip(cones, self.factors, self.whitened, halves)
        ]
        return np.concatenate(duals), step

    def direction(self, target: Blocks, residuals: Residuals) -> Direction:
        """The step with dX + dS = target."""
        gram = [z - r for z, r in zip(target, residuals.dual)]
        zero = Direction(gram, residuals.dual, np.zeros(self.system.layout.size), np.zeros(len(residuals.primal)), 0.0)
        return self._corrected(zero, self.system.apply(gram) - residuals.primal, residuals)

    def refined(self, step: Direction, residuals: Residuals, accuracy: float) -> Direction:
        """Each correction is added to dX: rebuilding dX from the total dλ would bring back its rounding error."""
        best, least = step, np.inf
        for _ in range(_MOST_REFINEMENTS):
            miss = self.system.apply(step.gram) - self.system.free_apply(step.free) - residuals.primal
            error = np.abs(miss).max()
            if not error < 0.8 * least or error < accuracy:
                return step if error < least else best
            best, least, step = step, error, self._corrected(step, miss, residuals)
        return step

    def _corrected(self, step: Direction, miss: Array, residuals: Residuals) -> Direction:
        dual, free = self._saddle(miss, residuals.free - self.system.free_adjoint(step.dual))
        shift = 0.0
        if self.identity is None:
            change = self.system.adjoint(dual)
        else:
            shift = (inner(self.identity, step.gram) - residuals.trace - self.border @ dual) / self.pivot
            dual, free = dual + shift * self.border_dual, free + shift * self.border_free
            change = [c + shift * e for c, e in zip(self.system.adjoint(dual), self.identity)]
        gram, slack = [x - c for x, c in zip(step.gram, change)], [s + c for s, c in zip(step.slack, change)]
        return Direction(gram, slack, step.free + free, step.dual + dual, step.shift + shift)
