"""The evidence for one model class, its Ockham split, and its out-of-sample scores."""

import json
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..calibration.fitting import fit
from ..calibration.folds import held_out
from ..calibration.joint import pointwise
from ..calibration.posterior import essential_tree
from ..calibration.specimens import Specimens
from ..filtering import Filter, Track, run_of, track
from ..loads import Load
from ..model import DamageModel
from ..readings import Readings
from ..statespace import Timeline
from ..statespace.density import LOG_PRIOR
from ..streams import stream
from .bridge import bridge_evidence


@dataclass(frozen=True)
class Evidence:
    """``data_fit`` is the posterior mean of the log likelihood; ``scores`` are predictive log densities."""

    log_evidence: float
    error: float
    data_fit: float
    scores: NDArray
    warnings: tuple[str, ...]
    track: Track | None = None
    folds: int = 0


def scored_intervals(timeline: Timeline) -> NDArray:
    """Mark the intervals that end with a reading, and the last if it tells of the life."""
    return timeline.observed | ((np.arange(len(timeline)) == len(timeline) - 1) & (timeline.fates > 0))


def of_specimen(state: Track) -> Evidence:
    """Take the evidence from a filter. Its one-step scores leave the future out exactly."""
    run = run_of(state)
    rng, inner = stream(run.seed, "data fit"), run.inner_filter
    free = run.particles.resampled(rng, 2000).free
    # Fresh estimates: the particles' own were selected for being high.
    inner = replace(inner, count=4 * inner.count) if inner.count > 1 else inner
    fresh = inner.replay(run.problem, free, len(run.records), rng).particles
    fits = fresh.log_likelihood + fresh.log_increment + fresh.likelihood_variance / 2
    so_far = np.array([record.log_evidence for record in run.reported_records])[scored_intervals(run.problem.timeline)]
    return Evidence(
        state.log_evidence,
        state.log_evidence_se,
        fits[np.isfinite(fits)].mean(),
        np.diff(so_far, prepend=0),
        state.warnings,
        state,
    )


def of_fleet(
    model: DamageModel,
    readings: Readings,
    folds: int | None,
    settings: Filter,
    load: Load,
    seed: int,
    threads: int | None,
) -> Evidence:
    """Take the evidence from NUTS by bridge sampling, and score each specimen under a calibration without it."""
    result, specimens = fit(Specimens.lay_out(model, readings, load), seed, threads), readings.split()
    hierarchy, likelihood = result.hierarchy, result.steps.likelihood

    def log_density(points: NDArray) -> NDArray:
        outputs = hierarchy.density.outputs(points)
        return outputs[LOG_PRIOR] + pointwise(likelihood, outputs[hierarchy.index]).sum(axis=1)

    log_evidence, error = bridge_evidence(result.points, log_density, stream(seed, "bridge"))
    log_evidence -= np.log(result.specimens.space.prior.mass)
    priors = list(held_out(model, readings, folds, load, seed, threads))
    scores = {
        name: track(model, specimens[name], prior=prior, filter=settings, load=load, seed=seed).log_evidence
        for names, prior in priors
        for name in names
    }
    data_fit = pointwise(likelihood, result.some(1000)[hierarchy.index]).sum(axis=1).mean()
    warnings = tuple(json.loads(essential_tree(result, seed).attrs["warnings"]))
    return Evidence(
        log_evidence,
        error,
        data_fit,
        np.array([scores[name] for name in specimens]),
        warnings,
        folds=len(priors),
    )
