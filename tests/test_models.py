"""Functions, switches, constants, discrete time and series: both bounds, proven and verified."""

import math

import numpy as np
import pandas
import pytest
import sympy
from helpers import assert_brackets, line_case, plane_case, verified
from known_answers import constant, deadline, discrete, series, sliding, vanishing, warped

import crashbench

TUBE, BARRIER = {"method": "tube", "gap": 0.05}, {"method": "barrier", "gap": 0.05}
SATURATED = {"dynamics": {"x": "min(w, 0.4) + w/10"}, "max_cost": 2}


@pytest.mark.parametrize("options", [TUBE, BARRIER], ids=["tube", "barrier"])
@pytest.mark.parametrize(
    ("changes", "truth"),
    [
        ({"dynamics": {"x": "w*exp(-x/4)"}}, 2 * math.expm1(0.25)),
        ({"dynamics": {"x": "w/(1 + x^2)"}}, 2 / 3),
        ({"dynamics": {"x": "if(t <= 1.5, 0.5, 2)*w"}}, 1 / 1.75),
        ({"dynamics": {"x": "w - if(x >= 0.5, 0.1, 0)"}}, (1.2 + math.sqrt(1.04)) / 4),
        ({"dynamics": {"x": "w - abs(x)/4"}, "state": None}, 0.25 / -math.expm1(-0.5)),
        ({"unsafe": ["abs(x - 0.2) >= 1"], "state": ["abs(x) <= 2"]}, 0.4),
        ({"unsafe": ["exp(x) >= 2"]}, math.log(2) / 2),
        ({"dynamics": {"x": "x/2 + w"}, "time": "discrete", "horizon": 3}, 1 / 1.75),
        (SATURATED, 1),
    ],
    ids=str,
)
def test_closed_forms(changes, truth, options, tmp_path):
    assert_brackets(verified(crashbench.solve(line_case(**changes), **options), tmp_path), truth, 0.0501)


@pytest.mark.parametrize("family", [warped, constant, discrete, deadline, series])
def test_known_families_close(family, tmp_path):
    arguments, truth = family(np.random.default_rng(1))
    result = verified(crashbench.solve(crashbench.make_case(**arguments), gap=0.05), tmp_path)
    assert result.lower <= truth <= result.upper * (1 + 1e-7) and result.upper_proven and result.relative_gap <= 0.05
    assert list(result.witness.get("parameters", {})) == list(arguments.get("parameters", {}))


def test_a_lower_bound_covers_sliding():
    arguments, truth = sliding(np.random.default_rng(0))
    assert 0.5 * truth < crashbench.solve(crashbench.make_case(**arguments), order=1, only="lower").lower <= truth


def test_a_term_that_may_be_undefined_is_named():
    arguments, truth = vanishing(np.random.default_rng(0))
    result = crashbench.solve(crashbench.make_case(**arguments), order=1)
    assert result.status == "unsupported" and "1/x may be undefined" in result.message and result.lower <= truth
    result = crashbench.solve(line_case(dynamics={"x": "w + sqrt(0.5 - x)/100"}, state=None), method="tube")
    assert "sqrt(-x + 0.5) may be undefined" in result.message and result.lower < 0.25


def test_what_cannot_be_proven_says_why():
    result = crashbench.solve(line_case(dynamics={"x": "sin(x) + w"}, time="discrete"), order=1)
    assert result.status == "unsupported" and "use the tube method" in result.message


def test_sympy_functions_and_piecewise():
    x, w, t = sympy.symbols("x w t")
    rate = (
        sympy.Piecewise((sympy.Max(x, 0), (x < 1) & (t >= 1)), (sympy.Abs(x) ** 1.5, True))
        + sympy.exp(-x) / sympy.sqrt(x + 3)
        + w
    )
    text = "if(t >= 1 and x < 1, max(0, x), abs(x)^1.5) + exp(-x)/sqrt(x + 3) + w"
    assert line_case(dynamics={x: rate}).rates == line_case(dynamics={"x": text}).rates


@pytest.mark.parametrize(
    "changes",
    [
        {"dynamics": {"x": "w*exp(-x)"}, "state": ["-1 <= x <= 2"]},
        {"state": None},
        {"dynamics": {"x": "x + w"}, "time": "discrete"},
    ],
    ids=str,
)
def test_maps_beyond_bounded_polynomials(changes, tmp_path):
    costs = crashbench.subvalue_map(line_case(**changes), order=2, at=[[0.5]], ladder=8, grid=2)
    truth = (math.e - math.exp(0.5)) / 2 if "exp" in str(changes) else 0.25
    assert 0.45 * truth < costs.summary["at"][0]["lower"] <= truth and costs([0.5]) <= truth
    costs.save(tmp_path)
    assert crashbench.verify(tmp_path).ok


def test_the_misfit_of_a_series_is_the_trapezoid_rules():
    # Between 1 and 3 in one second, and in a second run between 2 and 4 in two: |2 - 2a| and |1 - 3a| meet at 0.8.
    when = pandas.to_datetime(
        ["2024-01-01 00:00:00", "2024-01-01 00:00:01", "2024-03-01 00:00:00", "2024-03-01 00:00:02"]
    )
    table = pandas.DataFrame({"when": when, "trial": ["a", "a", "b", "b"], "x": [1, 3, 2, 4]})
    changes = {"dynamics": {"x": 0}, "inputs": None, "unknown": {"x": {"terms": ["x"]}}, "observations": table}
    case = line_case(**changes, data={"time": "when", "run": "trial"})
    assert crashbench.solve(case, order=1, only="lower").min_corruption == pytest.approx(0.8)
    table["when"] = [0, 1, 0, 1]  # in discrete time: |3 - a| and |4 - 2a| meet at 2/3
    case = line_case(**changes, data={"time": "when", "run": "trial"}, time="discrete")
    assert crashbench.solve(case, order=1, only="lower").min_corruption == pytest.approx(2 / 3)


@pytest.mark.parametrize("options", [{"order": 1}, TUBE])
def test_euclidean_noise(options, tmp_path):
    # Both rates were seen as 0, and must sum to 1: the least Euclidean misfit is at (1/2, 1/2).
    changes = {"dynamics": {"x": 0, "y": 0}, "inputs": None, "unknown": {"x": {"degree": 0}, "y": {"degree": 0}}}
    case = plane_case(
        **changes, observations={"x": [0, 1], "y": [0, 1], "dx": [0, 0], "dy": [0, 0]}, data={"norm": "2"}
    )
    assert_brackets(verified(crashbench.solve(case, **options), tmp_path), 0.5**0.5, 0.0501)


def test_results_are_pleasant_to_hold(halfcircle, stored):
    loaded = crashbench.load_result(stored)
    assert loaded.to_json() == halfcircle.to_json() and repr(loaded) == repr(halfcircle) and len(repr(loaded)) < 80
    assert list(loaded.trajectory) == ["t", "x1", "x2", "w"] and loaded.trajectory.w.abs().max() <= loaded.upper
    assert loaded.plot()._repr_png_().startswith(b"\x89PNG") and "crashes at t = " in loaded._repr_html_()
    loaded.save(stored.with_name("again"), plots=False)
    assert crashbench.verify(stored.with_name("again")).ok


def test_the_commands_options_and_a_progress_bar(capsys):
    result = crashbench.solve("flow-moon", level="50%", seed=3, intervals=40, optimiser="ipopt", progress=True)
    assert result.level == result.lower == pytest.approx(0.1616, abs=2e-4) and len(result.witness["inputs"]) == 40
    assert "level 0.161" in capsys.readouterr().err
