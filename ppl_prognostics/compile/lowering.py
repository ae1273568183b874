"""Turns a PyTensor graph into traced scalar arithmetic.

Tensors become NumPy arrays of traced values, so small vectors and matrices unroll.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import CAReduce, Elemwise

from . import elementary as functions
from .elementary import absolute, exp, expm1, floor, is_nan, log, log1p, sqrt
from .values import Lanes, Value, equal, negate, program_of, where


class CannotLower(Exception):
    """The graph has an operation with no scalar form here."""


def _folding(operation: Callable[[Lanes, Lanes], Lanes]) -> Callable[..., Lanes]:
    return lambda *values: functools.reduce(operation, values)


def _logical(operation: Callable[[Lanes, Lanes], Lanes]) -> Callable[..., Lanes]:
    return lambda *values: functools.reduce(operation, [negate(negate(value)) for value in values])


def _keeping_nan(choose: Callable[[Lanes, Lanes], Lanes]) -> Callable[..., Lanes]:
    return _folding(lambda left, right: where(is_nan(right), right, choose(left, right)))


def _divide(top: Lanes, bottom: Lanes) -> Lanes:
    return top / bottom if program_of((top, bottom)) else float(np.divide(top, bottom))


def _arctan(x: Lanes) -> Lanes:
    x = functions.clip(x, -1e100, 1e100)
    half = x / (1 + sqrt(1 + x * x))
    return 2 * functions.arcsin(half / sqrt(1 + half * half))


_SCALAR_OPERATIONS: dict[str, Callable[..., Lanes]] = {
    "Add": _folding(operator.add),
    "Mul": _folding(operator.mul),
    "Sub": operator.sub,
    "TrueDiv": _divide,
    "Reciprocal": lambda x: _divide(1.0, x),
    "Neg": operator.neg,
    "Sqr": lambda x: x * x,
    "Identity": lambda x: x,
    "Second": lambda _, x: x,
    "Switch": where,
    "Maximum": _keeping_nan(functions.maximum),
    "Minimum": _keeping_nan(functions.minimum),
    "LT": operator.lt,
    "LE": operator.le,
    "GT": operator.gt,
    "GE": operator.ge,
    "EQ": equal,
    "NEQ": lambda left, right: negate(equal(left, right)),
    "AND": _logical(operator.and_),
    "OR": _logical(operator.or_),
    "Invert": negate,
    "IsNan": is_nan,
    "IsInf": lambda x: equal(absolute(x), math.inf),
    "Abs": absolute,
    "Pow": functions.power,
    "Ceil": lambda x: -floor(-x),
    "RoundHalfToEven": functions.round_even,
    "Log2": lambda x: log(x) / math.log(2),
    "Log10": lambda x: log(x) / math.log(10),
    "Sigmoid": lambda x: 1 / (1 + exp(-functions.maximum(x, -700.0))),
    "Log1mexp": lambda x: where(x < -0.7, log1p(-exp(x)), log(-expm1(x))),
    "Sinh": lambda x: (expm1(x) - expm1(-x)) / 2,
    "Cosh": lambda x: (exp(x) + exp(-x)) / 2,
    "Tan": lambda x: _divide(functions.sin(x), functions.cos(x)),
    "ArcCos": lambda x: math.pi / 2 - functions.arcsin(x),
    "ArcTan": _arctan,
}
_SCALAR_OPERATIONS |= {
    name: getattr(functions, name.lower())
    for name in (
        *("Exp", "Expm1", "Log", "Log1p", "Sqrt", "Tanh", "Sin", "Cos", "ArcSin", "Softplus", "Sign", "Clip"),
        *("Floor", "Trunc", "Erf", "Erfc", "Erfcx", "Erfinv", "Erfcinv", "GammaLn"),
    )
}

# Operations that only move elements, with the inputs that hold those elements.
_REARRANGING = {
    **dict.fromkeys(("DimShuffle", "Reshape", "Alloc", "SpecifyShape", "ExtractDiag", "Split"), slice(1)),
    **dict.fromkeys(("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"), slice(1)),
    **dict.fromkeys(("MakeVector", "Join", "ScalarFromTensor", "TensorFromScalar", "ViewOp"), slice(None)),
}


def lower(inputs: Sequence[Any], outputs: Sequence[Any], arguments: Sequence[NDArray]) -> list[NDArray]:
    """Trace the outputs of a graph, given an array of lanes for each input."""
    known = dict(zip(inputs, arguments, strict=True))

    def value_of(variable: Any) -> Any:
        if variable in known:
            return known[variable]
        if not isinstance(variable, Constant) and not hasattr(variable, "get_value"):
            raise CannotLower(f"the free variable {variable}")
        return variable.data if isinstance(variable, Constant) else variable.get_value()

    for node in toposort(outputs, blockers=inputs):
        known.update(zip(node.outputs, _lower_node(node, [value_of(part) for part in node.inputs]), strict=True))
    return [np.asarray(value_of(output)).astype(object) for output in outputs]


def boxed(value: Any) -> NDArray:
    """Return a value, a list of them or an array as an array of objects."""
    return np.array(value, dtype=object)


def _is_traced(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.dtype == object and program_of(array.flat) is not None


def _perform(node: Any, arguments: Sequence[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(arguments), storage)
    return [cell[0] for cell in storage]


def _numeric(node: Any, arguments: Sequence[Any]) -> list[Any]:
    return [
        np.asarray(argument, dtype=part.dtype) if hasattr(part, "dtype") and not _is_traced(argument) else argument
        for part, argument in zip(node.inputs, arguments, strict=True)
    ]


def _scalar_operation(operation: Any) -> Callable[..., Lanes]:
    name = type(operation).__name__
    if name == "Cast":
        kind = operation.o_type.dtype
        return _logical(operator.and_) if kind == "bool" else functions.trunc if "int" in kind else lambda x: x
    if name not in _SCALAR_OPERATIONS or not type(operation).__module__.startswith("pytensor."):
        raise CannotLower(name)
    return _SCALAR_OPERATIONS[name]


def _elementwise(operation: Callable[..., Lanes], arguments: Sequence[Any]) -> NDArray:
    arrays = np.broadcast_arrays(*map(boxed, arguments))
    result = np.empty(arrays[0].shape, dtype=object)
    for index in np.ndindex(result.shape):
        elements = [array[index] for array in arrays]
        with np.errstate(all="ignore"):
            result[index] = operation(*(item if isinstance(item, Value) else float(item) for item in elements))
    return result


def _rearrange(node: Any, arguments: list[Any], holders: slice) -> list[NDArray]:
    """Run the operation on element numbers, then look the elements up."""
    elements: list[Lanes] = []
    numbered = list(arguments)
    for position in range(len(arguments))[holders]:
        if type(node.op).__name__ == "Join" and not node.inputs[position].ndim:
            continue  # its axis
        array = boxed(arguments[position])
        numbered[position] = np.arange(len(elements), len(elements) + array.size).reshape(array.shape)
        elements += list(array.flat)
    if any(map(_is_traced, numbered)) or (node.outputs[0].dtype == "bool" and len(elements) > 2):
        raise CannotLower(f"{node.op} with an index that depends on a variable")
    return [
        boxed(boxed(elements)[np.asarray(result).astype(int)]) for result in _perform(node, _numeric(node, numbered))
    ]


def _reduce(operation: Any, array: NDArray) -> NDArray:
    axes = list(range(array.ndim)) if operation.axis is None else list(operation.axis)
    kept = np.moveaxis(array, axes, range(len(axes)))
    terms = kept.reshape(-1, *kept.shape[len(axes) :])
    return _elementwise(_scalar_operation(operation.scalar_op), list(terms))


def _solve_triangular(operation: Any, matrix: NDArray, vector: NDArray) -> NDArray:
    """Substitute row by row; a multivariate normal prior needs this."""
    if (
        operation.b_ndim != 1
        or operation.unit_diagonal
        or vector.size != vector.shape[-1]
        or matrix.size != vector.size**2
    ):
        raise CannotLower(str(operation))
    shape, vector, matrix = (
        (1,) * (matrix.ndim - 2) + vector.shape[-1:],
        vector.ravel(),
        matrix.reshape(matrix.shape[-2:]),
    )
    solution = boxed([0.0] * len(vector))
    for row in range(len(vector))[:: 1 if operation.lower else -1]:
        solution[row] = _divide(vector[row] - np.dot(matrix[row], solution), matrix[row, row])
    return solution.reshape(shape)


def _lower_node(node: Any, arguments: list[Any]) -> list[Any]:
    operation, name = node.op, type(node.op).__name__
    if isinstance(operation, OpFromGraph):
        return lower(operation.inner_inputs, operation.inner_outputs, arguments)
    if name in ("Shape", "Shape_i"):
        return _perform(node, [np.empty(np.shape(arguments[0]))])
    if isinstance(operation, CheckAndRaise):
        refused = -math.inf if isinstance(operation, CheckParameterValue) else math.nan
        holds = _logical(operator.and_)
        return [_elementwise(lambda value, *tests: where(holds(*tests), value, refused), arguments)]
    if isinstance(operation, Elemwise) and (
        type(operation.scalar_op).__name__ in _SCALAR_OPERATIONS or any(map(_is_traced, arguments))
    ):
        return [_elementwise(_scalar_operation(operation.scalar_op), arguments)]
    if not type(operation).__module__.startswith("pytensor.") or hasattr(operation, "fgraph"):
        raise CannotLower(name)
    arguments = _numeric(node, arguments)
    if not any(map(_is_traced, arguments)):
        return _perform(node, arguments)
    if name in _REARRANGING:
        return _rearrange(node, arguments, _REARRANGING[name])
    if isinstance(operation, CAReduce):
        return [_reduce(operation, arguments[0])]
    if isinstance(operation, pt.math.Dot):
        return [boxed(np.dot(*map(boxed, arguments)))]
    if name == "Blockwise" and type(operation.core_op).__name__ == "SolveTriangular":
        return [_solve_triangular(operation.core_op, *map(boxed, arguments))]
    if name == "CumOp" and operation.mode == "add":
        return [np.cumsum(arguments[0], axis=operation.axis)]
    raise CannotLower(name)
