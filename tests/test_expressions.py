import itertools
import math
import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crash_model.errors import InputError
from crash_model.exact.expansion import Expander
from crash_model.exact.graph import subterms, variable
from crash_model.exact.polynomials import constant_term, fraction, rational, ring_of
from crash_model.numeric.evaluation import Expressions
from crash_model.readers.expressions import read_comparisons, read_expression

RING = ring_of(2)
X, Y = RING.gens()
NAMES = {"x": variable(0), "y": variable(1)}
POINT = {"x": Fraction(3, 7), "y": Fraction(-5, 2)}


def read(text):
    return Expander(RING)(graph(text))


def graph(text):
    return read_expression(text, NAMES, Expander(RING))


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
        node = graph(text)
    except InputError as error:
        assert str(error)
    else:
        assert node.variables <= {0, 1}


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
    x, y = NAMES.values()
    assert read_comparisons("−2 < x ≤ y == 1", NAMES, None) == ([x + 2, y - x], [y - 1])
    assert read_comparisons("x1..x2 >= 1", {"x1": x, "x2": y}, None) == ([x - 1, y - 1], [])


@pytest.mark.parametrize(
    "text",
    ["sin(x)*cos(y) - tan(x)/atan(y)", "exp(-x)/log(y) + sqrt(y)^3 * tanh(x)", "y^1.5 + y^-0.5 + y^0.3 + 2^x + x^-2",
     "abs(x - y) + min(x, y, 1) - max(x, -y)", "sin(1) + exp(2) + 2^(1/3) + tan(pi/6)", "x/(1 + x)/y/(2*y)"],
)  # fmt: skip
def test_functions_mean_what_they_do_in_python(text):
    expected = eval(text.replace("^", "**"), vars(math) | {"x": 0.3, "y": 2.5, "pow": None})
    assert Expressions([graph(text)]).using(np, [0.3, 2.5]) == [pytest.approx(expected, rel=1e-13)]


@pytest.mark.parametrize(
    "condition", ["x <= 1", "x < 1", "0 < x <= y", "x > 1 or y >= 2 and x >= 0", "(x > 1 or y >= 2) and (x + 1)*2 >= 2"]
)
def test_conditions_mean_what_they_do_in_python(condition):
    switch = Expressions([graph(f"if({condition}, 1, 0)")])
    for x, y in itertools.product([-1.0, 0.0, 1.0, 2.0], repeat=2):
        assert switch.using(np, [x, y]) == [eval(condition)]


def test_equal_subterms_are_one_node():
    nodes = subterms([graph("2*sin(x - y)*y"), graph("1 - y*sin(-y + x)")])
    assert [node.kind for node in nodes].count("sin") == [node.kind for node in nodes].count("product") == 1


def test_a_name_is_a_function_only_before_a_bracket():
    assert read_expression("sin*sin(sin)", {"sin": variable(1)}, None) == variable(1) * variable(1).through("sin")


def test_what_expands_to_a_constant_still_divides_exactly():
    assert read("x/((y + 1)^2 - y^2 - 2*y + 1)") == X / 2


@pytest.mark.parametrize(
    ("text", "hint"),
    [("2x", "2*x"), ("sine(x)", "did you mean 'sin'"), ("log(0)", "undefined"), ("exp(1e9)", "limit"),
     ("if(x, 1, 2)", "compares nothing"), ("max(x)", "two values"),
     ("sin(" * 5000 + "x", "limit"), ("sin(x)^99", "limit"),
     ("X", "did you mean 'x'"), ("(x", "bracket"), ("1/0", "zero"), ("x^1000000", "limit"), ("9^9^9^9", "limit"),
     ("(" * 5000 + "x", "limit"), ("-" * 5000 + "x", "limit"), ("1e999999999", "range"), ("1^(10^50)", "limit"),
     ("__import__('os').getcwd()", "unknown function")],
    ids=lambda value: value[:12],
)  # fmt: skip
def test_refusals_name_the_cause(text, hint):
    with pytest.raises(InputError, match=re.escape(hint)):
        graph(text)


def test_expansion_is_limited():
    ring = ring_of(12)
    names = {f"x{k}": variable(k) for k in range(12)}
    with pytest.raises(InputError, match="terms"):
        read_expression(f"({'+'.join(names)})^30", names, Expander(ring))
