"""A Gaussian belief about the states: how it moves in time, and how a reading changes it.

Nonlinear maps are taken by central differences at sigma points, which is exact for the mean and
variance of a quadratic. The second differences also say how far from Gaussian the belief has become.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .elementary import absolute, exp, gammaln, is_nan, log, log1p, maximum, minimum, sign, sqrt
from .equations import LOCATION_SCALE, Physics
from .stepping import integrate, larger
from .values import Lanes, is_constant, where

type Matrix = list[list[Lanes]]

_REACH = math.sqrt(3)
_HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)
# Student's t as a mixture of normals: log precisions, finely spaced in the bulk, and their spacing.
_LOG_PRECISIONS = (1.4, 0.6, -0.2, -1.0, -1.9, -3.0, -4.4, -6.2, -8.5, -11.5, -15.5)


@dataclass(frozen=True)
class Belief:
    """Mean, covariance, and the shift of the mean that curvature has caused (skewness is about 6 shifts / sd)."""

    mean: list[Lanes]
    covariance: Matrix
    shift: list[Lanes]

    def flat(self) -> list[Lanes]:
        """List the mean, the lower triangle and the shift."""
        return [
            *self.mean,
            *(entry for i, row in enumerate(self.covariance) for entry in row[: i + 1]),
            *self.shift,
        ]

    @classmethod
    def from_flat(cls, values: Sequence[Lanes], count: int) -> "Belief":
        """Undo :meth:`flat`. A list of states alone is a point."""
        values = [*values, *[0.0] * (belief_size(count) - len(values))]
        covariance = _square(count, lambda i, j: values[count + i * (i + 1) // 2 + j])
        return cls(values[:count], covariance, values[-count:])

    @classmethod
    def independent(cls, mean: list[Lanes], sds: Sequence[Lanes]) -> "Belief":
        """Build one from means and standard deviations."""
        return cls(mean, _square(len(mean), lambda i, j: sds[i] * sds[i] if i == j else 0.0), [0.0] * len(mean))


@dataclass(frozen=True)
class Update:
    """A belief after a reading, with the reading's log density and normal score.

    ``curvature`` is the second-order share of the predicted reading, and ``sharpness`` its predicted
    variance over the sensor's own.
    """

    belief: Belief
    log_density: Lanes
    score: Lanes
    curvature: Lanes = 0.0
    sharpness: Lanes = 1.0


def belief_size(count: int) -> int:
    """Count the numbers in a flat belief about ``count`` states."""
    return 2 * count + count * (count + 1) // 2


def _square(count: int, entry: Callable[[int, int], Lanes]) -> Matrix:
    lower = [[entry(i, j) for j in range(i + 1)] for i in range(count)]
    return [[lower[max(i, j)][min(i, j)] for j in range(count)] for i in range(count)]


def _dot(left: Sequence[Lanes], right: Sequence[Lanes]) -> Lanes:
    return sum(first * second for first, second in zip(left, right, strict=True))


def root_columns(covariance: Matrix) -> Matrix:
    """Return the columns of a Cholesky factor, leaving out those known to be zero."""
    columns: Matrix = []
    for j, row in enumerate(covariance):
        rest = [entry - sum(column[i] * column[j] for column in columns) for i, entry in enumerate(row)]
        if not is_constant(rest[j], 0):
            pivot = sqrt(maximum(rest[j], row[j] * 1e-12 + 1e-200))
            columns.append([0.0] * j + [pivot] + [entry / pivot for entry in rest[j + 1 :]])
    return columns


def _differences(
    function: Callable[[list[Lanes]], list[Lanes]], mean: list[Lanes], columns: Matrix
) -> tuple[list[Lanes], Matrix, Matrix]:
    """Return the values at the mean, and each value's first and second differences along each column."""
    centre = function(mean)
    sides = [
        [
            function([point + reach * entry for point, entry in zip(mean, column, strict=True)])
            for reach in (_REACH, -_REACH)
        ]
        for column in columns
    ]
    first = [[(up[i] - down[i]) / (2 * _REACH) for up, down in sides] for i in range(len(centre))]
    second = [[(up[i] - value + (down[i] - value)) / 6 for up, down in sides] for i, value in enumerate(centre)]
    return centre, first, second


def propagate(
    physics: Physics,
    belief: Belief,
    time: Lanes,
    length: Lanes,
    kicks: Sequence[Lanes],
    share: Lanes,
    fixed: bool,
) -> tuple[Belief, Lanes]:
    """Move a belief by one step, and judge the step. ``share`` of the noise variance joins the covariance."""
    count = len(belief.mean)
    before = 0.0 if fixed else share * length / 2  # half the noise on each side keeps second order
    _, scatters = physics.growth(belief.mean, time)
    widened = _square(
        count, lambda i, j: belief.covariance[i][j] + (before * scatters[i] * scatters[i] if i == j else 0)
    )
    columns, errors = root_columns(widened), []

    def flow(point: list[Lanes]) -> list[Lanes]:
        move = integrate(physics, point, time, length, kicks, fixed)
        errors.append(move.error)
        return [*move.states, *(scatter * scatter for scatter in move.scatters)]

    centre, first, second = _differences(flow, belief.mean, columns)
    means = [value + sum(bends) for value, bends in zip(centre, second, strict=True)]
    after = [(share * length - before) * maximum(variance, 0.0) for variance in means[count:]]
    covariance = _square(
        count,
        lambda i, j: _dot(first[i], first[j]) + 2 * _dot(second[i], second[j]) + (after[i] if i == j else 0),
    )
    shift = [
        belief.shift[i] + sum(second[i]) + share * length / 4 * _dot(first[count + i], first[i]) / (row[i] + 1e-300)
        for i, row in enumerate(covariance)
    ]
    return Belief(means[:count], covariance, shift), larger(errors)


def departure(belief: Belief) -> Lanes:
    """Return the largest curvature shift of a state, in its standard deviations."""
    pairs = enumerate(zip(belief.shift, belief.mean, strict=True))
    return larger(
        [
            absolute(shift) / (sqrt(belief.covariance[i][i]) + absolute(mean) * 1e-9 + 1e-150)
            for i, (shift, mean) in pairs
        ]
    )


def _normalised(log_weights: Sequence[Lanes]) -> tuple[list[Lanes], Lanes]:
    top: Lanes = -1e300
    for log_weight in log_weights:
        top = maximum(top, log_weight)
    weights = [exp(log_weight - top) for log_weight in log_weights]
    total = sum(weights)
    return [weight / total for weight in weights], top + log(total)


def _student_mixture(residual: Lanes, spread: Lanes, noise: Lanes, freedom: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return the log density of a normal plus a Student error, with its slope and curvature (signs flipped)."""
    # The precision's logarithm has an sd near sqrt(2 / freedom), so the nodes close in as that falls.
    scale = minimum(sqrt(4 / freedom), 1.0)
    nodes = [node * scale for node in _LOG_PRECISIONS]
    widths = -np.gradient(_LOG_PRECISIONS)
    masses = [math.log(width) + freedom / 2 * (node - exp(node)) for node, width in zip(nodes, widths, strict=True)]
    _, log_total = _normalised(masses)
    precisions = [1 / (spread + noise * exp(-node)) for node in nodes]
    scaled = [exp(mass - log_total) for mass in masses]
    # Measuring each exponent from the widest component's keeps the sum above zero.
    floor = residual * residual * precisions[-1] / 2
    weights = [
        mass * sqrt(precision) * exp(floor - residual * residual * precision / 2)
        for mass, precision in zip(scaled, precisions, strict=True)
    ]
    total = sum(weights)
    first = _dot(weights, precisions) / total
    second = _dot(weights, [precision * precision for precision in precisions]) / total
    return (
        log(total) - floor - _HALF_LOG_TAU,
        residual * first,
        first - residual * residual * (second - first * first),
    )


def _student_score(ratio: Lanes, freedom: Lanes) -> Lanes:
    """Wallace's approximation to the normal score of a t variate."""
    return sign(ratio) * (8 * freedom + 1) / (8 * freedom + 3) * sqrt(freedom * log1p(ratio * ratio / freedom))


def _student_log_density(ratio: Lanes, noise: Lanes, freedom: Lanes) -> Lanes:
    constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - log(freedom * math.pi * noise) / 2
    return constant - (freedom + 1) / 2 * log1p(ratio * ratio / freedom)


def _update_linear(physics: Physics, belief: Belief, time: Lanes, sensor: int, reading: Lanes) -> Update:
    family, graph = physics.layout.families[sensor], physics.equations.sensors[sensor]
    columns = root_columns(belief.covariance)
    centre, first, second = _differences(lambda point: physics.at(graph, point, time), belief.mean, columns)
    value = log(reading) if family == "lognormal" else reading
    residual = value - centre[0] - sum(second[0])
    spread = _dot(first[0], first[0]) + 2 * _dot(second[0], second[0])
    noise = where(centre[1] > 0, centre[1] * centre[1] + _dot(first[1], first[1]), math.nan)
    variance = spread + noise
    score = residual / sqrt(variance)
    slope, bend = residual / variance, 1 / variance
    log_density = -score * score / 2 - log(variance) / 2 - _HALF_LOG_TAU - (value if family == "lognormal" else 0)
    if family == "t":
        if columns:
            log_density, slope, bend = _student_mixture(residual, spread, noise, centre[2])
        else:
            log_density = _student_log_density(score, noise, centre[2])
        score = _student_score(score, centre[2] * variance / noise)
    count = len(belief.mean)
    gains = [_dot([column[i] for column in columns], first[0]) for i in range(count)]
    covariance = _square(count, lambda i, j: belief.covariance[i][j] - gains[i] * gains[j] * bend)
    shift = [belief.shift[i] * covariance[i][i] / (belief.covariance[i][i] + 1e-300) for i in range(count)]
    mean = [point + gain * slope for point, gain in zip(belief.mean, gains, strict=True)]
    # A sensor whose error grows with the state skews the belief as curvature does.
    curvature = (absolute(sum(second[0])) + absolute(_dot(first[1], first[0])) * centre[1] / variance) / sqrt(variance)
    return Update(Belief(mean, covariance, shift), log_density, score, curvature, variance / noise)


def _update_by_quadrature(physics: Physics, belief: Belief, time: Lanes, sensor: int, reading: Lanes) -> Update:
    """Match moments on a Gauss-Hermite grid. It is exact for a point, and poor for a very sharp reading."""
    columns, count = root_columns(belief.covariance), len(belief.mean)
    nodes, masses = np.polynomial.hermite_e.hermegauss({1: 15, 2: 7}.get(len(columns), 3))
    points, log_weights = [], []
    for index in itertools.product(range(len(nodes)), repeat=len(columns)):
        offsets = [float(nodes[i]) for i in index]
        points.append([belief.mean[i] + _dot([column[i] for column in columns], offsets) for i in range(count)])
        (density,) = physics.at(physics.equations.log_densities[sensor], points[-1], time, reading)
        log_weights.append(
            where(is_nan(density), -math.inf, density) + float(np.log(masses[list(index)] / masses.sum()).sum())
        )
    if not columns:
        return Update(belief, log_weights[0], math.nan)
    weights, log_density = _normalised(log_weights)
    mean = [_dot(weights, [point[i] for point in points]) for i in range(count)]
    covariance = _square(count, lambda i, j: _dot(weights, [(p[i] - mean[i]) * (p[j] - mean[j]) for p in points]))
    return Update(Belief(mean, covariance, belief.shift), log_density, math.nan)


def assimilate(physics: Physics, belief: Belief, time: Lanes, sensor: int, reading: Lanes) -> Update:
    """Condition a belief on one reading; lanes in which it is missing stay as they are."""
    missing = is_nan(reading)
    method = _update_linear if physics.layout.families[sensor] in LOCATION_SCALE else _update_by_quadrature
    update = method(physics, belief, time, sensor, where(missing, 1.0, reading))
    flat = [where(missing, old, new) for old, new in zip(belief.flat(), update.belief.flat(), strict=True)]
    return Update(
        Belief.from_flat(flat, len(belief.mean)),
        where(missing, 0.0, update.log_density),
        where(missing, math.nan, update.score),
        where(missing, 0.0, update.curvature),
        where(missing, 1.0, update.sharpness),
    )
