"""The readings of one or more specimens, in a model's units."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from html import escape
from itertools import pairwise
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ppl_prognostics.errors import InputError, unmasked
from ppl_prognostics.readings import marks
from ppl_prognostics.readings.arrays import (
    as_labels,
    as_numbers,
    as_outcomes,
    as_readings,
    check_shapes,
    check_times,
    checked_outcomes,
    group_numbers,
    is_hidden,
    read_only,
    without_masked_flags,
)
from ppl_prognostics.readings.calendar import Calendar
from ppl_prognostics.readings.timestamps import one_date

if TYPE_CHECKING:
    import pandas as pd

LONE_SPECIMEN = "1"


@dataclass(frozen=True, init=False, eq=False)
class Readings:
    """Inspections of one or more specimens: immutable, checked, and in the model's units.

    Parameters
    ----------
    time
        One time per row, in the model's time unit: at least 0, and never falling within a specimen.
    values
        Measurement and input columns by the model's names, in the model's units. NaN or a masked
        element is a missing reading. The text ``"ND"`` is a non-detection, and ``"<0.8"`` or ``">50"`` is a bound;
        these are kept in ``below`` and ``above``, and are NaN among the values.
    specimen
        One label per row, kept as text. Rows are grouped by specimen in order of first appearance.
    source
        The file's name without its folder, for messages.
    notes
        What the reader understood: encoding, separator, columns, conversions.
    warnings
        What the user must hear about.
    failed
        For each row: 1 or ``"broken"`` if the life ended at that time, 0 or ``"run-out"`` if it had not, ``"found"``
        if it ended since the inspection before, and NaN if that is not known. ``"found"`` is kept as 2.0.
    below, above
        By measurement, the bound that a row's reading lies below or above; NaN for none. A non-detection lies below
        infinity, which stands for whatever the sensor can see.
    inputs
        Which names are inputs and not measurements. The reader knows, and :meth:`until` may need to.
    calendar
        What :func:`read` sets if time was given as dates; see :attr:`dates`.

    Examples
    --------
    >>> import ppl_prognostics as ppl
    >>> readings = ppl.Readings([0, 500, 900], {"crack_length": ["ND", 1.2, 1.9]})
    >>> len(readings.until(500))
    2
    """

    time: NDArray[np.float64]
    values: Mapping[str, NDArray[np.float64]]
    specimen: tuple[str, ...] | None
    source: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    failed: NDArray[np.float64]
    below: Mapping[str, NDArray[np.float64]]
    above: Mapping[str, NDArray[np.float64]]
    inputs: tuple[str, ...] | None
    calendar: Calendar | None

    def __init__(
        self,
        time: ArrayLike,
        values: Mapping[str, ArrayLike],
        specimen: Iterable[object] | None = None,
        source: str = "",
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
        failed: ArrayLike | None = None,
        below: Mapping[str, ArrayLike] | None = None,
        above: Mapping[str, ArrayLike] | None = None,
        inputs: Iterable[str] | None = None,
        calendar: Calendar | None = None,
    ) -> None:
        times, labels = as_numbers("time", time), None if specimen is None else as_labels(specimen)
        parsed = {name: as_readings(name, column) for name, column in values.items()}
        columns, lower, upper = ({name: parts[kind] for name, parts in parsed.items()} for kind in range(3))
        lower, upper = _with_bounds(lower, below, columns), _with_bounds(upper, above, columns)
        outcomes = np.full(len(times), np.nan) if failed is None else as_outcomes(failed)
        check_shapes(len(times), columns, labels)
        check_shapes(len(times), {"failed": outcomes} | ({"calendar": calendar.starts} if calendar else {}), None)
        groups = np.zeros(len(times), dtype=np.intp) if labels is None else group_numbers(labels)
        order = np.argsort(groups, kind="stable")
        check_times(times, groups, order)
        grouped = None if labels is None else tuple(labels[row] for row in order.tolist())

        def frozen(arrays: Mapping[str, NDArray[np.float64]]) -> Mapping[str, NDArray[np.float64]]:
            return MappingProxyType({name: read_only(array[order]) for name, array in arrays.items()})

        # Frozen dataclasses refuse assignment, also in their own constructor.
        vars(self).update(
            time=read_only(times[order]),
            values=frozen(columns),
            specimen=grouped,
            source=source,
            notes=tuple(notes),
            warnings=tuple(warnings),
            failed=read_only(checked_outcomes(outcomes[order], times[order], grouped)),
            below=frozen(lower),
            above=frozen(upper),
            inputs=None if inputs is None else tuple(inputs),
            calendar=calendar and calendar.take(order),
        )

    def __len__(self) -> int:
        return len(self.time)

    def __eq__(self, other: object) -> bool:
        """Compare numbers and labels, not where they came from."""
        return (
            isinstance(other, Readings)
            and self.specimen == other.specimen
            and np.array_equal(self.time, other.time)
            and np.array_equal(self.failed, other.failed, True)
            and all(
                ours.keys() == theirs.keys() and all(np.array_equal(ours[name], theirs[name], True) for name in ours)
                for ours, theirs in ((self.values, other.values), (self.below, other.below), (self.above, other.above))
            )
        )

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        # Going through the constructor makes the unpickled arrays read-only again.
        fields = (dict(value) if isinstance(value, Mapping) else value for value in vars(self).values())
        return Readings, tuple(fields)

    @property
    def dates(self) -> NDArray[np.datetime64]:
        """Each row's date, to the second; NaT unless time was read from dates."""
        parts, unknown = self.split().values() if len(self) else [self], np.datetime64("NaT", "s")
        return np.concatenate(
            [one.calendar.dates(one.time) if one.calendar else np.full(len(one), unknown) for one in parts]
        )

    def take(self, rows: ArrayLike | slice) -> "Readings":
        """Return the rows chosen by indices, a slice or a boolean mask. A masked flag chooses no row."""
        if not isinstance(rows, slice):
            rows = without_masked_flags(rows)
            rows = np.atleast_1d(rows) if np.size(rows) else slice(0)
        chosen, labels = np.arange(len(self))[rows], self.specimen
        return replace(
            self,
            time=self.time[chosen],
            failed=self.failed[chosen],
            calendar=self.calendar and self.calendar.take(chosen),
            values={name: column[chosen] for name, column in self.values.items()},
            below={name: column[chosen] for name, column in self.below.items()},
            above={name: column[chosen] for name, column in self.above.items()},
            specimen=None if labels is None else tuple(labels[row] for row in chosen.tolist()),
        )

    def until(self, time: float | str | date | np.datetime64) -> "Readings":
        """Return the rows up to and including ``time``, in the model's time unit or as a date. There may be none.

        A specimen that later rows show to have been intact then becomes a run-out at that time. Keeping only the
        failures before it would make lives look short.
        """
        if is_hidden(time):
            raise InputError("The time to read up to is masked. Give a number.")
        if isinstance(time, str | date | np.datetime64):
            return Readings.concatenate(part.until(_time_of(part, time)) for part in self.split().values())
        if np.isnan(self.failed[self.time > time]).all() or time < 0:
            return self.take(self.time <= time)
        return Readings.concatenate(_cut_short(part, time) for part in self.split().values())

    def intact(self) -> "Readings":
        """Return these readings, with each specimen known not to have failed by its last row."""
        last = np.cumsum([len(part) for part in self.split().values()]) - 1 if len(self) else np.empty(0, dtype=int)
        for row in last[self.failed[last] > marks.INTACT][:1]:
            who = "The specimen" if self.specimen is None else f"Specimen {self.specimen[row]!r}"
            raise InputError(f"{who} is said to be `intact`, but its row at {self.time[row]:.12g} says that it failed.")
        return replace(self, failed=np.where(np.isin(np.arange(len(self)), last), marks.INTACT, self.failed))

    def present(self, names: Iterable[str]) -> NDArray[np.bool_]:
        """Tell which rows have a value or a bound in any of some columns."""
        names = list(names)
        columns = [kind[name] for kind in (self.values, self.below, self.above) for name in names if name in kind]
        return ~np.isnan(np.reshape(columns, (len(columns), len(self)))).all(axis=0)

    def split(self) -> dict[str, "Readings"]:
        """Return each specimen's readings by its label; without labels, one entry named ``"1"``."""
        if self.specimen is None:
            return {LONE_SPECIMEN: self}
        edges = np.flatnonzero(np.diff(group_numbers(self.specimen), prepend=-1, append=-1)).tolist()
        return {self.specimen[start]: self.take(slice(start, stop)) for start, stop in pairwise(edges)}

    @staticmethod
    def concatenate(parts: Iterable["Readings"]) -> "Readings":
        """Join readings in the order given. A column that a part lacks is missing in its rows."""
        parts = list(parts)
        if not parts:
            raise InputError("There are no readings to join.")
        labelled = {part.specimen is not None for part in parts if len(part)}
        if len(labelled) > 1:
            raise InputError("Readings with specimen labels cannot be joined to readings without them.")

        def joined(kind: str) -> dict[str, NDArray[np.float64]]:
            columns = [(getattr(part, kind), np.full(len(part), np.nan)) for part in parts]
            names = dict.fromkeys(name for own, _ in columns for name in own)
            return {name: np.concatenate([own.get(name, blank) for own, blank in columns]) for name in names}

        return Readings(
            np.concatenate([part.time for part in parts]),
            joined("values"),
            [label for part in parts for label in part.specimen or ()] if True in labelled else None,
            ", ".join(dict.fromkeys(part.source for part in parts if part.source)),
            dict.fromkeys(note for part in parts for note in part.notes),
            dict.fromkeys(warning for part in parts for warning in part.warnings),
            np.concatenate([part.failed for part in parts]),
            joined("below"),
            joined("above"),
            next((part.inputs for part in parts if part.inputs is not None), None),
            Calendar.concatenate([part.calendar for part in parts], list(map(len, parts))),
        )

    def to_dataframe(self) -> "pd.DataFrame":
        """Return a long table: any ``specimen``, ``time``, any ``date``, the values, and any ``failed``.

        Bounds and non-detections are text, as in a file.
        """
        import pandas as pd

        columns: dict[str, Any] = {} if self.specimen is None else {"specimen": self.specimen}
        columns |= {"time": self.time} | ({"date": self.dates} if self.calendar else {}) | dict(self.values)
        blank = np.full(len(self), np.nan)
        for name in {**self.below, **self.above}:
            columns[name] = list(
                map(marks.spelt, self.values[name], self.below.get(name, blank), self.above.get(name, blank))
            )
        if not np.isnan(self.failed).all():
            columns["failed"] = ["found" if outcome == marks.FOUND else outcome for outcome in self.failed.tolist()]
        return pd.DataFrame(columns, copy=True)

    def _repr_html_(self) -> str:
        title = f"{len(self)} readings" + (f" from {self.source}" if self.source else "")
        remarks = [f"Warning: {warning}" for warning in self.warnings] + list(self.notes)
        items = "".join(f"<li>{escape(remark)}</li>" for remark in remarks)
        table = self.to_dataframe().to_html(index=False, max_rows=20, na_rep="", escape=True)
        return f"<div><strong>{escape(title)}</strong><ul>{items}</ul>{table}</div>"


def _with_bounds(
    parsed: dict[str, NDArray[np.float64]],
    given: Mapping[str, ArrayLike] | None,
    values: dict[str, NDArray[np.float64]],
) -> dict[str, NDArray[np.float64]]:
    """Add the bounds that were given as numbers to those that were text; keep the columns that have any."""
    for name, column in (given or {}).items():
        bounds = unmasked(column, f"The bounds of {name}")
        if name not in values or bounds.shape != values[name].shape or (~np.isnan(bounds + values[name])).any():
            raise InputError(
                f"Bounds of {name} need a column of values of the same length, which is NaN in their rows."
            )
        parsed[name] = np.where(np.isnan(bounds), parsed[name], bounds)
    return {name: bounds for name, bounds in parsed.items() if not np.isnan(bounds).all()}


def _time_of(part: Readings, moment: object) -> float:
    """Return one specimen's time at a date. Without a time of day, the whole day is meant."""
    seconds = one_date(moment, "`until`")
    if not part.calendar:
        raise InputError(f"`until` is the date {moment}, but these readings have no dates. Give a number.")
    read = part.calendar.start + part.time * part.calendar.seconds
    that_day = (read >= seconds) & (read < seconds + 86_400 - 1e-3) & (":" not in str(moment))
    return float(part.time[that_day].max(initial=float(part.calendar.times(seconds, part.calendar.start))))


def _cut_short(part: Readings, time: float) -> Readings:
    """Return one specimen up to a time, as a run-out if later rows show that it was intact then."""
    earlier, later = part.take(part.time <= time), part.take(part.time > time)
    if np.isnan(later.failed).all():
        return earlier
    if not np.isin(later.failed, (marks.INTACT, marks.FAILED)).any() or time in earlier.time[-1:]:
        return earlier.intact()
    if part.inputs is None and not len(earlier) and later.present(later.values)[0]:
        raise InputError(
            "A life that is cut short keeps its loads, but only a model can tell which columns those are. "
            "Use read(readings.to_dataframe(), model) first."
        )
    # An input's cell holds since the row before.
    loads = {name: column[:1] for name, column in later.values.items() if name in (part.inputs or ())}
    labels = None if part.specimen is None else part.specimen[:1]
    run_out = Readings([time], loads, labels, failed=[marks.INTACT], calendar=later.take([0]).calendar)
    return Readings.concatenate([earlier, run_out])
