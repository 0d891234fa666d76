"""How solvers compare over the problems of a run."""

from typing import Any

import numpy as np
import pandas

from bench.jobs.rows import Row, program_label, solver_label, succeeded
from bench.report.tables import Table

SHIFT = 1.0  # seconds
_OVERSTATED = 1e-6  # relative


def solved(row: Row) -> bool:
    """At a fixed level, an answer needs the solver to have converged or the level to be proven."""
    if row["level"] is not None and succeeded(row):
        return row["solver_status"] == "optimal" or (row["lower"] or 0) >= row["level"]
    return succeeded(row)


def overstated(row: Row) -> bool:
    claim, proven = row["lower_raw"], row["lower"]
    claims_optimality = row["solver_status"] == "optimal" and claim is not None and proven is not None
    return claims_optimality and claim - proven > _OVERSTATED * max(abs(claim), 1e-2)


def solver_seconds(row: Row) -> float:
    """Time in the solver that the row compares."""
    return row["seconds_upper" if row["only"] == "upper" else "seconds_solve"] or 0.0


def frame(rows: list[Row]) -> Any:
    """A failure is charged its time limit, or without one the longest time of any job."""
    longest = max((row["seconds"] or 0 for row in rows), default=0)
    return pandas.DataFrame(
        {
            "problem": f"{row['case']} {program_label(row)}",
            "solver": solver_label(row),
            "solved": solved(row),
            "optimal": row["solver_status"] == "optimal",
            "overstated": overstated(row),
            "seconds": solver_seconds(row) if solved(row) else row["time_limit"] or longest,
        }
        for row in rows
    )


def solver_table(rows: list[Row]) -> Table:
    lines = []
    for solver, jobs in frame(rows).groupby("solver", sort=False):
        mean = np.exp(np.log(jobs.seconds + SHIFT).mean()) - SHIFT
        claims = f"{jobs.overstated.sum()} of {jobs.optimal.sum()}"
        lines.append([solver, str(len(jobs)), f"{jobs.solved.mean():.0%}", claims, f"{mean:.2f}"])
    note = (
        f"Mean: geometric mean of the time in the solver, shifted by {SHIFT:g} s, with each failure charged the time "
        "limit. Overstated: the solver claimed optimality at a value that the exact check could not establish."
    )
    return Table("Solvers", ["solver", "jobs", "success", "overstated", "mean seconds"], lines, note)


def performance_ratios(rows: list[Row]) -> dict[str, Any]:
    """For each solver, its time on each problem over the best time there; infinite where it failed."""
    jobs = frame(rows)
    jobs["seconds"] = jobs.seconds.clip(lower=1e-3).where(jobs.solved, np.inf)
    times = jobs.groupby(["problem", "solver"], sort=False).seconds.median().unstack()
    ratios = times.div(times.min(axis=1), axis=0).fillna(np.inf).where(times.notna())
    return {solver: np.sort(ratios[solver].dropna().to_numpy()) for solver in ratios}
