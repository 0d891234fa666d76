"""Conditions as identities at interpolation points, where each constraint has rank one.

After Löfberg and Parrilo (2004) and Papp and Yıldız (2019).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import blas, lapack

from crash_model.exact.polynomials import Array, unit_size
from crash_model.numeric.polynomials import FloatPolynomial, evaluate, project
from crash_sos.programs.bases import Space, orthonormal_scale, vandermonde
from crash_sos.programs.program import Condition, Term, Unknown
from crash_sos.solvers.base import SolverError


@dataclass(frozen=True)
class Grid:
    """Points that determine a polynomial of a space; those of a lower cap are a prefix."""

    points: Array
    factors: Array  # LU of the Vandermonde matrix; its leading blocks serve the prefixes

    def coefficient_sum(self, values: Array) -> float:
        """Σ|Chebyshev coefficients| of the polynomial with these values at the first points."""
        square = self.factors[: len(values), : len(values)]
        return float(np.abs(blas.dtrsv(square, blas.dtrsv(square, values, lower=1, diag=1))).sum())


@dataclass(frozen=True)
class SampledMultiplier:
    bases: list[Array]  # for each family, its orthonormal basis at the points
    weights: list[Array]
    channels: list[tuple[slice, Array]]  # rows of the condition, and the channel's factor at their points
    mixing: Array


@dataclass(frozen=True)
class SampledCondition:
    grid: Grid
    components: list[slice]
    multipliers: list[SampledMultiplier]
    columns: dict[Unknown, Array]  # the target's dependence on each unknown's coefficients
    constant: Array


_SAMPLED: WeakKeyDictionary[Condition, SampledCondition] = WeakKeyDictionary()


def sample(condition: Condition) -> SampledCondition:
    if condition not in _SAMPLED:
        _SAMPLED[condition] = _sample(condition)
    return _SAMPLED[condition]


def _sample(condition: Condition) -> SampledCondition:
    components = condition.components
    if condition.ideal:
        equalities = [FloatPolynomial.of(unit_size(h), condition.variables) for h in condition.ideal]
        grid = _choose(components[0].space, equalities)
    else:
        grid = _box_grid(components[0].space)
    ends = np.cumsum([0, *(component.space.size for component in components)]).tolist()
    rows = [slice(start, stop) for start, stop in zip(ends, ends[1:])]
    points = [grid.points[: component.space.size] for component in components]
    columns: dict[Unknown, Array] = {}
    shared: dict[tuple[object, ...], Array] = {}
    for component, place, nodes in zip(components, rows, points):
        for term in component.terms:
            if (key := (term.unknown, term.derivative, term.offsets)) not in shared:
                shared[key] = _values(term, grid.points, condition.variables)
            block = columns.setdefault(term.unknown, np.zeros((ends[-1], term.unknown.space.size)))
            block[place] += term.weight(nodes)[:, None] * shared[key][: len(nodes)]
    multipliers = [
        SampledMultiplier(
            [
                vandermonde(grid.points, family.basis.exponents) * orthonormal_scale(family.basis.exponents)
                for family in multiplier.families
            ],
            [family.weight(grid.points) for family in multiplier.families],
            [(rows[component], factor(points[component])) for component, factor in multiplier.channels],
            multiplier.mixing,
        )
        for multiplier in condition.multipliers
    ]
    constant = np.concatenate([component.constant(nodes) for component, nodes in zip(components, points)])
    return SampledCondition(grid, rows, multipliers, columns, constant)


def _values(term: Term, points: Array, variables: Sequence[int]) -> Array:
    if term.arguments is not None:
        images = evaluate([FloatPolynomial.of(argument, variables) for argument in term.arguments], points)
        return vandermonde(images, term.unknown.space.exponents)
    arguments = np.tile(np.array(term.offsets), (len(points), 1))
    for k, axis in enumerate(term.axes):
        if axis is not None:
            arguments[:, k] += term.scales[k] * points[:, axis]
    return vandermonde(arguments, term.unknown.space.exponents, term.derivative)


@lru_cache(maxsize=32)
def _box_grid(space: Space) -> Grid:
    return _choose(space, [])


def _choose(space: Space, equalities: Sequence[FloatPolynomial]) -> Grid:
    """Discrete Leja points: row pivoting on random candidates. With equalities they lie on the variety."""
    random = np.random.default_rng(0)
    candidates = np.cos(np.pi * random.random((4 * space.size + 50, space.dimension)))
    if equalities:
        candidates = project(candidates, equalities)
        on_variety = np.abs(evaluate(equalities, candidates)).max(axis=1) < 1e-13
        candidates = candidates[on_variety & (np.abs(candidates).max(axis=1, initial=0) < 1.5)]
    if len(candidates) < space.size:
        raise SolverError("too few real points satisfy the equalities of a set")
    factors, swaps, _ = lapack.dgetrf(vandermonde(candidates, space.exponents), overwrite_a=True)
    square = factors[: space.size]
    if np.abs(square.diagonal()).min() < 1e-10:
        raise SolverError("the real points that satisfy a set's equalities do not determine a polynomial")
    order = np.arange(len(candidates))
    for row, other in enumerate(swaps):
        order[[row, other]] = order[[other, row]]
    return Grid(candidates[order[: space.size]], np.asfortranarray(square))
