"""Turns what a program passes to ``Readings`` into checked arrays."""

from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ppl_prognostics.errors import InputError
from ppl_prognostics.readings import marks
from ppl_prognostics.readings.grid import quoted


def is_hidden(value: object) -> bool:
    """Tell whether a value is a masked element of an array."""
    return isinstance(value, np.ma.MaskedArray) and not value.ndim and bool(np.ma.is_masked(value))


def _split_mask(values: Any) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Return an array and where it is masked. A list may hold masked elements too."""
    if isinstance(values, list | tuple):
        hidden = np.array(list(map(is_hidden, values)))
        if hidden.any():
            return np.array([False if masked else value for value, masked in zip(values, hidden, strict=True)]), hidden
    array = np.asarray(values)
    return array, np.ma.getmaskarray(values if isinstance(values, np.ma.MaskedArray) else array)


def without_masked_flags(rows: ArrayLike) -> NDArray[Any]:
    chosen, hidden = _split_mask(rows)
    if chosen.dtype.kind == "b":
        return chosen & ~hidden
    if hidden.any():
        raise InputError("Some of the row numbers are masked. Leave them out, as .compressed() does.")
    return chosen


def as_labels(specimen: Iterable[Any]) -> list[str]:
    labels = list(specimen)
    for row, label in enumerate(labels, 1):
        if is_hidden(label):
            raise InputError(f"The specimen label is masked in row {row}. Fill it in, or leave the row out.")
    return [str(label) for label in labels]


def as_numbers(name: str, column: ArrayLike) -> NDArray[np.float64]:
    try:
        column, hidden = _split_mask(column)
        if column.dtype.kind in "mMc":
            raise TypeError("dates, durations and complex numbers have no single numeric value")
        numbers = np.full(column.shape, np.nan)
        numbers[~hidden] = column[~hidden].astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold numbers: {error}.") from None
    if numbers.ndim != 1:
        raise InputError(f"{name} must have one number per row, but its shape is {numbers.shape}.")
    if name == "time" and hidden.any():
        raise InputError(f"Time is masked in row {hidden.argmax() + 1}. Fill it in, or leave the row out.")
    if np.isinf(numbers).any():
        raise InputError(f"{name} is infinite in row {np.isinf(numbers).argmax() + 1}.")
    return numbers


def check_shapes(rows: int, columns: Mapping[str, Sized], labels: Sized | None) -> None:
    for name, column in columns.items():
        if name in ("time", "specimen"):
            raise InputError(f"A measurement or input cannot be named {name!r}.")
        if len(column) != rows:
            raise InputError(f"There are {rows} times but {len(column)} values of {name}.")
    if labels is not None and len(labels) != rows:
        raise InputError(f"There are {rows} times but {len(labels)} specimen labels.")


def check_times(times: NDArray[np.float64], groups: NDArray[np.intp], order: NDArray[np.intp]) -> None:
    for row in np.flatnonzero(~(times >= 0))[:1]:
        raise InputError(f"Time must be a number of at least 0, but is {times[row]:.12g} in row {row + 1}.")
    for step in np.flatnonzero((np.diff(times[order]) < 0) & (np.diff(groups[order]) == 0))[:1]:
        before, row = order[step], order[step + 1]
        raise InputError(f"Time runs backwards in row {row + 1}, from {times[before]:.12g} to {times[row]:.12g}.")


def group_numbers(labels: Iterable[str]) -> NDArray[np.intp]:
    """Number the specimens in order of first appearance."""
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels], dtype=np.intp)


def read_only(array: NDArray[np.float64]) -> NDArray[np.float64]:
    array.flags.writeable = False
    return array


def as_readings(name: str, column: ArrayLike) -> tuple[NDArray[np.float64], ...]:
    """Return a column's values, and the bounds below and above that its text gives."""
    sides = None
    if not isinstance(column, np.ma.MaskedArray) and getattr(column, "dtype", np.dtype(object)).kind in "OUT":
        written: list[Any] = list(column) if isinstance(column, Iterable) else []
        cells, sides = marks.split_bounds(written)
        column = column if sides is None else [np.nan if cell == "" else cell for cell in cells]
    numbers = as_numbers(name, column)
    return marks.bounds_from(numbers, np.zeros(len(numbers), dtype=np.int8) if sides is None else sides)


def as_outcomes(column: ArrayLike) -> NDArray[np.float64]:
    """Return a ``failed`` column as numbers."""
    cells, hidden = _split_mask(np.array(column, dtype=object) if isinstance(column, list | tuple) else column)
    if cells.ndim != 1:
        raise InputError(f"failed must have one entry per row, but its shape is {cells.shape}.")
    if cells.dtype.kind == "f" and np.isin(cells[~np.isnan(cells)], (marks.INTACT, marks.FAILED, marks.FOUND)).all():
        return np.where(hidden, np.nan, cells).astype(float)
    outcomes = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if not (hidden[row] or is_hidden(cell)):
            found = (
                marks.FOUND if isinstance(cell, float) and cell == marks.FOUND else marks.outcome_of(str(cell).strip())
            )
            if found is None:
                raise InputError(f"{quoted(str(cell))} in row {row + 1} of failed {marks.NO_OUTCOME}.")
            outcomes[row] = found
    return outcomes


def checked_outcomes(
    failed: NDArray[np.float64], times: NDArray[np.float64], labels: tuple[str, ...] | None
) -> NDArray[np.float64]:
    """Refuse rows after a failure. One that shares its time with other rows moves to the last of them."""
    for row in np.flatnonzero(failed > marks.INTACT).tolist():
        last = row
        while last + 1 < len(times) and (labels is None or labels[last + 1] == labels[row]):
            last += 1
        who = "The specimen" if labels is None else f"Specimen {quoted(labels[row])}"
        for other in row + 1 + np.flatnonzero(failed[row + 1 : last + 1] > marks.INTACT)[:1]:
            raise InputError(
                f"{who} has two lives: it fails at {times[row]:.12g} and at {times[other]:.12g}. "
                "Mark only the row at which it failed."
            )
        if times[last] > times[row]:
            raise InputError(
                f"{who} has a reading at {times[last]:.12g}, after its fracture at {times[row]:.12g}. "
                "Check the life, or remove the later rows."
            )
        failed[row], failed[last] = np.nan, failed[row]
    return failed
