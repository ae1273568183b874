"""Prepares specimens for calibration: their timelines, a rough posterior, and steps short enough for it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..compile import Kernels, compiled
from ..errors import InputError, check_count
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
_FINE_TOLERANCE = 0.015
STEP_ERROR = 0.15  # the spread over the posterior that coarser steps may add to a specimen's log likelihood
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


def prepare(model: DamageModel, readings: Readings, load: Load, seed: int, refine: int = 1) -> Study:
    """Lay out the specimens and choose their steps, each cut into ``refine`` parts."""
    check_count("refine", refine, 1, 64)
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
    pilot = cloud.free[:, cloud.resampling(stream(seed, "pilot"), 32)]
    fine = [_fine_steps(kernels, timeline, pilot) for timeline in timelines]
    divisor = _coarsest_divisor(kernels, timelines[longest], fine[longest], kernels.constrain(pilot)[0])
    steps = [refine * np.ceil(counts / divisor).astype(int) for counts in fine]
    if max(map(sum, steps)) * len(steps) > MOST_STEPS:
        raise InputError(
            f"Calibration would take over {MOST_STEPS:,} steps for each gradient. Use fewer rows or specimens."
        )
    return Study(model, readings, list(specimens), MarginalLikelihood(kernels, timelines, steps), pilot)


def _fine_steps(kernels: Kernels, timeline: Timeline, pilot: NDArray) -> NDArray:
    """Count the steps that error control takes on each line."""
    cloud = StateFilter(kernels, timeline, Origin(), Method(), None).start(pilot, stream(0, "unused"))
    beliefs, keys = cloud.beliefs[:, 0], np.zeros(len(cloud))
    counts: list[float] = []
    for line in timeline.lines:
        result = kernels.filter(
            "marginal", cloud.parameters, beliefs, line[None], keys, None, tolerance=_FINE_TOLERANCE
        )
        alive = np.isfinite(result.beliefs[0])
        counts.append(max(np.median(result.steps[alive]), 1) if alive.any() else max(counts[-1:] or [16]))
        beliefs = result.beliefs
    return np.ceil(counts).astype(int)


def _coarsest_divisor(kernels: Kernels, timeline: Timeline, fine: NDArray, parameters: NDArray) -> float:
    def log_likelihoods(divisor: float) -> NDArray:
        workspace = MarginalLikelihood(kernels, [timeline], [np.ceil(fine / divisor).astype(int)]).workspace()
        return np.array([workspace.terms(column[:, None]).sum() for column in parameters.T])

    def spread(errors: NDArray) -> float:
        """The sd, judged from the quartiles: a few draws of a rough posterior are always wild."""
        return float(np.ptp(np.quantile(errors, [0.25, 0.75])) / 1.35)

    reference = log_likelihoods(1)
    with np.errstate(invalid="ignore"):
        return next(
            (divisor for divisor in (16, 8, 5, 3, 2) if spread(log_likelihoods(divisor) - reference) < STEP_ERROR),
            1,
        )


def refined(study: Study) -> Study:
    """Return the same study with twice the steps."""
    old = study.likelihood
    return replace(study, likelihood=MarginalLikelihood(old.kernels, old.timelines, [2 * steps for steps in old.steps]))
