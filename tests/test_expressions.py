import re
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cases.errors import InputError
from cases.expressions import read_comparisons, read_polynomial
from cases.polynomials import constant_term, fraction, rational, ring_of

RING = ring_of(2)
X, Y = RING.gens()
NAMES = {"x": X, "y": Y}
POINT = {"x": Fraction(3, 7), "y": Fraction(-5, 2)}


def read(text):
    return read_polynomial(text, RING, NAMES)


def combine(children):
    """Pairs of an expression and its value at POINT."""
    pairs = st.tuples(children, children)
    return st.one_of(
        pairs.map(lambda p: (f"({p[0][0]} + {p[1][0]})", p[0][1] + p[1][1])),
        pairs.map(lambda p: (f"({p[0][0]}-{p[1][0]})", p[0][1] - p[1][1])),
        pairs.map(lambda p: (f"{p[0][0]} * {p[1][0]}", p[0][1] * p[1][1])),
        children.map(lambda c: (f"-{c[0]}", -c[1])),
        children.map(lambda c: (f"({c[0]})/0.4", c[1] * Fraction(5, 2))),
        st.tuples(children, st.sampled_from(["^", "**"])).map(lambda p: (f"({p[0][0]}){p[1]}2", p[0][1] ** 2)),
    )


LEAVES = st.sampled_from(list(POINT.items())) | st.decimals(0, 99, places=2).map(lambda d: (str(d), Fraction(d)))


@given(st.recursive(LEAVES, combine, max_leaves=5))
def test_reading_agrees_with_exact_arithmetic(pair):
    text, value = pair
    assert fraction(read(text)(*map(rational, POINT.values()))) == value


@given(st.text("xy019.e+-*/^()<=> _²−sqrt", max_size=25) | st.text(max_size=12))
def test_any_text_is_read_or_refused(text):
    try:
        polynomial = read(text)
    except InputError as error:
        assert str(error)
    else:
        assert polynomial.context() is RING


@pytest.mark.parametrize(
    ("text", "expected"),
    [("-x^2", -(X**2)), ("2^3^2", RING.constant(512)), ("0.1*x", X / 10), ("x²−y", X**2 - Y), ("2^-1*x", X / 2),
     ("1e-2×x", X / 100), ("sqrt(9/4)", RING.constant(3) / 2), ("x - y - 1", X - Y - 1), ("x/2/3", X / 6)],
)  # fmt: skip
def test_precedence_and_exactness(text, expected):
    assert read(text) == expected


def test_irrational_constants_have_twenty_digits():
    assert 0 < 2 - constant_term(read("sqrt(2)^2")) < 1e-19
    assert constant_term(read("pi")) == Fraction("3.14159265358979323846")


def test_chains_and_closures():
    assert read_comparisons("−2 < x ≤ y == 1", RING, NAMES) == ([X + 2, Y - X], [Y - 1])


@pytest.mark.parametrize(
    ("text", "hint"),
    [("2x", "2*x"), ("sin(x)", "not polynomial"), ("1/x", "not polynomial"), ("x^0.5", "not polynomial"),
     ("X", "did you mean 'x'"), ("(x", "bracket"), ("1/0", "zero"), ("x^1000000", "limit"), ("9^9^9^9", "limit"),
     ("(" * 5000 + "x", "limit"), ("-" * 5000 + "x", "limit"), ("1e999999999", "range"), ("1^(10^50)", "limit"),
     ("__import__('os').getcwd()", "not polynomial")],
    ids=lambda value: value[:12],
)  # fmt: skip
def test_refusals_name_the_cause(text, hint):
    with pytest.raises(InputError, match=re.escape(hint)):
        read(text)


def test_expansion_is_limited():
    ring = ring_of(12)
    names = {f"x{k}": generator for k, generator in enumerate(ring.gens())}
    with pytest.raises(InputError, match="terms"):
        read_polynomial(f"({'+'.join(names)})^30", ring, names)
