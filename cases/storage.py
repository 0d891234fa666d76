"""Case files: reading them, and a self-contained copy that travels with results and jobs."""

import hashlib
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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
        if "−" in text:  # outside quotes TOML knows only the plain minus
            return parse_toml(text.replace("−", "-"))
        reason = "nested too deeply" if isinstance(error, RecursionError) else str(error)[:200]
        raise InputError(f'not valid TOML: {reason}; expressions go in straight quotes, as in x = "w"') from None


def read_document(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path, limits.CASE_BYTES))


def read_case(path: Path) -> Case:
    def observe(table: Mapping[str, Any], columns: Sequence[str]) -> Observations:
        file = path.parent / table["file"].replace("\\", "/")
        with located(str(file)):
            text = read_text(file, limits.DATA_BYTES, table.get("encoding"))
            return read_observations(text, columns, table.get("decimal"))

    with located(str(path)):
        return build_case(read_document(path), path.stem, observe)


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
