"""Read a clean CSV file."""

import csv
from pathlib import Path
from typing import Any

from ppl_prognostics.errors import InputError
from ppl_prognostics.readings.record import Readings
from ppl_prognostics.resources import shipped


def read(source: Any, model: Any, **options: Any) -> Readings:
    """Read a clean CSV file."""
    if isinstance(source, Readings):
        return source
    path = shipped("data", ".csv").get(str(source), Path(source))
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    header, *rows = csv.reader(path.read_text().splitlines())
    table = dict(zip(header, zip(*rows, strict=True), strict=True))
    for name, column in (options.get("columns") or {}).items():
        table[name] = table[column]
    values = {
        name: [float(cell or "nan") * scale for cell in table[name + suffix]]
        for name in (*model.measurement_units, *model.input_units)
        for suffix, scale in (("", 1), ("_mm", 1), ("_in", 25.4))
        if name + suffix in table
    }
    time = next(table[name] for name in ("time", "cycles", "hours") if name in table)
    return Readings(time, values, table.get("specimen"), path.name)


def read_each(source: Any, model: Any, **options: Any) -> dict[str, Readings | InputError]:
    """Read a fleet."""
    return dict(read(source, model, **options).split())
