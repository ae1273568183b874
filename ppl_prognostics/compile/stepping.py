"""Time steps: Heun's method under error control, or Euler's at a fixed step.

A step's length never depends on the noise that drives it, which would bias the process. Its error is
judged from a probe that moves one standard deviation along the drift.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from .elementary import absolute, clip, is_finite, maximum, sqrt
from .equations import Physics
from .noise import Noise
from .program import Program, Variable
from .values import Lanes, gradient, is_constant, negate, where

_SHORTEST_SHARE = 1e-11  # of the interval: a lane that needs shorter steps has run away
_PATIENCE, _MOST_TRIALS = (
    5000,
    2_000_000,
)  # after the first, a lane that is set to pass the second is given up


@dataclass(frozen=True)
class Move:
    """The outcome of one step: new states, the scatters at its end, and half the relative change of the rates."""

    states: list[Lanes]
    scatters: list[Lanes]
    error: Lanes


def larger(errors: Sequence[Lanes]) -> Lanes:
    """Return the largest error, counting NaN as infinite."""
    worst: Lanes = 0.0
    for error in errors:
        worst = maximum(worst, where(error < math.inf, error, math.inf))
    return worst


def integrate(
    physics: Physics, states: Sequence[Lanes], time: Lanes, length: Lanes, kicks: Sequence[Lanes], fixed: bool
) -> Move:
    """Take one step, adding the given noise."""
    rates, scatters = physics.growth(states, time)
    predicted = [state + rate * length + kick for state, rate, kick in zip(states, rates, kicks, strict=True)]
    if fixed:
        return Move(predicted, scatters, 0.0)
    end_rates, end_scatters = physics.growth(predicted, time + length)
    corrections = [(end - rate) * length / 2 for rate, end in zip(rates, end_rates, strict=True)]
    errors = []
    for state, rate, scatter, end_scatter, correction in zip(
        states, rates, scatters, end_scatters, corrections, strict=True
    ):
        movement = absolute(rate) * length + absolute(scatter) * sqrt(length) + absolute(state) * 1e-7 + 1e-300
        errors += [
            absolute(correction) / movement,
            absolute(end_scatter - scatter) * sqrt(length) / (2 * movement),
        ]
    return Move([end + part for end, part in zip(predicted, corrections, strict=True)], end_scatters, larger(errors))


def probe_error(physics: Physics, states: Sequence[Lanes], time: Lanes, length: Lanes) -> Lanes:
    """Judge a noisy step before its noise is known."""
    rates, scatters = physics.growth(states, time)
    reach = [absolute(scatter) * sqrt(length) for scatter in scatters]
    kicks = [where(rate < 0, -size, size) for rate, size in zip(rates, reach, strict=True)]
    return integrate(physics, states, time, length, kicks, fixed=False).error


def splitting_error(
    physics: Physics, states: Sequence[Lanes], time: Lanes, length: Lanes, variances: Sequence[Lanes]
) -> Lanes:
    """Judge how much of each state's spread comes, within this one step, from the noise of the others."""
    rates, scatters = physics.growth(states, time)
    errors = []
    for row, (rate, variance) in enumerate(zip(rates, variances, strict=True)):
        slopes = gradient([rate], [1.0], states)
        leak = sum(
            absolute(slope * scatter)
            for column, (slope, scatter) in enumerate(zip(slopes, scatters, strict=True))
            if column != row
        )
        leak = leak * length * sqrt(length)
        # The leak's own share keeps the ratio under 1 for a state at rest, which may then take its first step.
        errors.append(leak / (4 * sqrt(maximum(variance, 0.0)) + 2 * leak + 0.02 * absolute(rate) * length + 1e-300))
    return larger(errors)


def draw_kicks(
    physics: Physics,
    states: Sequence[Lanes],
    time: Lanes,
    length: Lanes,
    noise: Noise,
    normals: Sequence[Lanes],
    fixed: bool,
) -> tuple[list[Lanes], list[Lanes]]:
    """Return the zero-mean noise of a step, and its standard deviations."""
    rates, scatters = physics.growth(states, time)
    if not fixed:
        midpoint = [state + rate * length / 2 for state, rate in zip(states, rates, strict=True)]
        _, scatters = physics.growth(midpoint, time + length / 2)
    sds = [scatter * sqrt(length) for scatter in scatters]
    kicks = []
    for rate, sd, normal, gamma in zip(rates, sds, normals, physics.layout.gamma, strict=True):
        if gamma and not is_constant(sd, 0):
            mean = rate * length
            shape = clip(mean * mean / (sd * sd), 1e-300, 1e24)
            kicks.append(where(mean > 0, mean * (noise.gamma(shape, normal) / shape - 1), 0.0))
        else:
            kicks.append(sd * normal)
    return kicks, sds


def draw_normals(physics: Physics, noise: Noise) -> list[Lanes]:
    """Draw a standard normal for each state that has scatter."""
    return [noise.normal() if noisy else 0.0 for noisy in physics.layout.noisy]


@dataclass(frozen=True)
class Step:
    """One pass of a clock's loop. ``settle(error, changes)`` applies it to the lanes where it is good enough."""

    time: Lanes
    length: Lanes
    remaining: Lanes
    settle: Callable[[Lanes, Sequence[tuple[Variable, Lanes]]], Lanes]


class Clock:
    """Walks each lane through intervals at its own pace.

    ``control`` is the step length if ``fixed``, and otherwise the error allowed in a step.
    """

    def __init__(self, program: Program, control: Lanes, fixed: bool) -> None:
        self._program, self._control, self._fixed = program, control, fixed
        self.taken = Variable(program, 0.0)
        self.lost = Variable(program, 0.0)
        self.trial = Variable(program, math.inf)
        self.elapsed = Variable(program, 0.0)

    @contextmanager
    def steps(self, start: Lanes, span: Lanes, wanted: Callable[[], Lanes] = lambda: True) -> Iterator[Step]:
        """Loop until every wanted lane has crossed the interval, or is lost."""
        self.elapsed.set(0.0)
        passes = Variable(self._program, 0.0)
        with self._program.loop(lambda: (self.elapsed.get() < span) & negate(self.lost.get()) & wanted()) as active:
            elapsed = self.elapsed.get()
            remaining = span - elapsed
            trial = self._control if self._fixed else self.trial.get()
            last = remaining <= trial * (1 + 1e-9)
            length = where(last, remaining, trial)

            def settle(error: Lanes, changes: Sequence[tuple[Variable, Lanes]]) -> Lanes:
                accepted = active
                if not self._fixed:
                    accepted = active & (error <= 1.5 * self._control)
                    factor = clip(self._control / (error + 1e-300), 0.02, 4.0)
                    # A step cut short by the interval's end says nothing against a longer one.
                    following = where(last & accepted & (factor >= 1), maximum(trial, length * factor), length * factor)
                    self.trial.set(where(active, following, trial))
                    passes.set(passes.get() + 1)
                    stalled = negate(accepted) & (length < span * _SHORTEST_SHARE)
                    # A rate that jumps once (a threshold, a start from rest) is stepped over.
                    stepped_over = active & stalled & (error < 1)
                    accepted = accepted | stepped_over
                    self.trial.set(where(stepped_over, 2 * span * _SHORTEST_SHARE, self.trial.get()))
                    hopeless = (passes.get() > _PATIENCE) & (passes.get() + remaining / following > _MOST_TRIALS)
                    gone = active & ((stalled & negate(stepped_over)) | hopeless)
                    self.lost.set(self.lost.get() | gone)
                for variable, value in [*changes, (self.elapsed, where(last, span, elapsed + length))]:
                    variable.set(where(accepted, value, variable.get()))
                self.taken.set(self.taken.get() + where(accepted, 1.0, 0.0))
                return accepted

            yield Step(start + elapsed, length, remaining, settle)

    def lose_unless_finite(self, states: Sequence[Lanes]) -> None:
        """Give up on lanes whose states are no longer numbers."""
        self.lost.set(self.lost.get() | negate(is_finite(sum(states))))
