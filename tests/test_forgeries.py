"""Change anything in a stored result or map: whatever still verifies must be true."""

import json
import shutil

import numpy as np
import pytest
from helpers import line_case, plane_case
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import crashbench

DATA = {"dynamics": {"x": 0}, "inputs": None, "observations": {"x": [-1, 0, 1], "dx": [0.1, -0.1, 0.05]}}
SINE = {"dynamics": {"x": "w*cos(x)^2"}, "state": ["-1.2 <= x <= 1.2"], "unsafe": ["x >= atan(1)"]}
# Each with its crash cost. In the first, tan(x) moves at the rate w.
RESULTS = {
    "tube": (SINE, {"method": "tube", "gap": 0.2}, 0.5),
    "approximation": (SINE, {"order": 1}, 0.5),
    "barrier": ({}, {"order": 1}, 0.5),
    "peak": ({}, {"order": 1, "method": "robust"}, 0.5),
    "adjoint": ({"state": None}, {"method": "tube"}, 0.5),
    "fence": ({"state": None}, {"order": 1}, 0.5),
    "discrete": ({"dynamics": {"x": "x + w"}, "time": "discrete"}, {"order": 1}, 0.5),
    "data": (DATA | {"unknown": {"x": {"degree": 0}}, "noise": 0.7}, {"order": 1}, 0.6),
    "steering": (None, {"only": "upper"}, 1.0),
}
WORDS = [
    "unsafe",
    "no-crash",
    "bracketed",
    "floor",
    "tube",
    "adjoint",
    "barrier",
    "vertices",
    "0",
    "1",
    "3/5",
    "-1",
    "1/1000",
]
VALUES = st.sampled_from([None, True, False, 0, 1, -1, 2, 0.4, 0.6, 1e-200, 1e9, [], {}, *WORDS])


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    for name, (changes, options, _) in RESULTS.items():
        case = plane_case(unsafe=["x == 1", "y == 1/2"]) if changes is None else line_case(**changes)
        crashbench.solve(case, **options).save(folder / name, plots=False)
        assert crashbench.verify(folder / name).ok
    crashbench.subvalue_map(line_case(), order=1, at=[[0]], ladder=2, grid=2).save(folder / "map", plots=False)
    return folder


def spoil(data, node):
    """One random place, found by walking down from the top."""
    key = data.draw(st.sampled_from(sorted(node) if isinstance(node, dict) else range(len(node))))
    value = node[key]
    if isinstance(value, dict | list) and value and data.draw(st.integers(0, 5)):
        return spoil(data, value)
    move = data.draw(st.sampled_from(["scale", "scale", "replace", "delete"]))
    if move == "delete":
        del node[key]
    elif move == "scale" and isinstance(value, float):
        node[key] = value * data.draw(st.sampled_from([-1, 0, 0.5, 0.999, 1.001, 1.3, 10]))
    else:
        node[key] = json.loads(json.dumps(data.draw(VALUES)))


def overclaim(data, files, truth):
    """A forger raises the claim and its evidence together."""
    result, certificate, move = files["result.json"], files.get("certificate.json"), data.draw(st.integers(0, 3))
    if move == 1 and certificate:
        certificate["level"] = str(round(1010 * truth)) + "/1000"
        result.update(
            lower=1.005 * truth,
            upper=None,
            upper_proven=False,
            witness=None,
            gap=None,
            relative_gap=None,
            history=[],
            status="lower-only",
            safe=None,
        )
    elif move == 2:
        witness = files["witness.json"]
        witness["inputs"] = (0.9 * np.array(witness["inputs"])).tolist()
        result.update(
            upper=0.95 * truth,
            lower=None,
            lower_proven=False,
            witness=None,
            gap=None,
            relative_gap=None,
            history=[],
            status="upper-only",
        )


def verified_copy(original, target, files):
    shutil.copytree(original, target, dirs_exist_ok=True)
    for name, content in files.items():
        (target / name).write_text(json.dumps(content))
    try:
        return crashbench.verify(target)
    except crashbench.InputError:
        return None


@pytest.mark.parametrize("name", RESULTS)
@settings(max_examples=60, suppress_health_check=list(HealthCheck))
@given(st.data())
def test_a_result_that_verifies_is_true(originals, tmp_path, name, data):
    files, truth = (
        {path.name: json.loads(path.read_text()) for path in (originals / name).glob("*.json")},
        RESULTS[name][2],
    )
    overclaim(data, files, truth)
    for _ in range(data.draw(st.integers(0, 3))):
        spoil(data, files[data.draw(st.sampled_from(sorted(files)))])
    if verification := verified_copy(originals / name, tmp_path, files):
        result, proven = files["result.json"], {check["claim"]: check["proven"] for check in verification.checks}
        assert result.get("lower") is None or result["lower"] <= truth
        assert not (proven.get("upper") or result.get("upper_proven")) or result["upper"] >= truth
        assert result["status"] not in ("unsafe", "no-crash") and result.get("safe") is not True


@settings(max_examples=150, suppress_health_check=list(HealthCheck))
@given(st.data())
def test_a_map_that_verifies_is_true(originals, tmp_path, data):
    files = {path.name: json.loads(path.read_text()) for path in (originals / "map").glob("*.json")}
    for _ in range(data.draw(st.integers(1, 3))):
        spoil(data, files[data.draw(st.sampled_from(sorted(files)))])
    if verified_copy(originals / "map", tmp_path, files):
        starts = np.linspace(-2, 2, 81)
        assert (crashbench.load_map(tmp_path)(starts[:, None]) <= np.maximum(0, (1 - starts) / 2)).all()
        for entry in files["map.json"].get("at") or ():
            assert entry["lower"] <= max(0, (1 - float(entry["x"][0])) / 2)
