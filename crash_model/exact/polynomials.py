"""Exact polynomials (python-flint)."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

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
