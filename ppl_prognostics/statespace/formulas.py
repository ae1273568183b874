"""Loads a model's kernels, and evaluates its formulas for many particles at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backend.machine import Kernel, load_kernel
from ..backend.program import Program
from .programs.equations import Equations
from .programs.formula_kernels import trace_formula, trace_parameter_map

_WORK = 0.3  # of a formula, in time steps


@dataclass(frozen=True)
class Place:
    """Particles' natural parameters, states, inputs and times, each with a particle in every column.

    ``inputs`` may be a single vector and ``time`` a single number, which all share.
    """

    parameters: NDArray
    states: NDArray
    inputs: NDArray
    time: float | NDArray

    @classmethod
    def at_each(cls, parameters: NDArray, states: NDArray, inputs: NDArray, times: NDArray) -> "Place":
        """Lay the same particles side by side at several times, with a row of ``inputs`` for each."""
        count = parameters.shape[1]
        return cls(np.tile(parameters, len(times)), states, np.repeat(inputs.T, count, axis=1), np.repeat(times, count))

    @property
    def own_times(self) -> NDArray:
        """The time of each particle."""
        return np.full(self.states.shape[1], self.time, dtype=float)

    @property
    def own_inputs(self) -> NDArray:
        """The inputs, with a column for each particle."""
        inputs = self.inputs if self.inputs.ndim == 2 else self.inputs[:, None]
        return np.broadcast_to(inputs, (len(inputs), self.states.shape[1]))


def dense(array: Any) -> NDArray:
    """Return an array as kernels need it."""
    return np.ascontiguousarray(array, dtype=float)


class Formulas:
    """The kernels of some equations, which ``identity`` stands for. Each is loaded when it is first used."""

    def __init__(self, equations: Equations, identity: str) -> None:
        self.equations, self.layout, self._identity = equations, equations.layout, identity
        self._kernels: dict[tuple[object, ...], Kernel] = {}

    def kernel(self, trace: Callable[..., Program], *options: object) -> Kernel:
        """Return the kernel that ``trace(equations, *options)`` writes."""
        key = (trace.__name__, *options)
        if key not in self._kernels:
            self._kernels[key] = load_kernel(repr((self._identity, key)), lambda: trace(self.equations, *options))
        return self._kernels[key]

    def at(self, name: str, count: int, place: Place, sensor: int = 0) -> NDArray:
        """Evaluate the first ``count`` values of a formula."""
        lanes = place.states.shape[1]
        result = np.empty((count, lanes))
        if count:
            given = {"parameters": place.parameters, "states": place.states, "inputs": place.own_inputs}
            arrays = {name: dense(array) for name, array in (given | {"time": place.own_times}).items()}
            self.kernel(trace_formula, name, sensor, count)(lanes, _WORK, result=result, **arrays)
        return result

    def of_parameters(self, name: str, count: int, values: NDArray) -> NDArray:
        """Evaluate a formula of the parameters alone, which has ``count`` values."""
        result = np.empty((count, values.shape[1]))
        if count:
            self.kernel(trace_parameter_map, name, len(values))(
                values.shape[1], _WORK, values=dense(values), result=result
            )
        return result
