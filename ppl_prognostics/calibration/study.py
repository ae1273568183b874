"""Prepares specimens for calibration: their timelines, a rough posterior, and steps short enough for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..compile import Kernels, compiled
from ..errors import InputError
from ..filtering import Filter, track
from ..filtering.origin import Origin
from ..filtering.states import Method, StateFilter
from ..filtering.timeline import Timeline, build_timeline
from ..loads import Load
from ..model import DamageModel
from ..readings import Readings
from ..sampling import stream
from .marginal import MarginalLikelihood

_PILOT = Filter(particles=512, skewness=1e9)
_PILOT_ROWS = 400
_FINE_TOLERANCE, _WHEN_LOST = 0.015, 64
_DIVISORS = (16, 10, 6, 4, 2, 1)
STEP_ERROR = 0.2  # the sd over the posterior that coarser steps may add to a specimen's log likelihood
_AFFORDABLE_STEPS = 6500
MOST_STEPS = 2_000_000


@dataclass(frozen=True)
class Study:
    """Specimens under one model. ``pilot`` holds unconstrained draws from one specimen's posterior."""

    model: DamageModel
    readings: Readings
    names: list[str]
    likelihood: MarginalLikelihood
    pilot: NDArray

    @property
    def kernels(self) -> Kernels:
        """The model's kernels."""
        return self.likelihood.kernels

    @property
    def varying(self) -> list[str]:
        """The parameters that differ between these specimens."""
        return list(self.kernels.layout.varying) if len(self.names) > 1 else []

    @property
    def rows(self) -> NDArray:
        """Each scored value's row among the readings."""
        sizes = np.cumsum([0, *(len(part) for part in self.readings.split().values())])
        likelihood = self.likelihood
        places = zip(likelihood.specimen, likelihood.line, strict=True)
        return np.array(
            [sizes[specimen] + likelihood.timelines[specimen].rows[line] for specimen, line in places],
            dtype=int,
        )


def prepare(model: DamageModel, readings: Readings, load: Load, seed: int) -> Study:
    """Lay out the specimens, on steps that are fine enough for a rough posterior."""
    kernels = compiled(model)
    discrete = [name for name, parameter in kernels.layout.parameters.items() if parameter.discrete]
    if discrete:
        raise InputError(
            f"NUTS cannot sample the discrete parameter {discrete[0]!r}. Fix it with model.fix(), or use track()."
        )
    if not kernels.layout.parameters:
        raise InputError(f"Every parameter of {model.name or 'the model'} is fixed, so there is nothing to calibrate.")
    specimens = readings.split()
    timelines = [build_timeline(kernels.layout, part, load) for part in specimens.values()]
    counts = [np.count_nonzero(~np.isnan(timeline.readings)) for timeline in timelines]
    if not any(counts):
        raise InputError("There are no readings to calibrate on. Check --until and the file.")
    longest = int(np.argmax(counts))
    rough = track(
        model, list(specimens.values())[longest].take(slice(_PILOT_ROWS)), filter=_PILOT, load=load, seed=seed
    )
    cloud = rough._run.memory.cloud
    pilot = cloud.free[:, cloud.resampling(stream(seed, "pilot"), 16)]
    # Steps near instability make false modes, so the search for the mode errs on the fine side.
    steps = [np.maximum(np.ceil(_fine_steps(kernels, timeline, pilot) / 2), 2).astype(int) for timeline in timelines]
    return Study(model, readings, list(specimens), _likelihood(kernels, timelines, steps), pilot)


def _likelihood(kernels: Kernels, timelines: Sequence[Timeline], steps: list[NDArray]) -> MarginalLikelihood:
    if _work(steps) > MOST_STEPS:
        raise InputError(
            f"Calibration would take over {MOST_STEPS:,} steps for each gradient. Use fewer rows or specimens."
        )
    return MarginalLikelihood(kernels, timelines, steps)


def _work(steps: list[NDArray]) -> int:
    return max(map(sum, steps)) * len(steps)


def _fine_steps(kernels: Kernels, timeline: Timeline, free: NDArray) -> NDArray:
    """Count the steps that tight error control takes on each line."""
    cloud = StateFilter(kernels, timeline, Origin(), Method(), None).start(free, stream(0, "unused"))
    beliefs, keys, taken = cloud.beliefs[:, 0], np.zeros(len(cloud)), np.zeros((len(timeline.lines), len(cloud)))
    for line, counts in zip(timeline.lines, taken, strict=True):
        result = kernels.filter(
            "marginal", cloud.parameters, beliefs, line[None], keys, None, tolerance=_FINE_TOLERANCE
        )
        beliefs, counts[:] = result.beliefs, np.where(np.isfinite(result.beliefs[0]), result.steps, _WHEN_LOST)
    return np.maximum(np.median(taken, axis=1), 1)


def with_steps(study: Study, steps: list[NDArray]) -> Study:
    """Return the same study on other steps."""
    return replace(study, likelihood=_likelihood(study.kernels, study.likelihood.timelines, steps))


def step_errors(study: Study, draws: NDArray) -> NDArray:
    """Return what halving the steps changes in each term, for parameters (rows, specimens, draws).

    The sd of a draw's total bounds the shift of any posterior mean, in posterior standard deviations.
    """
    coarse = study.likelihood.workspace()
    fine = with_steps(study, [2 * steps for steps in study.likelihood.steps]).likelihood.workspace()
    with np.errstate(invalid="ignore"):
        changes = np.array([fine.terms(draw) - coarse.terms(draw) for draw in np.moveaxis(draws, -1, 0)])
    return np.nan_to_num(changes, nan=0, posinf=1e3, neginf=-1e3)


def restepped(study: Study, draws: NDArray, refine: int) -> Study:
    """Take the coarsest steps that are exact enough for parameters (rows, specimens, draws), cut in ``refine`` parts.

    A large study stops short of that where it would cost too much; the check after sampling then says so.
    """
    kernels, timelines = study.kernels, study.likelihood.timelines
    fine = [
        _fine_steps(kernels, timeline, kernels.unconstrain(draws[:, specimen]))
        for specimen, timeline in enumerate(timelines)
    ]
    tiers = [[np.ceil(counts / divisor).astype(int) for counts in fine] for divisor in _DIVISORS]
    for steps, finer in zip(tiers, [*tiers[1:], tiers[-1]], strict=True):
        error = step_errors(with_steps(study, steps), draws).sum(axis=1).std()
        if error < STEP_ERROR * np.sqrt(len(timelines)) or _work(finer) > max(_AFFORDABLE_STEPS, _work(steps)):
            break
    return with_steps(study, [refine * counts for counts in steps])
