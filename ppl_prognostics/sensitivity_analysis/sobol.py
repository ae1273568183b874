"""Sobol indices by Saltelli's (2010) estimators, from two samples A and B and each A with one factor taken from B.

first order = Var E[Y | factor] / Var Y,        total = E Var[Y | all other factors] / Var Y.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pytensor.graph.traversal import ancestors

from ..errors import InputError, check_count, check_positive, check_probability
from ..filtering import track
from ..model import DamageModel, parts_of
from ..prognosis.scenario import Scenario
from ..results import Result, make_tree, plain
from ..statespace import Future, Paths, draw_keys, state_space, using_threads
from ..streams import stream
from ..tasks import Progress

NOISE = "process_noise"
_BATCHES = 32
_STUDENT_95 = 2.04  # for the batches' 31 degrees of freedom


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result):
    """Sobol indices under the prior. :func:`sensitivity` makes one.

    Attributes
    ----------
    model : DamageModel
    indices : xarray.Dataset
        ``first`` and ``total`` by output and factor, each with the ``_low`` and ``_high`` ends of its 95% interval.
    time, horizon : float
        When the states are taken, and where life is capped, in the model's time unit.
    warnings : tuple of str
    """

    model: DamageModel
    indices: xr.Dataset
    time: float
    horizon: float
    warnings: tuple[str, ...]
    _medians: dict[str, NDArray]
    _seed: int

    def reduced(self, threshold: float = 0.01) -> DamageModel:
        """Return the model with its unimportant parameters fixed at their prior medians.

        A parameter is unimportant if its total index is surely under ``threshold`` for every output.
        Those that only the sensors depend on, such as noise levels, stay free: no output can show their worth.
        """
        check_probability("threshold", threshold)
        model, largest = self.model, self.indices["total_high"].max("output")
        priors = model.priors.free_RVs
        parts = parts_of(model)
        sensors = set(ancestors([part.distribution for part in parts.measurements.values()])) - set(
            ancestors(parts.physics)
        )
        unimportant = [
            prior.name
            for prior in priors
            if prior not in sensors and largest.sel(factor=_factor_of(model, prior)) < threshold
        ]
        return model.fix(**{name: self._medians[name] for name in unimportant})

    def summary(self) -> dict[str, Any]:
        outputs = {
            output: {
                factor: {name: column.sel(output=output, factor=factor).item() for name, column in self.indices.items()}
                for factor in self.indices["factor"].values
            }
            for output in self.indices["output"].values
        }
        return plain(
            {
                "model": self.model.name,
                "time": self.time,
                "horizon": self.horizon,
                "outputs": outputs,
                "warnings": self.warnings,
            }
        )

    def to_datatree(self) -> xr.DataTree:
        """Return the group ``sensitivity``."""
        return make_tree(
            {"sensitivity": self.indices},
            self.model,
            self._seed,
            time=self.time,
            horizon=self.horizon,
            warnings=self.warnings,
        )


def _factor_of(model: DamageModel, prior: Any) -> str:
    """Name a prior's factor. Priors that depend on each other count as one, as Sobol indices need independence."""
    priors, group = model.priors.free_RVs, {prior}
    families = [set(ancestors([other])).intersection(priors) for other in priors]
    for _ in priors:
        group = group.union(*(family for family in families if family & group))
    return "+".join(other.name for other in priors if other in group)


def sensitivity(
    model: DamageModel,
    *,
    time: float | None = None,
    horizon: float | None = None,
    samples: int = 16_384,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Sensitivity:
    """Find first-order and total Sobol indices of the reported states at one time, and of life.

    Process noise, with any uncertainty in the start, is one more factor.

    Parameters
    ----------
    model : DamageModel
    time : float, optional
        When to take the states, in the model's time unit. By default, half the median life.
    horizon : float, optional
        Longer lives count as this long. By default, the model's horizon.
    samples : int
        Simulations for each factor; rounded up to a power of 2.
    seed : int
    threads : int, optional
        By default, every core.
    progress : callable, optional
        Called with the share of the factors that is done.

    Examples
    --------
    >>> import ppl_prognostics as ppl
    >>> model = ppl.load_model("wiener", drift_mean=0.1, drift_sd=0.03, diffusion=0.1, noise=0.2)
    >>> indices = ppl.sensitivity(model, samples=1024).indices
    >>> str(indices["total"].sel(output="life").idxmax().item())
    'drift'
    """
    check_positive(time=time, horizon=horizon)
    check_count("samples", samples, 16 * _BATCHES, 2**20)
    space, rng, count = state_space(model), stream(seed, "sobol"), 1 << (samples - 1).bit_length()
    layout = space.layout
    factors: dict[str, list[int]] = {}
    for prior in model.priors.free_RVs:
        factors.setdefault(_factor_of(model, prior), []).extend(np.r_[layout.parameters[prior.name].rows])
    if any(layout.noisy) or layout.uncertain_start:
        factors[NOISE] = []
    with using_threads(threads):
        scenario = Scenario.ahead_of(track(model, seed=seed), model, None, seed)
        horizon = horizon or model.horizon or scenario.default_horizon()
        whole = scenario.future(horizon, steered=True)
        time = (
            time
            or float(np.median(np.minimum(whole.fates(scenario.paths(1000, "time")).lives, horizon))) / 2
            or horizon / 2
        )
        futures = whole, scenario.future(time, np.array([time]), steered=True)
        size = len(layout.states) * max(len(future.schedule.edges) for future in futures)
        first, second = (
            (
                space.prior.draw(count, rng),
                np.vstack([draw_keys(rng, count), rng.standard_normal((size, count))]),
            )
            for _ in range(2)
        )
        base, other, crossed = _outputs(futures, *first), _outputs(futures, *second), []
        for name, rows in factors.items():
            parameters = first[0].copy()
            parameters[rows] = second[0][rows]
            crossed.append(_outputs(futures, parameters, (second if name == NOISE else first)[1]))
            if progress:
                progress(len(crossed) / len(factors))
    names, warnings = [*layout.reported, "life"], whole.resolution.warnings
    if not factors:
        raise InputError("Nothing in this model is uncertain, so there is no variance to share out.")
    usable = np.isfinite([base, other, *crossed]).all(axis=(0, 2)) & (np.ptp(base, axis=1) > 0)
    for name in np.array(names)[~usable]:
        warnings.append(
            f"{name} is left out: it does not vary, or some paths run away first. Try another `time` or `horizon`."
        )
    if not usable.any():
        raise InputError(" ".join(warnings))
    if (capped := np.mean(base[-1] >= horizon)) > 0.01:
        warnings.append(f"{capped:.0%} of lives outlast the horizon and count as {horizon:g}.")
    indices = _indices(base[usable], other[usable], np.array(crossed)[:, usable])
    indices = indices.assign_coords(
        output=np.array(names, dtype=object)[usable], factor=np.array(list(factors), dtype=object)
    )
    medians = layout.by_name(np.quantile(first[0], 0.5, axis=1, method="lower") if len(first[0]) else np.empty(0))
    return Sensitivity(model, indices, time, horizon, tuple(warnings), medians, seed)


def _outputs(futures: tuple[Future, Future], parameters: NDArray, noise: NDArray) -> NDArray:
    """Simulate with given noise: a key, then normals for the start and for each segment."""
    whole, early = futures
    space = whole.space
    means, sds = space.initial(parameters, space.layout.typical_start)
    normals = noise[1:].reshape(-1, *means.shape)
    paths = Paths(parameters, means + sds * normals[0], noise[0], normals.__getitem__, normals[1:])
    (place,) = early.course(paths)
    values = space.quantities(place)
    return np.array(
        [
            *(values[name] for name in space.layout.reported),
            np.minimum(whole.fates(paths).lives, whole.horizon),
        ]
    )


def _indices(base: NDArray, other: NDArray, crossed: NDArray) -> xr.Dataset:
    """Estimate with SciPy; the intervals come from the scatter between batches of the sample."""
    from scipy.stats import sobol_indices  # it takes half a second to import

    def estimate(part: slice) -> NDArray:
        arrays = {
            "f_A": base[:, part].copy(),
            "f_B": other[:, part].copy(),
            "f_AB": crossed[..., part].copy(),
        }
        result = sobol_indices(func=arrays, n=arrays["f_A"].shape[1])
        return np.reshape([result.first_order, result.total_order], (2, len(base), len(crossed)))

    size = base.shape[1] // _BATCHES
    batches = [estimate(slice(start, start + size)) for start in range(0, base.shape[1], size)]
    margins = _STUDENT_95 * np.std(batches, axis=0, ddof=1) / np.sqrt(_BATCHES)
    variables = {
        name + suffix: (("output", "factor"), value + side * margin)
        for name, value, margin in zip(("first", "total"), estimate(slice(None)), margins, strict=True)
        for suffix, side in (("", 0), ("_low", -1), ("_high", 1))
    }
    return xr.Dataset(variables)
