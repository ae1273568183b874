"""Tells new rows from those that a monitor has already seen."""

from collections import defaultdict

import numpy as np

from ..errors import InputError
from ..readings import Readings


def unseen(seen: Readings, offered: Readings) -> Readings:
    """Return the offered rows that are new, refusing any that would rewrite the past.

    Rows that share a time are matched in their order.
    """
    if seen.specimen and offered.specimen and seen.specimen[0] != offered.specimen[0]:
        raise InputError(
            f"The state follows specimen {seen.specimen[0]}, not {offered.specimen[0]}. Give each its own state file."
        )
    names = list({**seen.values, **offered.values})
    old, new = (
        np.array([part.values.get(name, np.full(len(part), np.nan)) for name in names]).T for part in (seen, offered)
    )
    waiting, fresh = defaultdict(list), []
    for row, time in enumerate(seen.time):
        waiting[time].append(row)
    # A blank row may be filled in later, so it is not yet a reading.
    for row in np.flatnonzero(~np.isnan(new).all(axis=1)).tolist() if names else ():
        time = offered.time[row]
        if waiting[time]:
            before = old[waiting[time].pop(0)]
            for column in np.flatnonzero(
                ~((np.abs(new[row] - before) <= 1e-12 * np.abs(before)) | np.isnan(new[row]) & np.isnan(before))
            ):
                was, now = (
                    ("empty" if np.isnan(value) else f"{value:.12g}") for value in (before[column], new[row, column])
                )
                raise InputError(
                    f"The reading at {time:.12g} has changed: {names[column]} was {was} and is now {now}. "
                    "Restore it, or start a new state file from the corrected readings."
                )
        elif len(seen) and time < seen.time[-1]:
            raise InputError(
                f"The reading at {time:.12g} is new, but the state has already reached {seen.time[-1]:.12g}. "
                "Remove it, or start a new state file from all the readings."
            )
        else:
            fresh.append(row)
    added = offered.take(fresh)
    labels = added.specimen if not len(seen) else seen.specimen and [seen.specimen[0]] * len(added)
    return Readings(added.time, added.values, labels, added.source, added.notes, added.warnings)
