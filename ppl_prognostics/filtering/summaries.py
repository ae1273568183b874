"""The means and standard deviations of a filter's particles."""

import functools

import numpy as np
from numpy.typing import NDArray

from ..smc.weights import weighted_moments
from ..streams import stream
from .particles import Particles
from .problem import Problem


@functools.lru_cache(maxsize=2)
def _fixed_normals(seed: int, states: int, particles: int) -> NDArray:
    """One set of draws serves every interval's summary, which is quicker and keeps the history smooth."""
    return stream(seed, "summary").standard_normal((states, particles))


def moments(problem: Problem, particles: Particles, index: int, seed: int) -> tuple[NDArray, NDArray]:
    """Return the means and sds of the reported quantities, then of the parameters, after an interval."""
    space, count = problem.space, len(problem.space.layout.states)
    derived, states, weights = space.layout.reported[count:], particles.beliefs[:, 0], particles.weights
    # A Gaussian's own moments take no notice of survival.
    cut = len(problem.timeline) and problem.timeline.fates[index] and not space.beliefs.are_points(states)
    if derived or cut:
        states = problem.states(particles.parameters, states, _fixed_normals(seed, count, len(particles)), index)
    parts = [weighted_moments(states, weights) if cut else particles.state_moments(space)]
    if derived:
        values = space.quantities(problem.place(particles.parameters, states, index))
        parts.append(weighted_moments(np.array([values[name] for name in derived]), particles.weights))
    parts.append(weighted_moments(particles.parameters, particles.weights))
    means, variances = (np.concatenate(part) for part in zip(*parts, strict=True))
    return means, np.sqrt(np.maximum(variances, 0))
