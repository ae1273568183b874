"""The two entry points: read a table whole, or specimen by specimen."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from ppl_prognostics.errors import InputError
from ppl_prognostics.readings import marks
from ppl_prognostics.readings.assembly import History, as_record, checked_order, specimen_histories
from ppl_prognostics.readings.baselines import Relative, given_baselines, made_relative
from ppl_prognostics.readings.grid import Grid, Remarks, listed, quoted
from ppl_prognostics.readings.layout import find_table
from ppl_prognostics.readings.lives import paired_lives, with_life, with_lives
from ppl_prognostics.readings.matching import match_columns
from ppl_prognostics.readings.numerals import MARK_NAMES
from ppl_prognostics.readings.quantities import read_quantities
from ppl_prognostics.readings.record import LONE_SPECIMEN, Readings
from ppl_prognostics.readings.request import ModelColumns, Request
from ppl_prognostics.readings.sources import load_file, load_frame, locate

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

type Source = str | PathLike[str] | pd.DataFrame | xr.Dataset | Readings

_LIVES = "lives."  # before a name in the table of lives


def read(
    source: Source | None,
    model: ModelColumns,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    sort: bool = False,
    lives: Source | None = None,
    relative: Relative = (),
) -> Readings:
    """Read a table of inspections and convert it to a model's units.

    Parameters
    ----------
    source
        A shipped name (``"l1s19"``), the path of a text table or xlsx workbook, a DataFrame or a Dataset.
        Readings are returned as they are. ``None`` takes the lives alone.
    model
        Gives the names and units of time, measurements and inputs.
    columns
        The header of ``"time"``, ``"specimen"``, a measurement or an input, where it cannot be told.
        ``"#3"`` is the third column and ``""`` is none. In a table with a column per specimen, ``*`` stands
        for the specimen's label: ``{"crack_length": "panel *"}``.
    units
        The unit that the source has for time, a measurement or an input, in place of any that it states.
        With a unit for ``"time"``, numbers that look like dates are taken as they are.
    decimal
        ``"point"`` or ``"comma"`` (or the mark itself), where the numbers do not show it.
    encoding
        The encoding of a text file, such as ``"cp1250"``.
    sheet
        The name of a workbook's sheet, or its number counted from 1.
    sort
        Put each specimen's rows in order of time instead of refusing time that runs backwards.
    lives
        A table with a row for each specimen: its name, a time, and ``failed``. It may also give inputs, and a column
        ``last_intact`` for failures that were found at an inspection. In ``columns`` and ``units``, its names start
        with ``lives.``, as in ``{"lives.failed": "status"}``.
    relative
        Measurements to divide by each specimen's early value, whatever their unit: the median of its readings within
        20 cycles of the first, or the first if time is not in cycles. A mapping gives the divisor instead, in the
        source's unit: ``{"stiffness": 31.7}``.

    Returns
    -------
    Readings
        With ``notes`` on what was understood and ``warnings`` to pass on to the user.

    Raises
    ------
    InputError
        If the source is faulty or ambiguous. The message names the place, the cause and the mend.
    """
    options = _Options(
        columns or {}, units or {}, decimal, encoding, given_baselines(relative, model.measurement_units)
    )
    if source is None and lives is not None:
        readings = Readings([], {})
    elif isinstance(source, Readings):
        readings = source
    else:
        parsed = _parse(source, options.request(model), decimal, encoding, sheet)
        readings = parsed.readings(parsed.histories, sort)
    if options.baselines and len(readings):
        parts = readings.split().values()
        readings = Readings.concatenate(made_relative(part, options.baselines, model.time_unit) for part in parts)
    return readings if lives is None else with_lives(readings, _read_lives(lives, model, options))


def read_each(
    source: Source,
    model: ModelColumns,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    sort: bool = False,
    lives: Source | None = None,
    relative: Relative = (),
) -> dict[str, Readings | InputError]:
    """Read a fleet, so that one specimen's bad cell or backwards time does not stop the others.

    The parameters are those of `read`.

    Returns
    -------
    dict
        By specimen label, in order of first appearance: its readings, or the error that they would raise.
        A table without labels gives one entry, ``"1"``.

    Raises
    ------
    InputError
        If the fault is the whole table's, such as a missing column or a row without a label.
    """
    options = _Options(
        columns or {}, units or {}, decimal, encoding, given_baselines(relative, model.measurement_units)
    )
    results: dict[str, Readings | InputError]
    if isinstance(source, Readings):
        results = dict(source.split())
    else:
        parsed = _parse(source, options.request(model), decimal, encoding, sheet)
        results = {one.label or LONE_SPECIMEN: _or_error(parsed.readings, [one], sort) for one in parsed.histories}
    for name, one in results.items():
        if isinstance(one, Readings):
            results[name] = _or_error(made_relative, one, options.baselines, model.time_unit)
    outcomes = {} if lives is None else paired_lives(results, _read_lives(lives, model, options))
    for name, life in outcomes.items():
        part = results.get(name)
        results[name] = _or_error(with_life, part, life) if isinstance(part, Readings) else part or life
    return results


def _or_error(make: Callable[..., Readings], *arguments: object) -> Readings | InputError:
    try:
        return make(*arguments)
    except InputError as error:
        return error


@dataclass(frozen=True)
class _Options:
    """What the user has said of the readings and of the lives."""

    columns: Mapping[str, str]
    units: Mapping[str, str]
    decimal: str | None
    encoding: str | None
    baselines: Mapping[str, float | None]

    def request(self, model: ModelColumns, of_lives: bool = False) -> Request:
        def own(given: Mapping[str, str]) -> Mapping[str, str]:
            if not isinstance(given, Mapping):
                return given  # the request refuses it
            chosen = {name: value for name, value in given.items() if str(name).startswith(_LIVES) == of_lives}
            return {name.removeprefix(_LIVES): value for name, value in chosen.items()} if of_lives else chosen

        return Request(model, own(self.columns), own(self.units), of_lives, tuple(self.baselines))


def _read_lives(source: Source, model: ModelColumns, options: _Options) -> Readings:
    if isinstance(source, Readings):
        source = source.to_dataframe()
    try:
        parsed = _parse(source, options.request(model, of_lives=True), options.decimal, options.encoding, None)
        for history in parsed.histories:
            if len(history.lines) > 1:
                places = " and ".join(map(parsed.grid.place, history.lines[:2]))
                cause = f"specimen {quoted(history.label or '')} has two lives, on {places}. Keep one."
                raise InputError(_about(parsed.file_name or "Lives", cause))
        lives = parsed.readings(parsed.histories, sort=False)
    except InputError as error:
        raise InputError(_for_lives(str(error))) from error.__cause__
    notes = tuple(f"Lives: {note}" for note in lives.notes)
    return replace(lives, warnings=tuple(map(_for_lives, lives.warnings)), notes=notes)


def _for_lives(message: str) -> str:
    return re.sub(r"(--(?:column|unit) '?)(?=\w+=)", rf"\1{_LIVES}", message).replace("Readings: ", "Lives: ")


@dataclass(frozen=True)
class _Parsed:
    """A table that is sound as a whole, though single specimens may not be."""

    file_name: str
    grid: Grid
    histories: list[History]
    request: Request
    remarks: Remarks

    def readings(self, histories: list[History], sort: bool) -> Readings:
        remarks = Remarks([*self.remarks.notes], [*self.remarks.warnings])
        with _naming(self.file_name):
            parts = [as_record(one, checked_order(one, self.grid, sort, remarks), self.grid) for one in histories]
        joined = Readings.concatenate(parts)
        measured = [name for name in self.request.measurements if name in joined.values]
        if empty := [name for name in measured if not joined.present([name]).any()]:
            remarks.warnings.append(f"every reading of {listed(empty)} is missing.")
        if np.any(joined.values.get("crack_length", 1) == 0):
            remarks.warnings.append(f"a crack_length of exactly 0 was read as a measurement. {marks.ZERO_CRACK}")
        warnings = [_about(self.file_name, warning) for warning in remarks.warnings]
        return replace(
            joined,
            source=self.file_name,
            notes=tuple(remarks.notes),
            warnings=tuple(warnings),
            inputs=self.request.inputs,
        )


def _parse(
    source: Source | None, request: Request, decimal: str | None, encoding: str | None, sheet: str | int | None
) -> _Parsed:
    mark = None if decimal is None else _decimal_mark(decimal)
    path, remarks = locate(source), Remarks()
    # A name in another encoding than the system's could not be saved with a result.
    file_name = path.name.encode(errors="replace").decode() if path else ""
    with _naming(file_name):
        grid = load_file(path, request, encoding, sheet, remarks) if path else load_frame(source, request)
        table = find_table(grid, request, remarks)
        plan = match_columns(table, request, remarks)
        quantities = read_quantities(table, plan, request, mark, remarks)
        histories = specimen_histories(table, plan, quantities, request, remarks)
    return _Parsed(file_name, grid, histories, request, remarks)


def _decimal_mark(decimal: str) -> str:
    for mark, name in MARK_NAMES.items():
        if decimal in (mark, name):
            return mark
    raise InputError(f"--decimal takes 'point' or 'comma', not {quoted(str(decimal))}.")


def _about(file_name: str, message: str) -> str:
    return f"{file_name or 'Readings'}: {message}"


@contextmanager
def _naming(file_name: str) -> Iterator[None]:
    """Put the file's name before any refusal, so that no other module has to carry it."""
    try:
        yield
    except InputError as error:
        raise InputError(_about(file_name, str(error))) from error.__cause__
