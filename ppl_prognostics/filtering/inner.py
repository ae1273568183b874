"""The inner filter: of the states, given the parameters. It gives each parameter particle its likelihood.

A share s of the variance of the process noise is drawn, for each of M inner particles; the rest is integrated out.

    s = 0, M = 1    A Gaussian filter. It is exact for a linear model, and otherwise of second order.
    s = 1           The bootstrap particle filter (Gordon, Salmond and Smith 1993). Its likelihood is unbiased.
    0 < s < 1       A Rao-Blackwellised particle filter: Gaussians about drawn paths, for sharp readings.

At each reading, the inner particles' likelihoods G_m give the estimate (1 / M) sum G_m, and are resampled by them.

After the last reading, if more is known of the life, every filter goes on by wholly drawn paths. Those that the life
rules out have G_m = 0, so survival and failure are scored by the same first passage that predictions use.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..smc.resampling import systematic
from ..smc.weights import effective_size, normalise
from ..statespace import Fate, Side, Timeline, draw_keys, threads_in_use, using_threads
from ..tasks import in_threads
from .failure_times import log_kernels
from .particles import Particles
from .problem import Problem

MIXED_SHARE = 0.8  # drawn where readings are sharp; the rest makes each path as wide as half the forecast
_PATHS_TO_A_RUN_OUT, _PATHS_TO_A_FAILURE = 16, 96
_LANES_AT_ONCE = 2**15  # which bounds the working memory, and keeps it in the processor's cache
_LANES_SCORED = 4096  # enough to judge how surprising a reading is
_SIMULATED = 1000  # readings, to judge that by where a sensor has no normal score


@dataclass(frozen=True)
class Advance:
    """Particles after some intervals, whose log likelihood is their ``log_increment``.

    ``scores`` has shape (measurements, some inner particles, particles) and ``steps`` counts transitions.
    """

    particles: Particles
    scores: NDArray
    steps: float


@dataclass(frozen=True)
class InnerFilter:
    """``drawn_share`` of the process noise is drawn, for each of ``count`` inner particles."""

    drawn_share: float = 0.0
    count: int = 1

    def start(self, problem: Problem, free: NDArray, rng: np.random.Generator) -> Particles:
        """Make particles from unconstrained parameters."""
        space, share = problem.space, self.drawn_share
        parameters, log_prior = problem.initial.evaluate(space, free)
        means, sds = (part[:, None] for part in problem.initial.states(space, problem.timeline, parameters))
        points = np.repeat(means, self.count, axis=1)
        with np.errstate(over="ignore", invalid="ignore"):  # a proposal far out in a prior's tail runs away at once
            if share > 0 and sds.any():
                points += np.sqrt(share) * sds * rng.standard_normal(points.shape)
            beliefs = points if share == 1 else space.beliefs.independent(points, (1 - share) * np.square(sds))
        return Particles.fresh(free, parameters, log_prior, beliefs)

    def replay(self, problem: Problem, free: NDArray, stop: int, rng: np.random.Generator) -> Advance:
        """Start particles and carry them up to interval ``stop``; only the last counts as the increment."""
        first = problem.initial.index
        last = max(stop - 1, first)
        past = self.advance(problem, self.start(problem, free, rng), problem.intervals(first, last), rng)
        absorbed = replace(past.particles, log_likelihood=past.particles.log_increment)
        present = self.advance(problem, absorbed, problem.intervals(last, stop), rng)
        return replace(present, steps=past.steps + present.steps)

    def advance(self, problem: Problem, particles: Particles, intervals: Timeline, rng: np.random.Generator) -> Advance:
        """Carry particles through some intervals."""
        if not len(intervals):
            return Advance(replace(particles, log_increment=np.zeros(len(particles))), np.empty(0), 0.0)
        opened = intervals.closing_from
        if 0 < opened < len(intervals):
            read = self.advance(problem, particles, intervals[:opened], rng)
            closed = self.advance(problem, read.particles, intervals[opened:], rng)
            total = read.particles.log_increment + closed.particles.log_increment
            return Advance(replace(closed.particles, log_increment=total), closed.scores, read.steps + closed.steps)
        if not opened and (closing := self._closing(problem)) != self:
            return closing.advance(
                problem, closing.split(problem, particles, rng, problem.timeline.closing_from - 1), intervals, rng
            )
        size, scored = max(_LANES_AT_ONCE // self.count, 1), max(_LANES_SCORED // len(particles), 1)
        if len(particles) <= size:
            return self._advance_batch(problem, particles, intervals, scored, rng)
        batches = np.split(np.arange(len(particles)), range(size, len(particles), size))
        seeds = rng.integers(2**63, size=len(batches))

        def advance_one(number: int) -> Advance:
            with using_threads(1):
                own = np.random.default_rng(seeds[number])
                return self._advance_batch(problem, particles.take(batches[number]), intervals, scored, own)

        parts = in_threads(advance_one, range(len(batches)), threads_in_use())
        joined = replace(Particles.join([part.particles for part in parts]), log_weight=particles.log_weight)
        return Advance(
            joined, np.concatenate([part.scores for part in parts], axis=-1), sum(part.steps for part in parts)
        )

    def _closing(self, problem: Problem) -> "InnerFilter":
        paths = _PATHS_TO_A_FAILURE if problem.timeline.ended else _PATHS_TO_A_RUN_OUT
        return InnerFilter(1.0, max(self.count, paths) if problem.has_random_states else 1)

    def split(self, problem: Problem, particles: Particles, rng: np.random.Generator, index: int) -> Particles:
        """Turn the beliefs at the end of an interval (-1 for the start) into this filter's, unless they are already."""
        space, share = problem.space, self.drawn_share
        if particles.inner_count == self.count and space.beliefs.are_points(particles.beliefs):
            return particles
        chosen = np.arange(self.count) % particles.inner_count
        if self.count % particles.inner_count:  # so that each has the same chance
            chosen = (chosen + rng.integers(particles.inner_count)) % particles.inner_count
        beliefs = particles.beliefs[:, chosen].reshape(len(particles.beliefs), -1)
        means = space.beliefs.means(beliefs)
        normals = rng.standard_normal(means.shape)
        if share < 1:
            beliefs = space.beliefs.narrowed(
                beliefs, means + np.sqrt(share) * (space.draw_states(beliefs, normals) - means), 1 - share
            )
        elif index < problem.initial.index:
            beliefs = space.draw_states(beliefs, normals)
        else:
            beliefs = problem.states(np.tile(particles.parameters, self.count), beliefs, normals, index)
        return replace(particles, beliefs=beliefs.reshape(len(beliefs), self.count, -1))

    def _advance_batch(
        self, problem: Problem, particles: Particles, intervals: Timeline, scored: int, rng: np.random.Generator
    ) -> Advance:
        count, lanes = len(particles), len(particles) * self.count
        # A particle's paths lie side by side. They take about as many steps, so none waits long for the others.
        parameters = np.repeat(particles.parameters, self.count, axis=1)
        beliefs = particles.beliefs.swapaxes(1, 2).reshape(-1, lanes)
        log_increment, variance, steps = np.zeros(count), 0.0, 0.0
        # Inner particles are resampled after each reading; a single one runs through in one call.
        stops = (
            list(np.flatnonzero((intervals.observed | (intervals.fates >= Fate.EVIDENT))[:-1]) + 1)
            if self.count > 1
            else []
        )
        for first, stop in zip([0, *stops], [*stops, len(intervals)], strict=True):
            keys = draw_keys(rng, lanes) if self.drawn_share else None
            moved = problem.space.propagate(
                parameters, beliefs, intervals[first:stop], problem.resolution, self.drawn_share, keys
            )
            beliefs, log_likelihood, steps = moved.beliefs, moved.log_likelihood, steps + moved.steps.sum()
            if moved.lives is not None:
                log_likelihood = log_likelihood + log_kernels(moved.lives.reshape(count, -1).T, intervals).T.ravel()
            if self.count > 1:
                weights, log_likelihood = normalise(log_likelihood.reshape(count, -1))
                variance = variance + (1 / effective_size(weights) - 1 / self.count)
                beliefs = beliefs.take(systematic(weights, rng.random(count)), axis=1)
            log_increment += log_likelihood
        advanced = replace(
            particles,
            beliefs=np.ascontiguousarray(beliefs.reshape(-1, count, self.count).swapaxes(1, 2)),
            log_increment=log_increment,
            likelihood_variance=particles.likelihood_variance + variance,
            departure=moved.departure[:: self.count].copy(),
            sharpness=moved.sharpness[:: self.count].copy(),
        )
        return Advance(advanced, moved.scores.reshape(-1, count, self.count).mT[:, :scored].copy(), float(steps))

    def forecast(
        self, problem: Problem, particles: Particles, index: int, rng: np.random.Generator
    ) -> tuple[Particles, NDArray]:
        """Carry particles through one interval; also return its readings' normal scores under their forecast."""
        interval = problem.intervals(index, index + 1)
        advance, readings = self.advance(problem, particles, interval, rng), interval.readings[0]
        lanes = advance.scores.reshape(len(readings), -1)
        scores = pooled_scores(lanes, np.tile(particles.weights, advance.scores.shape[1]))
        unscored = np.isnan(scores) & ~np.isnan(readings) & (interval.sides[0] == Side.EXACT)
        if unscored.any():
            ahead = self.advance(problem, particles.resampled(rng, _SIMULATED), interval.blind(), rng).particles
            place = problem.place(*ahead.draw(replace(problem, timeline=interval.blind()), _SIMULATED, rng), index)
            simulated = np.ma.masked_invalid(problem.space.draw_readings(place, rng))
            scores[unscored] = ((readings - simulated.mean(axis=1)) / simulated.std(axis=1)).filled(np.nan)[unscored]
        return advance.particles, scores


def pooled_scores(scores: NDArray, weights: NDArray) -> NDArray:
    """Return the normal scores of readings under a mixture, from their scores under its members along the last axis."""
    usable = ~np.isnan(scores) & (weights > 0)
    if not usable.all():
        scores, weights = np.where(usable, scores, 0.0), np.where(usable, weights, 0.0)
    with np.errstate(invalid="ignore"):
        sides = np.where(np.vecdot(scores, weights) > 0, 1.0, -1.0)
        tails = np.vecdot(special.ndtr(-sides[..., None] * scores), weights) / weights.sum(axis=-1)
    pooled = -sides * special.ndtri(np.minimum(tails, 1 - 1e-16))
    beyond = tails <= 1e-300
    pooled[beyond] = sides[beyond] * np.abs(scores[beyond]).min(axis=-1, where=usable[beyond], initial=np.inf)
    return pooled
