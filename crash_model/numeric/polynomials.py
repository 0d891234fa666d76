"""Floating-point images of exact polynomials."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crash_model.exact.polynomials import Array, Polynomial, affine_row


def affine_rows(polynomials: Sequence[Polynomial], variables: Sequence[int]) -> Array:
    rows = [affine_row(polynomial, variables) for polynomial in polynomials]
    return np.array(rows, dtype=float).reshape(len(rows), len(variables) + 1)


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
