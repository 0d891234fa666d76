"""How solvers compare over the problems of a run. SDP solvers race each other, and shooting solvers each other."""

from typing import Any

import numpy as np
import pandas

from bench.jobs.rows import Row, settings, solver_label, succeeded
from bench.report.tables import Table

SHIFT = 1.0  # seconds
_OVERSTATED = 1e-6  # relative
_NEVER_RAN = ("unavailable", "bad-input", "unsupported", "lost", "interrupted")


def races(rows: list[Row]) -> dict[str, list[Row]]:
    """The jobs that could run, by the kind of solver that they compare."""
    ran = [row for row in rows if row["status"] not in _NEVER_RAN]
    kinds = {"SDP solvers": False, "Shooting solvers": True}
    return {
        title: found
        for title, upper in kinds.items()
        if (found := [row for row in ran if (row["only"] == "upper") == upper])
    }


def solved(row: Row) -> bool:
    """At a fixed level a solver must converge or prove it. With a gap it must close it, else prove something."""
    if not succeeded(row) or row["solver_status"] == "time-limit":
        return False
    if row["status"] in ("unsafe", "no-crash"):
        return True
    if row["level"] is not None:
        return row["solver_status"] == "optimal" or (row["lower"] or 0) >= row["level"]
    if row["asked_gap"]:
        return bool(row["upper_proven"]) and row["relative_gap"] is not None and row["relative_gap"] <= row["asked_gap"]
    return row["solver_status"] != "inaccurate" or (row["lower"] or 0) > (row["min_corruption"] or 0)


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
            "problem": repr(settings(row | {"solver": None, "optimiser": None})),
            "solver": solver_label(row),
            "solved": solved(row),
            "optimal": row["solver_status"] == "optimal",
            "overstated": overstated(row),
            "seconds": solver_seconds(row) if solved(row) else row["time_limit"] or longest,
        }
        for row in rows
    )


def solver_tables(rows: list[Row]) -> list[Table]:
    """Best first: by success, then by time."""
    tables, absent = (
        list[Table](),
        sorted(
            {solver_label(row) for row in rows} - {solver_label(row) for race in races(rows).values() for row in race}
        ),
    )
    for title, race in races(rows).items():
        ranked = []
        for solver, jobs in frame(race).groupby("solver", sort=False):
            mean = np.exp(np.log(jobs.seconds + SHIFT).mean()) - SHIFT
            claims = [f"{jobs.overstated.sum()} of {jobs.optimal.sum()}"] * (title == "SDP solvers")
            ranked.append(
                (
                    -jobs.solved.mean(),
                    mean,
                    [solver, str(len(jobs)), f"{jobs.solved.mean():.0%}", *claims, f"{mean:.2f}"],
                )
            )
        note = f"Mean: geometric mean of the time in the solver, shifted by {SHIFT:g} s, "
        note += "with each failure charged the time limit."
        if title == "SDP solvers":
            note += " Overstated: it converged to a value that the exact check could not establish."
        note += f" Not ranked, since they could not run: {', '.join(absent)}." * bool(absent and not tables)
        header = ["solver", "jobs", "success", *["overstated"] * (title == "SDP solvers"), "mean seconds"]
        tables.append(Table(title, header, [line for *_, line in sorted(ranked)], note))
    return tables


def performance_ratios(rows: list[Row]) -> dict[str, Any]:
    """For each solver, its time on each problem over the best time there; infinite where it failed."""
    jobs = frame(rows)
    jobs["seconds"] = jobs.seconds.clip(lower=1e-3).where(jobs.solved, np.inf)
    times = jobs.groupby(["problem", "solver"], sort=False).seconds.median().unstack()
    ratios = times.div(times.min(axis=1), axis=0).fillna(np.inf).where(times.notna())
    return {solver: np.sort(ratios[solver].dropna().to_numpy()) for solver in ratios}
