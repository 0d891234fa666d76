"""Tables as Markdown and LaTeX. Whatever a user named stays text."""

import re
from collections.abc import Sequence

_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", '"': "''",
} | {character: f"\\{character}" for character in "&%$#_{}"}  # fmt: skip


def one_line(text: object) -> str:
    """Without line breaks or terminal control codes."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", str(text))


def markdown_text(text: object) -> str:
    plain = one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|$~!])", r"\\\1", plain)


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [map(markdown_text, header), ["---"] * len(header), *(map(markdown_text, row) for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def latex_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    def line(cells: Sequence[object]) -> str:
        return " & ".join("".join(_LATEX.get(c, c) for c in one_line(cell)) for cell in cells) + " \\\\\n"

    body = "".join(map(line, rows))
    return (
        f"\\begin{{tabular}}{{{'l' * len(header)}}}\n\\hline\n{line(header)}\\hline\n{body}\\hline\n\\end{{tabular}}\n"
    )
