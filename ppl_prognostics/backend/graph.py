"""A function from a model's graph, inlined into kernels or else run by PyTensor's own backend."""

import functools
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.pytensorf import compile as compile_function
from pytensor.gradient import NullTypeGradError
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors

from ..errors import InputError
from . import reference
from .lowering import boxed, lower
from .machine import build_kernel
from .program import Program
from .scalar_operations import CannotLower
from .values import Lanes, chain, with_pullback

CHECKED_POINTS = 12
_DIFFERENCE_STEP = 6e-6  # the cube root of the rounding error


@dataclass(eq=False)
class Graph:
    """Maps the flattened elements of some variables to those of others, as PyTensor would.

    The graph is rewritten by PyTensor, then lowered. On first use the machine code is compared with PyTensor's own
    values; if they differ, or an operation cannot be lowered, kernels call PyTensor's backend instead.

    Parameters
    ----------
    inputs : dict
        The shape of each input variable. Random variables are taken as given values.
    outputs : list of tensors
    inline : bool
        False sends the graph to PyTensor's backend even if it could be lowered.
    values : mapping of array
        For shared variables. Those left out keep the value that they have on first use.
    moving : collection of variables
        The inputs that change from one step to the next.
    points : callable, optional
        Returns the columns of flattened inputs at which to compare. By default they are drawn about zero.
    """

    inputs: dict[Any, tuple[int, ...]]
    outputs: Sequence[Any]
    inline: bool = True
    values: Mapping[Any, NDArray] = field(default_factory=dict)
    moving: Collection[Any] = ()
    points: Callable[[], NDArray] | None = None

    def trace(self, program: Program, arguments: Sequence[Lanes]) -> list[Lanes]:
        """Emit the function into a kernel."""
        if not self.outputs:
            return []
        if self._lowers:
            try:
                return self._lowered(arguments)
            except CannotLower:  # folding a constant argument has raised an error
                pass
        return self._trace_callback(program, arguments)

    @functools.cached_property
    def _ends(self) -> NDArray:
        return np.cumsum([0, *(int(np.prod(shape)) for shape in self.inputs.values())])

    @functools.cached_property
    def _detached(self) -> tuple[list[Any], list[Any]]:
        """The same function of plain float64 variables, with constants in place of shared ones."""
        outputs = [pt.as_tensor_variable(output).copy() for output in self.outputs]
        leaves = [pt.tensor(shape=shape, dtype="float64") for shape in self.inputs.values()]
        swaps = {variable: pt.cast(leaf, variable.dtype) for variable, leaf in zip(self.inputs, leaves, strict=True)}
        for variable in ancestors(outputs, blockers=self.inputs):
            if hasattr(variable, "get_value") and hasattr(variable, "dtype"):
                swaps[variable] = variable.type.filter_variable(self.values.get(variable, variable.get_value()))
        return leaves, [pt.cast(output, "float64") for output in graph_replace(outputs, swaps, strict=False)]

    @functools.cached_property
    def _rewritten(self) -> list[Any]:
        return reference.rewritten(*self._detached)

    def _lowered(self, arguments: Sequence[Lanes]) -> list[Lanes]:
        leaves, flat = self._detached[0], boxed(list(arguments))
        spans = zip(self._ends, self._ends[1:], self.inputs.values(), strict=False)
        shaped = [flat[start:end].reshape(shape) for start, end, shape in spans]
        moving = [leaf for leaf, variable in zip(leaves, self.inputs, strict=True) if variable in self.moving]
        return [element for result in lower(leaves, self._rewritten, shaped, moving) for element in result.flat]

    @functools.cached_property
    def _lowers(self) -> bool:
        if not self.inline:
            return False
        program = Program(1, optimised=False)
        try:
            results = self._lowered(program.read("points", self._ends[-1]))
        except CannotLower as cause:
            return self._fall_back(f"uses {cause}, which runs")
        program.write("results", results)
        found = np.empty((len(results), self._points.shape[1]))
        build_kernel(program)(found.shape[1], points=self._points, results=found)
        if reference.agrees(self._detached[0], self._rewritten, self._points, found):
            return True
        return self._fall_back("has a formula whose compiled form differs from PyTensor's, so it runs")

    @functools.cached_property
    def _points(self) -> NDArray:
        normals = np.random.default_rng(0).normal(size=(self._ends[-1], CHECKED_POINTS))
        return np.ascontiguousarray(self.points() if self.points else normals * np.geomspace(0.1, 10, CHECKED_POINTS))

    def _fall_back(self, cause: str) -> bool:
        errors = []
        for column in self._points.T:
            try:
                with np.errstate(all="ignore"):
                    self._backend(column[:, None])
            except Exception as error:  # the user's own code may raise anything
                errors.append(f"{type(error).__name__}: {str(error).partition(chr(10))[0]}")
        if len(errors) == self._points.shape[1]:
            raise InputError(f"A formula of the model fails wherever it is tried ({errors[0]}). Mend it.")
        warnings.warn(f"The model {cause} through PyTensor's own backend: same result, but slower.", stacklevel=2)
        return False

    @functools.cached_property
    def _sizes(self) -> list[int]:
        leaves, outputs = self._detached
        blanks = {leaf: np.ones(leaf.type.shape) for leaf in leaves}
        return [
            int(output.size.eval(blanks, mode=reference.PYTHON, on_unused_input="ignore")) if output.ndim else 1
            for output in outputs
        ]

    @functools.cached_property
    def _backend(self) -> Any:
        leaves, outputs = self._detached
        batch = pt.dmatrix("arguments")
        spans = zip(leaves, self._ends, self._ends[1:], strict=False)
        swaps = {
            leaf: batch[start:end].T.reshape((batch.shape[1], *leaf.type.shape)) if leaf.ndim else batch[start]
            for leaf, start, end in spans
        }
        batched = vectorize_graph([output.ravel() if output.ndim else output for output in outputs], swaps)
        rows = [
            pt.broadcast_to(pt.atleast_2d(result).T if output.ndim else result, (size, batch.shape[1]))
            for output, result, size in zip(outputs, batched, self._sizes, strict=True)
        ]
        return compile_function(
            [batch], pt.concatenate(rows), mode=reference.backend_mode(outputs), on_unused_input="ignore"
        )

    def evaluate(self, arguments: NDArray) -> NDArray:
        """Run PyTensor's backend on columns of flattened inputs."""
        try:
            with np.errstate(all="ignore"):
                return self._backend(arguments)
        except (ArithmeticError, AssertionError, IndexError, ValueError):
            # Lanes that are idle or have run away hold values that no formula need accept.
            if arguments.shape[1] > 1:
                return np.hstack([self.evaluate(column[:, None]) for column in arguments.T])
            return np.full((sum(self._sizes), 1), np.nan)

    @functools.cached_property
    def _slopes(self) -> Callable[[NDArray], NDArray]:
        """Gives the derivative of each output element by each input element, row by row."""
        leaves, outputs = self._detached
        elements = [output.ravel()[i] for output, size in zip(outputs, self._sizes, strict=True) for i in range(size)]
        try:
            slopes = [slope for part in elements for slope in pt.grad(part, leaves, disconnected_inputs="ignore")]
        except (NotImplementedError, NullTypeGradError):  # as for a wrapped Python function
            return self._central_differences
        return Graph({leaf: leaf.type.shape for leaf in leaves}, slopes).evaluate

    def _central_differences(self, arguments: NDArray) -> NDArray:
        count, lanes = arguments.shape
        nudges = _DIFFERENCE_STEP * np.where(arguments == 0, 1.0, np.abs(arguments))
        moves = np.eye(count)[:, :, None] * nudges
        points = np.concatenate([arguments[:, None] + moves, arguments[:, None] - moves], axis=1)
        up, down = np.split(self.evaluate(points.reshape(count, -1)).reshape(-1, 2 * count, lanes), 2, axis=1)
        with np.errstate(all="ignore"):
            return np.nan_to_num((up - down) / (2 * nudges), posinf=0, neginf=0).reshape(-1, lanes)

    def _trace_callback(self, program: Program, arguments: Sequence[Lanes]) -> list[Lanes]:
        results = program.call_back(self.evaluate, arguments, sum(self._sizes))
        slopes = functools.cache(lambda: program.call_back(self._slopes, arguments, len(results) * len(arguments)))

        def pullback(row: int, seed: Lanes) -> list[Lanes]:
            return [chain(seed, slope) for slope in slopes()[row * len(arguments) : (row + 1) * len(arguments)]]

        return [
            with_pullback(result, arguments, functools.partial(pullback, row)) for row, result in enumerate(results)
        ]
