"""A crash: a start and a piecewise constant input. Its numbers mean the decimals they print as."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from cases.model import Case
from cases.rounding import decimal_value

FORMAT = 1


class WitnessError(Exception):
    """The witness is no crash. The message names the condition that fails."""


class Undecided(WitnessError):
    """The witness could be neither proven nor refuted."""


@dataclass(frozen=True)
class Witness:
    """`inputs[k]` holds from `times[k]` to `times[k + 1]`; the last time is the crash."""

    x0: list[float]
    times: list[float]
    inputs: list[list[float]]

    def to_json(self) -> dict[str, Any]:
        return {"x0": self.x0, "times": self.times, "inputs": self.inputs}

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> "Witness":
        try:
            if entry.get("format", FORMAT) != FORMAT:
                raise WitnessError(f"witness format {entry['format']} is not known; upgrade crashbench")
            inputs = [list(map(float, row)) for row in entry["inputs"]]
            return cls(list(map(float, entry["x0"])), list(map(float, entry["times"])), inputs)
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise WitnessError(f"the witness is malformed ({error!r})") from None

    def require_shape(self, case: Case) -> None:
        widths = {len(row) for row in self.inputs}
        if len(self.x0) != len(case.states) or widths != {len(case.inputs)} or len(self.times) != len(self.inputs) + 1:
            raise WitnessError("shape: the witness needs one number for each state, and an input for each interval")
        if not all(math.isfinite(number) for row in (self.x0, self.times, *self.inputs) for number in row):
            raise WitnessError("shape: a number is not finite")
        if self.times[0] != 0 or self.times != sorted(self.times) or decimal_value(self.times[-1]) > case.horizon:
            raise WitnessError("times: they must rise from 0 and end within the horizon")

    def input_points(self, case: Case) -> list[list[Fraction]]:
        return [case.input_point([*map(decimal_value, row)]) for row in dict.fromkeys(map(tuple, self.inputs))]

    def peak_cost(self, case: Case) -> Fraction:
        return max(map(case.cost.value, self.input_points(case)))
