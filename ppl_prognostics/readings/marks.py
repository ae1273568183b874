"""Cells that say something other than a number: a bound on a reading, or whether the life has ended."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ppl_prognostics.readings.grid import Cell, cell_text
from ppl_prognostics.readings.headers import name_key
from ppl_prognostics.readings.numerals import is_missing

INTACT, FAILED, FOUND = 0.0, 1.0, 2.0  # FOUND: it failed at some time since the inspection before
NOT_DETECTED = math.inf  # in place of a bound: the reading lies below whatever the sensor can see

_BOUND = re.compile("(?:([<\u2264\u2a7d])|[>\u2265\u2a7e])=?\\s*(.+)")
_UNDETECTED = {
    "nd",
    "notdetected",
    "nondetect",
    "undetected",
    "nodetection",
    "nocrack",
    "noindication",
    "notfound",
    "bdl",
}
_BELOW_THE_LIMIT = {"lod", "dl", "mdl"}  # after a <
_OUTCOMES = {
    INTACT: "runout ro intact survived unbroken notbroken notfailed nofailure censored suspended",
    FAILED: "failed fail failure broken broke fracture fractured",
    FOUND: "found foundbroken foundfailed",
}
_OUTCOME_OF = {word: outcome for outcome, words in _OUTCOMES.items() for word in words.split()}
_ANSWERS = dict.fromkeys(("1", "yes", "y", "true"), True) | dict.fromkeys(("0", "no", "n", "false"), False)
ZERO_CRACK = "If it means that no crack was found, write ND, or a bound such as <0.8, and use initiating_crack."
NO_OUTCOME = (
    "does not say whether the life ended. Write 1, yes or broken if it did at that time; 0, no or run-out if it had "
    "not; or found, if it failed at some time since the row before"
)


def split_bounds(cells: Sequence[Cell]) -> tuple[Sequence[Cell], NDArray[np.int8] | None]:
    """Take the marks off bounds, and give each cell's side: -1 below, 1 above. ``ND`` leaves an empty cell below."""
    marked = {
        row: mark
        for row, cell in enumerate(cells)
        if isinstance(cell, str) and cell and not cell[0].isdigit() and (mark := _bound(cell))
    }
    if not marked:
        return cells, None
    bare, sides = list(cells), np.zeros(len(cells), dtype=np.int8)
    for row, (side, number) in marked.items():
        bare[row], sides[row] = number, side
    return bare, sides


def _bound(cell: str) -> tuple[int, str] | None:
    if name_key(cell) in _UNDETECTED:
        return -1, ""
    match = _BOUND.fullmatch(cell)
    if not match or is_missing(cell) or is_missing(match[2]):
        return None
    return -1 if match[1] else 1, "" if match[1] and name_key(match[2]) in _BELOW_THE_LIMIT else match[2]


def bounds_from(numbers: NDArray[np.float64], sides: NDArray[np.int8]) -> tuple[NDArray[np.float64], ...]:
    """Return the values, the bounds that readings lie below, and those that they lie above."""
    below = np.where(sides < 0, np.where(np.isnan(numbers), NOT_DETECTED, numbers), np.nan)
    return np.where(sides == 0, numbers, np.nan), below, np.where(sides > 0, numbers, np.nan)


def marks_survivors(header: str) -> bool:
    """Tell whether a yes under a header means a run-out, as it does under ``runout`` or ``censored``."""
    return bool(re.search("runout|censor|suspen|surviv|intact|unbroken|notfailed|notbroken|^ro$", name_key(header)))


def outcome_of(cell: Cell, yes: float = FAILED) -> float | None:
    """Return what a cell of a ``failed`` column says: NaN if it is empty, and None if it says nothing that is known."""
    if is_missing(cell) or (not isinstance(cell, str) and math.isnan(cell)):
        return math.nan
    text = re.sub(r"^([01])[.,]0+$", r"\1", cell_text(cell))
    word = name_key(text) if text.isdigit() or not re.search(r"\d", text) else ""
    if word in _ANSWERS:
        return yes if _ANSWERS[word] else FAILED + INTACT - yes
    return _OUTCOME_OF.get(word)


def spelt(value: float, below: float, above: float) -> Cell:
    """Write a reading as a file would have it."""
    if not math.isnan(below):
        return "ND" if below == NOT_DETECTED else f"<{below:.12g}"
    return value if math.isnan(above) else f">{above:.12g}"
