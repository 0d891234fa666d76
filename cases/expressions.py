"""Read polynomials and comparisons from text, exactly and without running any code."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction

from cases import limits
from cases.errors import InputError, suggestion
from cases.polynomials import Polynomial, Ring, constant_term, degree, rational, variables_of
from cases.rounding import square_root_bounds

PI = Fraction("3.14159265358979323846")

_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "≤": "<=", "≥": ">=", "⩽": "<=", "⩾": ">=", "×": "*", "·": "*", "⋅": "*"}
)
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[^\W\d][\w\u0300-\u036f]*|\*\*|[<>=!]=|\S")
_COMPARISONS = ("<=", ">=", "==", "<", ">")


def exact_number(text: str) -> Fraction:
    """The value of a decimal literal, if its size is within the limits."""
    try:
        number = Decimal(text)
    except ArithmeticError:
        number = Decimal("NaN")
    if number.is_zero():
        return Fraction(0)
    if not number.is_finite() or len(text) > 400 or abs(number.adjusted()) > limits.DECIMAL_EXPONENT:
        raise InputError(
            f"the number {text[:40]} is out of range; use a finite number of at most 400 digits, "
            f"between 1e-{limits.DECIMAL_EXPONENT} and 1e{limits.DECIMAL_EXPONENT} in size"
        )
    return Fraction(number)


def read_polynomial(text: str, ring: Ring, names: Mapping[str, Polynomial]) -> Polynomial:
    parser = _Parser(text, ring, names)
    polynomial = parser.sum()
    parser.finish()
    return polynomial


def read_comparisons(
    text: str, ring: Ring, names: Mapping[str, Polynomial]
) -> tuple[list[Polynomial], list[Polynomial]]:
    """A chain of comparisons, as the polynomials that are >= 0 and those that are == 0."""
    parser = _Parser(text, ring, names)
    inequalities: list[Polynomial] = []
    equalities: list[Polynomial] = []
    left = parser.sum()
    while parser.peek() in _COMPARISONS:
        relation, right = parser.take(), parser.sum()
        difference = right - left if relation[0] == "<" else left - right
        (equalities if relation == "==" else inequalities).append(difference)
        left = right
    parser.finish()
    if not inequalities and not equalities:
        raise InputError(f"'{text[:60]}' compares nothing; use <=, >= or ==, as in '-2 <= x <= 2'")
    return inequalities, equalities


def _bits(polynomial: Polynomial) -> int:
    return max((value.height_bits() for value in polynomial.coeffs()), default=0)


class _Parser:
    """Recursive descent. Sizes are checked before each product, so nothing huge is ever formed."""

    def __init__(self, text: str, ring: Ring, names: Mapping[str, Polynomial]) -> None:
        digits = str.maketrans(_SUPERSCRIPTS, "0123456789")
        plain = re.sub(f"[{_SUPERSCRIPTS}]+", lambda run: f"^{run[0].translate(digits)} ", text)
        self.tokens: list[str] = _TOKEN.findall(plain.translate(_TYPOGRAPHY))
        self.text, self.ring, self.names = text, ring, names
        self.position = self.depth = 0

    def peek(self) -> str:
        return self.tokens[self.position] if self.position < len(self.tokens) else ""

    def take(self) -> str:
        token = self.peek()
        self.position += 1
        return token

    def error(self, problem: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"in {shown!r}: {problem}")

    def finish(self, closing: str = "") -> None:
        token = self.take()
        if token == closing:
            return
        if not token:
            raise self.error("a bracket is not closed; add ')'")
        if token == "=":
            raise self.error("'=' is not a comparison; write '==', '<=' or '>='")
        if token in ("and", "or", "&", "|", ","):
            raise self.error(f"unexpected '{token}'; list comparisons separately, and write decimals as 0.5")
        if token == "(" or token[0].isalnum():
            before = self.tokens[self.position - 2]
            raise self.error(f"an operator is missing before '{token}'; write '{before}*{token}'")
        raise self.error(f"unexpected {token!r}; the operators are + - * / ^")

    def sum(self) -> Polynomial:
        total = self.product()
        while self.peek() in ("+", "-"):
            total = total + self.product() if self.take() == "+" else total - self.product()
            if len(total) > limits.TERMS:
                raise self.error(f"more than {limits.TERMS} terms, the limit; simplify it")
        if _bits(total) > limits.NUMBER_BITS or any(abs(value) > 10**200 for value in total.coeffs()):
            raise self.error("a coefficient is beyond the limit on numbers; rescale it")
        return total

    def product(self) -> Polynomial:
        result = self.signed()
        while self.peek() in ("*", "/"):
            dividing, factor = self.take() == "/", self.signed()
            if dividing:
                divisor = self.constant(factor, "division by a variable is not polynomial")
                if divisor == 0:
                    raise self.error("division by zero")
                factor = self.ring.constant(rational(1 / divisor))
            result = self.multiply(result, factor)
        return result

    def signed(self) -> Polynomial:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise self.error(f"nested deeper than {limits.NESTING}, the limit; flatten it")
        if self.peek() in ("+", "-"):
            result = -self.signed() if self.take() == "-" else self.signed()
        else:
            result = self.atom()
            if self.peek() in ("^", "**"):
                self.take()
                result = self.power(result, self.signed())
        self.depth -= 1
        return result

    def power(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        count = self.constant(exponent, "a variable exponent is not polynomial")
        if count.denominator != 1:
            raise self.error(f"the power {count} is not polynomial; use whole powers, or sqrt() of a number")
        if count < 0:
            value = self.constant(base, "a negative power of a variable is not polynomial")
            if value == 0:
                raise self.error("division by zero")
            base, count = self.ring.constant(rational(1 / value)), -count
        self.check_size(degree(base) * int(count), max(_bits(base), 1) * int(count))
        result = self.ring.constant(1)
        for _ in range(int(count)):
            result = self.multiply(result, base)
        return result

    def multiply(self, left: Polynomial, right: Polynomial) -> Polynomial:
        total = degree(left) + degree(right)
        self.check_size(total, _bits(left) + _bits(right))
        pairs = len(left) * len(right)
        if pairs > limits.TERMS:
            possible = math.comb(len(variables_of(left) | variables_of(right)) + total, total)
            if pairs > limits.TERM_PRODUCTS or min(possible, pairs) > 10 * limits.TERMS:
                raise self.error(f"expands to more than {limits.TERMS} terms, the limit; simplify it")
        product = left * right
        if len(product) > limits.TERMS:
            raise self.error(f"expands to more than {limits.TERMS} terms, the limit; simplify it")
        return product

    def check_size(self, total_degree: int, bits: int) -> None:
        if total_degree > limits.DEGREE:
            raise self.error(f"the degree is above {limits.DEGREE}, the limit; lower the power")
        if bits > limits.NUMBER_BITS:
            raise self.error(f"a number is above the limit of {limits.NUMBER_BITS} bits; lower the power")

    def constant(self, polynomial: Polynomial, problem: str) -> Fraction:
        if not polynomial.is_constant():
            raise self.error(f"{problem}; use a polynomial fit, or add that quantity as a state")
        return constant_term(polynomial)

    def atom(self) -> Polynomial:
        token = self.take()
        if token == "(":
            inner = self.sum()
            self.finish(")")
            return inner
        if re.fullmatch(_NUMBER, token):
            return self.ring.constant(rational(exact_number(token)))
        if token in self.names:
            return self.names[token]
        if token in ("pi", "π"):
            return self.ring.constant(rational(PI))
        if not token.isidentifier():
            found = repr(token) if token else "the end"
            raise self.error(f"expected a number, a name or '(', found {found}")
        if self.peek() != "(":
            hint = suggestion(token, self.names)
            raise self.error(f"unknown name '{token}' here; {hint} (constants go in [parameters])")
        if token != "sqrt":
            raise self.error(f"{token}() is not polynomial; use a polynomial fit, or add it as a state")
        value = self.constant(self.atom(), "the square root of a variable is not polynomial")
        if value < 0:
            raise self.error("the square root of a negative number")
        return self.ring.constant(rational(square_root_bounds(value)[0]))
