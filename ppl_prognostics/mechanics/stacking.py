"""Reading a stacking sequence such as ``[0_2/90_4]s``."""

import re

from ..errors import InputError

MOST_PLIES = 2000

_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉ₛ", "0123456789s")
# The minus sign and the en dash arrive with text pasted from a paper.
_SPELLINGS = {"+/-": "±", "-/+": "∓", "+-": "±", "-+": "∓", "\u2212": "-", "\u2013": "-", ",": "/"}
_SIGNS = {"": (1,), "+": (1,), "-": (-1,), "±": (1, -1), "∓": (-1, 1)}
_WHOLE = re.compile(r"\[(?P<body>.+)\]_?(?P<count>\d{1,9})?_?(?P<suffix>[st])?")
_GROUP = re.compile(r"\((?P<body>[^()]+)\)_?(?P<count>\d{1,9})?")
# No leading zero: in "[02/90]s" the 2 is a subscript that lost its underscore, not an angle of two degrees.
_PLY = re.compile(r"(?P<sign>[-+±∓]?)(?P<angle>(0|[1-9]\d*)(\.\d+)?)(_(?P<count>\d{1,9}))?")
_SLASH_OUTSIDE_GROUPS = re.compile(r"/(?![^(]*\))")


def parse_stacking(layup: str) -> tuple[float, ...]:
    """Expand a stacking sequence into the angle of every ply, top to bottom.

    Parameters
    ----------
    layup
        For example ``[0_2/90_4]s``, ``[±45/90_2]s``, ``[(+-45)_2/90]s`` or ``[0/90]_2s``.

    Returns
    -------
    tuple of float
        Degrees from the load, above -90 and up to 90.
    """
    try:
        whole = _WHOLE.fullmatch(_normalise(str(layup)))
        if whole is None:
            raise ValueError("it is not a list of plies in square brackets")
        angles = _repeat(_expand(whole["body"]), whole["count"])
    except ValueError as cause:
        raise InputError(
            f"Cannot read the lay-up {layup!r}: {cause}. Write it like '[0_2/90_4]s' or '[+-45/90_2]s'."
        ) from None
    return angles + angles[::-1] if whole["suffix"] == "s" else angles


def _normalise(layup: str) -> str:
    text = re.sub(r"[\s{}°]", "", layup.lower())
    text = re.sub("_?([₀-₉]+)", r"_\1", text).translate(_SUBSCRIPTS)
    for spelling, symbol in _SPELLINGS.items():
        text = text.replace(spelling, symbol)
    return text


def _expand(body: str) -> tuple[float, ...]:
    return tuple(angle for entry in _SLASH_OUTSIDE_GROUPS.split(body) for angle in _expand_entry(entry))


def _expand_entry(entry: str) -> tuple[float, ...]:
    if group := _GROUP.fullmatch(entry):
        return _repeat(_expand(group["body"]), group["count"])
    ply = _PLY.fullmatch(entry)
    if ply is None:
        raise ValueError(f"{entry!r} is not an angle with an optional _count")
    angle = float(ply["angle"])
    if angle > 90:
        raise ValueError(f"the angle in {entry!r} is not between -90 and 90 degrees")
    signed = tuple(angle if angle in (0, 90) else sign * angle for sign in _SIGNS[ply["sign"]])
    return _repeat(signed, ply["count"])


def _repeat(angles: tuple[float, ...], count: str | None) -> tuple[float, ...]:
    times = int(count or 1)
    if not 0 < times * len(angles) <= MOST_PLIES:
        raise ValueError(f"a count must give between 1 and {MOST_PLIES} plies")
    return angles * times
