"""Draws from PyMC distributions, with other arguments for each particle."""

import math
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.pytensorf import compile as compile_function
from pymc.pytensorf import find_rng_nodes
from pytensor.graph.replace import graph_replace

from ..model.parts import arguments, can_draw, is_plain
from .formulas import Formulas, Place


def draw_plain(distribution: Any, given: list[NDArray], size: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    """Draw an elementary distribution through NumPy, from the values of its arguments."""
    counts = not distribution.dtype.startswith("float")
    typed = [
        value.astype(int) if counts and argument.dtype.startswith("int") else value
        for value, argument in zip(given, arguments(distribution), strict=True)
    ]
    return distribution.owner.op.rng_fn(rng, *typed, size)


def draw_one_by_one(
    distribution: Any, shapes: dict[Any, tuple[int, ...]], values: NDArray, shared: Any, rng: np.random.Generator
) -> NDArray:
    """Draw any distribution through PyMC, given the variables that it depends on and the values of shared ones."""
    flat, row = pt.dvector("given"), 0
    swaps = {variable: variable.type.filter_variable(value) for variable, value in shared.items()}
    for variable, shape in shapes.items():
        if variable is not distribution:
            elements = pt.cast(flat[row : row + math.prod(shape)], variable.dtype)
            swaps[variable] = pt.specify_shape(elements.reshape(shape), shape)
        row += math.prod(shape)
    detached = graph_replace(distribution, swaps, strict=False) if swaps else distribution
    # Seeding copies of the generators leaves the user's model alone.
    fresh = {generator: pytensor.shared(np.random.default_rng(0)) for generator in find_rng_nodes([detached])}
    detached, seed = graph_replace(detached, fresh, strict=False), int(rng.integers(2**31))
    draw = compile_function([flat], detached, random_seed=seed, mode="FAST_COMPILE", on_unused_input="ignore")
    return np.array([np.ravel(draw(column)) for column in values.T], dtype=float).T


def draw_readings(formulas: Formulas, place: Place, rng: np.random.Generator) -> NDArray:
    """Draw every measurement. A particle that has run away reads NaN, and so does a sensor with only a density."""
    equations, alive = formulas.equations, np.isfinite(place.states).all(axis=0)
    readings, count = np.full((len(formulas.layout.measurements), len(alive)), np.nan), int(alive.sum())
    place = Place(
        place.parameters[:, alive], place.states[:, alive], place.own_inputs[:, alive], place.own_times[alive]
    )
    for index, part in enumerate(equations.model.measurements.values() if count else ()):
        sensor = part.distribution
        if is_plain(sensor):
            given = list(formulas.at("sensor", len(arguments(sensor)), place, index))
            if part.family == "t":  # kernels put the degrees of freedom last, and NumPy first
                given.insert(0, given.pop())
            readings[index, alive] = draw_plain(sensor, given, (count,), rng)
        elif can_draw(sensor):
            values = np.vstack([place.states, place.parameters, place.inputs, place.time])
            readings[index, alive] = draw_one_by_one(sensor, equations.shapes, values, equations.values, rng)[0]
    return readings
