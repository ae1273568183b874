"""The kernel behind the extended Kalman filter: the mean path with its sensitivities."""

import numpy as np
from numpy.typing import NDArray

from .elementary import absolute
from .equations import Equations, Physics
from .lowering import boxed
from .program import Program, Variable
from .stepping import Clock, integrate, larger, splitting_error
from .values import Lanes, where


def trace_tangent(equations: Equations, fixed: bool) -> Program:
    """Trace the kernel.

    It reads ``parameters``, ``inputs`` and ``controls`` (start, span, step control), updates ``states``,
    and writes ``report``: the derivative of the new states by (old states, parameters), then the
    covariance that process noise has added. The Jacobians are PyTensor's.
    """
    program, layout = Program(1), equations.layout
    count, columns = len(layout.states), len(layout.states) + len(layout.labels)
    physics = Physics.of_block(program, equations).under(program.read("inputs", len(layout.inputs)))
    start, span, control = program.read_shared("controls", 3)
    states = [Variable(program, value) for value in program.read("states", count)]
    tangent = [Variable(program, float(value)) for value in np.eye(count, columns + count).flat]

    def slope(point: list[Lanes], time: Lanes, matrix: NDArray) -> NDArray:
        jacobian = boxed(physics.at(equations.growth.jacobian, point, time)).reshape(2 * count, -1)[:count, :columns]
        change = np.dot(jacobian[:, :count], matrix)
        change[:, count:columns] += jacobian[:, count:]
        change[:, columns:] = change[:, columns:] + change[:, columns:].T
        for row, scatter in enumerate(physics.growth(point, time)[1]):
            change[row, columns + row] += scatter * scatter
        return change

    clock = Clock(program, control, fixed)
    with clock.steps(start, span) as step:
        before = [state.get() for state in states]
        matrix = boxed([entry.get() for entry in tangent]).reshape(count, -1)
        move = integrate(physics, before, step.time, step.length, [0.0] * count, fixed)
        length, change = boxed([step.length]), slope(before, step.time, matrix)
        # At an equilibrium the mean stands still, but its neighbours do not.
        jacobian = boxed(physics.at(equations.growth.jacobian, before, step.time)).reshape(2 * count, -1)
        error = larger([move.error, *(absolute(jacobian[row, row]) * step.length / 2 for row in range(count))])
        if not fixed:
            change = (change + slope(move.states, step.time + step.length, matrix + change * length)) / 2
        moved = matrix + change * length
        error = larger([error, splitting_error(physics, before, step.time, step.length, moved[:, columns:].diagonal())])
        step.settle(error, list(zip([*states, *tangent], [*move.states, *moved.flat], strict=True)))
    program.write("states", [where(clock.lost.get(), np.nan, state.get()) for state in states])
    program.write("report", [entry.get() for entry in tangent])
    return program
