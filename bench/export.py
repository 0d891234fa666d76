"""Write a program as a .dat-s file for other solvers."""

import io
from dataclasses import replace
from pathlib import Path

from bench.files import write_files
from bench.options import Options
from bench.preparation import fixed_level, memory_budget, program_of
from cases.errors import InputError
from cases.input_geometry import cheapest_input
from cases.model import Case
from crash_sos.ledger import require_fit
from crash_sos.solvers import find_solver, gram_form, sdpa_format
from crash_sos.solvers.base import TooLarge


def export_program(case: Case, options: Options, path: Path) -> str:
    """Returns a line that says what the optimum means."""
    level = fixed_level(case, options.level or "50%", cheapest_input(case).cost, None)
    program, text = program_of(case, options, level), io.StringIO()
    try:
        require_fit(
            program,
            replace(find_solver("csdp"), name="the export", memory=gram_form.entries_memory),
            memory_budget(None),
        )
    except TooLarge as error:
        raise InputError(f"{case.name}: {error}") from None
    sdpa_format.write(gram_form.GramForm(program), text)
    write_files(path.parent, {path.name: text.getvalue()})
    if options.method == "barrier":
        return f"wrote {path}: a positive optimum means that no crash costs {float(level):g} or less"
    return f"wrote {path}: the optimum times max_cost ({float(case.max_cost):g}) is the program's bound"
