"""Case files: reading them, and a self-contained copy that travels with results and jobs."""

import hashlib
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import tomli_w

from cases import limits
from cases.document import build_case
from cases.errors import InputError, located
from cases.model import Case
from cases.observations import Observations, read_observations
from cases.text import read_text

CASE_FILE = "case.toml"
DATA_FILE = "observations.csv"


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except (ValueError, RecursionError, ArithmeticError) as error:
        if "−" in text or "\xa0" in text:  # outside quotes TOML knows only the plain minus and space
            return parse_toml(text.replace("−", "-").replace("\xa0", " "))
        if "\ufffd" in text:
            raise InputError(f"not valid TOML: {str(error)[:200]}; save the file as UTF-8") from None
        reason = "nested too deeply" if isinstance(error, RecursionError) else str(error)[:200]
        raise InputError(f'not valid TOML: {reason}; expressions go in straight quotes, as in x = "w"') from None


def read_document(path: Path) -> dict[str, Any]:
    """A legacy code page is harmless in comments; in a name or description it could only be guessed at."""
    document = parse_toml(read_text(path, limits.CASE_BYTES, fallback="utf-8"))
    for key, value in document.items():
        if "\ufffd" in f"{key}{value}":
            raise InputError(f"{key}: it holds characters that are not UTF-8; save the file as UTF-8")
    return document


def read_case(path: Path) -> Case:
    def observe(table: Mapping[str, Any], columns: Sequence[str]) -> Observations:
        file = path.parent / table["file"].replace("\\", "/")
        with located(str(file)):
            text = read_text(file, limits.DATA_BYTES, table.get("encoding"))
            return read_observations(text, columns, table.get("decimal"))

    with located(str(path)):
        try:
            return build_case(read_document(path), path.stem, observe)
        except OverflowError:
            raise InputError("its polynomials take values beyond the range of floating point; rescale them") from None


@dataclass(frozen=True)
class PackedCase:
    """A case as text, with its data in clean form."""

    name: str
    toml: str
    csv: str | None

    @classmethod
    def of(cls, case: Case) -> "PackedCase":
        document: dict[str, Any] = {"name": case.name} | case.document
        if case.data is None:
            return cls(case.name, tomli_w.dumps(document), None)
        kept = {key: value for key, value in document["data"].items() if key in ("noise", "unknown")}
        document["data"] = {"file": DATA_FILE} | kept
        return cls(case.name, tomli_w.dumps(document), case.data.observations.to_csv())

    def unpack(self) -> Case:
        return build_case(
            parse_toml(self.toml), self.name, lambda _, columns: read_observations(self.csv or "", columns)
        )

    def files(self) -> dict[str, str]:
        return {CASE_FILE: self.toml} | ({} if self.csv is None else {DATA_FILE: self.csv})

    def digest(self) -> str:
        return hashlib.sha256(f"{self.toml}\0{self.csv}".encode()).hexdigest()


def varied(case: Case, **entries: Any) -> Case:
    """The case with some top-level entries of its file replaced."""
    return PackedCase.of(replace(case, name=entries.get("name", case.name), document=case.document | entries)).unpack()
