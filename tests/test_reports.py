import csv
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from helpers import INTEGRATOR, cli

from bench import comparison
from bench.jobs.rows import COLUMNS, read_rows, to_csv
from bench.report.summaries import performance_ratios, solver_table
from bench.report.tables import lower_text, upper_text

NAME = "=1+1 <b>&|_%$\\input{x}/../y"


def row(**changes):
    entries = {"case": "a", "method": "barrier", "order": 3, "solver": "auto", "status": "bracketed", "lower": 0.5}
    entries |= {"upper": 0.6, "lower_proven": True, "upper_proven": True, "gram_largest": 35, "seconds": 2.0}
    return dict.fromkeys(COLUMNS) | entries | {"calibration": 0.01, "machine": "m", "threads": 1} | changes


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    (folder / "odd.toml").write_text(f"name = '{NAME}'\ndescription = '<script>alert(1)</script>'" + INTEGRATOR)
    for out in ("first", "again"):
        assert (
            cli("run", folder / "odd.toml", "sir", "--orders", "1,2", "--jobs", 2, "--out", folder / out).exit_code == 0
        )
    return folder


def test_printed_bounds_round_outwards():
    assert (lower_text(0.51239999), upper_text(0.51230001)) == ("0.5123999", "0.5123001")
    assert (lower_text(0.3), upper_text(0.3), lower_text(-0.11111111)) == ("0.3", "0.3", "-0.1111112")


def test_names_stay_text(run):
    folder = run / "first"
    page = (folder / "report.html").read_text()
    assert "<b>" not in page and "<script>alert" not in page and "&lt;script&gt;" in page
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert r"\input" not in (folder / "report.tex").read_text() and "<b>" not in (folder / "report.md").read_text()
    with (folder / "results.csv").open() as file:
        assert next(csv.DictReader(file))["case"] == "'" + NAME
    assert read_rows(folder)[0]["case"] == NAME
    assert all(re.fullmatch(r"[\w-]+", path.name) for path in (folder / "jobs").iterdir() if path.is_dir())


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_tables_sort_in_a_browser(run, tmp_path):
    click = "<script>document.querySelectorAll('th')[4].click()</script></body>"
    (tmp_path / "page.html").write_text((run / "first" / "report.html").read_text().replace("</body>", click))
    quiet = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    quiet += ["--disable-component-update", "--disable-sync", *["--no-sandbox"] * (os.geteuid() == 0)]
    command = ["chromium", "--headless", *quiet, f"--user-data-dir={tmp_path}/profile", "--dump-dom"]
    page = subprocess.run(
        [*command, (tmp_path / "page.html").as_uri()], capture_output=True, text=True, timeout=90
    ).stdout
    cells = re.findall("<td>(.*?)</td>", page.partition("</table>")[0])
    lowers = [float(cell) for cell in cells[4::9]]
    assert len(lowers) == 4 and lowers == sorted(lowers) and cells[0] == "sir"


@pytest.mark.parametrize("separator, mark", [(",", "."), (";", ","), ("\t", ".")])
def test_results_open_after_a_spreadsheet_saved_them(tmp_path, separator, mark):
    lines = [
        ["Case", " method", "order", "solver", "STATUS", "lower", "upper"],
        [""] * 7,
        ["sir", "barrier", "3", "auto", " bracketed ", f"0{mark}15", f"0{mark}16"],
        ["  "],
    ]
    table = tmp_path / "results.csv"
    table.write_text("".join(separator.join(line) + "\r\n" for line in lines))
    assert [(row["status"], row["lower"], row["upper"]) for row in read_rows(tmp_path)] == [("bracketed", 0.15, 0.16)]
    table.write_text(table.read_text() + "Total\n")
    result = cli("compare", tmp_path, tmp_path)
    assert result.exit_code == 2 and "row 5, column 'method': is empty" in result.stderr


def test_compare_passes_a_rerun_and_catches_a_looser_bound(run, tmp_path):
    assert cli("compare", run / "first", run / "again").exit_code == 0
    rows = read_rows(run / "again")
    rows[1]["lower"] *= 1 - 1e-3
    (tmp_path / "results.csv").write_text(to_csv(rows))
    result = cli("compare", run / "first", tmp_path)
    assert result.exit_code == 1 and "lower bound is looser" in result.stdout
    assert len(ElementTree.parse(tmp_path / "compare.xml").findall(".//failure")) == 1


@pytest.mark.parametrize(
    ("new", "word"),
    [([], "missing"), ([row(status="crashed")], "failed"), ([row(upper=0.601)], "looser"), ([row(upper=None)], "lost"),
     ([row(upper_proven=False)], "proof"), ([row(gram_largest=56)], "Gram"), ([row(seconds=4.0)] * 3, "slower"),
     ([row(lower=0.7, upper=None, status="lower-only")], "above")],
)  # fmt: skip
def test_regressions(new, word):
    assert word in " ".join(comparison.compare([row()] * 3, new)[0].regressions)


@pytest.mark.parametrize(
    "new",
    [[row(lower=0.55)], [row(seconds=4.0)], [row(seconds=4.0, machine="other")] * 3,
     [row(seconds=4.0, calibration=0.02)] * 3, [row(seconds=4.0), row(seconds=9.0), row(seconds=2.1)]],
)  # fmt: skip
def test_gains_and_noise_are_no_regression(new):
    assert not comparison.compare([row()] * 3, new)[0].regressions


def test_a_baseline_without_answers_is_refused(tmp_path):
    (tmp_path / "results.csv").write_text(to_csv([row(status="crashed")]))
    assert cli("compare", tmp_path, tmp_path).exit_code == 2


def test_summaries_charge_failures_and_count_overstatements():
    rows = [
        row(seconds_solve=3.0, solver_status="optimal", lower_raw=0.51),
        row(case="b", status="time-limit", time_limit=15.0),
        row(solver="other", seconds_solve=6.0),
        row(case="b", solver="other", seconds_solve=1.0),
    ]
    assert solver_table(rows).rows[0] == ["auto", "2", "50%", "1 of 1", "7.00"]
    assert {name: list(ratios) for name, ratios in performance_ratios(rows).items()} == {
        "auto": [1, float("inf")],
        "other": [1, 2],
    }
