"""Tables as a LaTeX document that plain pdflatex compiles. Long tables break over pages, and wide ones wrap."""

import unicodedata
from collections.abc import Sequence

from bench.report.tables import Table
from crashbench.text import one_line

_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", '"': "''",
} | {character: f"\\{character}" for character in "&%$#_{}"}  # fmt: skip
_CAPITALS = "gamma delta theta lambda xi pi sigma upsilon phi psi omega"
_GREEK = f"{_CAPITALS} alpha beta epsilon zeta eta iota kappa mu nu rho tau chi"
_PREAMBLE = r"""% A whole document. To use one table elsewhere, copy its longtable and load that package and array.
\documentclass{article}
\usepackage[a4paper,landscape,margin=15mm]{geometry}
\usepackage{array,longtable}
\setlength{\tabcolsep}{3pt}
\begin{document}
\footnotesize
"""
_LINE = 175  # characters that fit across the page
_WORD = 14  # a longer word may break


def _character(character: str) -> str:
    if character.isascii():
        return _LATEX.get(character, character)
    words = unicodedata.name(character, "").lower().replace("lamda", "lambda").split()
    if words[:1] == ["greek"] and words[-1] in (_GREEK if "small" in words else _CAPITALS).split():
        return f"$\\{words[-1] if 'small' in words else words[-1].title()}$"
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return "".join(_LATEX.get(c, c) for c in plain) or f"(U+{ord(character):04X})"


def _text(cell: object) -> str:
    def word(letters: str) -> str:
        parts = (letters[k : k + _WORD] for k in range(0, len(letters), _WORD))
        return r"\allowbreak{}".join("".join(map(_character, part)) for part in parts)

    return " ".join(map(word, one_line(cell).split(" ")))


def _table(table: Table) -> str:
    columns = zip(table.header, *table.rows)
    widths = [min(max(*map(len, title.split()), *map(len, cells), 4), 40) + 2 for title, *cells in columns]
    while sum(widths) > _LINE:
        widths[widths.index(max(widths))] -= 1
    layout = "".join(
        rf">{{\raggedright\arraybackslash}}p{{\dimexpr{width / _LINE:.3f}\linewidth-6pt}}" for width in widths
    )
    head, *body = (" & ".join(map(_text, cells)) + " \\\\\n" for cells in (table.header, *table.rows))
    return (
        f"\\section*{{{_text(table.title)}}}\n{_text(table.note)}\n\\begin{{longtable}}[l]{{{layout}}}\n"
        f"\\hline\n{head}\\hline\n\\endhead\n{''.join(body)}\\hline\n\\end{{longtable}}\n"
    )


def latex_document(tables: Sequence[Table]) -> str:
    return _PREAMBLE + "".join(map(_table, tables)) + "\\end{document}\n"
