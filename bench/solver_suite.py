"""The `solvers` suite: fixed barrier programs of many shapes, each at an easy level and near its threshold."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from crash_model.readers.registry import load_case
from crashbench.files import write_files
from crashbench.options import Options


@dataclass(frozen=True)
class Shape:
    stresses: str
    case: str
    order: int
    pieces: int
    easy: str
    hard: str  # just below the highest level that this program proves


SHAPES = (
    Shape("small", "flow-halfcircle", 3, 1, "0.3", "0.511"),
    Shape("large blocks", "flow-moon", 5, 1, "0.2", "0.323"),
    Shape("many faces", "spring-data", 2, 1, "0.12", "0.183"),
    Shape("an equality", "steered-car", 2, 1, "0.1", "0.2103"),
    Shape("a long chain", "oscillator", 2, 24, "0.15", "0.246"),
    Shape("many states", "chain-5", 2, 1, "0.08", "0.17"),
    Shape("bad scaling", "sir", 4, 1, "0.08", "0.15245"),
    Shape("inputs as variables", "planar-push", 3, 1, "0.4", "0.7909"),
)


def programs() -> Iterator[tuple[Shape, str, Options]]:
    for shape in SHAPES:
        for difficulty in ("easy", "hard"):
            yield (
                shape,
                difficulty,
                Options(
                    shape.order, method="barrier", only="lower", pieces=shape.pieces, level=getattr(shape, difficulty)
                ),
            )


def export_suite(folder: Path) -> str:
    """The reference optimum is the built-in solver's, and its dual value shows how far that can be trusted."""
    from bench.export import as_text
    from crash_sos.solvers import find_solver
    from crash_sos.solvers.base import Request
    from crashbench.preparation import program_of

    files, rows = {}, []
    for shape, difficulty, options in programs():
        program, name = (
            program_of(load_case(shape.case), options, Fraction(str(options.level))),
            f"{shape.case}-{difficulty}.dat-s",
        )
        files[name], solution, sizes = (
            as_text(program),
            find_solver("structured").solve(program, Request()),
            program.sizes(),
        )
        rows.append(
            {
                "file": name,
                "stresses": shape.stresses,
                "order": shape.order,
                "pieces": shape.pieces,
                "level": options.level,
            }
            | {"constraints": sizes["constraints"], "blocks": sizes["blocks"], "largest_block": sizes["largest"]}
            | {"free_variables": sum(unknown.space.size for unknown in program.unknowns)}
            | {"optimum": f"{solution.objective:.9g}", "dual_value": f"{solution.dual_objective:.9g}"}
        )
    index = io.StringIO()
    writer = csv.DictWriter(index, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_files(folder, files | {"index.csv": index.getvalue()})
    return f"wrote {len(rows)} programs and index.csv to {folder}"
