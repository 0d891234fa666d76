"""pytest-benchmark timings of each phase on flow-halfcircle. Run with `tox -e timings`."""

from fractions import Fraction

import pytest

import crashbench
from crash_ocp.check.proof import prove
from crash_ocp.search import CrashSearch
from crash_sos.check.conditions import proven_bound
from crash_sos.programs.barrier import Barrier, even_pieces
from crash_sos.solvers import find_solver
from crash_sos.solvers.base import Request
from crash_sos.solvers.gram_form import GramForm

CASE = crashbench.load_case("flow-halfcircle")
LEVEL = Fraction("0.511")


def pose():
    return Barrier(CASE, 3, even_pieces(CASE, 1)).at(LEVEL)


def shoot():
    search = CrashSearch(CASE)
    search.explore()
    return search.refine()


def test_build(benchmark):
    assert max(benchmark(lambda: GramForm(pose().program)).sides) == 35


@pytest.mark.parametrize("name", ["structured", "qics"])
def test_solve(benchmark, name):
    solver = find_solver(name)
    solver.warm_up()
    assert benchmark(solver.solve, pose().program, Request()).objective > 0


def test_check(benchmark):
    posed = pose()
    certificate = posed.certificate(find_solver("structured").solve(posed.program, Request()))
    assert benchmark(proven_bound, CASE, certificate) == LEVEL


def test_shooting(benchmark):
    assert benchmark(shoot).cost < 0.51245


def test_enclosure(benchmark):
    crash = shoot()
    assert benchmark(prove, CASE, crash.witness) <= crash.cost
