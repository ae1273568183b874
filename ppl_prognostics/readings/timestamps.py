"""Dates and timestamps as inspection logs write them, in seconds since 1970."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from ppl_prognostics.errors import InputError
from ppl_prognostics.readings.grid import Cell, quoted
from ppl_prognostics.readings.numerals import is_missing

ORDERS = ("day-first", "month-first")
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_DAYS = (
    r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
    r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
    r"(?P<day>\d\d?)[-/. ]+(?P<month>[a-z]{3,9})[-/., ]+(?P<year>\d{4}|\d\d)",
    r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
)
_CLOCK = (
    r"(?:(?:T|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?"
)
_FORMS = [re.compile(day + _CLOCK, re.IGNORECASE | re.ASCII) for day in _DAYS]
_SAMPLE = 200


@dataclass(frozen=True)
class Dates:
    """A column's seconds, NaN where there are none; by row, why a cell cannot be used; and what was understood.

    ``shifted`` tells whether any was written in another zone than UTC.
    """

    seconds: NDArray[np.float64]
    causes: dict[int, str]
    understood: str
    shifted: bool


def _fields(cell: Cell) -> dict[str, str] | None:
    matches = (form.fullmatch(cell) for form in _FORMS) if isinstance(cell, str) and len(cell) < 60 else ()
    return next((match.groupdict("") for match in matches if match), None)


def are_dates(cells: Sequence[Cell]) -> bool:
    """Tell whether most of the first filled cells are written as dates."""
    filled = [cell for cell in cells if not is_missing(cell)][:_SAMPLE]
    return 2 * sum(_fields(cell) is not None for cell in filled) > len(filled)


def parse_dates(cells: Sequence[Cell], order: str | None) -> Dates:
    """Parse a column. The order of day and month is never guessed: a cell must show it, or else ``order``."""
    fields = {row: _fields(cell) for row, cell in enumerate(cells) if not is_missing(cell)}
    dated = {row: found for row, found in fields.items() if found}
    order = order or _shown_order({cells[row]: found for row, found in dated.items() if "first" in found})
    zoned = any(found["zone"] for found in dated.values())
    seconds, causes = np.full(len(cells), np.nan), dict.fromkeys(fields.keys() - dated.keys(), "is not a date")
    for row, found in dated.items():
        if len(found["year"]) < 4:
            causes[row] = "has no century, so its year could be its day. Write all four digits"
        elif zoned and not found["zone"]:
            causes[row] = "has no time zone, but other rows have. Give all one, or none"
        else:
            try:
                seconds[row] = _seconds(found, order)
            except ValueError:
                causes[row] = "is no date in the calendar" + f", read {order}" * ("first" in found and bool(order))
    numeric = order and any("first" in found for found in dated.values())
    shifted = any(re.search("[1-9]", found["zone"]) for found in dated.values())
    return Dates(seconds, causes, "dates" + f", {order}" * bool(numeric) + ", in UTC" * zoned, shifted)


def _shown_order(dated: dict[Cell, dict[str, str]]) -> str | None:
    pairs = {cell: (int(found["first"]), int(found["second"])) for cell, found in dated.items()}
    shown = {
        order: [cell for cell, pair in pairs.items() if pair[at] > 12 >= pair[1 - at]]
        for at, order in enumerate(ORDERS)
    }
    if all(shown.values()):
        first, second = (quoted(cells[0]) for cells in shown.values())
        raise InputError(f"has the day first in {first}, but the month first in {second}. Write all dates alike")
    doubtful = [cell for cell, (first, second) in pairs.items() if first != second]
    if doubtful and not any(shown.values()):
        raise InputError(
            f"could be day-first or month-first, as in {quoted(doubtful[0])}. Say which with "
            "--date-order day-first or --date-order month-first"
        )
    return next((order for order, cells in shown.items() if cells), None)


def _seconds(found: dict[str, str], order: str | None) -> float:
    if "first" in found:
        day, month = (found["second"], found["first"]) if order == "month-first" else (found["first"], found["second"])
    else:
        day, month = found["day"], found["month"]
    number = int(month) if month.isdigit() else [name.startswith(month.lower()) for name in _MONTHS].index(True) + 1
    hour, second = int(found["hour"] or 0), float(found["seconds"].replace(",", ".") or 0)
    if second >= 61 or (found["half"] and not 1 <= hour <= 12):
        raise ValueError
    hour = hour % 12 + 12 * (found["half"].lower() == "pm") if found["half"] else hour
    moment = datetime(int(found["year"]), number, int(day), hour, int(found["minute"] or 0), tzinfo=UTC)
    zone = found["zone"].replace(":", "") if found["zone"].startswith(("+", "-")) else "+00"
    return moment.timestamp() + second - int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[3:] or 0))


def one_date(value: object, name: str) -> float:
    """Return the seconds of a date that is given as an option. It must have its year first or name its month."""
    text = str(value).strip()
    if "first" in (_fields(text) or {"first": ""}) or (dates := parse_dates([text], None)).causes:
        raise InputError(f"{name} needs a date such as 2024-01-31, with any time of day after it; got {quoted(text)}.")
    return float(dates.seconds[0])
