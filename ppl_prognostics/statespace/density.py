"""A ``pm.Model``'s prior log density and named variables as kernels, with their gradient.

They compile in a fraction of the time that PyTensor's backends take.
"""

import math
from collections.abc import Callable

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from ..backend.graph import Graph
from ..backend.machine import load_kernel
from ..backend.program import Program
from ..backend.values import gradient
from ..digests import Digester

LOG_PRIOR = 0  # its place among the outputs


class PriorDensity:
    """Maps a flat unconstrained point to ``outputs``: the log density, then each variable's elements."""

    def __init__(
        self, priors: pm.Model, shapes: dict[str, tuple[int, ...]], free_shapes: list[tuple[int, ...]]
    ) -> None:
        inputs = dict(zip(priors.value_vars, free_shapes, strict=True))
        outputs = [priors.logp(), *priors.replace_rvs_by_values([priors[name] for name in shapes])]
        ends = np.cumsum([1, *map(math.prod, shapes.values())])
        self.shapes, self.rows = shapes, dict(zip(shapes, map(slice, ends, ends[1:]), strict=False))
        self.size, self.output_size = sum(map(math.prod, free_shapes)), int(ends[-1])
        graph = Graph(inputs, outputs)
        self._priors, self._inputs = priors, inputs

        def trace(differentiate: bool) -> Program:
            program = Program(1, optimised=False)
            point = program.read("point", self.size)
            values = graph.trace(program, point)
            if differentiate:
                program.write("gradient", gradient(values, program.read("seeds", len(values)), point))
            else:
                program.write("outputs", values)
            return program

        identity = _identity(graph)
        self._forward = load_kernel(identity + "forward", lambda: trace(False))
        self._backward = load_kernel(identity + "backward", lambda: trace(True))

    def outputs(self, points: NDArray) -> NDArray:
        """Evaluate columns of points."""
        outputs = np.empty((self.output_size, points.shape[1]))
        self._forward(points.shape[1], point=np.ascontiguousarray(points), outputs=outputs)
        return outputs

    def log_priors(self, names: list[str], points: NDArray) -> dict[str, NDArray]:
        """Return some variables' log densities on their natural scales, at columns of points."""
        terms = self._priors.logp([self._priors[name] for name in names], jacobian=False, sum=False)
        graph, found = Graph(self._inputs, [term.sum() for term in terms]), np.empty((len(names), points.shape[1]))

        def trace() -> Program:
            program = Program(8)
            program.write("terms", graph.trace(program, program.read("point", self.size)))
            return program

        load_kernel(_identity(graph) + "terms", trace)(points.shape[1], point=np.ascontiguousarray(points), terms=found)
        return dict(zip(names, found, strict=True))

    def bound(self) -> tuple[dict[str, NDArray], Callable[[], None], Callable[[], None]]:
        """Return one thread's arrays, and calls that fill ``outputs`` and ``gradient`` from the other two."""
        sizes = {
            "point": self.size,
            "gradient": self.size,
            "outputs": self.output_size,
            "seeds": self.output_size,
        }
        arrays = {name: np.zeros(size) for name, size in sizes.items()}
        return arrays, self._forward.bound(1, arrays, brief=True), self._backward.bound(1, arrays, brief=True)


def _identity(graph: Graph) -> str:
    names = {variable: f"input {index}" for index, variable in enumerate(graph.inputs)}
    return Digester().graph(names, graph.outputs) + repr(list(graph.inputs.values()))
