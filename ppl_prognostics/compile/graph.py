"""A function from a model's graph, inlined into kernels or else run by PyTensor's own backend."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.pytensorf import compile as compile_function
from pytensor.graph.replace import graph_replace, vectorize_graph

from .lowering import CannotLower, boxed, lower
from .program import Program
from .values import Lanes, chain, with_pullback


class Graph:
    """Maps the flattened elements of some variables to those of others.

    Parameters
    ----------
    inputs : dict
        The shape of each input variable. Random variables are taken as given values.
    outputs : list of tensors
    inline : bool
        False sends the graph to PyTensor's backend even if it could be lowered.
    """

    def __init__(self, inputs: dict[Any, tuple[int, ...]], outputs: Sequence[Any], inline: bool = True) -> None:
        self._inputs, self._inline = inputs, inline
        self._outputs = [pt.as_tensor_variable(output) for output in outputs]
        self._ends = np.cumsum([0, *(int(np.prod(shape)) for shape in inputs.values())])

    def trace(self, program: Program, arguments: Sequence[Lanes]) -> list[Lanes]:
        """Emit the function into a kernel."""
        if self._inline or not self._outputs:
            try:
                results = lower(list(self._inputs), self._outputs, self._shaped(boxed(list(arguments))))
                return [element for result in results for element in result.flat]
            except CannotLower as cause:
                self._inline = False
                warnings.warn(
                    f"The model uses {cause}, which runs through PyTensor's own backend: same result, but slower.",
                    stacklevel=2,
                )
        return self._trace_callback(program, arguments)

    @functools.cached_property
    def jacobian(self) -> "Graph":
        """The derivative of each output element by each input element, row by row, from PyTensor's autodiff."""
        leaves, outputs = self._detached
        elements = [
            element
            for output in outputs
            for element in ([output] if not output.ndim else [output.ravel()[i] for i in range(self._size(output))])
        ]
        slopes = [
            slope
            for element in elements
            for slope in (pt.grad(element, leaves, disconnected_inputs="ignore") if leaves else [])
        ]
        return Graph({leaf: leaf.type.shape for leaf in leaves}, slopes, self._inline)

    def _shaped(self, flat: Any) -> list[Any]:
        spans = zip(self._ends, self._ends[1:], self._inputs.values(), strict=False)
        return [flat[start:end].reshape(shape) for start, end, shape in spans]

    @functools.cached_property
    def _detached(self) -> tuple[list[Any], list[Any]]:
        """The same function of plain float64 variables."""
        leaves = [pt.tensor(shape=shape, dtype="float64") for shape in self._inputs.values()]
        swaps = {variable: pt.cast(leaf, variable.dtype) for variable, leaf in zip(self._inputs, leaves, strict=True)}
        outputs = graph_replace([output.copy() for output in self._outputs], swaps, strict=False)
        return leaves, [pt.cast(output, "float64") for output in outputs]

    def _size(self, output: Any) -> int:
        blanks = {leaf: np.ones(leaf.type.shape) for leaf in self._detached[0]}
        return int(output.size.eval(blanks, mode="FAST_COMPILE", on_unused_input="ignore"))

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
            pt.broadcast_to(pt.atleast_2d(result).T if output.ndim else result, (self._size(output), batch.shape[1]))
            for output, result in zip(outputs, batched, strict=True)
        ]
        return compile_function([batch], pt.concatenate(rows), on_unused_input="ignore")

    def _run(self, arguments: NDArray) -> NDArray:
        with np.errstate(all="ignore"):
            return self._backend(arguments)

    def _trace_callback(self, program: Program, arguments: Sequence[Lanes]) -> list[Lanes]:
        results = program.call_back(self._run, arguments, sum(map(self._size, self._detached[1])))
        slopes = functools.cache(lambda: self.jacobian.trace(program, arguments))

        def pullback(row: int, seed: Lanes) -> list[Lanes]:
            return [chain(seed, slope) for slope in slopes()[row * len(arguments) : (row + 1) * len(arguments)]]

        return [
            with_pullback(result, arguments, functools.partial(pullback, row)) for row, result in enumerate(results)
        ]
