"""`run`, `report` and `compare`."""

import sys
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bench.cli.terminal import CHECK_FAILED, NO_ANSWER, print_table, say, shared, split, start_worker_early
from cases.errors import InputError

if TYPE_CHECKING:
    from bench.jobs.job import Job
    from bench.jobs.rows import Row

_TIME_LIMIT = 900.0


def _grid_of_jobs(
    names: tuple[str, ...],
    suite: str | None,
    orders: Sequence[int | None] | None,
    methods: str | None,
    solvers: list[str],
    optimisers: str,
    repeat: int,
    settings: dict[str, Any],
) -> list["Job"]:
    from bench.jobs.job import Job
    from bench.options import DEFAULT_ORDER, OPTIMISERS, Options, default_method
    from cases import registry
    from cases.storage import PackedCase, read_case

    cases = registry.suite(suite or "default") if suite or not names else []
    for name in names:
        is_folder = Path(name).is_dir() and name not in registry.entries()
        cases += map(read_case, registry.case_files(Path(name))) if is_folder else [registry.load_case(name)]
    packed = list(dict.fromkeys(map(PackedCase.of, cases)))
    for k, case in enumerate(packed):
        if any(other.name == case.name for other in packed[:k]):
            raise InputError(f"two different cases are named '{case.name}'; set `name` in one of their files")
    if not packed:
        raise InputError("no case file was found; give a folder that holds .toml files")
    # A shooting solver listed among the solvers gets a row for the upper bound alone.
    default_orders = [None if settings["gap"] else DEFAULT_ORDER]
    variants = [
        Options(order, method=method, solver=solver, optimiser=optimiser, **settings)
        for order, method, solver, optimiser in product(
            orders or default_orders,
            split(methods or default_method(settings["degrees"]), str, "--methods"),
            [solver for solver in solvers if solver not in OPTIMISERS],
            split(optimisers, str.lower, "--optimisers"),
        )
    ]
    shooting = {key: settings[key] for key in ("intervals", "time_limit", "memory_limit")}
    variants += [Options(optimiser=name, only="upper", **shooting) for name in solvers if name in OPTIMISERS]
    return [Job(case, options, k) for k in range(repeat) for case in packed for options in variants]


@click.command()
@click.argument("names", metavar="[CASE]...", nargs=-1)
@click.option("--suite", metavar="NAME", help="Add a suite's cases. Default, without cases: the suite `default`.")
@click.option("--orders", metavar="1,2,3", help="Default: 3.")
@click.option("--methods", metavar="A,B", help="Of barrier (default), robust, standard.")
@click.option("--solvers", default="auto", metavar="A,B", help="See `solvers`.")
@click.option("--optimisers", default="ipopt", metavar="A,B", help="For the upper bound: ipopt, fatrop, sqp.")
@click.option("--jobs", "slots", default=1, type=click.IntRange(1), help="Jobs at once on this machine.")
@click.option("--threads", default=1, type=click.IntRange(1), help="BLAS threads for each job, if the cores allow.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the jobs on this Dask cluster.")
@click.option(
    "--repeat", default=1, type=click.IntRange(1), help="Run each job this often, for `compare` to judge times."
)
@shared("gap", "degrees", "only", "pieces", "level", "intervals", "time", "memory", "out", "cases")
def run(
    names: tuple[str, ...],
    suite: str | None,
    orders: str | None,
    methods: str | None,
    solvers: str,
    optimisers: str,
    slots: int,
    threads: int,
    scheduler: str | None,
    repeat: int,
    out: Path | None,
    **settings: Any,
) -> None:
    """Run a grid of jobs. Repeating the command resumes it.

    A CASE may also be a folder of case files. Each job has 900 s unless --time-limit says otherwise, and the
    results go to crashbench-results unless --out does.
    """
    if threads == 1 and not scheduler:
        start_worker_early()
    from bench import paper
    from bench.folders import require_writable
    from bench.jobs import machine
    from bench.jobs.rows import label, read_rows, succeeded
    from bench.jobs.runner import run_jobs
    from bench.report.tables import bounds_table

    folder, chosen = out or Path("crashbench-results"), split(orders, int, "--orders") if orders else None
    settings["time_limit"] = _TIME_LIMIT if settings["time_limit"] is None else settings["time_limit"]
    listed = split(solvers, str.lower, "--solvers")
    _require_known(listed)
    if suite == "paper":
        if names or methods or len(listed) > 1:
            raise InputError("the paper suite fixes its cases and methods, and takes one solver")
        jobs = paper.jobs(chosen, listed[0], settings["time_limit"], settings["memory_limit"])
    else:
        jobs = _grid_of_jobs(names, suite, chosen, methods, listed, optimisers, repeat, settings)
    require_writable(folder)
    done: list[Row] = []

    def announce(row: "Row", stored: bool) -> None:
        done.append(row)
        detail = " (stored)" if stored else f" in {row['seconds']:.1f} s"
        say(
            f"[{len(done)}/{len(jobs)}] {label(row)}: {row['status']}{detail}"
            + f": {row['message']}" * (not succeeded(row) and bool(row["message"]))
        )

    try:
        threads = threads if scheduler else max(1, min(threads, machine.cores() // slots))
        rows = run_jobs(jobs, folder, slots, threads, scheduler, announce)
    except (KeyboardInterrupt, OSError) as error:
        say(f"stopped: {error or 'interrupted'}. Finished jobs are kept in {folder}; repeat the command to resume.")
        sys.exit(NO_ANSWER)
    if suite == "paper":
        paper.write_figures(folder, rows)
    say(f"wrote {folder / 'results.csv'} and {_write_report(folder, read_rows(folder))}")
    for table in paper.tables(rows) if suite == "paper" else [bounds_table(rows)]:
        print_table(table.header, table.rows, table.note)
    for row in rows:
        if row["cheaper_outside"] is not None:
            say(f"warning: {label(row)}: a cheaper crash leaves the state set")
    if any(row["status"] == "inconsistent" for row in rows):
        say("check failed: a lower bound is above its upper bound; please report this")
        sys.exit(CHECK_FAILED)


def _require_known(names: list[str]) -> None:
    from bench.options import OPTIMISERS

    for name in set(names) - {"auto", *OPTIMISERS}:
        from crash_sos.solvers import find_solver

        find_solver(name)


def _write_report(folder: Path, rows: list["Row"]) -> Path:
    from bench import paper
    from bench.report.page import write_report

    return write_report(folder, rows, paper.tables(rows) if any(row["method"] == "map" for row in rows) else [])


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def report(folder: Path) -> None:
    """Write report.html, report.md and report.tex for a run, or for one result."""
    from bench.files import RESULT, read_json
    from bench.jobs.rows import TABLE, read_rows, result_row

    single = (folder / RESULT).exists() and not (folder / TABLE).exists()
    click.echo(_write_report(folder, [result_row(read_json(folder / RESULT))] if single else read_rows(folder)))


@click.command()
@click.argument("baseline", metavar="BASELINE_DIR", type=click.Path(path_type=Path))
@click.argument("new", metavar="NEW_DIR", type=click.Path(path_type=Path))
@click.option(
    "--tolerance", default=2e-4, show_default=True, type=click.FloatRange(0, 1), help="Relative slack on bounds."
)
@click.option("--timing/--no-timing", default=True, help="Whether to judge times.")
@shared("out")
def compare(baseline: Path, new: Path, tolerance: float, timing: bool, out: Path | None) -> None:
    """Exit 1 if a run regressed against a baseline. Writes compare.md and compare.xml (JUnit) to NEW_DIR."""
    from bench import comparison
    from bench.files import write_files
    from bench.jobs.rows import read_rows, succeeded

    rows = read_rows(baseline)
    if not any(map(succeeded, rows)):
        raise InputError(f"{baseline}: the baseline has no answered job, so nothing could fail; run it again")
    findings = comparison.compare(rows, read_rows(new), tolerance, timing)
    summary = comparison.to_markdown(findings)
    click.echo(summary, nl=False)
    write_files(out or new, {"compare.md": summary, "compare.xml": comparison.to_junit(findings)})
    sys.exit(CHECK_FAILED if any(finding.regressions for finding in findings) else 0)


COMMANDS = (run, report, compare)
