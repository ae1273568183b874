"""Kernels that evaluate one of a model's formulas for each particle."""

from ...backend.elementary import floor, sqrt
from ...backend.program import Program
from ...backend.values import Lanes, gradient
from .equations import Equations
from .moments import Belief, belief_size, root_columns
from .physics import Physics
from .survival import SHARP, margins_of


def trace_formula(equations: Equations, name: str, sensor: int, count: int) -> Program:
    """Trace ``count`` values, from ``parameters``, ``states``, ``inputs`` and ``time`` to ``result``."""
    program, layout = Program(16), equations.layout
    physics = Physics.of_block(program, equations).under(program.read("inputs", len(layout.inputs)))
    states, (time,) = program.read("states", len(layout.states)), program.read("time", 1)
    if name == "initial":
        values = [value for part in physics.initial(states) for value in part]
    elif name == "sensor_slopes":
        location = physics.at(equations.sensors[sensor], states, time)[:1]
        values = gradient(location, [1.0], [*states, *physics.parameters])
    else:
        values = physics.at(equations.sensors[sensor] if name == "sensor" else getattr(equations, name), states, time)
    program.write("result", values[:count])
    return program


def trace_parameter_map(equations: Equations, name: str, given: int) -> Program:
    """Trace a graph of the parameters alone, from ``given`` rows of ``values`` to ``result``."""
    program = Program(16)
    values: list[Lanes] = list(program.read("values", given))
    # A whole number is stood in for by the unit interval around it, so that samplers can move it.
    for parameter in equations.layout.parameters.values():
        if parameter.discrete and name == "constrain":
            values[parameter.free_rows] = [floor(value + 0.5) for value in values[parameter.free_rows]]
    program.write("result", getattr(equations, name).trace(program, values))
    return program


def trace_states(equations: Equations) -> Program:
    """Trace the map from Gaussian ``beliefs`` and standard ``normals`` to ``states``."""
    program, count = Program(16), len(equations.layout.states)
    belief = Belief.from_flat(program.read("beliefs", belief_size(count)), count)
    terms = list(zip(root_columns(belief.covariance, belief.mean), program.read("normals", count), strict=True))
    states = [mean + sum(column[i] * normal for column, normal in terms) for i, mean in enumerate(belief.mean)]
    program.write("states", states)
    return program


def trace_margins(equations: Equations) -> Program:
    """Trace how Gaussian ``beliefs`` stand to each limit, from ``parameters``, ``inputs`` and ``time``.

    For each condition, ``result`` gets its sd, its z, its c times that sd, and its loadings; see ``survival``.
    """
    program, layout = Program(16), equations.layout
    physics = Physics.of_block(program, equations).under(program.read("inputs", len(layout.inputs)))
    count, (time,) = len(layout.states), program.read("time", 1)
    values: list[Lanes] = []
    for sharp in margins_of(physics, Belief.from_flat(program.read("beliefs", belief_size(count)), count), time):
        margin = sharp.blurred(SHARP * time)
        sd = sqrt(margin.variance)
        values += [sd, margin.score, margin.steepness * sd, *margin.loadings]
    program.write("result", values)
    return program
