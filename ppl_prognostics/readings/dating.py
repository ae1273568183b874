"""Counts a specimen's dates from the start of its life."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ppl_prognostics.errors import InputError
from ppl_prognostics.readings.calendar import ASSUMED_START, Calendar
from ppl_prognostics.readings.record import Readings
from ppl_prognostics.readings.request import LAST_INTACT, START, TIME, Request

type Numbers = dict[str, NDArray[np.float64]]

NO_DATE = -np.inf  # stands for a specimen's start, in a row that only names the specimen


def counted(seconds: Numbers, request: Request, whose: str) -> tuple[Numbers, Calendar, str | None]:
    """Turn one specimen's columns of seconds into times. Also return its calendar, and any fault."""
    dated = {name: seconds[name] for name in (TIME, LAST_INTACT) if name in seconds and name not in request.quantities}
    starts = () if START in request.quantities else seconds.get(START, ())
    given = np.unique([start for start in starts if np.isfinite(start)])
    earliest = min((date for column in dated.values() for date in column[np.isfinite(column)]), default=np.nan)
    start = given[0] if len(given) else earliest if request.start is None else request.start
    calendar, fault = Calendar(np.full(len(seconds[TIME]), start), request.calendar_unit), None
    if len(given) > 1:
        fault = f"the column {START} has several dates{whose}. Give the one on which its life began."
    elif earliest < start:
        first, began = calendar.dates(calendar.times([earliest, start], start))
        fault = f"the date {first}{whose} is before its start, {began}. Check both."
    times = {name: np.where(column == NO_DATE, 0.0, calendar.times(column, start)) for name, column in dated.items()}
    return seconds | times, calendar, fault


def counted_from(part: Readings, start: float) -> Readings:
    """Return one specimen's dated readings, with time counted from another start."""
    calendar = part.calendar
    assert calendar
    times = calendar.times(calendar.start + part.time * calendar.seconds, start)
    if np.any(times < 0):
        began = Calendar(np.array([start]), calendar.unit).dates(0)
        who = f"Specimen {part.specimen[0]!r}" if part.specimen else "The specimen"
        raise InputError(f"{who} has a row on {calendar.dates(part.time[0])}, before its start on {began}. Check both.")
    warnings = tuple(warning for warning in part.warnings if ASSUMED_START not in warning)
    return replace(part, time=times, calendar=Calendar(np.full(len(part), start), calendar.unit), warnings=warnings)


def has_own_start(part: Readings) -> bool:
    """Tell whether dated readings were given a start before their first row."""
    return bool(part.calendar and part.time[0] > 0)
