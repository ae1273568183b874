"""Random draws of a model's priors and readings, for many particles at once."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.pytensorf import compile as compile_function
from pymc.pytensorf import find_rng_nodes
from pytensor import shared
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from ..errors import InputError
from ..model.parts import arguments
from .equations import is_plain
from .kernels import Kernels


def _draw_one_by_one(
    distribution: Any, shapes: dict[Any, tuple[int, ...]], values: NDArray, rng: np.random.Generator
) -> NDArray:
    """Draw any distribution through PyMC, given the variables that it depends on."""
    flat, swaps, row = pt.dvector("given"), {}, 0
    for variable, shape in shapes.items():
        if variable is not distribution:
            swaps[variable] = pt.specify_shape(
                pt.cast(flat[row : row + math.prod(shape)], variable.dtype).reshape(shape), shape
            )
        row += math.prod(shape)
    detached = graph_replace(distribution, swaps, strict=False) if swaps else distribution
    detached = graph_replace(detached, _fresh_generators(detached), strict=False)
    seed = int(rng.integers(2**31))
    draw = compile_function([flat], detached, random_seed=seed, mode="FAST_COMPILE", on_unused_input="ignore")
    return np.array([np.ravel(draw(column)) for column in values.T], dtype=float).T


def _fresh_generators(graph: Any) -> dict[Any, Any]:
    """Copy a graph's generators, so that seeding them leaves the user's model alone."""
    return {generator: shared(np.random.default_rng(0)) for generator in find_rng_nodes([graph])}


def draw_parameters(kernels: Kernels, count: int, rng: np.random.Generator) -> NDArray:
    """Draw natural parameter values from the prior, parents before children."""
    shapes = kernels.equations.parameter_shapes
    values = np.ones((len(kernels.layout.labels), count))
    sizes = [len(arguments(prior)) * math.prod(shape) if is_plain(prior) else 0 for prior, shape in shapes.items()]
    table = None
    for position, (prior, parameter) in enumerate(zip(shapes, kernels.layout.parameters.values(), strict=True)):
        try:
            if not is_plain(prior):
                values[parameter.rows] = _draw_one_by_one(prior, shapes, values, rng)
                continue
            if table is None or shapes.keys() & set(ancestors(prior.owner.inputs)):
                table = kernels.map_parameters("prior_arguments", sum(sizes), values)
            given = table[sum(sizes[:position]) : sum(sizes[: position + 1])].reshape(-1, len(parameter.labels), count)
            values[parameter.rows] = _draw_plain(prior, list(given), (len(parameter.labels), count), rng)
        except (ValueError, NotImplementedError) as error:
            raise InputError(
                f"The prior of {parameter.name!r} cannot be drawn from ({error}). Give it a proper one."
            ) from error
    return values


def _draw_plain(distribution: Any, given: list[NDArray], size: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    operation = distribution.owner.op
    whole = [
        part.dtype.startswith("int") and not distribution.dtype.startswith("float") for part in arguments(distribution)
    ]
    return operation.rng_fn(
        rng, *(part.astype(int) if cast else part for part, cast in zip(given, whole, strict=True)), size
    )


def draw_readings(
    kernels: Kernels,
    parameters: NDArray,
    states: NDArray,
    inputs: NDArray,
    time: float,
    rng: np.random.Generator,
) -> NDArray:
    """Draw every measurement; a particle that has run away reads NaN."""
    readings = np.full((len(kernels.layout.measurements), states.shape[1]), np.nan)
    alive = np.isfinite(states).all(axis=0)
    inputs = np.broadcast_to(inputs.T, (len(alive), len(inputs))).T
    parameters, states, inputs, count = (
        parameters[:, alive],
        states[:, alive],
        inputs[:, alive],
        int(alive.sum()),
    )
    for index, part in enumerate(kernels.equations.model._measurements.values() if count else ()):
        sensor = part.distribution
        if is_plain(sensor):
            given = list(kernels.evaluate("sensor", len(arguments(sensor)), parameters, states, inputs, time, index))
            given = [given[2], *given[:2]] if part.family == "t" else given
            readings[index, alive] = _draw_plain(sensor, given, (count,), rng)
        else:
            values = np.vstack([states, parameters, inputs, np.full(count, time)])
            readings[index, alive] = _draw_one_by_one(sensor, kernels.equations.shapes, values, rng)[0]
    return readings
