"""CSDP and SDPA, each run as a child process on a .dat-s file."""

import math
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from crash_sos.programs.program import Program, Solution
from crash_sos.solvers import sdpa_format
from crash_sos.solvers.base import OutOfTime, Request, SolverError
from crash_sos.solvers.gram_form import GramForm

# Exit codes 1 and 2 claim infeasibility; from 3 to 8 CSDP stopped early but wrote its best iterate.
_CSDP_STATUS = {0: "optimal"} | dict.fromkeys(range(3, 9), "inaccurate")
_SDPA_STATUS = {"pdOPT": "optimal"} | dict.fromkeys(("pdFEAS", "pFEAS", "dFEAS", "noINFO"), "inaccurate")


def missing(program: str, package: str) -> str | None:
    if shutil.which(program):
        return None
    return f"put the {program} program on PATH (Debian: apt-get install {package} libopenblas0-pthread)"


def _run(command: list[str], form: GramForm, folder: Path, request: Request) -> subprocess.CompletedProcess[str]:
    with (folder / "problem.dat-s").open("w") as file:
        sdpa_format.write(form, file)
    limit = max(request.seconds_left, 0.01) if math.isfinite(request.deadline) else None
    try:
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=limit, check=False)
    except subprocess.TimeoutExpired:
        raise OutOfTime(f"{command[0]} did not finish in time") from None


def solve_with_csdp(program: Program, request: Request) -> Solution:
    form = GramForm(program)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tolerances = "".join(f"{key}={request.tolerance}\n" for key in ("axtol", "atytol", "objtol"))
        (folder / "param.csdp").write_text(f"{tolerances}maxiter={request.iterations}\n")
        done = _run(["csdp", "problem.dat-s", "solution"], form, folder, request)
        if done.returncode not in _CSDP_STATUS or not (folder / "solution").exists():
            raise SolverError(f"CSDP ended with code {done.returncode}: {done.stdout.strip()[-200:]}")
        dual = np.loadtxt(folder / "solution", max_rows=1, ndmin=1)
        table = np.loadtxt(folder / "solution", skiprows=1, ndmin=2)
    table = table[table[:, 0] == 2]  # matrix 2 is X, as an upper triangle
    block, row, column = (table[:, 1:4].astype(int) - 1).T
    count = form.layout.size
    start, side = np.array(form.offsets)[block], np.array([*form.sides, 0])[block]
    entries = np.zeros(form.offsets[-1] + 2 * count)
    entries[start + row * side + column] = entries[start + column * side + row] = table[:, 4]
    entries, plus, minus = np.split(entries, [-2 * count, -count])
    iterations = max(map(int, re.findall(r"Iter:\s*(\d+)", done.stdout)), default=0)
    return form.solution(_CSDP_STATUS[done.returncode], plus - minus, entries, form.constant @ dual, iterations)


def solve_with_sdpa(program: Program, request: Request) -> Solution:
    form = GramForm(program)
    # In SDPA's fixed order; by default it prints only four digits of the solution.
    parameters = [request.iterations, request.tolerance, 1e3, 2.0, -1e7, 1e7, 0.1, 0.2, 0.9, request.tolerance]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        lines = [*parameters, "NOPRINT", "NOPRINT", "%+.17e", "%+.17e"]
        (folder / "param.sdpa").write_text("".join(f"{line} ;\n" for line in lines))
        done = _run(["sdpa", "-ds", "problem.dat-s", "-o", "solution", "-p", "param.sdpa"], form, folder, request)
        text = (folder / "solution").read_text() if (folder / "solution").exists() else ""
    fields = dict(re.findall(r"^\s*([\w.]+)\s*=[ \t]*(\S+)", text, re.MULTILINE))
    if fields.get("phase.value") not in _SDPA_STATUS or "yMat" not in text:
        raise SolverError(f"SDPA ended with {fields.get('phase.value', f'code {done.returncode}')}")
    numbers = np.array(re.findall(r"[-+]\d\.\d+e[-+]\d+", text.partition("yMat")[2].partition("main")[0]), float)
    count = form.layout.size
    if len(numbers) != form.offsets[-1] + 2 * count:
        raise SolverError("SDPA's solution is incomplete")
    entries, plus, minus = np.split(numbers, [-2 * count, -count])
    status, dual_objective = _SDPA_STATUS[fields["phase.value"]], float(fields["objValPrimal"])
    return form.solution(status, plus - minus, entries, dual_objective, int(fields["Iteration"]))
