"""A timeline as kernels read it: a row of numbers for each interval. Nothing else knows their order."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...backend.values import Lanes
from .equations import Equations


@dataclass(frozen=True)
class Row:
    """An interval, the inputs over it, and what is known at its end. The fields are those of a timeline."""

    start: Lanes
    span: Lanes
    fate: Lanes
    last_read: Lanes
    inputs: list[Lanes]
    readings: list[Lanes]
    sides: list[Lanes]

    @classmethod
    def parse(cls, values: list[Lanes], equations: Equations) -> "Row":
        """Split the numbers of a row."""
        start, span, fate, last_read, *rest = values
        inputs, sensors = len(equations.layout.inputs), len(equations.layout.measurements)
        return cls(start, span, fate, last_read, rest[:inputs], rest[inputs:-sensors], rest[-sensors:])

    @property
    def end(self) -> Lanes:
        """The time of its readings."""
        return self.start + self.span


def pack(
    starts: NDArray,
    spans: NDArray,
    fates: NDArray,
    last_read: NDArray,
    inputs: NDArray,
    readings: NDArray,
    sides: NDArray,
) -> NDArray:
    """Lay out rows for :meth:`Row.parse`."""
    return np.column_stack([starts, spans, fates, last_read, inputs, readings, sides])


def row_size(equations: Equations) -> int:
    """Count the numbers in a row."""
    return 4 + len(equations.layout.inputs) + 2 * len(equations.layout.measurements)
