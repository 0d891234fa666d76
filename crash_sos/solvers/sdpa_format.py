"""The sparse SDPA format (.dat-s). Gram form is its dual: maximise <F0, Y> subject to <F_i, Y> = c_i.

The format has no free variables, so y is the difference of the halves of a last, diagonal block.
"""

from typing import TextIO

import numpy as np
from scipy import sparse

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
