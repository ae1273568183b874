"""A rough posterior of one specimen, from which steps are chosen and the search for the mode starts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..filtering import Filter, run_of, track
from ..streams import stream
from .specimens import Specimens

_FILTER = Filter(particles=256, skewness=1e9)  # always Gaussian, as the likelihood is
_MOST_ROWS, _DRAWS = 400, 16


@dataclass(frozen=True)
class Pilot:
    """Columns of unconstrained parameters, and the refinement that the filter's time steps needed."""

    free: NDArray
    refinement: int


def run_pilot(specimens: Specimens, seed: int) -> Pilot:
    """Filter the specimen with the most readings. Among several, take the one whose failure is the median."""
    counts, timelines = np.bincount(specimens.scored.specimen, minlength=len(specimens)), specimens.timelines
    most = np.flatnonzero(counts == counts.max())
    failed = sorted((index for index in most if timelines[index].ended), key=lambda index: timelines[index].now)
    longest = list(specimens.readings.split().values())[failed[len(failed) // 2] if failed else most[0]]
    run = run_of(
        track(specimens.model, longest.take(slice(_MOST_ROWS)), filter=_FILTER, load=specimens.load, seed=seed)
    )
    return Pilot(run.particles.resampled(stream(seed, "pilot"), _DRAWS).free, run.problem.resolution.refinement)
