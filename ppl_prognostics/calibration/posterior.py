"""Offline calibration by NUTS, for one specimen or a fleet."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from ..compile import available_cores, using_threads
from ..errors import check_count
from ..filtering import Progress
from ..loads import Load
from ..model import DamageModel
from ..readings import Readings
from ..results import draws_dataset, make_tree, observed_dataset, plain
from ..sampling import stream
from . import checks
from .joint import Joint, Sampler
from .replicas import replicate
from .study import prepare, step_errors

_LARGE_STUDY = 500  # rows. Its posterior is near normal and its gradients are dear, so it takes fewer draws.
_THOROUGH, _THRIFTY = Sampler(1000, 400, 4, 0.9), Sampler(600, 150, 4, 0.8)
_MOST_POINTWISE = 1_000_000  # numbers in a group that has one for each draw and reading
_PRIOR_DRAWS, _CHECKED_DRAWS = 500, 128


@dataclass(frozen=True)
class Fit:
    """Draws from a joint density, as columns."""

    joint: Joint
    sampler: Sampler
    points: NDArray
    outputs: NDArray
    stats: xr.Dataset

    def some(self, count: int) -> NDArray:
        """Return evenly spaced columns of the outputs."""
        return self.outputs[:, :: max(self.outputs.shape[1] // count, 1)]

    def labelled(self, outputs: NDArray, chains: int) -> xr.Dataset:
        """Name the rows of some outputs."""
        study, density, layout = self.joint.study, self.joint.density, self.joint.study.kernels.layout
        values = {
            name: outputs[rows].T.reshape(chains, -1, *density.shapes[name]) for name, rows in density.rows.items()
        }
        dataset = draws_dataset(
            {name: part for name, part in values.items() if name not in study.varying}, layout, study.model
        )
        if study.varying:
            own = draws_dataset({name: values[name] for name in study.varying}, layout, study.model, "specimen")
            dataset = dataset.merge(own.assign_coords(specimen=np.array(study.names, dtype=object)))
        return dataset

    def essentials(self, seed: int) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
        """Return the groups and attributes that a later filter needs of a calibration."""
        posterior, diverging = (
            self.labelled(self.outputs, self.stats.sizes["chain"]),
            self.stats["diverging"].values,
        )
        table = checks.parameter_table(posterior)
        warnings = [*self.joint.study.readings.warnings, *checks.sampler_warnings(table, diverging)]
        groups = {
            "posterior": posterior,
            "sample_stats": self.stats,
            "new_specimen": self._new_specimen(stream(seed, "new")),
        }
        return groups, {
            "specimens": len(self.joint.study.names),
            "parameters": table,
            "divergences": int(diverging.sum()),
            "warnings": warnings,
        }

    def _new_specimen(self, rng: np.random.Generator) -> xr.Dataset:
        study, rows = self.joint.study, self.joint.density.rows
        kernels, layout = study.kernels, study.kernels.layout
        centres = [
            self.outputs[rows[f"{name}_centre" if name in study.varying else name]] for name in layout.parameters
        ]
        free = kernels.unconstrain(np.vstack(centres))
        for name in study.varying:
            free[layout.parameters[name].free_rows] += self.outputs[rows[f"{name}_spread"]] * rng.standard_normal(
                free.shape[1]
            )
        values = kernels.constrain(free)[0].reshape(len(layout.labels), self.stats.sizes["chain"], -1)
        return draws_dataset(layout.by_name(values), layout, study.model)


def fit(
    model: DamageModel,
    readings: Readings,
    load: Load,
    seed: int,
    threads: int | None,
    progress: Progress | None = None,
    refine: int = 1,
    **given: float | None,
) -> Fit:
    """Sample the posterior; ``given`` holds any fields of `Sampler`."""
    chosen: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    sampler = replace(_THOROUGH if len(readings) <= _LARGE_STUDY else _THRIFTY, **chosen)
    check_count("refine", refine, 1, 64)
    joint = Joint(prepare(model, readings, load, seed))
    coordinates = joint.settle(refine, stream(seed, "steps"))
    points, stats = joint.sample(
        coordinates, sampler, int(stream(seed, "nuts").integers(2**31)), threads or available_cores(), progress
    )
    return Fit(joint, sampler, points, joint.density.outputs(points), stats)


def calibrate(
    model: DamageModel,
    readings: Readings,
    *,
    load: Load = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    target_accept: float | None = None,
    refine: int = 1,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> xr.DataTree:
    """Sample the posterior of :func:`to_pymc`'s model with NUTS.

    With several specimens, each parameter that the model says varies gets ``NAME_centre`` and
    ``NAME_spread``, and one value for each specimen.

    Parameters
    ----------
    model : DamageModel
    readings : Readings
        Of one specimen or many, which may differ in times, lengths and loads.
    load : float, Blocks, or a mapping of them by input name, optional
        The known load from time 0, where the readings have no column for it.
    draws, tune : int, optional
        Kept and warm-up draws in each chain: 1000 and 400, or 600 and 150 for over 500 rows.
    chains : int
    target_accept : float, optional
        0.9, or 0.8 for over 500 rows. Raise it toward 1 against divergences.
    refine : int
        Cut each time step into this many. Steps are chosen to be exact enough for one specimen's readings.
    seed : int
    threads : int, optional
        By default, every core.
    progress : callable, optional
        Called with the share of the draws that is done.

    Returns
    -------
    xarray.DataTree
        ArviZ's groups, and ``new_specimen``: the parameters of one more specimen, which ``prior=`` uses.
        ``attrs["warnings"]`` and ``attrs["approximation"]`` hold JSON. In a large study the groups with
        a value for each reading keep only some of the draws.
    """
    with using_threads(threads):
        result = fit(
            model,
            readings,
            load,
            seed,
            threads,
            progress,
            refine,
            draws=draws,
            tune=tune,
            chains=chains,
            target_accept=target_accept,
        )
        draws = result.sampler.draws
        groups, facts = result.essentials(seed)
        joint, study, rng = result.joint, result.joint.study, stream(seed, "predictive")
        kept = np.arange(0, draws, -(-chains * draws * len(study.likelihood.values) // _MOST_POINTWISE))
        outputs = result.outputs.reshape(-1, chains, draws)[..., kept].reshape(len(result.outputs), -1)
        terms, prior = joint.terms(outputs), _prior_outputs(joint, rng)
        some = min(_PRIOR_DRAWS, len(terms))
        groups |= {
            "prior": result.labelled(prior, 1),
            "prior_predictive": _by_reading(
                joint, replicate(study.likelihood, prior[joint.index, :some], rng), 1, np.arange(some)
            ),
            "posterior_predictive": _by_reading(
                joint, replicate(study.likelihood, outputs[joint.index], rng), chains, kept
            ),
            "log_likelihood": _by_reading(joint, terms, chains, kept),
        }
        observed = _by_reading(joint, study.likelihood.values[None], 1, np.arange(1)).isel(chain=0, draw=0, drop=True)
        groups |= {
            "observed_data": observed,
            "constant_data": observed_dataset(readings, study.kernels.layout, model),
        }
        approximation = checks.gaussian_error(joint, result.some(_CHECKED_DRAWS), rng)
        approximation["step_error"] = step_errors(study, result.some(32)[joint.index]).sum(axis=1).std()
    facts["warnings"] += checks.outlier_warnings(study, terms) + checks.approximation_warnings(
        approximation, len(study.names)
    )
    sampler = asdict(result.sampler) | {"refine": refine}
    return make_tree(groups, model, seed, approximation=approximation, sampler=sampler, **facts)


def summarise(calibration: xr.DataTree) -> dict[str, Any]:
    """Return a calibration's main figures."""
    stored = {name: json.loads(calibration.attrs[name]) for name in ("parameters", "approximation", "warnings")}
    return plain({name: calibration.attrs[name] for name in ("model", "specimens", "divergences")} | stored)


def _prior_outputs(joint: Joint, rng: np.random.Generator) -> NDArray:
    variables = [joint.priors[name] for name in joint.density.rows]
    draws = pm.draw(variables, _PRIOR_DRAWS, random_seed=rng, mode="FAST_COMPILE")
    return np.vstack([np.zeros(_PRIOR_DRAWS), *(np.reshape(part, (_PRIOR_DRAWS, -1)).T for part in draws)])


def _by_reading(joint: Joint, values: NDArray, chains: int, draws: NDArray) -> xr.Dataset:
    """Split values (chain * draw, scored readings) by measurement, each along a dimension of its own."""
    study, layout, rows = joint.study, joint.study.kernels.layout, joint.study.rows
    dataset = xr.Dataset(coords={"chain": np.arange(chains), "draw": draws})
    for sensor in np.unique(study.likelihood.sensor):
        name, chosen = layout.measurements[sensor], study.likelihood.sensor == sensor
        dataset[name] = (
            ("chain", "draw", f"{name}_reading"),
            values[:, chosen].reshape(chains, len(draws), -1),
            {"units": layout.units[name]},
        )
        dataset = dataset.assign_coords({f"{name}_reading": rows[chosen]})
    return dataset
