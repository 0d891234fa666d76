"""The outcome of one bracket."""

import os
from dataclasses import dataclass, field, fields
from fractions import Fraction
from pathlib import Path
from typing import Any

from bench import folders
from bench.files import CERTIFICATE, RESULT, WITNESS, to_json
from bench.options import DEFAULT_ORDER, Options
from cases.rounding import decimal_value, round_up
from cases.storage import PackedCase

FORMAT = 1
ANSWERS = ("bracketed", "unsafe", "no-crash", "lower-only", "upper-only")
LEAST_COST_TOLERANCE = Fraction(1, 10**6)  # of max_cost: how near the least cost an `unsafe` crash is
INCONSISTENT = "inconsistent"  # lower above upper


@dataclass(kw_only=True)
class Result:
    """The public attributes are the keys of `result.json`; see docs/formats.md."""

    case: str
    status: str
    lower: float | None = None
    upper: float | None = None
    lower_proven: bool = False
    upper_proven: bool = False
    lower_raw: float | None = None
    method: str
    degrees: str
    order: int | None = None
    pieces: int = 1
    solver: str
    solver_status: str | None = None
    optimiser: str
    level: float | None = None
    margin: float | None = None
    iterations: int = 0
    solves: int = 0
    gram: dict[str, int] | None = None
    constraints: int | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    min_corruption: float | None = None
    safe: bool | None = None
    cheaper_outside: float | None = None
    upper_reason: str | None = None
    stopped: str | None = None
    message: str | None = None
    history: list[dict[str, Any]] = field(default_factory=list)
    witness: dict[str, Any] | None = field(default=None, repr=False)
    _packed: PackedCase = field(repr=False)
    _certificate: str | None = field(default=None, repr=False)
    _trajectory: list[list[float]] | None = field(default=None, repr=False)  # rows of time and the states
    _noise_given: bool = field(default=False, repr=False)

    @classmethod
    def _blank(cls, packed: PackedCase, options: Options, status: str = "", message: str | None = None) -> "Result":
        order = None if options.gap else options.order or DEFAULT_ORDER
        names = {name: getattr(options, name) for name in ("method", "degrees", "pieces", "solver", "optimiser")}
        return cls(case=packed.name, status=status, message=message, order=order, _packed=packed, **names)

    @property
    def gap(self) -> float | None:
        if self.lower is None or self.upper is None:
            return None
        return round_up(decimal_value(self.upper) - decimal_value(self.lower))

    @property
    def relative_gap(self) -> float | None:
        if self.gap is None or self.upper is None or self.lower is None:
            return None
        return self.gap and self.gap / max(abs(self.upper), abs(self.lower))

    def to_json(self) -> dict[str, Any]:
        entries = {f.name: getattr(self, f.name) for f in fields(self) if not f.name.startswith("_")}
        if self._packed.csv is None:
            del entries["min_corruption"]
        if not self._noise_given:
            del entries["safe"]
        head = {key: entries.pop(key) for key in ("case", "status", "lower", "upper")}
        return {"format": FORMAT, **head, "gap": self.gap, "relative_gap": self.relative_gap, **entries}

    def _files(self) -> dict[str, str]:
        """result.json comes last: where it is new, the rest is too."""
        files = {} if self._certificate is None else {CERTIFICATE: self._certificate}
        if self.witness is not None:
            files[WITNESS] = to_json({"format": FORMAT} | self.witness)
        return files | {RESULT: to_json(self.to_json(), 1)}

    def save(self, folder: str | os.PathLike[str], *, plots: bool = True) -> None:
        """Write the result, its proofs and the case, as `crashbench solve --out` does."""
        folders.save(Path(folder), self._packed, self._files())
        if plots:
            from bench.report.case_plots import write_plots

            write_plots(Path(folder), self)


def verdict(lower: float | None, upper: float | None, noise: Fraction | None) -> bool | None:
    if noise is not None and lower is not None and decimal_value(lower) > noise:
        return True
    if noise is not None and upper is not None and decimal_value(upper) <= noise:
        return False
    return None
