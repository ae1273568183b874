"""Checks a filter's time steps against finer ones, on a few particles."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..statespace import FINEST, MOST_TRIALS, Resolution, agree
from .particles import Particles
from .problem import Problem

_PARTICLES, _MOST_GIVEN_UP = 16, 2
_ALWAYS, _THEN_EVERY, _LONG, _AT_LAST_EVERY = 32, 32, 2048, 256  # in a long log, intervals are much alike
_SDS_PER_MOVEMENT = 5.0  # an error of a twentieth of an sd adds as little as one of a hundredth of the movement


def checked_resolution(problem: Problem, particles: Particles, index: int) -> Resolution:
    """Return the least refinement, from the present one on, that a much finer one confirms over an interval.

    It is the finest if none is confirmed, or if a fixed step is not.
    """
    space, resolution = problem.space, problem.resolution
    if resolution.refinement == FINEST or next_check(problem.timeline.spans, index) > index:
        return resolution
    alive, interval = np.flatnonzero(particles.weights > 0), problem.timeline[index : index + 1].blind()
    members = alive[np.linspace(0, len(alive) - 1, _PARTICLES).astype(int)]
    start = space.beliefs.means(particles.beliefs)[:, 0, members]

    def moments(trial: Resolution) -> NDArray:
        moved = space.propagate(particles.parameters[:, members], space.beliefs.gaussian(start), interval, trial)
        if trial == resolution and moved.exhausted.sum() > _MOST_GIVEN_UP:
            # They would drop out as if the reading had ruled them out.
            raise InputError(
                f"The model's rates change too fast to follow: {moved.exhausted.mean():.0%} of the particles would "
                f"need over {MOST_TRIALS:,} time steps to reach {interval.now:g}. Average out what is fast, or narrow "
                "the prior that makes it so."
            )
        return np.vstack([space.beliefs.means(moved.beliefs), np.sqrt(np.abs(space.beliefs.variances(moved.beliefs)))])

    for refinement in range(resolution.refinement, FINEST):
        trial, fine = replace(resolution, refinement=refinement), moments(Resolution(None, min(refinement + 2, FINEST)))
        means, sds = np.split(fine, 2)
        sizes = np.tile(np.abs(means - start) + _SDS_PER_MOVEMENT * sds, (2, 1))
        if agree(moments(trial), fine, sizes * resolution.allowance):
            return trial
        if resolution.step:
            break
    return replace(resolution, refinement=FINEST)


def next_check(spans: NDArray, index: int) -> int:
    """Return the next interval to check: each of the first, one in so many later, and any unusually long one."""
    ahead = np.arange(index, min(index + _AT_LAST_EVERY, len(spans)))
    in_turn = (ahead < _ALWAYS) | (ahead % np.where(ahead < _LONG, _THEN_EVERY, _AT_LAST_EVERY) == 0)
    due = (in_turn | (spans[ahead] > 2 * spans[ahead - 1])) & (spans[ahead] > 0)
    return int(ahead[due].min(initial=ahead[-1] + 1))
