"""Runs NUTS in fitted coordinates: a warm-up that refits them, the draws, and more draws if a few more would do.

Trajectories follow the standard normal part of the density exactly, and only the rest by leapfrog steps (split
Hamiltonian Monte Carlo; Shahbaba, Lan, Johnson and Neal 2014). The nearer to normal the coordinates make the posterior,
the longer those can be.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..streams import stream
from ..tasks import Progress, in_threads, part_of
from .geometry import Coordinates, Density
from .nuts import Sampler, run_nuts, statistics
from .scouting import refitted

_SCOUTING = {"draws": 2, "maxdepth": 6, "target_accept": 0.7, "store_gradient": True}
# On a normal posterior any step is accepted. One of half a period would only flip the sign, and never reach the tails.
# Do not add `target_integration_time`: with these trajectories it made an exact posterior 18% too narrow.
_SPLIT = {"exact_normal_trajectory": True, "max_step_size": 1.0}
_BURNT = 0.2  # of the scouts' draws
_TUNE_AGAIN = 50


@dataclass(frozen=True)
class Round:
    """Some draws of every chain, and the positions at which the chains stopped."""

    points: NDArray
    stats: xr.Dataset
    ends: NDArray


@dataclass(frozen=True)
class Chains:
    """Chains that can be run on. ``density`` makes one thread's log density of a point."""

    density: Callable[[], Density]
    coordinates: Coordinates
    sampler: Sampler
    seed: int
    cores: int

    def sample(self, needs_more: Callable[[NDArray], bool], progress: Progress | None) -> tuple[NDArray, xr.Dataset]:
        """Return points (coordinates, chains, draws) and the sampler's statistics. ``needs_more`` judges points."""
        sampler, scouting = self.sampler, self.sampler.tune // 2
        share = scouting / (sampler.tune + sampler.draws)
        coordinates, starts = self._scout(scouting, part_of(progress, 0, share))
        tune, rest = sampler.tune - scouting, part_of(progress, share, 1)
        first = self._round(coordinates, starts, 1, rest, tune=tune, draws=sampler.draws)
        rounds, lengths = [first], {"tune": max(_TUNE_AGAIN, tune // 2), "draws": sampler.draws // 2}
        while len(rounds) <= sampler.extended and needs_more(np.dstack([one.points for one in rounds])):
            rounds.append(self._round(coordinates, rounds[-1].ends, 2 + len(rounds), None, **lengths))
        points, stats = np.dstack([one.points for one in rounds]), xr.concat([one.stats for one in rounds], "draw")
        return points, stats.assign_coords(chain=np.arange(sampler.chains), draw=np.arange(points.shape[2]))

    def _round(
        self, coordinates: Coordinates, starts: NDArray, number: int, progress: Progress | None, **options: Any
    ) -> Round:
        options |= _SPLIT | {"target_accept": self.sampler.target_accept, "save_warmup": False}
        traces = self._run(coordinates, starts, number, progress, **options)
        positions = np.concatenate([trace["posterior"]["position"].values for trace in traces])
        points = np.moveaxis(np.apply_along_axis(coordinates.bound().point, 2, positions), 2, 0)
        return Round(points, xr.concat(map(statistics, traces), "chain"), positions[:, -1])

    def _scout(self, draws: int, progress: Progress | None) -> tuple[Coordinates, NDArray]:
        """Return better coordinates, and each chain's last position in them."""
        starts = stream(self.seed, "scouts").standard_normal((self.sampler.chains, self.coordinates.layout.size))
        traces = self._run(self.coordinates, starts, 0, progress, tune=draws, **_SCOUTING)
        positions, gradients = (
            np.concatenate([np.asarray(trace[group][name])[0, round(_BURNT * draws) :] for trace in traces])
            for group, name in (("warmup_posterior", "position"), ("warmup_sample_stats", "gradient"))
        )
        coordinates, moved = refitted(self.coordinates, positions, gradients)
        return coordinates, moved.reshape(len(traces), -1, moved.shape[1])[:, -1]

    def _run(
        self, coordinates: Coordinates, starts: NDArray, round_: int, progress: Progress | None, **options: Any
    ) -> list[xr.DataTree]:
        """Run each chain by itself, as only so can it be told where to go on from."""
        shares = np.zeros(len(starts))

        def report(chain: int, share: float) -> None:
            shares[chain] = share
            if progress:
                progress(shares.mean())

        def run(chain: int) -> xr.DataTree:
            seed = int(stream(self.seed, "nuts", round_, chain).integers(2**31))
            compiled = self._compiled(coordinates, starts[chain])
            return run_nuts(compiled, seed=seed, chains=1, cores=1, progress=partial(report, chain), **options)

        return in_threads(run, range(len(starts)), self.cores)

    def _compiled(self, coordinates: Coordinates, start: NDArray) -> Any:
        from nutpie.compiled_pyfunc import from_pyfunc  # only calibration pays for this import

        density = coordinates.density(self.density())
        # NUTS asks again if a start has no density. The mode has one.
        tries = (start * 0.5**attempt for attempt in range(10**6))
        return from_pyfunc(
            len(start),
            lambda: density,
            lambda *_: lambda position: {"position": position},
            [np.dtype(float)],
            [start.shape],
            ["position"],
            make_initial_point_fn=lambda _: next(tries),
        )
