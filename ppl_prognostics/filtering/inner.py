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
from ..statespace import Fate, Side, Timeline, draw_keys
from .failure_times import log_kernels
from .particles import Particles
from .problem import Problem

MIXED_SHARE = 0.8  # drawn where readings are sharp; the rest makes each path as wide as half the forecast
_PATHS_TO_A_RUN_OUT, _PATHS_TO_A_FAILURE = 16, 96
_LANES_AT_ONCE = 2**18  # bounds the working memory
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
        parts = [self._advance_batch(problem, particles.take(batch), intervals, scored, rng) for batch in batches]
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
        parameters = np.tile(particles.parameters, self.count) if self.count > 1 else particles.parameters
        beliefs, log_increment, variance, steps = particles.beliefs.reshape(-1, lanes), np.zeros(count), 0.0, 0.0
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
                log_likelihood = log_likelihood + log_kernels(moved.lives.reshape(self.count, count), intervals).ravel()
            if self.count > 1:
                weights, log_likelihood = normalise(log_likelihood.reshape(self.count, count).T)
                variance = variance + (1 / effective_size(weights) - 1 / self.count)
                beliefs = beliefs.take(inner_ancestors(weights, rng), axis=1)
            log_increment += log_likelihood
        advanced = replace(
            particles,
            beliefs=beliefs.reshape(particles.beliefs.shape),
            log_increment=log_increment,
            likelihood_variance=particles.likelihood_variance + variance,
            departure=moved.departure[:count].copy(),
            sharpness=moved.sharpness[:count].copy(),
        )
        return Advance(advanced, moved.scores.reshape(-1, self.count, count)[:, :scored].copy(), float(steps))

    def forecast(
        self, problem: Problem, particles: Particles, index: int, rng: np.random.Generator
    ) -> tuple[Particles, NDArray]:
        """Carry particles through one interval; also return its readings' normal scores under their forecast."""
        interval = problem.intervals(index, index + 1)
        advance, readings = self.advance(problem, particles, interval, rng), interval.readings[0]
        scores = np.array([_pooled_score(lanes, particles.weights) for lanes in advance.scores])
        unscored = np.isnan(scores) & ~np.isnan(readings) & (interval.sides[0] == Side.EXACT)
        if unscored.any():
            ahead = self.advance(problem, particles.resampled(rng, _SIMULATED), interval.blind(), rng).particles
            place = problem.place(*ahead.draw(replace(problem, timeline=interval.blind()), _SIMULATED, rng), index)
            simulated = np.ma.masked_invalid(problem.space.draw_readings(place, rng))
            scores[unscored] = ((readings - simulated.mean(axis=1)) / simulated.std(axis=1)).filled(np.nan)[unscored]
        return advance.particles, scores


def inner_ancestors(weights: NDArray, rng: np.random.Generator) -> NDArray:
    """Resample within each particle by weights (particles, inner particles); return a lane for each lane."""
    count, inner_count = weights.shape
    particle, inner = np.divmod(systematic(weights, rng.random(count)), inner_count)
    return (inner * count + particle).reshape(count, inner_count).T.ravel()


def _pooled_score(scores: NDArray, weights: NDArray) -> float:
    """Return the normal score of a reading under a mixture, from its score under each (inner particle, particle)."""
    usable = ~np.isnan(scores) & (weights > 0)
    if not usable.any():
        return np.nan
    if len(scores) == 1 and usable.all():
        scores = scores[0]
    else:
        scores, weights = scores[usable], np.broadcast_to(weights, usable.shape)[usable]
    side = 1.0 if scores @ weights > 0 else -1.0
    tail = special.ndtr(-side * scores) @ weights / weights.sum()
    return float(-side * special.ndtri(min(tail, 1 - 1e-16)) if tail > 1e-300 else side * np.abs(scores).min())
