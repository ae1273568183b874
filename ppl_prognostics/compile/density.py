"""A ``pm.Model``'s prior log density and named variables as kernels, with their gradient.

They compile in a fraction of the time that PyTensor's backends take.
"""

import math
from collections.abc import Callable

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from .graph import Graph
from .identity import compiler_digest, graph_digest
from .machine import load_kernel
from .program import Program
from .values import gradient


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

        def trace(differentiate: bool) -> Program:
            program = Program(1)
            point = program.read("point", self.size)
            values = graph.trace(program, point)
            if differentiate:
                program.write("gradient", gradient(values, program.read("seeds", len(values)), point))
            else:
                program.write("outputs", values)
            return program

        identity = compiler_digest() + graph_digest(list(inputs), outputs) + repr(free_shapes)
        self._forward = load_kernel(identity + "forward", lambda: trace(False))
        self._backward = load_kernel(identity + "backward", lambda: trace(True))

    def outputs(self, points: NDArray) -> NDArray:
        """Evaluate columns of points."""
        outputs = np.empty((self.output_size, points.shape[1]))
        self._forward(points.shape[1], point=np.ascontiguousarray(points), outputs=outputs)
        return outputs

    def bound(self) -> tuple[dict[str, NDArray], Callable[[], None], Callable[[], None]]:
        """Return one thread's arrays, and calls that fill ``outputs`` and ``gradient`` from the other two."""
        sizes = {
            "point": self.size,
            "gradient": self.size,
            "outputs": self.output_size,
            "seeds": self.output_size,
        }
        arrays = {name: np.zeros(size) for name, size in sizes.items()}
        return arrays, self._forward.bound(1, arrays), self._backward.bound(1, arrays)
