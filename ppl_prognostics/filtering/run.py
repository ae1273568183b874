"""Drives any filter along a timeline: checks its steps, records each interval, and restarts it at an alarm."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..smc.islands import ISLANDS
from ..smc.weights import log_mean_with_error, normalise
from .algorithm import Algorithm, FilterState, Posterior, Record, Update
from .cusum import Cusum
from .particles import Particles
from .problem import Problem
from .registry import filters
from .restarts import after_alarm
from .settings import Filter
from .step_check import checked_resolution
from .summaries import moments

ABSURD_SCORE = 100.0  # standard deviations, past which a reading is refused
_IMPOSSIBLE_SCORE = 1e100

type Progress = Callable[[float], object]  # told the share of the work that is done


@dataclass(frozen=True)
class FilterRun:
    """A filter's progress along its problem's timeline, with a record of each interval so far.

    ``earlier_evidence`` is each island's log evidence before the last restart, and ``alarms`` index the restarts.
    """

    problem: Problem
    settings: Filter
    seed: int
    state: FilterState
    cusum: Cusum
    earlier_evidence: NDArray
    alarms: tuple[int, ...] = ()
    records: tuple[Record, ...] = ()

    @classmethod
    def begin(cls, problem: Problem, settings: Filter, seed: int) -> "FilterRun":
        """Return a run that has seen nothing."""
        layout = problem.space.layout
        if settings.load_change and not layout.loads:
            raise InputError(
                "Detecting a load change needs a model whose load is unknown. Mark it with model.unknown_load(...), "
                "or use the model's setting for that, such as load_low and load_high."
            )
        state = algorithm_for(problem, settings, seed).start()
        return cls(problem, settings, seed, state, Cusum.reset(len(layout.measurements)), np.zeros(ISLANDS))

    @property
    def algorithm(self) -> Algorithm[Any]:
        """The filter."""
        return algorithm_for(self.problem, self.settings, self.seed)

    @property
    def particles(self) -> Particles:
        """The posterior as particles."""
        return self.state.particles

    @property
    def log_evidence(self) -> NDArray:
        """Each island's estimate."""
        return self.earlier_evidence + self.state.log_evidence

    @cached_property
    def log_evidence_error(self) -> float:
        """The islands' standard error, together with any bias that they share."""
        return float(np.hypot(log_mean_with_error(self.log_evidence)[1], self.algorithm.evidence_bias(self.state)))

    def posterior(self) -> Posterior:
        """Return the posterior as a function."""
        return self.algorithm.posterior(self.state)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
        """Draw equally weighted parameters and present states."""
        return self.particles.draw(self.problem, count, rng)

    def caught_up(self, progress: Progress | None = None) -> "FilterRun":
        """Return the run after the intervals that it has not seen."""
        run, records, total = self, list(self.records), len(self.problem.timeline)
        for index in range(len(records), total):
            run = _assimilate(run, index, records)
            while revision := run.algorithm.revise(run.state, index):
                run = replace(run, state=revision.state)
                run = _repeat(run, records) if revision.afresh else run
            if progress:
                progress((index + 1) / total)
        return replace(run, records=tuple(records))


def algorithm_for(problem: Problem, settings: Filter, seed: int) -> Algorithm[Any]:
    """Return the filter that some settings name."""
    return filters()[settings.name](problem, settings, seed)


def _assimilate(run: FilterRun, index: int, records: list[Record]) -> FilterRun:
    """Predict, look for a change of load, update, and add the interval's record."""
    resolution, detector = checked_resolution(run.problem, run.particles, index), run.settings.load_change
    if resolution != run.problem.resolution:
        run = replace(run, problem=replace(run.problem, resolution=resolution))
    forecast = run.algorithm.predict(run.state, index)
    scores = forecast.scores
    if detector and not np.isnan(scores).all():
        run = replace(run, cusum=run.cusum.after(scores, detector))
        if run.cusum.alarmed(detector):
            problem = replace(run.problem, initial=after_alarm(run.problem, run.particles, index, detector, run.seed))
            restarted = FilterRun.begin(problem, run.settings, run.seed)
            run = replace(restarted, earlier_evidence=run.log_evidence, alarms=(*run.alarms, index))
            forecast = run.algorithm.predict(run.state, index)
    worst = np.abs(np.nan_to_num(forecast.scores)).max()
    if worst > _IMPOSSIBLE_SCORE:
        raise run.problem.refusal(index, "its sensor cannot give that value (a log-normal one needs it above zero)")
    if worst > ABSURD_SCORE:
        raise run.problem.refusal(index, f"it lies {worst:,.0f} standard deviations from the forecast")
    update = run.algorithm.update(forecast, index)
    records.append(_record(run, update, scores, index))
    return replace(run, state=update.state)


def _repeat(run: FilterRun, records: list[Record]) -> FilterRun:
    """Go through the intervals since the initial distribution again, rewriting their records."""
    algorithm, state = run.algorithm, run.state
    for index in range(run.problem.initial.index, len(records)):
        forecast = algorithm.predict(state, index)
        update = algorithm.update(forecast, index)
        scores = records[index].scores if index in run.alarms else forecast.scores
        state, records[index] = update.state, _record(run, update, scores, index)
    return replace(run, state=state)


def _record(run: FilterRun, update: Update[Any], scores: NDArray, index: int) -> Record:
    particles = update.state.particles
    distinct = len(np.unique(particles.free.sum(axis=0))) if len(particles.free) else len(particles)
    log_evidence = float(normalise(run.earlier_evidence + update.state.log_evidence)[1])
    means, sds = moments(run.problem, particles, index, run.seed)
    return Record(log_evidence, update.effective_size, distinct, update.stages, scores, means, sds)
