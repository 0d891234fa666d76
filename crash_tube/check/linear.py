"""Refute a level of a linear system with one adjoint for all crash times.

Lemma. Let p(s) be any piecewise polynomial row with p(0) = c. Then c . x(τ) equals

    p(τ) . x(0) + ∫ p(s) B u(τ - s) ds - ∫ (p' - p A)(s) . x(τ - s) ds - Σ (jumps of p) . x.

The first two terms are at most support functions. Those are convex, so their values at the Bernstein control
points of each step bound them for every τ in it. The last two are at most their 1-norms times a bound on |x|,
which `growth` gives. So BLAS may round as it likes: only the sizes of what it computed are used.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from crash_model.exact.case import Case
from crash_model.exact.growth import ORDER, UNDERFLOW, affine_parts, exponential, norm, orbit, rounding
from crash_model.exact.polynomials import Array, affine_row
from crash_model.exact.rounding import double_above
from crash_model.exact.vertices import vertices
from crash_tube.check import RefutationError
from crash_tube.check.hulls import Hull, input_hull, largest_sizes, start_hull

MOST_NUMBERS = 2e8  # steps times states
_CHUNK = 50_000  # numbers in one block of steps


def _support(hull: Hull, rows: Array, among: Array | slice = slice(None)) -> Array:
    """Of the box or the ellipsoid, whichever is less. Its rounding is within rounding(n) |rows| . sizes, times 2."""
    low, high = hull.low[among], hull.high[among]
    boxed = rows @ ((low + high) / 2) + np.abs(rows) @ ((high - low) / 2)
    if not hull.spread.size:
        return boxed
    spread, rounded = hull.spread[among][:, among], hull.rounded[among]
    square = np.vecdot(rows @ spread, rows) + 4 * rounding(len(low)) * np.vecdot(
        np.abs(rows) @ np.abs(spread), np.abs(rows)
    )
    rest = np.where(rounded, rows * hull.centre[among], np.maximum(rows * low, rows * high)).sum(axis=-1)
    return np.minimum(boxed, np.sqrt(np.maximum(square, 0)) * (1 + rounding(0)) + rest)


class InputSupport:
    def __init__(self, case: Case, level: Fraction, hull: Hull) -> None:
        self.hull, self.level, self.sizes = hull, double_above(level), largest_sizes(hull)
        corners = vertices(case.admissible(level)) if len(hull.offsets) else None
        self.corners = np.array(corners, dtype=float) if corners else None
        by_dual = len(hull.offsets) and not corners and case.cost.kind in ("inf", "1")
        self.terms = (
            np.array([affine_row(t, case.input_variables) for t in case.cost.terms], float) if by_dual else None
        )
        self.dual_order = 1 if case.cost.kind == "inf" else np.inf

    def __call__(self, rows: Array) -> Array:
        bound = _support(self.hull, rows)
        if self.corners is not None:
            bound = np.minimum(bound, (rows @ self.corners.T).max(axis=-1))
        if self.terms is not None:  # q . w = y . terms(w) - y . offsets + (q - y' normals) . w, for any y
            offsets, normals = self.terms[:, 0], self.terms[:, 1:]
            y = rows @ np.linalg.pinv(normals)
            dual = (
                self.level * np.linalg.norm(y, self.dual_order, axis=-1)
                - y @ offsets
                + np.abs(rows - y @ normals) @ self.sizes
            )
            size = np.abs(y) @ (self.level + np.abs(offsets) + np.abs(normals) @ self.sizes)
            bound = np.minimum(bound, dual + rounding(self.terms.size) * size)
        return bound


@dataclass(frozen=True)
class Adjoint:
    """For one half-space c . x + slope t + offset >= 0. Arrays run over steps, then control points."""

    case: Case
    length: float
    free: Array  # the most that the start, time and offset give, and its rounding
    pulls: Array  # p B times (1, w)
    defects: Array  # what multiplies the bound on |x|, summed up to each step
    start_size: float
    forcing: Array

    def ceilings(self, level: Fraction) -> Array:
        """For each step, a bound on the half-space's left side at any time in it."""
        case, hull = self.case, input_hull(self.case, level)
        assert case.linear is not None
        if hull is None:
            return np.full(len(self.free), -np.inf)
        system, horizon, support = case.linear.balanced, double_above(case.horizon), InputSupport(case, level, hull)
        with np.errstate(all="ignore"):
            effort = horizon * float((np.abs(system.B) @ (np.abs(self.forcing) @ np.r_[1, support.sizes])).max())
            reach = 2 * system.growth(horizon, case.discrete) * (self.start_size + effort + UNDERFLOW)
            rates = self.pulls[..., 0] + support(self.pulls[..., 1:])
            gains = np.cumsum(rates, axis=1) * (self.length / rates.shape[1])
            before = np.r_[0, np.cumsum(gains[:-1, -1])]
            rounded = rounding(len(rates) + ORDER) * self.length * np.cumsum(np.abs(rates).max(axis=1))
            # In continuous time the integral has one degree more, which `free` was raised to.
            within = self.free + (0 if case.discrete else np.c_[np.zeros(len(gains)), gains])
            return np.nan_to_num(
                within.max(axis=1) + before + rounded + self.defects * reach, nan=np.inf, neginf=np.inf
            )


def half_spaces(case: Case, member: int) -> Array:
    """Rows (offset, slope in time, c) of the unsafe member's affine constraints."""
    rows = [affine_parts([g], (0, *case.state_variables)) for g in case.unsafe[member].one_sided]
    return np.array([row[0] for row in rows if row is not None]).reshape(-1, 2 + len(case.names))


def least_steps(case: Case) -> int | None:
    """None if this way does not apply."""
    linear = case.linear
    if linear is None or affine_parts(linear.u, case.input_variables) is None:
        return None
    count = int(case.horizon) + 1 if case.discrete else linear.balanced.steps(double_above(case.horizon))
    return count if count * len(linear.A) <= MOST_NUMBERS else None


def _bernstein(degree: int, count: int) -> Array:
    """From `count` coefficients of powers on [0, 1] to control points of this degree."""
    return np.array([[math.comb(i, j) / math.comb(degree, j) for j in range(count)] for i in range(degree + 1)])


def adjoint_of(case: Case, start: int, member: int, weights: Array, count: int) -> Adjoint:
    linear, faces, least = case.linear, half_spaces(case, member), least_steps(case)
    forcing = affine_parts(linear.u, case.input_variables) if linear else None
    if (
        linear is None
        or forcing is None
        or least is None
        or not least <= count <= max(least, MOST_NUMBERS / len(linear.A) * (not case.discrete))
    ):
        raise RefutationError("an adjoint needs a linear system, and steps that are short enough")
    if weights.shape != (len(faces),) or not ((weights >= 0) & (weights < 1e100)).all():
        raise RefutationError("each affine constraint of the unsafe set needs a weight of at least 0")
    system, hull, states = linear.balanced, start_hull(case, case.departures[start]), len(linear.A)
    length = 1.0 if case.discrete else math.nextafter(double_above(case.horizon) / count, math.inf)
    scaled, unit = system.A * length, rounding(states + linear.B.shape[1] + forcing.shape[1] + len(faces) + 3 * ORDER)
    size = norm(scaled)
    degree = (
        0 if case.discrete else next(d for d in range(1, 2 * ORDER) if size ** (d + 1) / math.factorial(d) < 2.0**-52)
    )
    face, face_size = weights @ faces, weights @ np.abs(faces)
    moving = np.flatnonzero(largest_sizes(hull) > UNDERFLOW)
    product = _sparse(scaled) if states > 100 and np.count_nonzero(scaled) < scaled.size / 30 else scaled
    gains, raised = system.B @ forcing, _bernstein(degree + (not case.discrete), degree + 1)
    with np.errstate(all="ignore"):
        nodes = orbit(scaled if case.discrete else exponential(scaled)[0], face[2:] * system.scales, count)
        free, pulls, jumps = [], [], []
        for block in np.array_split(np.arange(count), min(count, count * states // _CHUNK + 1)):
            powers = [nodes[block]]
            for power in range(1, degree + 1):
                powers.append(powers[-1] @ product / power)
            jumps.append(np.abs((powers[0] @ product if case.discrete else sum(powers)) - nodes[block + 1]).sum(axis=1))
            series = np.array(powers)
            free.append(_support(hull, np.tensordot(raised, series[..., moving] / system.scales[moving], 1), moving).T)
            pulls.append(np.tensordot(_bernstein(degree, degree + 1), series @ gains, 1).swapaxes(0, 1))
        times = length * (np.arange(count)[:, None] + np.linspace(0, 1, len(raised)))
        constant = face[0] + face[1] * times + unit * (face_size[0] + face_size[1] * (times + length))
        # Each step adds its jump, the rounding of its series and of that jump, and the series' rest.
        lengths = np.abs(nodes[:-1]).sum(axis=1)
        defects = np.cumsum(np.concatenate(jumps) + (4 * unit * size + rounding(degree)) * lengths + UNDERFLOW)
        # Rounding c, and the products with B and the start, counts only once.
        defects = 1.01 * defects + 8 * unit * (np.maximum.accumulate(lengths) + float(face_size[2:] @ system.scales))
    start_size = float((largest_sizes(hull) / system.scales).max())
    return Adjoint(case, length, np.concatenate(free) + constant, np.concatenate(pulls), defects, start_size, forcing)


def _sparse(matrix: Array) -> Any:
    from scipy import sparse

    return sparse.csc_array(matrix)


def check_adjoints(case: Case, level: Fraction, certificate: Mapping[str, Any]) -> None:
    """Each step must be refuted by some mixture of the member's half-spaces."""
    for i in range(len(case.departures)):
        for j in (j for j, target in enumerate(case.arrivals) if target.box is not None):
            mixtures = [np.array(weights, float) for weights in certificate["weights"][f"{i}/{j}"]]
            require_refuted([adjoint_of(case, i, j, weights, int(certificate["steps"])) for weights in mixtures], level)


def require_refuted(adjoints: list[Adjoint], level: Fraction) -> None:
    open_steps = ~(np.min([adjoint.ceilings(level) for adjoint in adjoints], axis=0) < 0)
    if open_steps.any():
        raise RefutationError(f"a crash near t = {np.argmax(open_steps) * adjoints[0].length:.6g} is not refuted")
