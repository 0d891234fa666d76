"""Numbers and names as text. Lower bounds round down, upper bounds and gaps up."""

import re
from typing import Any

from crash_model.exact.rounding import decimal_value, round_down, round_up


def one_line(text: object) -> str:
    """Without line breaks or terminal control codes."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", str(text))


def lower_text(value: float | None, digits: int = 7) -> str:
    return "-" if value is None else f"{round_down(decimal_value(value), digits):.{digits}g}"


def upper_text(value: float | None, digits: int = 7) -> str:
    return "-" if value is None else f"{round_up(decimal_value(value), digits):.{digits}g}"


def bracket_text(result: Any, step: str) -> str:
    unproven = "*" * (result.upper is not None and not result.upper_proven)
    return f"[{lower_text(result.lower)}, {upper_text(result.upper)}{unproven}] {step}"
