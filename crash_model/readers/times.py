"""The time and run columns of a series. Dates and clock times become seconds; ambiguous ones are refused."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction

from crash_model.errors import InputError, located

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_CLOCK = re.compile(
    r"(?:^|(?<=[\st,]))(\d{1,4}):(\d\d)(?::(\d\d))?(?:[.,](\d{1,12}))?\s*([ap]\.?m\.?)?\s*(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/. ]+(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(\d{1,4})")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")


def run_numbers(cells: Mapping[str, str]) -> list[str]:
    numbers: dict[str, str] = {}
    for place, cell in cells.items():
        if not cell:
            raise InputError(f"{place}: the cell is empty; name the run in every row")
        numbers.setdefault(cell, str(len(numbers) + 1))
    return [numbers[cell] for cell in cells.values()]


def in_time_order(places: Sequence[str], times: Sequence[str], runs: Sequence[str]) -> list[int]:
    """The rows of each run in turn, earliest first. A run may be listed backwards, but not jumbled."""
    members: dict[str, list[int]] = {}
    for row, run in enumerate(runs):
        members.setdefault(run, []).append(row)
    order = []
    for rows in members.values():
        steps = [Fraction(times[later]) - Fraction(times[earlier]) for earlier, later in zip(rows, rows[1:])]
        backwards = len(steps) > 1 and max(steps) < 0
        for row, step in zip(rows[1:], steps):
            if step <= 0 and not backwards:
                raise InputError(
                    f"{places[row]}: the time does not rise; sort the rows, add dates to clock times that pass "
                    'midnight, or separate experiments with run = "COLUMN" under [data]'
                )
        order += rows[::-1] if backwards else rows
    return order


def clock_seconds(cells: Mapping[str, str], dates: str | None) -> list[str] | None:
    """Seconds since the earliest row; None if the column holds plain numbers."""
    texts = {place: _WEEKDAY.sub("", " ".join(cell.lower().lstrip("'").split())) for place, cell in cells.items()}
    first = next(iter(texts.values()))
    if not (_CLOCK.search(first) or _DATE.fullmatch(first)) or re.fullmatch(r"\d{1,3}([. ]\d{3})+([.,]\d+)?", first):
        return None
    clocks = {place: _CLOCK.search(text) for place, text in texts.items()}
    days = {place: texts[place][: clock.start() if clock else None].rstrip("t, ") for place, clock in clocks.items()}
    if len({bool(clock and clock[6]) for clock in clocks.values()}) > 1 or len(set(map(bool, days.values()))) > 1:
        raise InputError(f"{next(iter(cells))} and the rows after it: some have a date or a time zone and some none")
    day_first = _day_first(days, dates)
    seconds = []
    for place, clock in clocks.items():
        with located(place):
            try:
                day = _day(days[place], day_first) if days[place] else 0
                seconds.append(86400 * day + (_time_of_day(clock, bool(day)) if clock else Decimal(0)))
            except ValueError:
                raise InputError(f"{cells[place][:40]!r} is no date or time; write it as 2024-01-31 14:30:00") from None
    earliest = min(seconds)
    return [f"{(value - earliest).normalize():f}" for value in seconds]


def _day_first(days: Mapping[str, str], stated: str | None) -> bool:
    if stated:
        return stated == "day-first"
    numeric = {place: m for place, day in days.items() if (m := re.fullmatch(r"(\d\d?)([-/. ])(\d\d?)\2\d+", day))}
    if any(int(m[1]) > 12 for m in numeric.values()):
        return True
    if any(int(m[3]) > 12 for m in numeric.values()):
        return False
    if len({m[0] for m in numeric.values()}) > 1 and any(m[2] != "." for m in numeric.values()):
        place = next(iter(numeric))
        raise InputError(
            f"{place}: in '{days[place]}' the day or the month may come first; "
            'set dates = "day-first" or dates = "month-first" under [data]'
        )
    return True  # points between the parts always mean that; and within one day it makes no difference


def _day(text: str, day_first: bool) -> int:
    if not (found := _DATE.fullmatch(text)):
        raise ValueError(text)
    first, second, third = found.groups()
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    else:
        month_first = first.isalpha() or not (day_first or second.isalpha())
        year, month, day = (third, first, second) if month_first else (third, second, first)
    named = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(month)]
    century = 0 if len(year) > 2 else 2000 if int(year) < 69 else 1900
    return date(century + int(year), named[0] if named else int(month), int(day)).toordinal()


def _time_of_day(clock: re.Match[str], dated: bool) -> Decimal:
    hours, minutes, seconds, fraction, half, zone = clock.groups()
    if fraction and not seconds:  # a stopwatch's minutes and seconds
        hours, minutes, seconds = "0", hours, minutes
    elif int(minutes) > 59 or (dated and int(hours) > 24) or (half and not 1 <= int(hours) <= 12):
        raise ValueError(clock[0])
    if int(seconds or 0) > 60:
        raise ValueError(clock[0])
    hour = int(hours) % 12 + 12 * (half[0] == "p") if half else int(hours)
    shift = zone.replace(":", "").ljust(5, "0") if zone and zone[0] in "+-" else "+0000"
    ahead = int(shift[0] + "1") * (60 * int(shift[1:3]) + int(shift[3:]))
    return 60 * (60 * hour + int(minutes) - ahead) + Decimal(f"{seconds or 0}.{fraction or 0}")
