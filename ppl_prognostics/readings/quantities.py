"""From the matched columns' cells to numbers in the model's units."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppl_prognostics.errors import InputError
from ppl_prognostics.readings import marks, numerals, percentages, units
from ppl_prognostics.readings.calendar import ASSUMED_START
from ppl_prognostics.readings.disguised_dates import suspect_dates
from ppl_prognostics.readings.grid import Cell, Remarks, cell_text, listed, quoted
from ppl_prognostics.readings.headers import name_key
from ppl_prognostics.readings.layout import Table
from ppl_prognostics.readings.matching import Plan
from ppl_prognostics.readings.request import FAILED, LAST_INTACT, SPECIMEN, START, TIME, Request
from ppl_prognostics.readings.timestamps import parse_dates

_PLACEHOLDERS = (-999.0, -9999.0, -99999.0)
_UNITS_IN_TITLE = re.compile(r"\bunits?\b", re.IGNORECASE)


@dataclass(frozen=True)
class Quantity:
    """One column in the model's unit, and by row the message for each cell that cannot be used.

    If some cells are bounds, ``sides`` is -1 where the reading lies below the number, and 1 where it lies above.
    If it is ``dated``, the numbers are seconds since 1970.
    """

    numbers: NDArray[np.float64]
    faults: dict[int, str]
    sides: NDArray[np.int8] | None = None
    dated: bool = False


def read_quantities(
    table: Table, plan: Plan, request: Request, mark: str | None, remarks: Remarks
) -> dict[int, Quantity]:
    """Parse and convert every numeric column of the plan. The result is by column index."""
    by_index = {index: name for name, index in plan.columns() if name != SPECIMEN}
    quantities = {
        index: _outcomes(table, index, remarks)
        for index, name in by_index.items()
        if name == FAILED in request.outcomes
    }
    quantities |= _dated(table, by_index, request, remarks)
    # last_intact comes after the time, whose unit it has.
    names = {index: name for index, name in by_index.items() if index not in quantities}
    names = dict(sorted(names.items(), key=lambda item: item[1] == LAST_INTACT))
    written = {index: numerals.half_width(table.column(index)) for index in names}
    bounded = {index: marks.split_bounds(written[index]) for index in names if names[index] in request.measurements}
    written |= {index: bare for index, (bare, _) in bounded.items()}
    stripped = {index: numerals.strip_unit(column) for index, column in written.items()}
    cells = {index: column for index, (column, _) in stripped.items()}
    found_mark = mark or numerals.find_decimal_mark(cells, table.lines, table.grid, remarks)
    if table.grid.separator or found_mark != ".":
        remarks.notes.append(f"Decimal mark: {numerals.MARK_NAMES[found_mark]}.")
    units_written: dict[str, str | None] = {}
    for index, name in names.items():
        numbers, causes, unit = _as_written(table, index, name, *stripped[index], found_mark, request)
        if name == LAST_INTACT in request.outcomes:
            unit = unit or units_written[TIME]
        units_written[name] = unit
        if name == TIME and name not in request.units:
            _check_for_dates(table, index, cells[index], numbers, unit, request, remarks)
        _warn_of_placeholders(table, index, numbers, remarks)
        if mark is None:
            are_cycles = name == TIME and units.same_unit(unit or request.time_unit, units.CYCLES)
            # "40.000" is seldom forty cycles, and "9,125" seldom nine thousand of anything else.
            suspect = found_mark if are_cycles else "" if name == TIME else ".,".replace(found_mark, "")
            _warn_of_mark(table, index, cells[index], numbers, suspect, remarks)
        converted = _in_model_unit(table, index, name, numbers, unit, request, remarks)
        causes |= dict.fromkeys(np.flatnonzero(np.isinf(converted) & np.isfinite(numbers)).tolist(), "is too large")
        if name in (TIME, *request.outcomes):
            causes |= dict.fromkeys(np.flatnonzero(numbers < 0).tolist(), "is negative. Time counts from 0")
        faults = {row: f"{_about_cell(table, index, row)} {cause}." for row, cause in causes.items()}
        faults = {row: fault + _other_mend(name, written[index][row], request) for row, fault in faults.items()}
        quantities[index] = Quantity(converted, faults, bounded[index][1] if index in bounded else None)
    return quantities


def _dated(table: Table, names: dict[int, str], request: Request, remarks: Remarks) -> dict[int, Quantity]:
    """Parse the time and the columns that go with it, if it is given as dates. One cell may show the order for all."""
    if not any(request.takes_as_dates(table.column(index)) for index, name in names.items() if name == TIME):
        return {}
    chosen = {
        index: name for index, name in names.items() if name in {TIME, LAST_INTACT, START} - {*request.quantities}
    }
    columns, count = listed(map(table.heading, chosen)), len(table.rows)
    try:
        dates = parse_dates([cell for index in chosen for cell in table.column(index)], request.date_order)
    except InputError as error:
        raise InputError(f"the time in {columns} {error}.") from None
    remarks.notes.append(f"{TIME}: {columns}, {dates.understood}, counted in {request.calendar_unit}.")
    if not (request.start_is_given or START in chosen.values() or request.of_lives):
        remarks.warnings.append(ASSUMED_START)
    if request.start is not None and START in chosen.values():
        remarks.warnings.append(
            "the file has a column for the start of life, so --start counts only where that is empty."
        )
    if dates.shifted:
        remarks.warnings.append("the times have zones, so every date in the results is in UTC, not in local time.")
    quantities = {}
    for first, index in zip(range(0, len(dates.seconds), count), chosen, strict=True):
        causes = {row - first: cause for row, cause in dates.causes.items() if first <= row < first + count}
        faults = {row: f"{_about_cell(table, index, row)} {cause}." for row, cause in causes.items()}
        quantities[index] = Quantity(dates.seconds[first : first + count], faults, dated=True)
    return quantities


def _other_mend(name: str, cell: Cell, request: Request) -> str:
    if name == TIME and str(cell).startswith(">"):
        return f" For a run-out, give the bare time, and 0 in a column {FAILED}."
    return " If nothing was found, write ND." if name in request.measurements and str(cell)[:1].isalpha() else ""


def _outcomes(table: Table, index: int, remarks: Remarks) -> Quantity:
    yes = marks.INTACT if marks.marks_survivors(table.heading(index)) else marks.FAILED
    meaning = "a failure" if yes == marks.FAILED else "a run-out"
    remarks.notes.append(f"{FAILED}: column {quoted(table.heading(index))}, where 1 or yes is {meaning}.")
    found = [marks.outcome_of(cell, yes) for cell in numerals.half_width(table.column(index))]
    faults = {
        row: f"{_about_cell(table, index, row)} {marks.NO_OUTCOME}." for row, one in enumerate(found) if one is None
    }
    return Quantity(np.array(found, dtype=float), faults)


def _as_written(
    table: Table, index: int, name: str, cells: Sequence[Cell], in_cells: str | None, mark: str, request: Request
) -> tuple[NDArray[np.float64], dict[int, str], str | None]:
    """Return a column's numbers, by row why a cell cannot be used, and the numbers' unit if one is stated."""
    unit = request.units[name] if name in request.units else _stated_unit(table, index, name, in_cells)
    shown = percentages.shown_in_percent(cells)
    numbers, causes = numerals.parse_column(cells if shown is None else percentages.without_signs(cells), mark)
    plain_in_percent = units.same_unit((request.model_units[name] or "") if unit is None else unit, "%")
    if plain_in_percent and name not in request.units:
        causes |= percentages.fractions_as_text(cells, numbers)
    if shown is None:
        return numbers, causes, unit
    numbers, doubts = percentages.all_in_percent(numbers, shown, plain_in_percent)
    if unit is not None and units.same_unit(unit, ""):
        numbers = units.convert(numbers, "%", "")  # no conflict: 99% is the pure number 0.99
    elif name not in request.units:
        unit = _stated_unit(table, index, name, "%")
    return numbers, causes | doubts, unit


def _stated_unit(table: Table, index: int, name: str, in_cells: str | None) -> str | None:
    """Return the unit that the header, the unit row and the cells agree on."""
    header = table.headers[index]
    in_header = None if name != TIME and header.keys[0] != name_key(name) == header.keys[1] else header.unit
    stated = [unit for unit in (in_header, table.unit_row[index], in_cells) if unit]
    if name == TIME:
        # The name "cycles" implies a unit, but gives way to one that is stated.
        stated = [unit for unit in map(header.time_unit, stated or [""]) if unit]
        stated = [unit for unit in stated if unit != units.CYCLES] or stated
    if not all(units.same_unit(stated[0], unit) for unit in stated[1:]):
        raise InputError(
            f"the column {quoted(table.heading(index))} is given the units {listed(stated)}. "
            f"Say which is right with --unit {name}=UNIT."
        )
    return stated[0] if stated else None


def _in_model_unit(
    table: Table,
    index: int,
    name: str,
    numbers: NDArray[np.float64],
    unit: str | None,
    request: Request,
    remarks: Remarks,
) -> NDArray[np.float64]:
    model_unit, column = request.model_units[name], f"column {quoted(table.heading(index))}"
    if model_unit is None:
        how = "taken as written" + (f", in {quoted(unit)}" if unit else "")
    elif unit is None or (model_unit and unit == "-"):
        how = f"no unit stated, taken as {model_unit or 'a pure number'}"
        titles = (" ".join(map(cell_text, row)).strip() for row in table.title)
        if name != TIME and (title := next(filter(_UNITS_IN_TITLE.search, titles), None)):
            remarks.warnings.append(
                f"{column} has {how}, but the title block says {quoted(title)}. --unit {name}=UNIT settles it."
            )
    elif units.same_unit(unit, model_unit):
        how = f"in {model_unit}" if model_unit else "a pure number"
    else:
        try:
            numbers = units.convert(numbers, unit, model_unit)
        except InputError as error:
            raise InputError(
                f"{column} is in {quoted(unit)}, which {error}. If that is not its unit, give "
                f"--unit {name}=UNIT; if {name} is in another column, give --column {name}=HEADER."
                + f" For a share of its early value, give --relative {name}."
                * (model_unit == "" and name in request.measurements)
            ) from None
        how = f"converted from {unit} to {model_unit or 'a pure number'}"
    remarks.notes.append(f"{name}: {column}, {how}.")
    return numbers


def _check_for_dates(
    table: Table,
    index: int,
    cells: Sequence[Cell],
    numbers: NDArray[np.float64],
    unit: str | None,
    request: Request,
    remarks: Remarks,
) -> None:
    counted = unit or (units.CYCLES if table.headers[index].is_named("n") else None)
    if suspicion := suspect_dates(numbers, cells, counted, request.time_unit):
        insisting = shlex.quote(f"{TIME}={unit or request.time_unit or units.CYCLES}")
        message = (
            f"the time column {quoted(table.heading(index))} seems to hold {suspicion.kind}, such as "
            f"{quoted(cells[int(np.isfinite(numbers).argmax())])}. Give the time since the start of the part's life "
            f"instead. If these numbers are that, say so with --unit {insisting}."
        )
        if suspicion.is_sure:
            raise InputError(message)
        remarks.warnings.append(message)


def _warn_of_placeholders(table: Table, index: int, numbers: NDArray[np.float64], remarks: Remarks) -> None:
    for row in np.flatnonzero(np.isin(numbers, _PLACEHOLDERS))[:1]:
        remarks.warnings.append(
            f"{_about_cell(table, index, row)} was read as a number. If it marks a missing reading, empty such cells."
        )


def _warn_of_mark(
    table: Table, index: int, cells: Sequence[Cell], numbers: NDArray[np.float64], mark: str, remarks: Remarks
) -> None:
    """Warn where other columns decided a mark's meaning, and decided for the less likely one."""
    if mark and (row := numerals.first_doubtful(cells, mark)) is not None:
        remarks.warnings.append(
            f"{_about_cell(table, index, row)} was read as {numbers[row]:.12g}, going by the other numbers. "
            "If that is wrong, write all numbers with one decimal mark; --decimal names it."
        )


def _about_cell(table: Table, index: int, row: int) -> str:
    return f"{table.place(row)}: {quoted(table.rows[row][index])} in column {quoted(table.heading(index))}"
