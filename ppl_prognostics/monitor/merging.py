"""Tells new rows from those that a monitor has already seen."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..readings import Readings
from ..readings.dating import counted_from, has_own_start
from ..readings.marks import INTACT, spelt


def merged(seen: Readings, offered: Readings) -> Readings:
    """Return the rows seen, then the offered ones that are new, refusing any that would rewrite the past.

    Rows that share a time are matched in their order. A row that was seen may gain an outcome.
    """
    if seen.specimen and offered.specimen and seen.specimen[0] != offered.specimen[0]:
        raise InputError(
            f"The state follows specimen {seen.specimen[0]}, not {offered.specimen[0]}. Give each its own state file."
        )
    if offered.calendar and len(seen):
        if not seen.calendar or seen.calendar.seconds != offered.calendar.seconds:
            had = f"dates counted in {seen.calendar.unit}" if seen.calendar else "times without dates"
            raise InputError(f"The state has {had}. Give the new readings in the same way, or start a new state file.")
        if has_own_start(offered) and offered.calendar.start != seen.calendar.start:
            raise InputError(f"The state counts from {seen.calendar.dates(0)}. Leave the start out, or give that one.")
        offered = counted_from(offered, seen.calendar.start)
    names = list({**seen.values, **offered.values})
    old, new = (_cells(part, names) for part in (seen, offered))
    waiting, fresh, failed = defaultdict(list), [], seen.failed.copy()
    for row, time in enumerate(seen.time):
        waiting[time].append(row)
    # A blank row may be filled in later, so it is not yet a reading.
    for row in np.flatnonzero(offered.present(names) | ~np.isnan(offered.failed)).tolist():
        time, outcome = offered.time[row], offered.failed[row]
        if waiting[time]:
            before = waiting[time].pop(0)
            if not np.isnan(new[row]).all():
                _check_unchanged(time, names, old[before], new[row])
            if failed[before] > INTACT and failed[before] != outcome and not np.isnan(outcome):
                raise InputError(
                    f"The state has this part as failed at {time:.12g}. Start a new state file to change that."
                )
            failed[before] = np.fmax(failed[before], outcome)
        elif len(seen) and time < seen.time[-1]:
            raise InputError(
                f"The reading at {time:.12g} is new, but the state has already reached {seen.time[-1]:.12g}. "
                "Remove it, or start a new state file from all the readings."
            )
        else:
            fresh.append(row)
    added = offered.take(fresh)
    labels = added.specimen if not len(seen) else seen.specimen and seen.specimen[:1] * len(added)
    return Readings.concatenate([replace(seen, failed=failed), *[replace(added, specimen=labels)] * bool(fresh)])


def _cells(readings: Readings, names: list[str]) -> NDArray:
    """Return each value and its bounds, shape (rows, names, 3)."""
    blank = np.full(len(readings), np.nan)
    kinds = [[kind.get(name, blank) for name in names] for kind in (readings.values, readings.below, readings.above)]
    return np.reshape(kinds, (3, len(names), len(readings))).T


def _check_unchanged(time: float, names: list[str], before: NDArray, after: NDArray) -> None:
    for column in np.flatnonzero(~np.isclose(after, before, rtol=1e-12, atol=0, equal_nan=True).all(axis=1)):
        was, now = (
            cell if isinstance(cell, str) else "empty" if np.isnan(cell) else f"{cell:.12g}"
            for cell in (spelt(*before[column]), spelt(*after[column]))
        )
        raise InputError(
            f"The reading at {time:.12g} has changed: {names[column]} was {was} and is now {now}. "
            "Restore it, or start a new state file from the corrected readings."
        )
