"""Samples the parameters' posterior, with the states integrated out or sampled beside them."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..errors import check_count, check_known
from ..filtering import Progress
from ..statespace import available_cores
from ..streams import stream
from . import gradient_check
from .geometry import Coordinates, Density, fit_coordinates
from .hierarchy import Hierarchy
from .joint import joint_density
from .nuts import Sampler, run_nuts
from .pilot import Pilot, run_pilot
from .sampled import STATES, sampled_model, state_draws, unconstrained_draws
from .specimens import Specimens
from .start import with_own_offsets
from .steps import Steps, coarsest_steps, first_steps

_LARGE = 2000  # rows. The posterior is then near normal and its gradients are dear, so it takes fewer draws.
_THOROUGH, _THRIFTY = Sampler(1000, 400, 4, 0.9), Sampler(600, 150, 4, 0.8)
_STEPS_FOR_THREADS = 200  # a quicker gradient spends its time in Python, where threads only hinder each other
_STEP_DRAWS, _STEP_REACH = 16, 1.5  # steps are chosen at so many points, so many posterior sds out


@dataclass(frozen=True)
class Fit:
    """Draws of a hierarchy's point and of its outputs, as columns, chain after chain.

    If the states were sampled, ``states`` holds each specimen's, shape (times, states, draws).
    """

    hierarchy: Hierarchy
    pilot: Pilot
    steps: Steps
    sampler: Sampler
    points: NDArray
    outputs: NDArray
    stats: xr.Dataset
    warnings: tuple[str, ...] = ()
    states: list[NDArray] | None = None

    @property
    def specimens(self) -> Specimens:
        """What was calibrated on."""
        return self.hierarchy.specimens

    def some(self, count: int) -> NDArray:
        """Return evenly spaced columns of the outputs."""
        return self.outputs[:, :: max(self.outputs.shape[1] // count, 1)]


def default_sampler(specimens: Specimens, **given: float | None) -> Sampler:
    """Return the settings of NUTS; ``given`` holds any of their fields."""
    chosen = {name: value for name, value in given.items() if value is not None}
    return replace(_THOROUGH if len(specimens.readings) <= _LARGE else _THRIFTY, **chosen)  # type: ignore[arg-type]


def fit(
    specimens: Specimens,
    seed: int,
    threads: int | None,
    sampler: Sampler | None = None,
    states: str = "integrated",
    refine: int = 1,
    progress: Progress | None = None,
) -> Fit:
    """Sample the posterior."""
    check_count("refine", refine, 1, 64)
    check_known([states], STATES, "treatment of the states")
    pilot, hierarchy = run_pilot(specimens, seed), Hierarchy(specimens)
    method = _fit_sampled if states == "sampled" else _fit_integrated
    return method(
        hierarchy, pilot, sampler or default_sampler(specimens), refine, seed, threads or available_cores(), progress
    )


def _nuts_seed(seed: int) -> int:
    return int(stream(seed, "nuts").integers(2**31))


def _fit_integrated(
    hierarchy: Hierarchy, pilot: Pilot, sampler: Sampler, refine: int, seed: int, cores: int, progress: Progress | None
) -> Fit:
    """Find a start, check the gradient, whiten at the mode, choose steps for the posterior there, and sample."""
    from nutpie.compiled_pyfunc import from_pyfunc  # only calibration pays for this import

    specimens, size = hierarchy.specimens, hierarchy.density.size
    steps = first_steps(specimens, pilot)
    guess = with_own_offsets(hierarchy, steps.likelihood, hierarchy.guess(pilot), stream(seed, "start"))
    sound = gradient_check.gradient_holds(
        joint_density(hierarchy, steps.likelihood), guess.centre, guess.sds, stream(0, "gradient")
    )

    def density(on: Steps) -> Density:
        exact = joint_density(hierarchy, on.likelihood)
        return exact if sound else gradient_check.by_differences(exact, guess.sds)

    coordinates = fit_coordinates(density(steps), guess.centre, guess.sds, guess.populations)
    typical = _typical_parameters(hierarchy, pilot, coordinates, stream(seed, "steps"))
    steps = coarsest_steps(specimens, typical, pilot.refinement).refined(refine)
    scatter = 0.01 if coordinates.scales is None else 1.0
    compiled = from_pyfunc(
        size,
        lambda: coordinates.density(density(steps)),
        lambda *_: lambda position: {"point": coordinates.point(position)},
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda own_seed: scatter * np.random.default_rng(own_seed).standard_normal(size),
    )
    draws, stats = run_nuts(
        compiled, sampler, _nuts_seed(seed), cores if steps.work > _STEPS_FOR_THREADS else 1, progress
    )
    points, warnings = draws["point"].values.reshape(-1, size).T, () if sound else (gradient_check.WARNING,)
    return Fit(hierarchy, pilot, steps, sampler, points, hierarchy.density.outputs(points), stats, warnings)


def _typical_parameters(
    hierarchy: Hierarchy, pilot: Pilot, coordinates: Coordinates, rng: np.random.Generator
) -> NDArray:
    """Return parameters (rows, specimens, draws) about the mode, or the pilot's if no mode was sought."""
    if coordinates.scales is None:
        parameters = hierarchy.specimens.space.prior.constrain(pilot.free)[0]
        return np.repeat(parameters[:, None], len(hierarchy.specimens), axis=1)
    positions = _STEP_REACH * rng.standard_normal((_STEP_DRAWS, hierarchy.density.size))
    return hierarchy.density.outputs(np.transpose([coordinates.point(position) for position in positions]))[
        hierarchy.index
    ]


def _fit_sampled(
    hierarchy: Hierarchy, pilot: Pilot, sampler: Sampler, refine: int, seed: int, cores: int, progress: Progress | None
) -> Fit:
    """Give the plain PyMC model to nutpie, starting its parameters from the pilot's."""
    import nutpie  # only calibration pays for this import

    specimens = hierarchy.specimens
    steps = first_steps(specimens, pilot).refined(refine)
    model, density = sampled_model(specimens, steps.timelines), hierarchy.density
    centre = density.outputs(hierarchy.guess(pilot).centre[:, None])[:, 0]
    start = {name: centre[rows].reshape(density.shapes[name]) for name, rows in hierarchy.shared.items()}
    # nutpie refuses a start where a slope is exactly zero, as it is for a latent that drives nothing.
    latents = {variable for variable in model.free_RVs if variable.name not in start}
    compiled = nutpie.compile_pymc_model(model, initial_points=start, jitter_rvs=latents)
    draws, stats = run_nuts(compiled, sampler, _nuts_seed(seed), cores, progress)
    points = unconstrained_draws(specimens, draws)
    return Fit(
        hierarchy, pilot, steps, sampler, points, density.outputs(points), stats, states=state_draws(specimens, draws)
    )
