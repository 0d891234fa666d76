"""The tube's enclosures against exact arithmetic. `test_tube` also runs these on copies that lack an allowance."""

from fractions import Fraction

import numpy as np
from flint import arb, arb_mat

import crashbench
from crash_model.exact.balls import Circuit
from crash_model.exact.functions import FUNCTIONS
from crash_model.exact.polynomials import rational
from crash_model.exact.precision import precision
from crash_tube.check import elementary
from crash_tube.check.branches import Branch, Problem
from crash_tube.check.forms import MIDDLE, SLOP, relax
from crash_tube.check.hulls import start_hull
from crash_tube.check.steps import make_steps

EXACT = {name: function.ball for name, function in FUNCTIONS.items()} | {
    "abs": abs,
    "power": lambda x: x * x * x * x * x,
}


def check_lines(name, low, high):
    """Returns whether the function was enclosed at all."""
    slope, below, above, least, most, least_slope, most_slope = map(
        float, elementary.lines(elementary.CODES[name], 5, np.float64(low), np.float64(high))
    )
    with precision(200):
        points = sorted({min(max(x, low), high) for x in [*np.linspace(low, high, 41).tolist(), 0.0]})
        values = [EXACT[name](arb(x)) for x in points]
        if np.isnan(slope):
            return False
        for x, y in zip(points, values):
            assert y.is_finite() and not (
                y - arb(slope) * x < below or y - arb(slope) * x > above or y < least or y > most
            )
        for k in range(len(points) - 1):
            chord = (values[k + 1] - values[k]) / (arb(points[k + 1]) - points[k])
            assert not (chord < least_slope or chord > most_slope)
    return True


def problem_of(dynamics, level=1):
    initial = [f"{name} == 0" for name in dynamics]
    case = crashbench.make_case(
        dynamics=dynamics, inputs=["w"], initial=initial, unsafe=["x >= 1e9"], horizon=1, max_cost=1
    )
    return Problem(case, Fraction(level), 0)


def check_forms(text, centre, radius, leaning, random):
    """With the error symbols free, the form must hold the true value at random points of the box."""
    problem, frame = (
        problem_of({"x": text, "y": "w"}),
        np.array([[1.0 * leaning], [-1.0 - leaning], [1.0 - leaning], [1.0]]),
    )
    forms, box = problem.forms(), np.array([[0.5, *centre], [0.1, radius / 3, 0.0], [0.0, radius, radius / 2]])
    relax(problem.tape, forms, box, problem.limits, frame, leaning)
    root = problem.tape.roots[0]
    with precision(200):
        for s, w, *y in (
            random.choice([-1, 1, -0.3, 0.6, 0], (30, 4)).tolist() if not np.isnan(forms.facts[root, MIDDLE]) else ()
        ):
            y, push = [arb(part) * float(extent) for part, extent in zip(y, box[2, 1:])], arb(w) - float(frame[0, 0])
            point = [arb(c) + arb(d) * s + offset for c, d, offset in zip(*box[:2].tolist(), [0, *y])]
            linear = sum(
                arb(a) * value
                for a, value in zip([*forms.a[root, :3].tolist(), float(forms.b[root, 0])], [*y, s, push])
            )
            miss = Circuit(problem.case.rates)([*point, arb(w)])[0] - float(forms.facts[root, MIDDLE]) - linear
            assert not abs(miss) > sum(
                map(arb, [*np.abs(forms.a[root, 3:]).tolist(), float(forms.facts[root, SLOP])])
            ) + abs(push) * float(forms.spread[root, 0])


def function_values():
    assert check_lines("sin", 0.3, 2.6) and check_lines("exp", 30.0, 30.0) and check_lines("cos", 1e6, 1e6)


def rounded_forms():
    check_forms("x/3 + y/7 + 0.1", (1e8, 1e8), 0.0, False, np.random.default_rng(0))


def _one_step(dynamics, length, radius, level):
    problem = problem_of(dynamics, level)
    count, frames = problem.states, np.array([[[0.0], [-level], [level], [1.0]]], dtype=float)
    steps, lines = (
        problem.blank(frames),
        np.array([-radius, radius], dtype=float)[None, :, None, None] * np.ones((1, 2, 2, count)),
    )
    make_steps(problem.tape, problem.forms(), np.array([0, length]), lines, problem.limits, steps, False, False)
    return steps


def truncated_series():
    steps = _one_step({"x": "x"}, 0.9, 1.0, 0)
    with precision(200):
        assert abs(arb(0.9).exp() - float(steps.transition[0, 0, 0]) - float(steps.shift[0, 0])) < float(
            steps.error[0, 0]
        )


def varying_input():
    # For x' = -x + w the two means of w = 1 give the trapezoid rule, which is not exact.
    steps = _one_step({"x": "w - x"}, 0.9, 1.0, 1)
    assert abs(-np.expm1(-0.9) - steps.generators[0].sum()) <= steps.error[0, 0] + steps.modulation[0, 0, 0]


def motion_within_a_step():
    problem = problem_of({"x": "y + 1", "y": "-x"}, 0)
    lines = Branch.whole(problem, start_hull(problem.case, problem.case.departures[0]), np.array([0, 0.5, 1])).lines
    with precision(100):
        for k in range(2):
            middle = (arb_mat([[0, 1, 1], [-1, 0, 0], [0, 0, 0]]) * rational(Fraction(2 * k + 1, 4))).exp()
            assert all(lines[k, 0, :, i].mean() < float(middle[i, 2]) < lines[k, 1, :, i].mean() for i in range(2))


CHECKS = [function_values, rounded_forms, truncated_series, varying_input, motion_within_a_step]

if __name__ == "__main__":
    for check in CHECKS:
        check()
