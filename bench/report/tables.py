"""What the tables hold, whichever way they are shown. Lower bounds round down, upper bounds and gaps up."""

from dataclasses import dataclass

from bench.jobs.rows import PHASES, Row, program_label, solver_label
from crashbench.text import lower_text, upper_text


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def text(value: object, form: str = "") -> str:
    return "-" if value is None else format(value, form)


def bounds_table(rows: list[Row]) -> Table:
    lines = [
        [
            row["case"] or "",
            program_label(row),
            solver_label(row),
            row["status"] or "",
            lower_text(row["lower"]),
            upper_text(row["upper"]) + "*" * (row["upper"] is not None and not row["upper_proven"]),
            upper_text(row["relative_gap"], 2) + "*" * (row["relative_gap"] is not None and not row["upper_proven"]),
            text(row["seconds"], ".1f"),
            f"{row['gram_largest']}/{row['gram_blocks']}" if row["gram_largest"] else "-",
        ]
        for row in rows
    ]
    note = "Gram: side of the largest matrix / number of matrices."
    if any(line[5].endswith("*") for line in lines):
        note += " * The crash is replayed but not proven, so this is no bound."
    return Table(
        "Bounds", ["case", "program", "solver", "status", "lower", "upper", "rel. gap", "seconds", "Gram"], lines, note
    )


def details_table(rows: list[Row]) -> Table:
    header = ["case", "program", "solver", "claimed", "proven", "solver's status", "iterations"]
    header += [*(f"{phase} s" for phase in PHASES), "peak MB", "constraints", "message"]
    lines = [
        [
            row["case"] or "",
            program_label(row),
            solver_label(row),
            text(row["lower_raw"], ".7g"),
            lower_text(row["lower"]),
            text(row["solver_status"]),
            text(row["iterations"]),
            *(text(row[f"seconds_{phase}"], ".2f") for phase in PHASES),
            text(row["peak_memory_mb"], ".0f"),
            text(row["constraints"]),
            row["message"] or "",
        ]
        for row in rows
    ]
    return Table("Jobs in detail", header, lines, "The claimed value is the solver's own number and is not a bound.")
