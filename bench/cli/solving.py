"""`solve` and `map`: one case, in a child process that limits and Ctrl-C can stop at any moment."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bench.cli.terminal import (
    CHECK_FAILED,
    NO_ANSWER,
    print_json,
    print_table,
    progress,
    say,
    shared,
    split,
    start_worker_early,
)
from crash_model.errors import InputError

if TYPE_CHECKING:
    from bench.jobs.job import Job, Outcome
    from crashbench.result import Result


def _run(case: str, options: Any, out: Path | None, describe: Callable[[str, Any], str]) -> tuple["Job", "Outcome"]:
    from bench.jobs.client import Worker
    from bench.jobs.job import Job
    from crash_model.readers.registry import load_case
    from crash_model.readers.storage import PackedCase
    from crashbench.folders import case_files_to_write

    with Worker() as worker:
        job = Job(PackedCase.of(load_case(case)), options)
        if out:
            case_files_to_write(out, job.case)  # an unusable folder is reported before the work, not after
        with progress() as show:
            outcome = worker.run(job, lambda step, best: show(describe(step, best)))
    if outcome.failure == "bad-input":
        raise InputError(outcome.message)
    return job, outcome


@click.command()
@click.argument("case")
@click.option("--order", type=int, help="The barrier has degree twice this. Default: 3.")
@click.option("--optimiser", default="ipopt", metavar="NAME", help="For the upper bound: ipopt, fatrop or sqp.")
@click.option("--seed", default=0, help="Of the shooting's starts.")
@shared(
    "gap",
    "method",
    "degrees",
    "solver",
    "commands",
    "only",
    "pieces",
    "level",
    "intervals",
    "time",
    "memory",
    "out",
    "json",
    "cases",
)
def solve(
    case: str,
    out: Path | None,
    as_json: bool,
    method: str | None,
    solver: str,
    commands: tuple[str, ...],
    **settings: Any,
) -> None:
    """Bracket the crash cost of one case."""
    start_worker_early()
    from bench.jobs.rows import final_result, result_row
    from bench.report.tables import bounds_table
    from crashbench.check.verdict import ANSWERS, INCONSISTENT
    from crashbench.options import OPTIMISERS, Options, default_method, read_solver_commands
    from crashbench.sentences import in_words
    from crashbench.text import bracket_text

    if solver.lower() in OPTIMISERS:  # `solvers` lists both kinds, and `run` takes both
        settings["optimiser"], solver = solver.lower(), "auto"
    own, solver = read_solver_commands(commands), solver.lower()
    solver = next(iter(own)) if solver == "auto" and len(own) == 1 else solver
    settings |= {"method": method or default_method(settings["degrees"]), "solver_command": own.get(solver)}
    options = Options(solver=solver, threads=None, **settings)
    job, outcome = _run(case, options, out, lambda step, best: bracket_text(best, step))
    result = final_result(job, outcome)
    if as_json:
        print_json(result.to_json())
    else:
        table = bounds_table([result_row(result.to_json())])
        print_table(table.header, table.rows, table.note)
        click.echo(in_words(result))
        if result.min_corruption is not None:
            verdict = {True: "safe", False: "not safe", None: "undecided"}[result.safe]
            click.echo(
                f"least corruption {result.min_corruption:.6g}"
                + f"; at the stated noise: {verdict}" * result._noise_given
            )
    for remark in remarks(result, options.gap):
        say(remark)
    empty_handed = result.upper is None and not result.history and (result.stopped or result.status not in ANSWERS)
    if out and not (empty_handed and (out / "result.json").exists()):
        result.save(out)
    sys.exit(0 if result.status in ANSWERS else CHECK_FAILED if result.status == INCONSISTENT else NO_ANSWER)


def remarks(result: "Result", gap: float | None) -> list[str]:
    from bench.report.tables import upper_text

    found = [f"{result.stopped or result.status}: {result.message}"] if result.message else []
    if result.stopped == "stalled" and not result.message:
        found.append("stalled: no method can prove more within the limits")
    elif result.stopped and not result.message:
        found.append(f"{result.stopped}: stopped early, with the best bounds found by then")
    if gap and (result.relative_gap or 0) > gap:
        found.append(f"the relative gap is {result.relative_gap:.2g}, above the {gap:g} asked for")
    if result.upper_reason:
        found.append(f"the upper bound is replayed but not proven: {result.upper_reason}")
    if result.cheaper_outside is not None:
        found.append(
            f"warning: a cheaper crash, of cost {upper_text(result.cheaper_outside)}, leaves the state set on its way; "
            "the state set is hiding danger, so consider enlarging it"
        )
    if result.status == "no-crash-found":
        found.append("no crash was found; that is no proof, so ask for the lower bound too")
    return found


class _ManyStarts(click.Command):
    """Lets one --at take several starts, even those that begin with a minus sign."""

    def parse_args(self, context: click.Context, arguments: list[str]) -> list[str]:
        spread: list[str] = []
        for argument in arguments:
            is_start = argument.lstrip("-−+.")[:1].isdigit() and not Path(argument).exists()
            spread += ["--at", argument] if is_start and spread[-2:-1] == ["--at"] else [argument]
        return super().parse_args(context, spread)


@click.command("map", cls=_ManyStarts)
@click.argument("case")
@click.option("--order", type=int, required=True, help="Subvalue functions of every order up to this.")
@click.option("--cap", type=float, metavar="Q", help="Ceiling on each function; inf for none. Default: 4 max_cost.")
@click.option("--at", multiple=True, metavar="X1,X2 ...", help="Starts at which to print the bound.")
@click.option("--ladder", type=int, metavar="N", help="Barrier levels. Default: 20, or 0 at the published degrees.")
@click.option(
    "--grid", type=int, metavar="N", help="Validate against crashes from N starts along each axis; 0 for none."
)
@shared("degrees", "solver", "time", "memory", "out", "json", "cases")
def make_map(case: str, at: tuple[str, ...], out: Path | None, as_json: bool, solver: str, **settings: Any) -> None:
    """Bound the crash cost from every start in the state set."""
    start_worker_early()
    from bench.report.tables import lower_text
    from crashbench.check.verdict import INCONSISTENT
    from crashbench.mapping import MapOptions
    from crashbench.maps import SubvalueMap

    options = MapOptions(
        at=tuple(tuple(split(start, float, "--at")) for start in at), solver=solver.lower(), **settings
    )
    job, outcome = _run(case, options, out, lambda step, _: step)
    if outcome.failure:
        say(f"{outcome.failure}: {outcome.message}")
    if not isinstance(outcome.best, SubvalueMap):
        if as_json:
            print_json({"format": 1, "case": job.case.name, "status": outcome.failure, "integral": [], "at": []})
        sys.exit(NO_ANSWER)
    summary = outcome.best.summary
    summary["stopped"] = outcome.failure or summary["stopped"]
    if as_json:
        print_json(summary)
    else:
        note = "" if summary["exact_moments"] else "The integrals are sampled: the state set is no box or ball."
        print_table(["order", "integral"], [[k, lower_text(x)] for k, x in enumerate(summary["integral"], 1)], note)
        if summary["at"]:
            print_table(
                ["start", "lower"], [[",".join(map(str, e["x"])), lower_text(e["lower"])] for e in summary["at"]]
            )
        if (check := summary["validation"]) and check["crashes"]:
            click.echo(
                f"Crashes were found from {check['crashes']} of {len(check['starts'])} grid starts; the map lies below "
                f"them by {check['mean_gap']:.3g} on average and {check['largest_gap']:.3g} at most."
            )
    if out:
        outcome.best.save(out)
    if summary["status"] == INCONSISTENT:
        say("inconsistent: the map is above a crash on its grid; please report this")
        sys.exit(CHECK_FAILED)


COMMANDS = (solve, make_map)
