"""Readings and known loads, laid out as the table that kernels walk through."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, check_known
from ..loads import Load, schedules
from ..model.layout import Layout
from ..readings import Readings


@dataclass(frozen=True)
class Timeline:
    """One specimen's history. A line is: start, span, the inputs over that span, the readings at its end."""

    lines: NDArray
    times: NDArray
    rows: NDArray  # each line's row among the readings, or -1 for a change of load
    start: float
    anchors: NDArray
    layout: Layout

    @property
    def readings(self) -> NDArray:
        """The readings that are scored, shape (lines, measurements)."""
        return self.lines[:, 2 + len(self.layout.inputs) :]

    @property
    def now(self) -> float:
        """The time of the last line."""
        return float(self.times[-1]) if len(self.times) else self.start

    def blind(self) -> "Timeline":
        """Return the same history without its readings."""
        hidden = replace(self, lines=self.lines.copy())
        hidden.readings[:] = np.nan
        return hidden

    def inputs(self, line: int = -1) -> NDArray:
        """Return the inputs over a line."""
        return self.lines[line, 2 : 2 + len(self.layout.inputs)] if len(self.lines) else self.layout.default_inputs


def one_specimen(readings: Readings) -> Readings:
    """Refuse a table of several specimens."""
    if not isinstance(readings, Readings):
        raise InputError(f"Expected Readings, not {type(readings).__name__}. Make them with read(source, model).")
    names = list(dict.fromkeys(readings.specimen or ()))
    if len(names) > 1:
        raise InputError(
            f"The readings hold {len(names)} specimens ({', '.join(names[:3])}, ...). "
            "Choose one with --specimen NAME, or predict them all with fleet."
        )
    return readings


def build_timeline(layout: Layout, readings: Readings, load: Load = None) -> Timeline:
    """Lay out one specimen. An input's cell gives its value since the row before; an empty one keeps the last."""
    check_known(one_specimen(readings).values, layout.measurements + layout.inputs, "column")
    blank = np.full(len(readings), np.nan)
    table = np.column_stack([readings.values.get(name, blank) for name in layout.inputs + layout.measurements])
    inputs, measured = table[:, : len(layout.inputs)], table[:, len(layout.inputs) :]
    keep = ~np.isnan(table).all(axis=1)
    for column, default in zip(inputs.T, layout.default_inputs, strict=True):
        given = np.maximum.accumulate(np.where(np.isnan(column), -1, np.arange(len(column))))
        column[:] = np.where(given < 0, default, column[given])
    for name, value in layout.baselines.items():
        # A gauge zeroed at the start gives that value by definition; as a reading it would prove the gauge perfect.
        column = measured[:, layout.measurements.index(name)]
        column[(readings.time == 0) & (column == value) & (name not in layout.anchored)] = np.nan
    start, anchors = 0.0, layout.typical_start.copy()
    if layout.anchored and keep.any():
        first = _anchor_row(layout, measured, readings)
        for name in layout.anchored:
            sensor = layout.measurements.index(name)
            anchors[layout.states.index(name)], measured[first, sensor] = measured[first, sensor], np.nan
        start, keep[:first] = float(readings.time[first]), False
    times, rows, table = readings.time[keep], np.flatnonzero(keep), table[keep]
    for name, blocks in schedules(load, layout.inputs).items():
        if name in readings.values:
            raise InputError(f"Give the past {name} as a constant, as blocks or as a column of the readings: one only.")
        changes = blocks._changes(times[-1]) if len(times) else times
        changes = np.setdiff1d(changes[changes > start], times)
        places = np.searchsorted(times, changes)
        added = table[places]
        added[:, len(layout.inputs) :] = np.nan
        times, rows = np.insert(times, places, changes), np.insert(rows, places, -1)
        table = np.insert(table, places, added, axis=0)
        table[:, layout.inputs.index(name)] = blocks._levels(times - np.diff(times, prepend=start) / 2)
    for name, column in zip(layout.inputs, table.T, strict=False):
        layout.check_input(name, column)
    spans = np.diff(times, prepend=start)
    return Timeline(np.column_stack([times - spans, spans, table]), times, rows, start, anchors, layout)


def _anchor_row(layout: Layout, measured: NDArray, readings: Readings) -> int:
    columns = [layout.measurements.index(name) for name in layout.anchored]
    complete = np.flatnonzero(~np.isnan(measured[:, columns]).any(axis=1))
    names = " and ".join(layout.anchored)
    if not len(complete):
        raise InputError(f"This model starts from the first reading of {names}, and there is none. Add one.")
    if not np.isnan(measured[: complete[0]]).all():
        raise InputError(
            f"This model starts from the first reading of {names}, at {readings.time[complete[0]]:g}, "
            "so it cannot use the readings before that. Remove those rows."
        )
    return int(complete[0])
