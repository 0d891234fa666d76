"""The sparse SDPA format (.dat-s). Gram form is its dual: maximise <F0, Y> subject to <F_i, Y> = c_i.

The format has no free variables, so y is the difference of the halves of a last, diagonal block.
"""

from pathlib import Path
from typing import TextIO

import numpy as np
from scipy import sparse

from crash_sos.programs.program import Solution
from crash_sos.solvers.base import SolverError
from crash_sos.solvers.gram_form import GramForm


def write(form: GramForm, file: TextIO) -> None:
    count, sides, offsets = form.layout.size, np.array(form.sides), np.array(form.offsets)
    file.write(f"{len(form.constant)}\n{len(sides) + 1}\n{' '.join(map(str, form.sides))} {-2 * count}\n")
    file.write(" ".join(map(repr, form.constant.tolist())) + "\n")

    gram = form.gram.tocoo()
    block = np.searchsorted(offsets, gram.col, side="right") - 1
    row, column = np.divmod(gram.col - offsets[block], sides[block])
    kept = (row <= column) & (gram.data != 0)
    free = sparse.vstack([sparse.csr_array(form.objective[None]), -form.free])
    split = sparse.hstack([free, -free], format="coo")
    split.eliminate_zeros()
    entries = (
        np.r_[gram.row[kept] + 1, split.row],
        np.r_[block[kept] + 1, np.full(split.nnz, len(sides) + 1)],
        np.r_[row[kept], split.col] + 1,
        np.r_[column[kept], split.col] + 1,
        np.r_[gram.data[kept], split.data],
    )
    order = np.lexsort(entries[1::-1])
    file.writelines(f"{k} {b} {i} {j} {v!r}\n" for k, b, i, j, v in zip(*(e[order].tolist() for e in entries)))


def read_solution(form: GramForm, path: Path, iterations: int = 0) -> Solution:
    """CSDP's format: the multipliers on one line, then `matrix block row column value`, where matrix 2 is X."""
    count, sides = form.layout.size, np.array([*form.sides, 2 * form.layout.size])
    try:
        if path.stat().st_size > 200 * (form.offsets[-1] + 4 * count + len(form.constant)):
            raise ValueError("it is far too long")
        first, _, rest = path.read_text(encoding="utf-8-sig").strip().partition("\n")
        dual, table = np.array(first.split(), float), np.array(rest.split(), float).reshape(-1, 5)
        table = table[table[:, 0] == 2]
        if len(dual) != len(form.constant) or not len(table) or not np.abs(table[:, 1:4]).max() < 1e9:
            raise ValueError("it needs a multiplier for each constraint, and the entries of X")
        block, row, column = (table[:, 1:4].astype(int) - 1).T
        if min(block.min(), row.min(), column.min()) < 0 or (np.maximum(row, column) >= sides[block]).any():
            raise ValueError("an entry lies outside its block")
    except (OSError, ValueError, IndexError) as error:
        raise SolverError(f"the solver left no readable solution ({str(error)[:80]})") from None
    start, side = np.array(form.offsets)[block], np.array([*form.sides, 0])[block]
    entries = np.zeros(form.offsets[-1] + 2 * count)
    entries[start + row * side + column] = entries[start + column * side + row] = table[:, 4]
    entries, plus, minus = np.split(entries, [-2 * count, -count])
    return form.solution(plus - minus, entries, dual, iterations)
