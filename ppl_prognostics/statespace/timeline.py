"""One specimen's readings and known loads, as a sequence of intervals."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.layout import Layout
from .programs.codes import Fate, Side
from .programs.table import pack

NO_ROW = -1
_BY_INTERVAL = ("times", "spans", "inputs", "readings", "sides", "fates", "last_read", "rows")
_SIGNS = {Side.BELOW: "<", Side.EXACT: "=", Side.ABOVE: ">"}


@dataclass(frozen=True)
class Timeline:
    """Intervals that follow each other. The inputs are constant over each, and readings come at its end.

    Attributes
    ----------
    times, spans
        The end and the length of each interval.
    inputs
        Shape (intervals, inputs).
    readings
        Those that are scored, shape (intervals, measurements); NaN where there is none.
    sides
        The :class:`Side` of each.
    fates
        The :class:`Fate` of each interval.
    last_read
        In a *closing* interval, after which only the life is known, the time of the last reading. Elsewhere, NaN.
    rows
        Each interval's row among the specimen's readings, or ``NO_ROW``, as at a change of load.
    start
        When the states have their initial distribution.
    anchors
        The first reading of each state that starts from one.
    """

    times: NDArray
    spans: NDArray
    inputs: NDArray
    readings: NDArray
    sides: NDArray
    fates: NDArray
    last_read: NDArray
    rows: NDArray
    start: float
    anchors: NDArray

    @classmethod
    def instant(cls, time: float, inputs: NDArray, readings: NDArray, fate: float = Fate.UNKNOWN) -> "Timeline":
        """Make one interval of no length."""
        known = (readings[None], np.zeros((1, len(readings))), np.array([float(fate)]), np.array([np.nan]))
        return cls(np.array([time]), np.zeros(1), inputs[None], *known, np.array([NO_ROW]), time, np.empty(0))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, chosen: slice | NDArray) -> "Timeline":
        times, spans, inputs, readings, sides, fates, last_read, rows = (
            getattr(self, name)[chosen] for name in _BY_INTERVAL
        )
        return Timeline(times, spans, inputs, readings, sides, fates, last_read, rows, self.start, self.anchors)

    @property
    def starts(self) -> NDArray:
        """The beginning of each interval."""
        return self.times - self.spans

    @property
    def now(self) -> float:
        """The end of the last interval."""
        return float(self.times[-1]) if len(self) else self.start

    @property
    def observed(self) -> NDArray:
        """Which intervals end with a reading."""
        return ~np.isnan(self.readings).all(axis=1)

    @property
    def bounded(self) -> tuple[bool, ...]:
        """Which measurements have a reading that is a bound."""
        return tuple((np.abs(self.sides) == 1).any(axis=0).tolist())

    @property
    def fated(self) -> bool:
        """Whether anything is known of the life."""
        return bool(self.fates.any())

    @property
    def ended(self) -> bool:
        """Whether the life is known to have ended."""
        return bool(len(self) and self.fates[-1] >= Fate.FAILED_BY)

    @cached_property
    def closing_from(self) -> int:
        """The index of the first closing interval; the length, if there is none."""
        return int(np.isnan(self.last_read).sum())

    @property
    def table(self) -> NDArray:
        """The rows that kernels read."""
        return pack(self.starts, self.spans, self.fates, self.last_read, self.inputs, self.readings, self.sides)

    def unread(self) -> "Timeline":
        """Return the same intervals without their readings."""
        return replace(self, readings=np.full(self.readings.shape, np.nan), sides=np.zeros(self.sides.shape))

    def unfated(self) -> "Timeline":
        """Return the same intervals, with nothing known of the life."""
        return replace(self, fates=np.zeros(len(self)), last_read=np.full(len(self), np.nan))

    def blind(self) -> "Timeline":
        """Return the same intervals without either."""
        return self.unread().unfated()

    def continues(self, earlier: "Timeline") -> bool:
        """Tell whether this only adds intervals to another, and says nothing new of the life or the loads in those."""
        shared = self[: len(earlier)]
        return all(
            np.array_equal(getattr(shared, name), getattr(earlier, name), equal_nan=True)
            for name in ("times", "fates", "last_read", "inputs")
        )

    def cut(self, counts: NDArray, ends: NDArray) -> "Timeline":
        """Cut each interval into so many, which stop at ``ends``. The last of each keeps its readings."""
        repeated = self[np.repeat(np.arange(len(self)), counts)]
        inner = np.ones(len(repeated), dtype=bool)
        inner[np.cumsum(counts) - 1] = False
        before_failure = np.select(
            [repeated.fates == Fate.FAILED_AT, repeated.fates == Fate.FAILED_BY],
            [Fate.INTACT, Fate.PENDING],
            repeated.fates,
        )
        return replace(
            repeated,
            times=ends,
            spans=np.maximum(np.diff(ends, prepend=self.starts[:1]), 0),
            readings=np.where(inner[:, None], np.nan, repeated.readings),
            sides=np.where(inner[:, None], 0.0, repeated.sides),
            fates=np.where(inner, before_failure, repeated.fates),
            rows=np.where(inner, NO_ROW, repeated.rows),
        )

    def padded(self, length: int, default_inputs: NDArray) -> "Timeline":
        """Add empty intervals of no length, so that specimens can go side by side."""
        inputs, blank = self.inputs[-1] if len(self) else default_inputs, np.full(self.readings.shape[1], np.nan)
        filler = Timeline.instant(self.now, inputs, blank)[np.zeros(length - len(self), dtype=int)]
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(filler, name)]) for name in _BY_INTERVAL
        }
        return replace(self, **joined)

    def from_its_start(self) -> "Timeline":
        """Put an interval of no length before the first."""
        return self.cut(1 + (np.arange(len(self)) == 0), np.append(self.start, self.times))

    def with_times(self, times: NDArray) -> "Timeline":
        """Return the same history, with intervals that also end at those of some times that lie inside it."""
        added = np.setdiff1d(times[(times > self.start) & (times < self.now)], self.times)
        counts = 1 + np.bincount(np.searchsorted(self.times, added), minlength=len(self))
        cut = self.cut(counts, np.sort(np.concatenate([self.times, added])))
        return replace(cut, spans=np.diff(cut.times, prepend=self.start))

    def describe(self, index: int, layout: Layout) -> str:
        """Name what an interval says, for a message."""
        time, fate = f"{self.times[index]:.10g}", self.fates[index]
        if fate >= Fate.FAILED_BY:
            return f"The failure {'at' if fate == Fate.FAILED_AT else 'by'} {time}"
        cells = zip(layout.measurements, self.readings[index], self.sides[index], strict=True)
        listed = [
            f"{name} not detected" if side == Side.UNDETECTED else f"{name} {_SIGNS[side]} {value:.6g}"
            for name, value, side in cells
            if not np.isnan(value)
        ]
        if fate >= Fate.EVIDENT and not listed:
            return f"Survival to {time}"
        return (
            f"The reading at {time} ({', '.join(listed + ['still intact'] * int(fate >= Fate.EVIDENT)) or 'no values'})"
        )
