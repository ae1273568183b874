"""Time steps that are fixed beforehand, so that the likelihood is smooth, yet lie where error control puts them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..filtering.inner import InnerFilter
from ..filtering.problem import Problem
from ..statespace import MOST_TRIALS, Resolution, StateSpace, Timeline
from ..streams import stream

_FINE_TOLERANCE = 0.015
_WHEN_LOST = 64  # even steps in each interval, for a path that has run away before its end


@dataclass(frozen=True)
class Ruler:
    """How many steps tight error control has ``taken`` by each of some ``times``, along one specimen's timeline."""

    timeline: Timeline
    times: NDArray
    taken: NDArray
    refinement: int

    @classmethod
    def measure(cls, space: StateSpace, timeline: Timeline, free: NDArray, refinement: int) -> "Ruler":
        """Take the median over columns of unconstrained parameters."""
        paths = [_completed(timeline, times) for times in _step_ends(space, timeline.unfated(), free, refinement).T]
        times = np.unique(np.concatenate(paths))
        taken = np.median([np.interp(times, path, np.arange(len(path))) for path in paths], axis=0)
        return cls(timeline, times, taken, refinement)

    @property
    def _marks(self) -> NDArray:
        return np.interp(np.append(self.timeline.start, self.timeline.times), self.times, self.taken)

    @property
    def counts(self) -> NDArray:
        """The steps taken in each interval."""
        return np.maximum(np.diff(self._marks), 1)

    def cut(self, counts: NDArray) -> Timeline:
        """Cut each interval into so many steps, each worth as many fine ones."""
        last = np.cumsum(counts) - 1
        ends = np.interp(np.interp(np.arange(counts.sum()), np.append(-1, last), self._marks), self.taken, self.times)
        ends[last] = self.timeline.times
        return self.timeline.cut(counts, ends)


def _step_ends(space: StateSpace, timeline: Timeline, free: NDArray, refinement: int) -> NDArray:
    """Return each particle's time after each trial step, shape (trials, particles)."""
    resolution = Resolution(None, refinement, _FINE_TOLERANCE)
    particles = InnerFilter().start(Problem(space, timeline), free, stream(0, "unused"))
    room = 1000 + 16 * len(timeline)
    while True:
        grid = np.full((room, len(particles)), np.nan)
        space.propagate(particles.parameters, particles.beliefs[:, 0], timeline, resolution, grid=grid)
        if np.isnan(grid[-1]).all() or room > MOST_TRIALS / 8:
            return grid
        room *= 8


def _completed(timeline: Timeline, times: NDArray) -> NDArray:
    """Return a path's step ends over the intervals that it got through, then even steps over the rest."""
    edges, times = np.append(timeline.start, timeline.times), times[~np.isnan(times)]
    # Sums of steps miss an interval's end by a rounding error.
    nearest = edges[np.minimum(np.searchsorted(edges, times * (1 - 1e-14)), len(edges) - 1)]
    times = np.where(np.abs(times - nearest) <= 1e-14 * nearest, nearest, times)
    reached = np.searchsorted(edges, times.max(initial=edges[0]), side="right") - 1
    rest = np.linspace(edges[reached:-1], edges[reached + 1 :], _WHEN_LOST + 1)
    return np.unique([*edges, *times[times < edges[reached]], *rest.ravel()])
