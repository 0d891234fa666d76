"""Exact polynomials (python-flint) and their floating-point images."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly, fmpq_mpoly_ctx, fmpz_mpoly_ctx, fmpz_mpoly_vec
from numpy.typing import NDArray

Polynomial: TypeAlias = fmpq_mpoly
Ring: TypeAlias = fmpq_mpoly_ctx
Array: TypeAlias = NDArray[Any]


def ring_of(count: int) -> Ring:
    return fmpq_mpoly_ctx.get(("u", count), "deglex")


def rational(value: Fraction | int | float) -> fmpq:
    """The exact value; a float is read as the dyadic rational it is."""
    return fmpq(*value.as_integer_ratio())


def fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def matrix(rows: Sequence[Sequence[Fraction | float]]) -> fmpq_mat:
    return fmpq_mat([[rational(entry) for entry in row] for row in rows])


def terms(polynomial: Polynomial) -> list[tuple[tuple[int, ...], Fraction]]:
    return [(tuple(map(int, powers)), fraction(value)) for powers, value in polynomial.terms()]


def variables_of(polynomial: Polynomial) -> set[int]:
    return {index for index, power in enumerate(polynomial.degrees()) if power > 0}


def degree(polynomial: Polynomial, among: Sequence[int] | None = None) -> int:
    """Total degree, counting only the variables `among` if given. Zero has degree 0."""
    if among is None:
        return max(int(polynomial.total_degree()), 0)
    return max((int(sum(powers[index] for index in among)) for powers in polynomial.monoms()), default=0)


def constant_term(polynomial: Polynomial) -> Fraction:
    return fraction(polynomial[(0,) * polynomial.context().nvars()])


def affine_row(polynomial: Polynomial, variables: Sequence[int]) -> list[Fraction]:
    """The coefficients of 1 and of each of `variables`."""
    zero = (0,) * polynomial.context().nvars()
    powers = [zero] + [zero[:index] + (1,) + zero[index + 1 :] for index in variables]
    return [fraction(polynomial[power]) for power in powers]


def affine_rows(polynomials: Sequence[Polynomial], variables: Sequence[int]) -> Array:
    rows = [affine_row(polynomial, variables) for polynomial in polynomials]
    return np.array(rows, dtype=float).reshape(len(rows), len(variables) + 1)


def substitute(polynomial: Polynomial, images: Mapping[int, Polynomial | Fraction]) -> Polynomial:
    ring = polynomial.context()
    arguments = list(ring.gens())
    for index, image in images.items():
        arguments[index] = ring.constant(rational(image)) if isinstance(image, Fraction) else image
    return polynomial.compose(*arguments)


def largest_coefficient(polynomial: Polynomial) -> fmpq:
    return max((abs(value) for value in polynomial.coeffs()), default=fmpq(1))


def unit_size(polynomial: Polynomial) -> Polynomial:
    return polynomial / largest_coefficient(polynomial)


def ideal_basis(equalities: Sequence[Polynomial]) -> list[Polynomial]:
    """Polynomials that vanish wherever `equalities` do: a Gröbner basis, unless that grows too large."""
    equalities = [equality for equality in equalities if not equality.is_zero()]
    if len(equalities) < 2:
        return equalities
    ring = equalities[0].context()
    integers = fmpz_mpoly_ctx.get(("u", ring.nvars()), "deglex")
    cleared = []
    for equality in equalities:
        for index in range(len(equality)):
            equality = equality * equality.coefficient(index).q
        cleared.append(integers.from_dict({powers: value.p for powers, value in equality.terms()}))
    basis, _ = fmpz_mpoly_vec(cleared, integers).buchberger_naive(limits=(64, 2000, 20_000))
    return [ring.from_dict(member.to_dict()) for member in basis if not member.is_zero()]


def remainder(polynomial: Polynomial, ideal: Sequence[Polynomial]) -> Polynomial:
    """A polynomial with the same values wherever `ideal` vanishes, reduced by division."""
    while True:
        before = polynomial
        for divisor in ideal:
            polynomial = polynomial % divisor
        if polynomial == before:
            return polynomial


@dataclass(frozen=True)
class FloatPolynomial:
    """Monomial form for arrays. Scale the variables exactly first, or cancellation costs digits."""

    exponents: Array
    coefficients: Array

    @classmethod
    def of(cls, polynomial: Polynomial, variables: Sequence[int]) -> "FloatPolynomial":
        exponents = np.array(polynomial.monoms(), dtype=int).reshape(-1, polynomial.context().nvars())
        return cls(exponents[:, list(variables)], np.array([float(value) for value in polynomial.coeffs()]))

    def __call__(self, points: Array) -> Array:
        """Values at `points`, whose last axis runs over the variables."""
        total = np.zeros(points.shape[:-1])
        for powers, coefficient in zip(self.exponents.tolist(), self.coefficients):
            term = coefficient
            for axis, power in enumerate(powers):
                for _ in range(power):
                    term = term * points[..., axis]
            total += term
        return total

    def derivative(self, axis: int) -> "FloatPolynomial":
        kept = self.exponents[:, axis] > 0
        exponents = self.exponents[kept]
        coefficients = self.coefficients[kept] * exponents[:, axis]
        exponents[:, axis] -= 1
        return FloatPolynomial(exponents, coefficients)


def evaluate(polynomials: Sequence[FloatPolynomial], points: Array) -> Array:
    """The values of several polynomials, along a new last axis."""
    values = np.empty((*points.shape[:-1], len(polynomials)))
    for index, polynomial in enumerate(polynomials):
        values[..., index] = polynomial(points)
    return values


def project(points: Array, equalities: Sequence[FloatPolynomial]) -> Array:
    """Move each row of `points` towards the common zeros by Gauss-Newton steps."""
    if not equalities or not points.size:
        return points
    gradients = [[equality.derivative(axis) for axis in range(points.shape[1])] for equality in equalities]
    for _ in range(30):
        jacobian = np.stack([evaluate(gradient, points) for gradient in gradients], axis=1)
        step = np.linalg.pinv(jacobian, 1e-10) @ evaluate(equalities, points)[..., None]
        points = points - np.clip(step[..., 0], -1, 1)
        if np.abs(step).max() < 1e-15:
            break
    return points
