"""Exact conversions between Chebyshev coefficients and polynomials.

Lemma. A double is an integer over a power of two, so series and their squares expand in integers with no rounding.
|T_k(u)| is at most 1 for |u| <= 1, and grows with |u| beyond that.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from itertools import product
from typing import Any

import numpy as np
from flint import fmpq, fmpz_mat, fmpz_poly

from crash_model.exact.polynomials import Array, Polynomial, Ring
from crash_sos.check import ProofError

Basis = tuple[tuple[int, ...], ...]
_LARGEST_DEGREE = 100


def read_basis(rows: Sequence[Sequence[int]], variables: Sequence[int], ring: Ring) -> Basis:
    """Degrees by chart variable, as degrees by variable of the ring."""
    table = np.array(rows).reshape(len(rows), len(variables))
    if table.size and (table.dtype.kind != "i" or table.min() < 0 or table.sum(axis=1).max() > _LARGEST_DEGREE):
        raise ProofError(f"a basis must hold whole degrees from 0 to {_LARGEST_DEGREE}")
    full = np.zeros((len(rows), ring.nvars()), dtype=int)
    full[:, list(variables)] = table
    return tuple(map(tuple, full.tolist()))


def _dyadic(rows: Sequence[Sequence[float]]) -> tuple[fmpz_mat, int]:
    """Integers M and k with rows = M / 2^k exactly. Short rows end in zeros."""
    values = np.zeros((len(rows), max(map(len, rows))))
    for target, row in zip(values, rows):
        target[: len(row)] = row
    if not np.isfinite(values).all():
        raise ProofError("a number is not finite")
    mantissas, exponents = np.frexp(values)
    shift = 53 - min(int(exponents[values != 0].min(initial=0)), 0)
    integers = np.ldexp(mantissas, 53).astype(np.int64).astype(object) << (exponents + shift - 53).astype(object)
    return fmpz_mat(*values.shape, integers.ravel().tolist()), shift


@lru_cache(maxsize=64)
def _expansion(basis: Basis) -> tuple[list[tuple[int, ...]], fmpz_mat]:
    """Monomials, and the matrix whose columns expand each product of Chebyshev polynomials in them."""
    rows: dict[tuple[int, ...], list[int]] = defaultdict(lambda: [0] * len(basis))
    for column, degrees in enumerate(basis):
        for factors in product(*map(_powers_of_chebyshev, degrees)):
            rows[tuple(power for power, _ in factors)][column] = math.prod(value for _, value in factors)
    return list(rows), fmpz_mat(list(rows.values()))


@cache
def _powers_of_chebyshev(degree: int) -> list[tuple[int, int]]:
    return [(power, int(value)) for power, value in enumerate(fmpz_poly.chebyshev_t(degree).coeffs()) if value]


@lru_cache(maxsize=64)
def _pairs(basis: Basis) -> tuple[list[tuple[int, ...]], Array, Array]:
    """The distinct products of two monomials, and how to sum a flattened matrix into them."""
    monomials = np.array(_expansion(basis)[0])
    sums = (monomials[:, None] + monomials[None]).reshape(-1, monomials.shape[1])
    order = np.lexsort(sums.T)
    starts = np.flatnonzero(np.r_[True, np.diff(sums[order], axis=0).any(axis=1)])
    return list(map(tuple, sums[order[starts]].tolist())), order, starts


def series(ring: Ring, basis: Basis, coefficients: Sequence[float]) -> Polynomial:
    monomials, expansion = _expansion(basis)
    integers, shift = _dyadic([coefficients])
    return ring.from_dict(dict(zip(monomials, (expansion * integers.transpose()).entries()))) / 2**shift


def sum_of_squares(ring: Ring, basis: Basis, factor: Sequence[Sequence[float]]) -> Polynomial:
    """The sum of the squares of the series that are the columns of `factor`."""
    integers, shift = _dyadic(factor)
    columns = _expansion(basis)[1] * integers
    products, order, starts = _pairs(basis)
    gram = np.fromiter((columns * columns.transpose()).entries(), dtype=object)
    return ring.from_dict(dict(zip(products, np.add.reduceat(gram[order], starts)))) / 4**shift


@cache
def _chebyshev_of_power(power: int) -> list[tuple[int, fmpq]]:
    """u^n = 2^-n Σ_k C(n, k) T_|n - 2k|(u)."""
    return [
        (power - 2 * k, fmpq(math.comb(power, k) * (1 if 2 * k == power else 2), 2**power))
        for k in range(power // 2 + 1)
    ]


def _converted(
    current: dict[tuple[int, ...], Any], axes: Iterable[int], rule: Callable[[int], Any]
) -> dict[tuple[int, ...], Any]:
    """Change the basis along each axis in turn."""
    for axis in axes:
        if all(degrees[axis] < 2 for degrees in current):
            continue
        converted: dict[tuple[int, ...], Any] = defaultdict(fmpq)
        for degrees, value in current.items():
            for degree, share in rule(degrees[axis]):
                converted[(*degrees[:axis], degree, *degrees[axis + 1 :])] += value * share
        current = converted
    return current


def chebyshev_coefficients(polynomial: Polynomial) -> dict[tuple[int, ...], fmpq]:
    monomials = {tuple(map(int, powers)): value for powers, value in polynomial.terms()}
    return _converted(
        monomials, (axis for axis, top in enumerate(polynomial.degrees()) if top > 1), _chebyshev_of_power
    )


def from_chebyshev(ring: Ring, coefficients: dict[tuple[int, ...], fmpq]) -> Polynomial:
    return ring.from_dict(_converted(coefficients, range(ring.nvars()), _powers_of_chebyshev))


def chebyshev_bound(degree: int, reach: Fraction) -> fmpq:
    """The largest |T_degree(u)| for |u| <= max(1, reach)."""
    return fmpq(1) if reach <= 1 else fmpz_poly.chebyshev_t(degree)(fmpq(reach.numerator, reach.denominator))
