"""A digest of everything that a kernel's machine code depends on."""

import functools
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pymc
import pytensor
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort


@functools.cache
def compiler_digest() -> str:
    """Digest this package's own source and the versions of the libraries that build graphs."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest() + pymc.__version__ + pytensor.__version__


def graph_digest(inputs: Sequence[Any], outputs: Sequence[Any]) -> str:
    """Digest the structure and constants of a graph."""
    numbers = {variable: index for index, variable in enumerate(inputs)}

    def describe(variable: Any) -> object:
        if variable in numbers:
            return numbers[variable]
        if not hasattr(variable, "dtype"):
            return repr(variable.data) if isinstance(variable, Constant) else str(variable.type)
        if isinstance(variable, Constant) or hasattr(variable, "get_value"):
            data = np.asarray(variable.data if isinstance(variable, Constant) else variable.get_value())
            return data.dtype.str, data.shape, data.tobytes()
        return variable.name

    lines: list[object] = []
    for node in toposort(outputs, blockers=inputs):
        operation = node.op
        inner = graph_digest(operation.inner_inputs, operation.inner_outputs) if hasattr(operation, "fgraph") else ""
        properties = [str(getattr(operation, name)) for name in getattr(operation, "__props__", ())]
        lines.append((type(operation), str(operation), properties, inner, [describe(part) for part in node.inputs]))
        numbers |= {output: len(numbers) + index for index, output in enumerate(node.outputs)}
    lines.append([describe(output) for output in outputs])
    return hashlib.sha256(repr(lines).encode()).hexdigest()
