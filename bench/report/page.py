"""One offline HTML page for a run, and its tables as Markdown and LaTeX."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from bench.jobs.rows import Row, several_solvers, succeeded
from bench.jobs.store import RUN, Store
from bench.report import run_plots
from bench.report.latex import latex_document
from bench.report.markup import markdown_table
from bench.report.summaries import races, solver_tables
from bench.report.tables import Table, bounds_table, details_table
from crash_model.errors import InputError
from crash_model.readers.storage import CASE_FILE, read_document
from crashbench.files import read_json, write_files
from crashbench.plots.figures import render

_CASE_PLOTS = ("portrait", "input", "data", "map")


def _inline(image: bytes, form: str) -> str:
    return f"data:image/{form};base64,{base64.b64encode(image).decode()}"


def write_report(folder: Path, rows: list[Row], more_tables: Sequence[Table] = ()) -> Path:
    # With several solvers, their ranking is what the reader came for; with one, it says nothing.
    rankings = solver_tables(rows) if several_solvers(rows) else []
    tables = [*more_tables, *rankings, bounds_table(rows), details_table(rows)] if rows else []
    figures = {title: run_plots.profile_plot(title, race) for title, race in races(rows).items()}
    figures |= {"Gap against time": run_plots.gap_plot(rows), "Bound against order": run_plots.order_plot(rows)}
    run = read_json(folder / RUN) if (folder / RUN).exists() else {}
    page = jinja2.Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"), autoescape=True).render(
        answered=sum(map(succeeded, rows)),
        total=len(rows),
        tables=tables,
        plots_after=len(more_tables) + max(len(rankings), 1),
        plots=[(name, _inline(render(figure, "svg"), "svg+xml")) for name, figure in figures.items() if figure],
        cases=_cases(folder, rows),
        run={name: _flat(value) for name, value in run.items() if name != "format"},
    )
    markdown = "\n".join(f"## {t.title}\n\n{markdown_table(t.header, t.rows)}\n{t.note}\n" for t in tables)
    latex = latex_document(tables)
    write_files(folder, {"report.html": page, "report.md": markdown, "report.tex": latex})
    return folder / "report.html"


def _flat(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {entry}" for name, entry in value.items())
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def _cases(folder: Path, rows: list[Row]) -> list[dict[str, Any]]:
    """For each case whose job folders are at hand: its description, and one of each kind of picture."""
    cases: dict[str, dict[str, Any]] = {}
    for row in rows:
        source = Store(folder).job_folder(Path(row["key"]).name) if row["key"] else folder
        try:
            description = read_document(source / CASE_FILE).get("description", "")
        except InputError:
            continue
        entry = cases.setdefault(row["case"], {"name": row["case"], "description": description, "found": {}})
        entry["found"] |= {name: path for name in _CASE_PLOTS if (path := source / f"{name}.png").exists()}
    for entry in cases.values():
        entry["plots"] = [(name, _inline(path.read_bytes(), "png")) for name, path in entry["found"].items()]
    return list(cases.values())
