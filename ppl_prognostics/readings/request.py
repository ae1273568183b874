"""What a model needs from a table, and what the user has said about where it is."""

import re
from collections.abc import Mapping
from typing import Protocol

from ppl_prognostics.errors import InputError
from ppl_prognostics.readings.calendar import seconds_in
from ppl_prognostics.readings.grid import Cell, listed, quoted
from ppl_prognostics.readings.headers import Header, parse_header
from ppl_prognostics.readings.numerals import is_number
from ppl_prognostics.readings.timestamps import ORDERS, are_dates, one_date

TIME = "time"
SPECIMEN = "specimen"
FAILED = "failed"
LAST_INTACT = "last_intact"
START = "start"
START_HEADERS = ("start", "start date", "started", "installed", "install date", "in service", "commissioned")
# Other headers of these, which are taken only in a table of lives.
_LIFE_HEADERS = {
    TIME: ("life", "fatigue life", "nf", "cycles to failure", "time to failure", "lifetime", "end of life"),
    FAILED: (
        "failure",
        "broken",
        "fractured",
        "status",
        "event",
        "outcome",
        "result",
        "runout",
        "censored",
        "suspended",
    ),
    LAST_INTACT: ("last inspection", "previous inspection", "last seen intact", "intact at"),
}


class ModelColumns(Protocol):
    """What the reader needs to know of a model. A unit of ``""`` is a pure number; ``None`` is unstated."""

    @property
    def time_unit(self) -> str:
        """``"cycles"``, ``"hours"`` or the like; ``""`` takes time as it is written."""

    @property
    def measurement_units(self) -> Mapping[str, str | None]:
        """The unit of each measurement, by name."""

    @property
    def input_units(self) -> Mapping[str, str | None]:
        """The unit of each input, by name."""


class Request:
    """The columns to look for, by the model's names, with the user's ``--column`` and ``--unit``.

    A table ``of_lives`` has no measurements. Those ``as_written`` are not converted to the model's unit.
    """

    def __init__(
        self,
        model: ModelColumns,
        columns: Mapping[str, str],
        units: Mapping[str, str],
        of_lives: bool = False,
        as_written: tuple[str, ...] = (),
        date_order: str | None = None,
        start: object = None,
    ) -> None:
        self.time_unit, self.of_lives, self.inputs = model.time_unit, of_lives, tuple(model.input_units)
        self.measurements = () if of_lives else tuple(model.measurement_units)
        # An input that the user has set is not at its default by oversight, and nor is a constant.
        intended = (*getattr(model, "settings", ()), *getattr(model, "constants", ()))
        self.unset_inputs = tuple(name for name in self.inputs if name not in intended)
        self.settings = tuple(getattr(model, "settings", ()))
        self.constants = tuple(getattr(model, "constants", ()))
        self.quantities = (*self.measurements, *self.inputs)
        self.outcomes = tuple(name for name in (FAILED, LAST_INTACT) if name not in self.quantities)
        self.model_units = dict.fromkeys((TIME, LAST_INTACT), model.time_unit or None)
        self.model_units |= {**model.measurement_units, **model.input_units} | dict.fromkeys(as_written)
        self.columns = _by_known_name("--column", columns, [TIME, SPECIMEN, *self.quantities, *self.outcomes, START])
        self.units = _by_known_name("--unit", units, [TIME, *self.quantities])
        if date_order not in (None, *ORDERS):
            raise InputError(f"--date-order takes {' or '.join(ORDERS)}, not {quoted(str(date_order))}.")
        self.date_order, self.start_is_given = date_order, start is not None
        self.start = None if start is None or str(start) == "first" else one_date(start, "--start")
        self.calendar_unit = model.time_unit or self.units.get(TIME) or "days"
        self._own_units = tuple(unit for unit in self.model_units.values() if unit)

    def takes_as_dates(self, cells: list[Cell]) -> bool:
        """Tell whether cells are dates, and the model's time is one that they can give."""
        return are_dates(cells) and seconds_in(self.calendar_unit) is not None

    def names_a_life(self, header: Header, name: str) -> bool:
        """Tell whether a header is another word for one of the columns of a table of lives."""
        return any(map(header.is_named, _LIFE_HEADERS[name]))

    def header(self, text: str) -> Header:
        """Parse a header, knowing the model's units as well as the common ones."""
        return parse_header(text, self._own_units)

    def role(self, cell: Cell) -> str | None:
        """Return the name whose header this cell could be, to tell a header row from other rows."""
        if not isinstance(cell, str) or not cell or is_number(cell):
            return None
        header = self.header(cell)
        for name, given in self.columns.items():
            if header.is_named(given) or (given != "*" and star_label(given, header.name)):
                return name
        for name in (*self.quantities, *self.outcomes):
            if header.is_named(name):
                return name
        if header.time_rank(self.time_unit) or (self.of_lives and self.names_a_life(header, TIME)):
            return TIME
        return SPECIMEN if header.specimen_rank() or header.specimen_label() else None


def star_label(pattern: str, name: str) -> str | None:
    """Return what the ``*`` of a pattern stands for in a header's name, if the pattern has one and fits."""
    before, star, after = pattern.partition("*")
    match = star and re.fullmatch(f"{re.escape(before)}(.+){re.escape(after)}", name, re.IGNORECASE)
    return match[1].strip() if match else None


def _by_known_name(option: str, given: Mapping[str, str], known: list[str]) -> dict[str, str]:
    if not isinstance(given, Mapping):
        raise InputError(f"{option} takes a mapping, as in {{'time': ...}}, not {type(given).__name__}.")
    for name in given:
        if name not in known:
            raise InputError(f"{option} names {quoted(str(name))}, but the names it takes are {listed(known)}.")
    return {name: str(value).strip() for name, value in given.items()}
