"""Measures the error of the Gaussian inner filter, by running drawn paths beside it at the same parameters.

Two independent particle filters give each parameter value two errors in its log likelihood, d1 and d2. Their
difference shows the noise of drawing, v = E (d1 - d2)^2 / 2, and what they have in common is the Gaussian's error:

    mean error = E d + v / 2,    as the log of an unbiased estimate is low by half its variance,
    variance of the error over the posterior = Cov(d1, d2).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .inner import MIXED_SHARE, InnerFilter
from .particles import Particles
from .problem import Problem

# A reading with sharpness S leaves about 1 / sqrt(S) of wholly drawn paths. Past this sum of sqrt(S), too few are left.
_MOST_THINNING = 60.0
_OUT_OF_REACH = 3.0  # normal scores past which paths seldom come near a reading, whether or not the Gaussian is right
_OF_MOVEMENT = 0.005
_SELDOM = np.log(0.02)
_LARGEST_ERROR = 4.0  # from the median one. It stands for any larger one, so that a few do not drown the rest.


@dataclass(frozen=True)
class Measured:
    """A figure with its standard error."""

    value: float
    error: float

    @classmethod
    def mean_of(cls, values: NDArray) -> "Measured":
        """Average independent values."""
        return cls(float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values))))

    def exceeds(self, limit: float, errors: float) -> bool:
        """Tell whether its size passes a limit by so many standard errors."""
        return abs(self.value) - errors * self.error > limit


@dataclass(frozen=True)
class Audit:
    """Drawn paths less the Gaussian filter, for each column of parameters.

    Attributes
    ----------
    log_likelihoods
        Shape (2, columns), over so many ``readings``.
    means, variances, third_moments
        Of the last states, shape (states, columns), in powers of their sd over all columns.
    drawn_share, paths
        Of the inner filter that was used.
    """

    log_likelihoods: NDArray
    means: NDArray
    variances: NDArray
    third_moments: NDArray
    readings: int
    drawn_share: float
    paths: int

    @property
    def errors(self) -> NDArray:
        """Each column's error in the log likelihood."""
        first, second = self.log_likelihoods
        return (first + second) / 2 + np.minimum(np.square(first - second), _LARGEST_ERROR) / 4

    @property
    def noise(self) -> float:
        """The variance that drawing paths puts into a log likelihood."""
        return float(np.square(np.subtract(*self.log_likelihoods)).mean() / 2)

    @property
    def error_variance(self) -> Measured:
        """Over the columns. Its root bounds the shift of any posterior mean, in posterior sds."""
        first, second = self.log_likelihoods - self.log_likelihoods.mean()
        found = Measured.mean_of(first * second)
        return replace(found, value=max(found.value, 0.0))

    def pulls(self, free: NDArray) -> NDArray:
        """Return products (coordinates, columns) whose means are, to first order, the parameters' shifts in sds."""
        ranks = free.argsort(axis=1).argsort(axis=1) - (free.shape[1] - 1) / 2
        return ranks * np.sqrt(12) / free.shape[1] * (self.errors - self.errors.mean())


def audit(problem: Problem, free: NDArray, first: int, stop: int, paths: int, rng: np.random.Generator) -> Audit:
    """Compare the filters from interval ``first`` up to ``stop``, both starting from the Gaussian's beliefs."""
    gaussian, intervals = InnerFilter(), [problem.intervals(index, index + 1) for index in range(first, stop)]
    steps = [gaussian.replay(problem, free, first, rng)]
    for interval in intervals:
        steps.append(gaussian.advance(problem, steps[-1].particles, interval, rng))
    thinning = sum(np.sqrt(np.median(np.nan_to_num(step.particles.sharpness, nan=1))) for step in steps[1:])
    whole = thinning <= _MOST_THINNING or any(problem.space.layout.gamma)
    inner, twice = InnerFilter(1.0 if whole else MIXED_SHARE, paths), np.tile(np.arange(free.shape[1]), 2)

    drawn, errors = inner.split(problem, steps[0].particles.take(twice), rng, first - 1), np.zeros(len(twice))
    for index, (interval, step) in enumerate(zip(intervals, steps[1:], strict=True), first):
        drawn, expected = inner.advance(problem, drawn, interval, rng).particles, step.particles.take(twice)
        with np.errstate(invalid="ignore"):
            error = np.nan_to_num(drawn.log_increment - expected.log_increment, posinf=1e3, neginf=-1e3)
        # Nor do paths often meet a bound, or survive, where the Gaussian gives that little chance.
        unlikely = (expected.log_increment < _SELDOM) & (not (interval.observed & ~interval.sides.any()).any())
        # An unbiased estimate is seldom far too high, so only a shortfall is put down to the paths.
        excused = ((np.abs(step.scores[:, 0, twice]) > _OUT_OF_REACH).any(axis=0) | unlikely) & (error < 0)
        errors += np.where(excused, 0.0, error)
        if excused.any():
            drawn = drawn.merge(excused, inner.split(problem, expected, rng, index))
    readings = sum(int(interval.observed.sum()) for interval in intervals)
    errors = np.clip(errors, np.median(errors) - _LARGEST_ERROR, np.median(errors) + _LARGEST_ERROR)
    last, slack = steps[-1].particles, 0.0
    if problem.timeline.fates[stop - 1]:  # survivors are compared
        last, drawn = (InnerFilter(1.0, paths).split(problem, one, rng, stop - 1) for one in (last, drawn))
        # Paths that may fail take other time steps, which is no fault of the Gaussian's.
        begin, end = (problem.space.beliefs.means(step.particles.beliefs) for step in (steps[0], steps[-1]))
        slack = np.square(_OF_MOVEMENT * (end - begin)).mean(axis=2, keepdims=True)
    return Audit(errors.reshape(2, -1), *_state_errors(problem, last, drawn, slack), readings, inner.drawn_share, paths)


def _state_errors(
    problem: Problem, gaussian: Particles, drawn: Particles, slack: NDArray | float
) -> tuple[NDArray, NDArray, NDArray]:
    form = problem.space.beliefs
    own = form.means(gaussian.beliefs)
    means = own.mean(axis=1, keepdims=True)
    variances = form.variances(gaussian.beliefs).mean(axis=1, keepdims=True) + own.var(axis=1, keepdims=True)
    pooled = drawn.beliefs.reshape(len(drawn.beliefs), -1, len(gaussian))  # both filters' paths of each column
    with np.errstate(invalid="ignore", over="ignore"):
        total = variances.mean(axis=2, keepdims=True) + means.var(axis=2, keepdims=True)
        total += 1e-12 * np.square(means).mean(axis=2, keepdims=True) + slack + 1e-300
        offsets = (form.means(pooled) - means) / np.sqrt(total)
        squares = np.square(offsets) + (form.variances(pooled) - variances) / total
        cubes = offsets**3 - (((own - means) / np.sqrt(total)) ** 3).mean(axis=1, keepdims=True)
        first, second, third = (np.nan_to_num(moment.mean(axis=1)) for moment in (offsets, squares, cubes))
    return first, second, third
