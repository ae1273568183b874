"""What PyTensor itself makes of a graph: its rewrites, and its values at a few points."""

import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
from numpy.typing import NDArray
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import Mode, optdb
from pytensor.compile.ops import FromFunctionOp
from pytensor.compile.rewriting import inline_ofg_node
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.traversal import ancestors, toposort
from pytensor.scalar import Cast
from pytensor.tensor.elemwise import Elemwise

# Up to "specialize". Later rewrites fuse and work in place, which changes no value.
_REWRITES = RewriteDatabaseQuery(
    include=["fast_run", "local_check_parameter_to_ninf_switch"], exclude=["cxx_only", "BlasOpt"], position_cutoff=2.01
)
PYTHON = Mode("py", RewriteDatabaseQuery(include=["fast_run"], exclude=["cxx_only", "BlasOpt", "fusion"]))
_INLINE = dfs_rewriter(node_rewriter([OpFromGraph])(lambda _, node: inline_ofg_node(node)))
# How far two sound implementations may differ, and by how much a point is nudged to see its conditioning.
_RELATIVE = {"float64": 1e-7, "float32": 1e-4}
_NUDGE, _NUDGES_ALLOWED = 1e-5, 1e2
_MOST_OPERANDS = 30


@node_rewriter([Elemwise])
def _widen(_: FunctionGraph, node: Any) -> list[Any] | None:
    """Cast narrow arguments to the result's dtype, as compiled backends do. NumPy would work in half precision."""
    dtype = node.outputs[0].dtype
    narrow = all(part.dtype in ("bool", "int8", "uint8") for part in node.inputs)
    if not narrow or not dtype.startswith("float") or isinstance(node.op.scalar_op, Cast):
        return None
    return node.op.make_node(*(part.astype(dtype) for part in node.inputs)).outputs


@node_rewriter([Elemwise])
def _split(_: FunctionGraph, node: Any) -> list[Any] | None:
    """Nest a long sum or product, which PyTensor cannot evaluate in Python."""
    if len(node.inputs) <= _MOST_OPERANDS:
        return None
    total = node.inputs[0]
    for group in itertools.batched(node.inputs[1:], _MOST_OPERANDS - 1):
        total = node.op(total, *group)
    return [total.astype(node.outputs[0].dtype)]


_WIDEN, _SPLIT = dfs_rewriter(_widen), dfs_rewriter(_split)


def backend_mode(outputs: Sequence[Any]) -> Mode | None:
    """Choose PyTensor's default backend, or its Python one for a graph that calls Python anyway."""
    kinds = {type(node.op) for node in toposort(outputs)}
    calls_python = FromFunctionOp in kinds or any(
        not kind.__module__.startswith(("pytensor.", "pymc.")) for kind in kinds
    )
    return PYTHON if calls_python else None


def rewritten(inputs: Sequence[Any], outputs: Sequence[Any]) -> list[Any]:
    """Return the outputs after PyTensor's canonicalising, stabilising and specialising rewrites."""
    graph = FunctionGraph(list(inputs), list(outputs), clone=True, copy_inputs=False)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # from folding constants
        _WIDEN.rewrite(graph)
        optdb.query(_REWRITES).rewrite(graph)
        _INLINE.rewrite(graph)
        _WIDEN.rewrite(graph)
        _SPLIT.rewrite(graph)
    return list(graph.outputs)


def values_at(inputs: Sequence[Any], outputs: Sequence[Any], points: NDArray) -> list[NDArray | None]:
    """Evaluate rewritten outputs in Python at columns of flattened inputs; ``None`` where PyTensor raises."""
    function = pytensor.function(list(inputs), list(outputs), mode=Mode("py", None), on_unused_input="ignore")
    ends = np.cumsum([int(np.prod(part.type.shape)) for part in inputs])

    def at(point: NDArray) -> NDArray | None:
        given = [part.reshape(leaf.type.shape) for part, leaf in zip(np.split(point, ends), inputs, strict=False)]
        try:
            with np.errstate(all="ignore"):
                return np.concatenate([np.ravel(value) for value in function(*given)])
        except (ArithmeticError, AssertionError, IndexError, ValueError):
            return None

    return [at(point) for point in points.T]


def agrees(inputs: Sequence[Any], outputs: Sequence[Any], points: NDArray, found: NDArray) -> bool:
    """Tell whether values (elements, points) are PyTensor's, as nearly as rounding lets two programs agree.

    A value that moves when its point is nudged is ill-conditioned, and is allowed as much more. Where PyTensor
    gives NaN, any value passes: its own backends differ there.
    """
    single = any(getattr(part, "dtype", "") == "float32" and part.owner for part in ancestors(outputs))
    relative = _RELATIVE["float32" if single else "float64"]
    nudges = relative * _NUDGE * np.random.default_rng(0).uniform(1, 2, points.shape)
    values = values_at(inputs, outputs, np.hstack([points, points * (1 + nudges), points * (1 - nudges)]))
    for index, ours in enumerate(found.T):
        theirs, *nearby = values[index :: points.shape[1]]
        if theirs is None or any(other is None for other in nearby):
            continue
        with np.errstate(all="ignore"):
            movement = np.abs(np.array(nearby) - theirs).max(axis=0)
            allowed = relative * np.abs(theirs) + _NUDGES_ALLOWED * movement + 1e-300
            differs = np.where(np.isfinite(theirs), ~(np.abs(ours - theirs) <= allowed), ours != theirs)
        if (differs & ~np.isnan(theirs) & ~(np.isfinite(theirs) & np.isnan(movement))).any():
            return False
    return True
