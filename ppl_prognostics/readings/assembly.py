"""From columns of numbers to Readings: one row per specimen and time, checked for order."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ppl_prognostics.errors import InputError
from ppl_prognostics.readings import limits
from ppl_prognostics.readings.calendar import Calendar
from ppl_prognostics.readings.dating import NO_DATE, counted
from ppl_prognostics.readings.grid import Grid, Remarks, cell_text, listed, quoted
from ppl_prognostics.readings.layout import Table
from ppl_prognostics.readings.marks import FOUND, INTACT, bounds_from
from ppl_prognostics.readings.matching import Plan
from ppl_prognostics.readings.quantities import Quantity
from ppl_prognostics.readings.record import Readings
from ppl_prognostics.readings.request import FAILED, LAST_INTACT, SPECIMEN, TIME, Request


@dataclass(frozen=True)
class History:
    """One specimen's rows in the order of the file, and the first fault among them.

    ``sides`` marks bounds, as in a quantity; ``outcomes`` holds any columns ``failed`` and ``last_intact``.
    """

    label: str | None
    lines: NDArray[np.intp]
    time: NDArray[np.float64]
    values: dict[str, NDArray[np.float64]]
    sides: dict[str, NDArray[np.int8]]
    outcomes: dict[str, NDArray[np.float64]]
    fault: str | None
    calendar: Calendar | None


def specimen_histories(
    table: Table, plan: Plan, quantities: dict[int, Quantity], request: Request, remarks: Remarks
) -> list[History]:
    """Deal the table's rows, or a wide table's columns, out to the specimens."""
    # A shifted row may have lost its label too, unless the label comes first.
    if table.misaligned and plan.shared.get(SPECIMEN) != 0:
        raise InputError(next(iter(table.misaligned.values())))
    if request.of_lives and SPECIMEN in plan.shared:
        quantities = _with_unknown_lives(table, plan, quantities)
    filled = {index: _filled(quantity) for index, quantity in quantities.items()}
    shared = {name: index for name, index in plan.shared.items() if name != SPECIMEN}
    names = [name for name in request.quantities if name in dict(plan.columns())]
    lines = np.array(table.lines, dtype=np.intp)

    def history(label: str | None, rows: NDArray[np.intp], columns: dict[str, int]) -> History:
        numbers = {name: quantities[index].numbers[rows] for name, index in columns.items()}
        calendar, fault = None, _first_fault(table, rows, columns, quantities)
        if quantities[columns[TIME]].dated:
            numbers, calendar, misdated = counted(numbers, request, f" of specimen {quoted(label)}" if label else "")
            fault = fault or misdated
        values = {name: numbers.get(name, np.full(len(rows), np.nan)) for name in names}
        sides = {name: own[rows] for name, index in columns.items() if (own := quantities[index].sides) is not None}
        outcomes = {name: numbers[name] for name in request.outcomes if name in numbers}
        return History(label, lines[rows], numbers[TIME], values, sides, outcomes, fault, calendar)

    if plan.by_specimen:
        limits.check_table(rows=len(lines) * len(plan.by_specimen))
        remarks.notes.append(f"Wide table of {len(plan.by_specimen)} specimens: {listed(plan.by_specimen)}.")
        inputs = [filled[index] for name, index in shared.items() if name not in (TIME, *request.measurements)]
        return [
            history(label, _own_rows([filled[index] for index in own.values()], inputs), shared | own)
            for label, own in plan.by_specimen.items()
        ]
    used = np.any(list(filled.values()), axis=0)
    used[list(table.misaligned)] = True
    if not used.all():
        first = table.place(int(used.argmin()))
        remarks.notes.append(f"Skipped {np.sum(~used)} rows without time or readings, the first on {first}.")
    rows = np.flatnonzero(used)
    if SPECIMEN not in plan.shared and _is_a_list_of_lives(plan, quantities, request, rows):
        remarks.notes.append("Each row was taken as a specimen of its own.")
        return [history(table.place(row), np.array([row]), shared) for row in rows.tolist()]
    if SPECIMEN not in plan.shared or not rows.size:
        return [history(None, rows, shared)]
    groups = _rows_by_label(table, plan.shared[SPECIMEN], rows, remarks)
    return [history(label, np.array(own, dtype=np.intp), shared) for label, own in groups.items()]


def _with_unknown_lives(table: Table, plan: Plan, quantities: dict[int, Quantity]) -> dict[int, Quantity]:
    """Give time 0 to a named specimen with neither a time nor an outcome, so that its row is kept."""
    time, outcomes = (quantities[plan.shared[name]] for name in (TIME, FAILED))
    named = np.array([cell != "" for cell in table.column(plan.shared[SPECIMEN])])
    numbers = np.where(named & ~_filled(time) & ~_filled(outcomes), NO_DATE if time.dated else 0.0, time.numbers)
    return quantities | {plan.shared[TIME]: replace(time, numbers=numbers)}


def _is_a_list_of_lives(plan: Plan, quantities: dict[int, Quantity], request: Request, rows: NDArray[np.intp]) -> bool:
    """Tell plain S-N data from the load history of one specimen."""
    if len(rows) < 2 or FAILED not in plan.shared or plan.shared.keys() & set(request.measurements):
        return False
    return request.of_lives or bool(np.any(quantities[plan.shared[FAILED]].numbers[rows[:-1]] > INTACT))


def checked_order(history: History, grid: Grid, sort: bool, remarks: Remarks) -> NDArray[np.intp]:
    """Return the order in which to take a specimen's rows, or raise what is wrong with them."""
    time, lines = history.time, history.lines
    whose = "" if history.label is None else f" for specimen {quoted(history.label)}"
    if history.fault:
        raise InputError(history.fault)
    if not time.size:
        raise InputError(f"there are no readings{whose}.")
    for row in np.flatnonzero(np.diff(time) < 0)[:1]:
        if not sort:
            before, after = (
                history.calendar.dates(time[row : row + 2])
                if history.calendar
                else (f"{one:.12g}" for one in time[row : row + 2])
            )
            fleet = "" if whose else " If they are of several specimens, give --column specimen=HEADER."
            raise InputError(
                f"{grid.place(lines[row + 1])}: time runs backwards{whose}, from {before} to "
                f"{after}. If the rows are only out of order, give --sort.{fleet} "
                "If the counter was reset, add the time before the reset to the rows after it."
            )
        remarks.notes.append(f"Sorted the rows by time{whose}.")
    if not np.diff(np.sort(time)).all():
        _report_repeats(history, grid, whose, remarks)
    return np.argsort(time, kind="stable")


def as_record(history: History, order: NDArray[np.intp], grid: Grid) -> Readings:
    """Return a specimen's rows in an order. A failure that has a ``last_intact`` gets a row at that time too."""
    values = {name: column[order] for name, column in history.values.items()}
    below, above = {}, {}
    for name, sides in history.sides.items():
        values[name], below[name], above[name] = bounds_from(values[name], sides[order])
    time, blank = history.time[order], np.full(len(order), np.nan)
    failed, intact_at = (history.outcomes.get(name, blank)[order] for name in (FAILED, LAST_INTACT))
    labels = None if history.label is None else [history.label] * len(time)
    record = Readings(time, values, labels, failed=failed, below=below, above=above, calendar=history.calendar)
    if not record.failed[-1] > INTACT or np.isnan(intact_at[-1]) or intact_at[-1] == time[-1]:
        return record
    if intact_at[-1] > time[-1] or np.any(time[:-1] > intact_at[-1]):
        raise InputError(
            f"{grid.place(history.lines[order[-1]])}: {LAST_INTACT} is {intact_at[-1]:.12g}, but it must lie between "
            f"the specimen's last reading and its failure at {time[-1]:.12g}."
        )
    found = replace(record.take([-1]), failed=np.array([FOUND]))
    return Readings.concatenate(
        [record.take(slice(-1)), replace(found, time=intact_at[-1:], failed=np.array([INTACT])), found]
    )


def _filled(quantity: Quantity) -> NDArray[np.bool_]:
    filled = ~np.isnan(quantity.numbers)
    filled[list(quantity.faults)] = True
    return filled if quantity.sides is None else filled | (quantity.sides != 0)


def _own_rows(own: list[NDArray[np.bool_]], inputs: list[NDArray[np.bool_]]) -> NDArray[np.intp]:
    """Return a wide table's rows for one specimen. Those after its last reading are for the others."""
    last = np.flatnonzero(np.any(own, axis=0)).max(initial=-1)
    return np.flatnonzero(np.any(own + inputs, axis=0)[: last + 1])


def _rows_by_label(table: Table, index: int, rows: NDArray[np.intp], remarks: Remarks) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for row in rows.tolist():
        groups.setdefault(cell_text(table.rows[row][index]), []).append(row)
    heading = quoted(table.heading(index))
    if "" in groups:
        raise InputError(
            f"{table.place(groups[''][0])}: the column {heading} is empty. "
            "Name the specimen in every row or, if there is only one, ignore the column: --column specimen="
        )
    remarks.notes.append(f"specimen: column {heading}, {len(groups)} in all.")
    spellings: dict[str, str] = {}
    for label in groups:
        if (other := spellings.setdefault("".join(label.casefold().split()), label)) != label:
            remarks.warnings.append(f"{quoted(other)} and {quoted(label)} were read as different specimens.")
    return groups


def _first_fault(
    table: Table, rows: NDArray[np.intp], columns: dict[str, int], quantities: dict[int, Quantity]
) -> str | None:
    faults = [table.misaligned, *(quantities[index].faults for index in columns.values())]
    timeless = np.isnan(quantities[columns[TIME]].numbers[rows])
    if not any(faults) and not timeless.any():
        return None
    for row, has_no_time in zip(rows.tolist(), timeless.tolist(), strict=True):
        for by_row in faults:
            if row in by_row:
                return by_row[row]
        if has_no_time:
            return (
                f"{table.place(row)} has a reading but no time in column "
                f"{quoted(table.heading(columns[TIME]))}. Fill it in, or remove the row."
            )
    return None


def _report_repeats(history: History, grid: Grid, whose: str, remarks: Remarks) -> None:
    # NaN differs from itself, so infinity, which no reading can be, stands in for it.
    rows = np.nan_to_num(np.column_stack([history.time, *history.values.values()]), nan=np.inf)
    _, first, group = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    copies = np.flatnonzero((first[group] != np.arange(len(rows))) & np.isfinite(rows[:, 1:]).any(axis=1))
    times = len(np.unique(history.time))
    remarks.notes.append(f"{len(rows) - times} rows{whose} repeat a time and were kept as repeated readings.")
    if copies.size:
        remarks.warnings.append(
            f"{grid.place(history.lines[copies[0]])} is identical to "
            f"{grid.place(history.lines[first[group[copies[0]]]])} (identical rows{whose}: {copies.size}). "
            "Each counts as a reading of its own; remove any that are copies."
        )
    elif not whose and 2 * times <= len(rows):
        remarks.warnings.append(
            f"{len(rows)} rows share {times} times, and were read as repeated readings of one specimen. "
            "If they are of several, give --column specimen=HEADER."
        )
