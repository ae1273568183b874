"""Ties a part's time, which counts from the start of its life, to dates and durations."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ppl_prognostics.errors import InputError
from ppl_prognostics.readings import units
from ppl_prognostics.readings.grid import quoted

type Span = float | str | timedelta | np.timedelta64

ASSUMED_START = (
    "time counts from each specimen's first date. If its life began earlier, give --start DATE or a column start; "
    "if not, --start first says so."
)
_LAST_SECOND = 253_402_300_799  # of the year 9999
_DURATION = re.compile(r"([\d.]+(?:e[+-]?\d+)?) ?([a-z]+)", re.IGNORECASE)
_SHORT_UNITS = {"d": "days", "w": "weeks", "wk": "weeks", "y": "years", "yrs": "years", "mo": "months"}


def seconds_in(unit: str) -> float | None:
    """Return the length of a unit of clock time; None for any other, such as cycles."""
    with suppress(InputError):
        return (
            float(units.convert(np.ones(1), unit, "seconds")[0]) if unit and not units.is_bare_multiple(unit) else None
        )
    return None


@dataclass(frozen=True, eq=False)
class Calendar:
    """For each row, when its specimen's time is 0, in seconds since 1970 or else NaN; and the unit of that time."""

    starts: NDArray[np.float64]
    unit: str

    @property
    def start(self) -> float:
        """That of the first specimen that has one."""
        return float(next(iter(self.starts[~np.isnan(self.starts)]), np.nan))

    @property
    def seconds(self) -> float:
        """The length of the unit."""
        return seconds_in(self.unit) or np.nan

    def take(self, rows: NDArray[np.intp]) -> "Calendar | None":
        """Return that of some rows, if any of them has a date."""
        return None if np.isnan(self.starts[rows]).all() else Calendar(self.starts[rows], self.unit)

    def times(self, seconds: ArrayLike, start: float) -> NDArray[np.float64]:
        """Count time from a start. Whole milliseconds give the same number by whichever way a date is reached."""
        return np.round(np.subtract(seconds, start), 3) / self.seconds

    def dates(self, times: ArrayLike) -> NDArray[np.datetime64]:
        """Return the dates of one specimen's times, to the second below; NaT for one that never comes."""
        seconds = np.floor(np.round(self.start + np.asarray(times, dtype=float) * self.seconds, 3))
        known = seconds <= _LAST_SECOND
        return np.where(
            known, np.where(known, seconds, 0).astype("int64").astype("datetime64[s]"), np.datetime64("NaT", "s")
        )

    @staticmethod
    def concatenate(calendars: Sequence["Calendar | None"], lengths: Sequence[int]) -> "Calendar | None":
        """Join those of several parts with so many rows."""
        found = [one for one in calendars if one]
        if len({one.seconds for one in found}) > 1:
            raise InputError(
                "Readings whose times are in different units cannot be joined. Read them with one `units`."
            )
        starts = [one.starts if one else np.full(rows, np.nan) for one, rows in zip(calendars, lengths, strict=True)]
        return Calendar(np.concatenate(starts), found[0].unit) if found else None


def as_span(value: Span | None, unit: str, name: str) -> float | None:
    """Return a span in a unit of time. A number is in that unit already; ``"90 days"`` or a timedelta is converted."""
    if isinstance(value, timedelta | np.timedelta64):
        coarse = isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] in "YM"
        value = str(value) if coarse else f"{value / np.timedelta64(1, 's')} seconds"
    if not isinstance(value, str):
        return value
    with suppress(ValueError):
        return float(value)
    mend = f"Give a number{f' of {unit}' * bool(unit)}" + ", or a duration such as '90 days'" * bool(seconds_in(unit))
    if (match := _DURATION.fullmatch(value.strip())) and unit:
        with suppress(ValueError):
            own = _SHORT_UNITS.get(match[2].lower(), match[2].lower())
            return float(units.convert(np.array([float(match[1])]), own, unit)[0])
    counted = f"time is in {unit}" if unit else "neither the model nor the readings say what time is counted in"
    raise InputError(f"{name} cannot be {quoted(value)}: {counted}. {mend}.")
