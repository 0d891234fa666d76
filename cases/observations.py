"""Tables of observations, read as people save them. What is ambiguous is refused, never guessed."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from cases import limits
from cases.errors import InputError, located
from cases.expressions import exact_number

_SEPARATORS = (",", ";", "\t", "|", " ")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234: a thousand, or one and a bit
_WRAPPED = re.compile(r"(?:np|numpy)\.(?:float|int)[0-9]*\((.*)\)")


@dataclass(frozen=True)
class Observations:
    """Named columns of decimal numbers, kept as text so that they stay exact."""

    columns: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]

    def column(self, name: str) -> list[Fraction]:
        index = self.columns.index(name)
        return [Fraction(row[index]) for row in self.rows]

    def to_csv(self) -> str:
        return "".join(",".join(row) + "\n" for row in (self.columns, *self.rows))


def read_observations(text: str, columns: Sequence[str], decimal: str | None = None) -> Observations:
    """The wanted `columns` of a table. `decimal` is the decimal mark, if the user stated it."""
    separator, header, body = _find_header(text, columns)
    places = [_place(name, header, columns) for name in columns]
    cells: dict[str, str] = {}
    for line, row in body:
        if not any(row) or _is_comment(row) or row == header:
            continue
        if any(row[len(header) :]) or (separator == " " and len(row) != len(header)):
            raise InputError(
                f"row {line} has {len(row)} cells but the header has {len(header)}; "
                "with decimal commas, separate the columns by semicolons"
            )
        if len(row) < len(header) and len(row) > max(places) and any(header[len(row) :]):
            raise InputError(f"row {line} has {len(row)} cells but the header has {len(header)}; complete it")
        for name, place in zip(columns, places):
            cells[f"row {line}, column '{name}'"] = row[place] if place < len(row) else ""
        if len(cells) > limits.OBSERVATIONS * len(columns):
            raise InputError(f"more than {limits.OBSERVATIONS} rows, the limit; thin the data")
    if not cells:
        raise InputError("there is a header but no observations; add one row for each")
    numbers = _numbers(cells, decimal, separator)
    rows = [tuple(numbers[start : start + len(columns)]) for start in range(0, len(numbers), len(columns))]
    return Observations(tuple(columns), tuple(rows))


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's #N/A or ##### is no comment, nor is a row with a number in it: neither may vanish unseen."""
    marked = re.match(r"[#%]( |$)", row[0]) is not None
    return marked and not any(_PLAIN.fullmatch(cell.replace(",", ".")) for cell in row[1:])


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        for line, content in enumerate(text.split("\n"), 1):
            yield line, content.split()
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, [cell.strip().strip("\u200b\ufeff") for cell in row]
    except csv.Error as error:
        raise InputError(f"row {reader.line_num} is not valid CSV ({error}); check its quotes") from None


def _label(cell: str) -> str:
    """A header cell without the comment mark that NumPy and MATLAB put before it."""
    return unicodedata.normalize("NFC", cell.lstrip("#% ").strip("\"' "))


def _matches(name: str, header: Sequence[str], columns: Sequence[str]) -> list[int]:
    labels = [_label(cell) for cell in header]
    exact = [place for place, label in enumerate(labels) if label == unicodedata.normalize("NFC", name)]
    return exact or [
        place for place, label in enumerate(labels) if label.casefold() == name.casefold() and label not in columns
    ]


def _place(name: str, header: Sequence[str], columns: Sequence[str]) -> int:
    first, *others = _matches(name, header, columns)
    if others:
        raise InputError(f"columns {first + 1} and {others[0] + 1} could both be '{name}'; rename one of them")
    return first


def _find_header(text: str, columns: Sequence[str]) -> tuple[str, list[str], Iterator[tuple[int, list[str]]]]:
    """The separator under which some early row names every column, that row, and the rows after it."""
    missing, closest = list(columns), None
    for separator in _SEPARATORS:
        rows = _rows(text, separator)
        for _, (line, row) in zip(range(200), rows):
            header = row[1:] if separator == " " and row[:1] in (["#"], ["%"]) else row
            absent = [name for name in columns if not _matches(name, header, columns)]
            if not absent:
                return separator, header, rows
            if len(absent) < len(missing):
                missing, closest = absent, f"row {line} has {', '.join(map(repr, header[:12]))}"
    raise InputError(
        f"no column named {', '.join(map(repr, missing))} ({closest or 'no header was found'}); "
        f"the header must name {', '.join(columns)}"
    )


def _numbers(cells: dict[str, str], decimal: str | None, separator: str) -> list[str]:
    """Each cell as a plain decimal. One decimal mark holds for the whole table."""
    spelled = {place: _spelling(cell) for place, cell in cells.items()}
    evidence: dict[str, str] = {}  # for each mark, a cell in which it must be the decimal mark
    for place, cell in spelled.items():
        marks = re.findall("[.,]", cell)
        if marks and marks.count(marks[-1]) == 1 and not _GROUPED.fullmatch(cell):
            evidence.setdefault(marks[-1], place)
    if decimal is None and len(evidence) == 2:
        raise InputError(
            f"{evidence[',']} has a decimal comma but {evidence['.']} has a decimal point; use one of them"
        )
    mark = decimal or next(iter(evidence), None)
    numbers = []
    for place, cell in spelled.items():
        with located(place):
            # Without a stated mark, 1.234 is safe only where commas separate or no locale is in play.
            if mark is None and _GROUPED.fullmatch(cell) and ("," in cell or separator == ";"):
                raise InputError(
                    f"'{cell}' may have a decimal mark or a thousands mark; "
                    'set decimal = "," or decimal = "." under [data]'
                )
            numbers.append(_plain(cell, mark or ".", cells[place]))
    return numbers


def _spelling(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell) if not re.search("[⁰¹²³⁴-⁹]", cell) else cell
    cell = cell.replace("−", "-").replace("–", "-").lstrip("'").lower()
    if wrapped := _WRAPPED.fullmatch(cell):
        cell = wrapped[1]
    return re.sub(r"(?<=[0-9.])d(?=[-+]?[0-9])", "e", cell)  # Fortran and MATLAB write 1.5D+00


def _plain(cell: str, mark: str, original: str) -> str:
    if not cell:
        raise InputError("the cell is empty; fill it in or delete the row")
    group = "[ '’,]" if mark == "." else "[ '’.]"
    if re.fullmatch(rf"[-+]?[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+([{mark}][0-9]*)?", cell):
        cell = re.sub(group, "", cell)
    if re.search(group, cell) or not _PLAIN.fullmatch(cell := cell.replace(mark, ".")):
        raise InputError(f"{original[:40]!r} is not a finite number; correct it or delete the row")
    return cell.lstrip("+") if exact_number(cell) else "0"
