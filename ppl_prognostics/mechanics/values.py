"""Helpers for arguments that may be numbers, arrays or tensors."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..errors import InputError

type Value = float | np.ndarray | TensorVariable

METRES_PER_MM = 1e-3


def real(value: Value) -> TensorVariable:
    """Make a float64 tensor. Left alone, PyTensor takes the root of a literal 2.0 in single precision."""
    if isinstance(value, TensorVariable):
        return pt.cast(value, "float64")
    return pt.constant(np.asarray(value, dtype=np.float64))


def squared(value: Value) -> Value:
    """A product, where ``**`` would put a general power into the graph."""
    return value * value


def polynomial(coefficients: Sequence[float], argument: TensorVariable) -> TensorVariable:
    """Horner's rule, with the constant term first."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * argument + coefficient
    return total


def is_known(*values: Value) -> bool:
    """Whether the values are numbers now, and so can be checked while the graph is built."""
    return not any(isinstance(value, TensorVariable) for value in values)


def require(name: str, value: Value, holds: str, low: float = -np.inf, high: float = np.inf) -> None:
    """Refuse a known value that is not strictly between two bounds; `holds` says what it must be."""
    if not is_known(value):
        return
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "iuf" or not np.all((numbers > low) & (numbers < high)):
        raise InputError(f"{name} is {value!r}, but it must be {holds}.")


def require_positive(name: str, value: Value, unit: str) -> None:
    """Refuse a known value that is not a finite, positive number."""
    require(name, value, f"a positive number, in {unit}", low=0.0)
