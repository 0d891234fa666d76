"""Ways in which a false claim was once printed or accepted, each with the right answer."""

import json
import math
import signal
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from helpers import assert_brackets, cli, edit_json, failures, line_case, plane_case, verified

import crashbench
from crash_model.exact.intervals import product
from crash_model.exact.rounding import round_down, round_up
from crash_model.interrupts import passed_on
from crash_ocp.check.proof import prove
from crash_ocp.check.witness import Undecided, Witness, WitnessError


def forge(folder, witness=None, **claims):
    if witness:
        (folder / "witness.json").write_text(json.dumps(witness))
    edit_json(folder / "result.json", lambda result: result.update(claims, **{"witness": witness} if witness else {}))


def test_tiny_numbers_never_become_floats():
    tiny = Fraction(1, 10**400)
    assert product((tiny, tiny), (-math.inf, math.inf)) == (-math.inf, math.inf)
    assert round_down(tiny) == 0 < round_up(tiny) and round_down(-tiny) < 0 == round_up(-tiny)


@pytest.mark.parametrize("scale", [1e-100, 1e-200])
def test_a_tiny_frame_cannot_empty_the_inputs(scale, tmp_path):
    case = line_case(
        dynamics={"x": "a"}, inputs=["a", "b"], cost={"polynomial": "a + b"},
        input_set=["a >= 0", "b >= 0", "a*b >= 1"],
        state=["-1 <= x <= 3"], unsafe=["x >= 2"], horizon=1, max_cost=10,
    )  # fmt: skip
    assert_brackets(verified(crashbench.solve(case, order=2), tmp_path), 2.5, 0.2)
    v = {"chart": [[1, "-1", "1"]], "basis": [[0], [1]], "coefficients": [1.0, -1.0]}
    proofs = {
        "initial/0": {"chart": [], "squares": []},
        "unsafe/0/0": {"chart": [[0, "0", "1"], [1, "2", "3"]], "squares": []},
    }
    certificate = {"format": 1, "kind": "barrier", "level": "10", "inputs": "variables", "proofs": proofs}
    certificate |= {
        "pieces": [{"end": "1", "box": [], "v": v}],
        "input_frame": {"centre": [0, 0], "axes": [[scale, 0], [0, scale]]},
    }
    (tmp_path / "certificate.json").write_text(json.dumps(certificate))
    forge(tmp_path, status="no-crash", lower=10.0)
    assert "lower" in failures(tmp_path)


def test_a_tiny_factor_cannot_empty_the_unsafe_set():
    case = plane_case(
        dynamics={"x": "u", "y": "u"},
        state=["x^2 <= 2.25", "y^2 <= 2.25"],
        unsafe=["(1e-100)^4*(x^2*y^2 + x - 2) >= 0"],
    )
    result = crashbench.solve(case, order=2)
    assert result.status != "no-crash" and result.lower <= 1 <= result.upper < 1.001


@pytest.mark.parametrize("order", [1, -1])
def test_no_member_of_a_union_forgets_the_state_set(order):
    unsafe = [["x == 0", "y == 0.9"], ["y == 0.999999998001"]][::order]
    case = plane_case(dynamics={"x": "x^2 + u^2", "y": "1"}, initial=["x == 1", "y == 0"], unsafe=unsafe, horizon=2)
    with pytest.raises(WitnessError) as refusal:
        prove(case, Witness([1.0, 0.0], [0.0, 1.0], [[0.0, 0.0]]), 30)
    assert isinstance(refusal.value, Undecided) or "leaves" in str(refusal.value)


POINT = {"initial": ["x == 1", "y == 1"], "unsafe": ["x == 0", "y == 0"], "horizon": 25, "max_cost": 0.5}
ROWS = [0.25, 0.5, 1.0, 1.5]


@pytest.mark.parametrize(
    "changes",
    [
        POINT | {"dynamics": {"x": "-x*(1 + u)", "y": "-y*(1 + u)"}},
        {
            "dynamics": {"x": "1 + u", "y": "0"},
            "initial": ["x == 0", "y == 1e-10"],
            "unsafe": ["x == 0.5", "y == 0"],
            "max_cost": 0.5,
        },
        POINT
        | {"dynamics": {"x": "0", "y": "-y"}, "inputs": None, "unknown": {"x": {"terms": ["x"]}}, "noise": 0.1}
        | {"observations": {"x": ROWS, "y": ROWS, "dx": [-x for x in ROWS]}},
    ],
    ids=["decay", "near miss", "data"],
)
def test_an_unproven_witness_supports_no_verdict(changes, tmp_path):
    result = verified(crashbench.solve(plane_case(**changes), order=1), tmp_path)
    assert result.status in ("lower-only", "no-crash") and not result.upper_proven and result.safe is not False
    assert result.solves > 0  # the search for a lower bound went on
    if result.upper is not None:
        checks = json.loads(cli("verify", tmp_path, "--json").stdout)["checks"]
        assert [check["proven"] for check in checks if check["claim"] == "upper"] == [False]
        assert "not proven" in cli("verify", tmp_path).stdout
        forge(tmp_path, status="unsafe")
        assert "status" in failures(tmp_path)


@pytest.mark.parametrize(
    "claims",
    [
        {"status": "unsafe"},
        {"status": "unsafe", "lower": None, "gap": None},
        {"status": "no-crash "},
        {"status": "no-crash", "upper": None},
    ],
    ids=str,
)
def test_false_statuses_are_refused(claims, tmp_path):
    crashbench.solve(line_case(horizon=1, max_cost=2), order=2).save(tmp_path, plots=False)
    forge(tmp_path, **claims)
    assert "status" in failures(tmp_path)
    (tmp_path / "map.json").write_text('{"format": 1}')
    assert "status" in failures(tmp_path)


def test_a_huge_max_cost_does_not_make_a_crash_free():
    assert crashbench.solve(line_case(max_cost=1e9), only="upper").status == "upper-only"


def test_a_bound_means_every_digit_that_is_written(stored):
    path, lower = stored / "result.json", json.loads((stored / "result.json").read_text())["lower"]
    path.write_text(path.read_text().replace(f'"lower": {lower},', f'"lower": {lower}000000000000001,', 1))
    assert "lower" in failures(stored)


def test_a_doubt_does_not_hide_a_refutation(tmp_path):
    crashbench.solve(line_case(state=["0 <= x <= 2"]), order=1).save(tmp_path, plots=False)
    forge(tmp_path, {"x0": [0.0], "times": [0.0, 1.0], "inputs": [[0.0]]}, lower=0.0, upper=0.0, upper_proven=False)
    assert "does not end" in failures(tmp_path)["upper"]


@pytest.fixture(scope="module")
def line_map():
    return crashbench.subvalue_map(
        line_case(state=["-1 <= x <= 2"], horizon=1, max_cost=2), order=2, at=[[0.5]], ladder=4, grid=3
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m["at"][0].update(subvalues=[99, 99]),
        lambda m: m.update(integral=[1e9, 1e9], exact_moments=False),
        lambda m: m["validation"]["starts"][0].update(lower=2.0, upper=None),
        lambda m: m.update(status="safe"),
    ],
)
def test_every_bound_of_a_map_is_checked(line_map, change, tmp_path):
    line_map.save(tmp_path, plots=False)
    edit_json(tmp_path / "map.json", change)
    assert failures(tmp_path)


def test_a_layer_says_nothing_off_its_chart(line_map, tmp_path):
    line_map.save(tmp_path, plots=False)
    empty = {"chart": [[1, "-9", "9"]], "squares": []}
    layer = {
        "format": 1,
        "kind": "subvalue",
        "offset": 0.0,
        "v": {"chart": [[1, "-1", "1"]], "basis": [[0]], "coefficients": [0.0]},
    }
    layer["q"] = {"chart": [[1, "-1/1000", "1/1000"]], "basis": [[8], [8], [8]], "coefficients": [3.0, 4.0, -7.0]}
    layer["proofs"] = {"below": empty, "lie": empty, "unsafe/0": {"chart": [[3, "0", "2"]], "squares": []}}
    edit_json(tmp_path / "certificate.json", lambda certificate: certificate["layers"].append(layer))
    starts = np.linspace(-1, 2, 301)
    assert (crashbench.load_map(tmp_path)(starts[:, None]) <= np.maximum(0, 1 - starts)).all()


@pytest.mark.parametrize(("size", "unsafe"), [("1e6", "x == 1"), ("1e6", "x >= 1"), ("1e13", "x == 1")])
def test_a_wide_state_set_hides_no_crash(size, unsafe):
    case = line_case(state=[f"-{size} <= x <= {size}"], unsafe=[unsafe], horizon=1, max_cost=2)
    result = crashbench.solve(case, only="upper")
    assert result.upper_proven and 1 <= result.upper < 1.0002


def python(script, folder):
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_files_in_the_working_folder_change_nothing(tmp_path):
    for name in ("cases.py", "bench.py"):
        (tmp_path / name).write_text("raise SystemExit('imported')")
    (tmp_path / "ipopt.opt").write_text("max_iter 0\n")
    assert (
        float(python("import crashbench; print(crashbench.solve('flow-moon', only='upper').upper)", tmp_path)) < 0.3232
    )


def test_highs_is_shared_with_the_users_own_solves(tmp_path):
    theirs = (
        "x = cvxpy.Variable(); assert cvxpy.Problem(cvxpy.Minimize(x), [x >= 1]).solve(solver='HIGHS', threads=2) == 1"
    )
    ours = "assert crashbench.solve('spring-data', order=1, only='lower').min_corruption > 0"
    assert python(f"import cvxpy, crashbench\n{theirs}\n{ours}\n{theirs}\nprint('fine')", tmp_path) == "fine\n"


def test_ctrl_c_outlives_a_library_that_swallows_it():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), passed_on(), pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, previous)
