"""When SMC² audits its Gaussian inner filter, and what it makes of the findings.

Drawing paths at every move costs fifty times what the Gaussian does. So along the way only a gross error calls for
them. A smaller one is looked for after the last reading, where one pass of drawn paths can correct it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..audit import Audit, Measured, audit
from ..inner import InnerFilter
from ..particles import Particles
from ..problem import Problem
from ..settings import Filter
from .smc2_policy import FIRST_PATHS, affordable

# A small audit raises a doubt, and larger ones must confirm it: particles, paths, and the standard errors to allow.
AUDITS = ((32, 64, 0.5), (64, 128, 0.0), (128, 256, 2.0))
AUDITED_INTERVALS = 32  # each of the first is audited, and no audit covers more
AUDIT_GROWTH = 1.25  # of the readings, from one later audit to the next
GROSS = 3.0  # times the limits
NOTICEABLE_BIAS = 0.1  # of a log evidence
ANY_SKEWNESS = 1e6  # a limit that no audit could find passed
_SKEWNESS_PER_DEPARTURE = 6.0  # to first order, for a quadratic of a normal

# The correction's paths: enough for this variance of the log likelihood, within these bounds on paths times intervals.
WANTED_VARIANCE, USELESS_VARIANCE = 0.4, 3.0
LEAST_PATH_INTERVALS, MOST_PATH_INTERVALS = 128, 2400


@dataclass(frozen=True)
class Verdict:
    """Whether the Gaussian is wrong, any inner filter that can correct it, and its error in the log evidence."""

    is_wrong: bool = False
    remedy: InnerFilter | None = None
    evidence_bias: float = 0.0


def next_audit(seen: int) -> int:
    """Return the first count of intervals, from this one on, that is audited whether or not the particles moved."""
    if seen <= AUDITED_INTERVALS:
        return seen
    return math.ceil(AUDIT_GROWTH ** (int(math.log(seen - 1, AUDIT_GROWTH)) + 1))


def audited_inner_filter(
    problem: Problem, particles: Particles, moved: bool, index: int, settings: Filter, rng: np.random.Generator
) -> InnerFilter:
    """Keep the Gaussian inner filter after an interval, unless drawn paths show it to be grossly wrong.

    New parameters, or a belief that curvature has skewed, are audited far back; others on the last two intervals.
    """
    seen = index + 1 - problem.initial.index
    if next_audit(seen) > seen or not _is_in_doubt(problem, index + 1, settings):
        return InnerFilter()
    skewed = particles.weights @ (_SKEWNESS_PER_DEPARTURE * particles.departure > settings.skewness) > 0.1
    first = index + 1 - min(seen, AUDITED_INTERVALS if moved or skewed or seen > AUDITED_INTERVALS else 2)
    is_gross = partial(_is_wrong, problem, GROSS * settings.skewness)
    found, _, confirmed = _audited(problem, particles, range(first, index + 1), is_gross, rng, AUDITS)
    return InnerFilter(found.drawn_share, affordable(FIRST_PATHS, settings)) if confirmed else InnerFilter()


def last_audit(
    problem: Problem, particles: Particles, known_wrong: bool, settings: Filter, rng: np.random.Generator
) -> Verdict:
    """Audit the Gaussian inner filter on the last readings."""
    stop = problem.timeline.closing_from
    seen = stop - problem.initial.index
    if seen <= 0 or not _is_in_doubt(problem, stop, settings):
        return Verdict()
    audited, is_wrong = range(stop - min(seen, AUDITED_INTERVALS), stop), partial(_is_wrong, problem, settings.skewness)

    def is_biased(found: Audit, errors: float) -> bool:
        return Measured.mean_of(found.errors).exceeds(NOTICEABLE_BIAS, errors)

    def shows_fault(found: Audit, free: NDArray, errors: float) -> bool:
        return is_biased(found, errors) or is_wrong(found, free, errors)

    found, free, confirmed = _audited(problem, particles, audited, shows_fault, rng, AUDITS[1:])
    scale, errors = seen / len(audited), AUDITS[-1][-1]
    bias = scale * float(found.errors.mean()) if confirmed and is_biased(found, errors) else 0.0
    if not (known_wrong or (confirmed and is_wrong(found, free, errors))):
        return Verdict(evidence_bias=bias)
    one_path = scale * found.noise * found.paths  # the variance that it would give
    wanted = max(one_path / WANTED_VARIANCE, LEAST_PATH_INTERVALS / seen)
    paths = affordable(
        FIRST_PATHS * min(math.ceil(wanted / FIRST_PATHS), MOST_PATH_INTERVALS // seen // FIRST_PATHS), settings
    )
    return Verdict(True, InnerFilter(found.drawn_share, paths) if one_path < USELESS_VARIANCE * paths else None, bias)


def _is_in_doubt(problem: Problem, stop: int, settings: Filter) -> bool:
    return settings.skewness < ANY_SKEWNESS and not problem.is_linear_gaussian(stop)


def _audited(
    problem: Problem,
    particles: Particles,
    intervals: range,
    shows_fault: Callable[[Audit, NDArray, float], bool],
    rng: np.random.Generator,
    audits: Sequence[tuple[int, int, float]],
) -> tuple[Audit, NDArray, bool]:
    """Run ever larger audits while they show a fault. Return the last with its parameters, and whether all did."""
    for count, paths, errors in audits:
        free = particles.resampled(rng, count).free
        found = audit(problem, free, intervals.start, intervals.stop, paths, rng)
        if not shows_fault(found, free, errors):
            return found, free, False
    return found, free, True


def _is_wrong(problem: Problem, skewness: float, found: Audit, free: NDArray, errors: float) -> bool:
    """Judge an audit, by limits in proportion to the skewness that is borne.

    Merging a Student reading costs all parameters alike, about 0.04. That moves only the evidence, whose stated
    error covers it, so it is no reason for paths that cost fifteen times as much.
    """
    student = "t" in problem.space.layout.families
    growth = max(found.readings / 10, 1)  # errors in a log likelihood add up, and so does what the readings tell
    limits = [
        (Measured.mean_of(found.errors), growth * skewness / (0.6 if student else 3)),
        (found.error_variance, growth * skewness**2),
    ]
    for rows, limit in (
        (found.pulls(free), np.sqrt(growth) * skewness / 2),
        (found.means, skewness / 6),
        (found.variances, skewness / 3),
        (found.third_moments, skewness),
    ):
        limits += [(Measured.mean_of(row), limit) for row in rows]
    return any(figure.exceeds(limit, errors) for figure, limit in limits)
