"""The kernel that carries beliefs about the states through a table of readings."""

import math
from dataclasses import dataclass
from typing import Literal

from .elementary import is_finite, is_nan, maximum, sqrt
from .equations import Equations, Physics
from .moments import Belief, belief_size, departure, propagate
from .noise import Noise
from .program import Program, Variable
from .stepping import Clock, Step, draw_kicks, draw_normals, integrate, larger, probe_error, splitting_error
from .updates import assimilate
from .values import Lanes, negate, where

# How process noise is treated: integrated out, partly drawn, or wholly drawn.
type Mode = Literal["marginal", "mixed", "sampled"]


@dataclass(frozen=True)
class Row:
    """One line of a table: an interval, the inputs over it, and the readings at its end."""

    start: Lanes
    span: Lanes
    inputs: list[Lanes]
    readings: list[Lanes]

    @classmethod
    def parse(cls, values: list[Lanes], equations: Equations) -> "Row":
        """Split the numbers of a line."""
        split = 2 + len(equations.layout.inputs)
        return cls(values[0], values[1], values[2:split], values[split:])


def row_size(equations: Equations) -> int:
    """Count the numbers in a line of a table."""
    return 2 + len(equations.layout.inputs) + len(equations.layout.measurements)


def _move(
    physics: Physics, belief: Belief, step: Step, noise: Noise, share: Lanes, mode: Mode, fixed: bool
) -> tuple[list[Lanes], Lanes]:
    place = (physics, belief.mean, step.time, step.length)
    if mode == "marginal":
        moved, error = propagate(physics, belief, step.time, step.length, [0.0] * len(belief.mean), 1.0, fixed)
        variances = [row[index] for index, row in enumerate(moved.covariance)]
        return moved.flat(), 0.0 if fixed else larger([error, splitting_error(*place, variances)])
    kicks, _ = draw_kicks(*place, noise, draw_normals(physics, noise), fixed)
    error = 0.0 if fixed else probe_error(*place)
    if mode == "sampled":
        return integrate(*place, kicks, fixed).states, error
    kicks = [kick * sqrt(share) for kick in kicks]
    return propagate(physics, belief, step.time, step.length, kicks, 1 - share, fixed)[0].flat(), error


def trace_filter(equations: Equations, mode: Mode, fixed: bool) -> Program:
    """Trace the kernel.

    It reads ``parameters``, ``keys``, ``table`` and ``controls`` (rows, step control, sampled share),
    updates ``beliefs``, and writes ``report``: log likelihood, steps taken, departure from Gaussian,
    sharpness, then the last row's normal scores and its log densities.
    """
    program = Program(32 if fixed and mode == "sampled" else 16)
    layout, count = equations.layout, len(equations.layout.states)
    physics = Physics.of_block(program, equations)
    rows, control, share = program.read_shared("controls", 3)
    (key,) = program.read("keys", 1)
    size = count if mode == "sampled" else belief_size(count)
    stored = [Variable(program, value) for value in program.read("beliefs", size)]
    clock = Clock(program, control, fixed)
    index, total, curvature, sharpness = (Variable(program, value) for value in (0.0, 0.0, 0.0, 1.0))
    scores, densities = ([Variable(program, math.nan) for _ in layout.measurements] for _ in range(2))

    def current() -> Belief:
        return Belief.from_flat([variable.get() for variable in stored], count)

    clock.lose_unless_finite(current().mean)
    with program.loop(lambda: index.get() < rows):
        width = row_size(equations)
        row = Row.parse(program.read_shared("table", width, index.get() * width), equations)
        loaded = physics.under(row.inputs)
        clock.trial.set(math.inf)
        with clock.steps(row.start, row.span) as step:
            values, error = _move(loaded, current(), step, Noise(program, key, clock.taken.get()), share, mode, fixed)
            step.settle(error, list(zip(stored, values, strict=True)))
        curvature.set(departure(current()))
        sharpness.set(1.0)
        for sensor, reading in enumerate(row.readings):
            scores[sensor].set(math.nan)
            densities[sensor].set(0.0)
            with program.if_any(negate(is_nan(reading))):
                update = assimilate(loaded, current(), row.start + row.span, sensor, reading)
                for variable, value in zip(stored, update.belief.flat(), strict=False):
                    variable.set(value)
                total.set(total.get() + update.log_density)
                curvature.set(maximum(curvature.get(), update.curvature))
                sharpness.set(sharpness.get() * update.sharpness)
                scores[sensor].set(update.score)
                densities[sensor].set(update.log_density)
        clock.lose_unless_finite(current().mean)
        index.set(index.get() + 1)
    lost = clock.lost.get()
    program.write("beliefs", [where(lost, math.nan, variable.get()) for variable in stored])
    log_likelihood = where(negate(lost) & is_finite(total.get()), total.get(), -math.inf)
    summary = [log_likelihood, clock.taken.get(), curvature.get(), sharpness.get()]
    program.write("report", summary + [where(lost, math.nan, variable.get()) for variable in (*scores, *densities)])
    return program
