"""Joins a table of lives to the readings of the same specimens, and of others."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ppl_prognostics.errors import InputError
from ppl_prognostics.readings.absences import warnings_under
from ppl_prognostics.readings.calendar import ASSUMED_START
from ppl_prognostics.readings.dating import counted_from, has_own_start
from ppl_prognostics.readings.grid import listed, quoted
from ppl_prognostics.readings.headers import name_key
from ppl_prognostics.readings.marks import FOUND, INTACT
from ppl_prognostics.readings.record import LONE_SPECIMEN, Readings

_ALIKE = 0.85  # of two names' letters


def with_lives(readings: Readings, lives: Readings) -> Readings:
    """Give each specimen its life. One that has no readings comes last."""
    parts = readings.split() if len(readings) else {}
    outcomes = paired_lives(parts, lives)
    joined = [with_life(part, outcomes.get(name)) for name, part in parts.items()]
    joined += [alone(life) for name, life in outcomes.items() if name not in parts]
    if not joined:
        raise InputError(f"{lives.source or 'The table of lives'} gives no life: its column failed is empty.")
    whole = Readings.concatenate(joined)
    warnings = (*warnings_under(readings, lives.values), *warnings_under(lives, readings.values))
    warnings = tuple(warning for warning in warnings if ASSUMED_START not in warning or warning in whole.warnings)
    return replace(whole, warnings=(*warnings, *_unpaired_warning(parts, outcomes)))


def paired_lives(parts: Mapping[str, Readings | InputError], lives: Readings) -> dict[str, Readings]:
    """Return the lives by specimen, refusing names that look misspelt. A lone specimen needs no name."""
    outcomes, where = lives.split(), lives.source or "the table of lives"
    unnamed = any(isinstance(part, Readings) and part.specimen is None for part in parts.values())
    if unnamed or (lives.specimen is None and parts):
        if len(parts) > 1 or len(outcomes) > 1:
            raise InputError(
                f"The readings and {where} cannot be paired, as {'they do' if unnamed else 'it does'} not name the "
                "specimens. Give both a column specimen."
            )
        (name,), (life,) = parts, outcomes.values()
        return {name: replace(life, specimen=None if name == LONE_SPECIMEN and unnamed else (name,) * len(life))}
    unread, lifeless = (
        [name for name, life in outcomes.items() if name not in parts and not np.isnan(life.failed).all()],
        [name for name in parts if name not in outcomes],
    )
    pairs = [(_likeness(one, other), one, other) for one in unread for other in lifeless]
    # Where the tables share some specimens, they are meant to share them all.
    if pairs and (max(pairs)[0] >= _ALIKE or len(lifeless) < len(parts)):
        _, one, other = max(pairs)
        raise InputError(
            f"Specimen {quoted(one)} has a life in {where} but no readings, and {quoted(other)} has readings but no "
            f"life. If they are one, spell them alike. If not, give {quoted(other)} a row there too, with failed left "
            "empty if its life is unknown."
        )
    return {name: life for name, life in outcomes.items() if name in parts or name in unread}


def _likeness(one: str, other: str) -> float:
    first, second = (re.sub(r"(?<!\d)0+(?=\d)", "", name_key(name)) for name in (one, other))
    if first != second and re.sub(r"\d", "", first) == re.sub(r"\d", "", second):
        return 0.5  # two numbers of one series
    return difflib.SequenceMatcher(None, first[:100], second[:100]).ratio()


def _unpaired_warning(parts: dict[str, Readings], outcomes: dict[str, Readings]) -> list[str]:
    if not parts or parts.keys() & outcomes.keys():
        return []
    return [
        f"No specimen has both readings ({listed(parts, 3)}) and a life ({listed(outcomes, 3)}), so all were taken "
        "as different specimens."
    ]


def with_life(part: Readings, life: Readings | None) -> Readings:
    """Add one specimen's life to its readings. An input that only the life gives holds throughout."""
    if life is None:
        return part
    part, life = _on_one_calendar(part, life)
    given = {name: column[-1] for name, column in life.values.items() if not np.isnan(column[-1])}
    lacking = {name: value for name, value in given.items() if np.isnan(part.values.get(name, np.nan)).all()}
    part = replace(part, values={**part.values, **{name: np.full(len(part), value) for name, value in lacking.items()}})
    if np.isnan(life.failed[-1]) or _repeats(part, life):
        return part
    if part.time[-1] > life.time[0]:
        event = "its fracture" if life.failed[0] != INTACT else "it was last intact" if len(life) > 1 else "its run-out"
        raise InputError(
            f"{_who(part)} has a reading at {part.time[-1]:.12g}, after {event} at {life.time[0]:.12g}. Check the "
            "life and its unit, or remove the later readings."
        )
    if part.time[-1] == life.time[0] and life.failed[0] != FOUND:
        part, life = replace(part, failed=np.append(part.failed[:-1], life.failed[0])), life.take(slice(1, None))
    return Readings.concatenate([part, life])


def alone(life: Readings) -> Readings:
    """Return a life that no readings go with, refusing a date that there is nothing to count from."""
    if life.calendar and not has_own_start(life):
        raise InputError(
            f"{_who(life)} has a dated life, but no dated readings to say when that began. Give --start DATE, or a "
            "column start among the lives."
        )
    return life


def _on_one_calendar(part: Readings, life: Readings) -> tuple[Readings, Readings]:
    """Count a dated life and dated readings from one start, whichever of them was given it."""
    if not (part.calendar and life.calendar):
        return part, life if np.isnan(life.failed[-1]) else alone(life)
    if not has_own_start(life):
        return part, counted_from(life, part.calendar.start)
    if has_own_start(part) and part.calendar.start != life.calendar.start:
        raise InputError(
            f"{_who(part)} starts on {part.calendar.dates(0)} among its readings, but on {life.calendar.dates(0)} "
            "among the lives. Keep one."
        )
    return counted_from(part, life.calendar.start), life


def _repeats(part: Readings, life: Readings) -> bool:
    """Tell whether the readings end in the same failure already, refusing another one."""
    if not part.failed[-1] > INTACT:
        return False
    if (part.time[-1], part.failed[-1]) != (life.time[-1], life.failed[-1]):
        other = "a run-out" if life.failed[-1] == INTACT else "a failure"
        raise InputError(
            f"{_who(part)} has two lives: a failure at {part.time[-1]:.12g} among its readings, and {other} at "
            f"{life.time[-1]:.12g} in {life.source or 'the table of lives'}. Keep one."
        )
    return True


def _who(part: Readings) -> str:
    return f"Specimen {quoted(part.specimen[0])}" if part.specimen else "The specimen"
