"""Weighs the failures that subset simulation has found, by adaptive importance sampling (the cross-entropy method).

Target: the distribution of life given the readings, far into its tail. A path has parameters theta and noise z. With
L the likelihood, from a pass through the readings, and q the proposal,

    w = p(theta) L(theta) p(z) / q(theta, z),        P(life <= s) = sum w [life <= s] / sum w.

An unbiased estimate of L from drawn paths does as well as L. The steps, in ``weigh_failures``:

    1. For each condition, choose a ladder of ever rarer events {score >= b}, down to the one asked about.
    2. Fit q to the weighted paths of each event, and to those of the whole posterior (``proposal``).
    3. Draw from q, weigh, and go back to 1. The first paths are those of the levels.
    4. Draw fresh paths from the last q, in independent replicates. Only these count. If they are not good enough, they
       serve for one more fit.

Levels that have collapsed to a few families give a poor first q, but no bias. A route that they missed shows as large
weights on some rung, and the next fit follows it. Pareto's k (Vehtari and others 2024) judges the last weights.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..filtering.algorithm import Posterior
from ..smc.moves import Proposal
from ..smc.weights import effective_size, normalise, upper_bound, weighted_quantiles
from ..statespace import Future, draw_keys
from .paths import Pool, Reduction, normal_count, present_states, run_paths, scores_of
from .proposal import BOLD_SIZE, LEAST_SIZE, StudentMixture, Target
from .subset import FEW_FAILURES, LEAST_PROBABILITY, NEGLIGIBLE, SubsetResult, WeightedLives, hidden_values

REPLICATES = 32
ROUNDS, ROUND_SIZE, FINAL_SIZE = 8, 2, 12  # sizes are multiples of ``samples``; four rounds leave 1e-7 ill fitted
_RUNG = 0.05  # the probability of each event, given the one before
_POSTERIOR_SHARE, _LADDER_SHARE = 0.25, 0.25  # of the last proposal; the rest goes to the events asked about
_MOST_NOISE = 0.3  # as it is estimated; the true variance is often twice that
_NUMBERS_AT_ONCE = 2**23
_UNNOTICEABLE = 1e-5  # of the probability


@dataclass
class Sampler:
    """Draws and weighs paths. ``steps`` counts the transitions that this has taken.

    ``noise`` is the variance of the log likelihood on the last batch's highest scores, where drawn paths estimate it.
    """

    future: Future
    posterior: Posterior
    reduction: Reduction
    inner_count: int
    rng: np.random.Generator
    steps: float = 0.0
    noise: float = 0.0
    probability: float = LEAST_PROBABILITY  # that is asked about, as far as it is known
    thrift: float = 1.0  # the share of the paths asked for that are drawn

    def steady(self) -> None:
        """Trade samples for inner paths, if parameters in the tail make the likelihood too noisy."""
        if self.noise > _MOST_NOISE and self.posterior.steadier:
            self.posterior, self.thrift = self.posterior.steadier(), self.thrift / 2

    def pool(self, proposal: StudentMixture, count: int) -> Pool:
        """Return so many paths, with log weights that are normalised to sum to 1."""
        count = round(count * self.thrift)
        size = max(_NUMBERS_AT_ONCE // (normal_count(self.future) + 8 * self.inner_count), 256)
        pool = Pool.join([self._batch(proposal, min(size, count - done)) for done in range(0, count, size)])
        return replace(pool, log_weights=pool.log_weights - np.logaddexp.reduce(pool.log_weights))

    def _batch(self, proposal: StudentMixture, count: int) -> Pool:
        rng, future, wild, draws = self.rng, self.future, self.posterior.wild, proposal.draw(count, self.rng)
        if self.posterior.is_hopeless and not (hopeless := self.posterior.is_hopeless(draws.free)).all():
            draws = draws.take(np.flatnonzero(~hopeless))
        particles, steps = (wild or self.posterior).at(draws.free, rng)
        kept = self._mattering(particles.log_target() - proposal.log_density(draws), count)
        draws, particles = draws.take(kept), particles.take(kept)
        normals, keys = self.reduction.expand(draws.normals, rng), draw_keys(rng, len(kept))
        if wild:
            states, log_factors = wild.states(particles, normals[0], normals[1 : 1 + len(future.space.layout.states)])
        else:
            states, log_factors = present_states(future, self.posterior, particles, normals), np.zeros(len(kept))
        fates = run_paths(future, particles.parameters, states, normals, keys, draws.stretches)
        log_weights = particles.log_target() + log_factors - proposal.log_density(draws, fates.gamma_sums)
        scores = scores_of(fates, future.horizon)
        highest = np.argsort(scores.max(axis=0))[-len(kept) // 10 :]
        self.steps, self.inner_count = self.steps + steps + fates.steps, particles.inner_count
        self.noise = float(np.median(particles.likelihood_variance[highest]))
        pool = Pool(draws.free, draws.normals, fates.gamma_sums, scores, fates.lives, fates.conditions, log_weights)
        return pool.take(np.flatnonzero(np.isfinite(log_weights)))

    def _mattering(self, log_weights: NDArray, count: int) -> NDArray:
        """Leave out paths that together could not add a noticeable share to the probability. They are often stiff."""
        log_weights = np.nan_to_num(log_weights, nan=-np.inf, neginf=-np.inf)
        log_mean = np.logaddexp.reduce(log_weights) - np.log(count)
        return np.flatnonzero(log_weights >= log_mean + np.log(_UNNOTICEABLE * self.probability))


def decisive_span(lives: NDArray, weights: NDArray, horizon: float, risk: float | None) -> float:
    """Return the span that is asked about: the one within which failure has that risk, or else the horizon."""
    return min(float(weighted_quantiles(lives, weights, np.array(risk))), horizon) if risk else horizon


def _ladder(pool: Pool, condition: int, goal: float, floor: float) -> list[Pool]:
    """Return the paths of ever rarer events, until their score reaches ``goal`` or they are rarer than ``floor``."""
    order = np.argsort(-pool.scores[condition], kind="stable")
    scores, tails = pool.scores[condition, order], np.cumsum(np.exp(pool.log_weights[order]))
    sizes, probability = [len(pool)], _RUNG
    least = max(int(np.sum(scores >= goal)), min(LEAST_SIZE, len(pool)))
    while sizes[-1] > least and probability > floor * _RUNG:
        size = int(np.searchsorted(tails, probability)) + 1
        # A rung that is nearly the last would only thin it out.
        sizes.append(least if size <= least or probability < 3 * tails[least - 1] else size)
        probability *= _RUNG
    return [pool.take(order[:size]) for size in sorted(set(sizes[1:] or sizes), reverse=True)]


def _targets(
    pools: tuple[Pool, ...], horizon: float, risk: float | None, done: int, rng: np.random.Generator
) -> list[Target]:
    """Share out the proposal after ``done`` rounds. ``pools`` has each condition's paths, weighted as the posterior."""
    last, least = done >= ROUNDS, BOLD_SIZE if done > ROUNDS else LEAST_SIZE
    own = [pool.take(np.flatnonzero(pool.scores[index] >= 0)) for index, pool in enumerate(pools)]
    lives, weights = (
        np.concatenate([pool.lives for pool in own]),
        np.exp(np.concatenate([pool.log_weights for pool in own])),
    )
    span = decisive_span(np.append(lives, np.inf), np.append(weights, max(1 - weights.sum(), 0)), horizon, risk)
    chances = np.array([np.exp(pool.log_weights[pool.lives <= span]).sum() for pool in own])
    floor = max(NEGLIGIBLE**2 * chances.sum(), LEAST_PROBABILITY)
    ladders = [_ladder(pool, index, 1 - span / horizon, floor) for index, pool in enumerate(pools)]
    rungs = [rung for ladder in ladders for rung in ladder[:-1]]
    # The failures by the horizon are asked about too.
    rungs += [pool for pool in own if span < horizon and len(pool) >= LEAST_SIZE]
    parts = np.sqrt(chances / max(chances.sum(), 1e-300)) + (0.03 if last else 0.5)
    on_rungs = (_LADDER_SHARE if last else 0.45) * bool(rungs)
    ends = (1 - _POSTERIOR_SHARE - on_rungs) * parts / parts.sum()
    return [
        Target.of(pools[0], _POSTERIOR_SHARE, False, LEAST_SIZE, rng),
        *(Target.of(rung, on_rungs / len(rungs), True, least, rng) for rung in rungs),
        *(Target.of(ladder[-1], share, True, least, rng) for ladder, share in zip(ladders, ends, strict=True)),
    ]


def weigh_failures(
    future: Future,
    posterior: Posterior,
    levels: SubsetResult,
    samples: int,
    risk: float | None,
    rng: np.random.Generator,
    progress: Callable[[float], object] | None,
) -> Iterator[SubsetResult]:
    """Yield the levels' result with lives and weights from importance sampling, then again with ever better fits."""
    particles, conditions = posterior.sample(rng), future.space.layout.conditions
    sampler = Sampler(future, posterior, Reduction.of(future, particles), particles.inner_count, rng)
    fitted = Proposal.fit(particles.free, particles.weights)
    pools, rounds = levels.pools, list[Pool]()
    for done in itertools.count():
        final = done >= ROUNDS
        proposal = StudentMixture.fit(_targets(pools, future.horizon, risk, done, rng), fitted)
        rounds = [*rounds[-1:], sampler.pool(proposal, samples * (FINAL_SIZE if final else ROUND_SIZE))]
        pools = (_pooled(rounds),) * len(conditions)
        sampler.steady()
        left_out = {"paths too unlikely to be run": _UNNOTICEABLE * sampler.probability}
        failing = np.exp(pools[0].log_weights[np.isfinite(pools[0].lives)]).sum()
        sampler.probability = max(min(failing, risk or 1), LEAST_PROBABILITY)
        if progress:
            progress(1.0 if final else (done + 1) * ROUND_SIZE / (ROUNDS * ROUND_SIZE + FINAL_SIZE))
        if final:
            pool, weights = rounds[-1], normalise(rounds[-1].log_weights)[0]
            found = WeightedLives(pool.lives, pool.conditions, weights, np.arange(len(pool)) * REPLICATES // len(pool))
            unresolved = _unreached(pool, weights, conditions) | hidden_values(future, min(len(particles), samples))
            unresolved |= left_out
            shape = _pareto_k(weights[pool.lives <= decisive_span(pool.lives, weights, future.horizon, risk)])
            yield SubsetResult(found, REPLICATES, levels.levels, unresolved, levels.steps + sampler.steps, (), shape)


def _pooled(rounds: list[Pool]) -> Pool:
    """Join rounds, each weighing as much as it has paths."""
    total = sum(map(len, rounds))
    return Pool.join([replace(pool, log_weights=pool.log_weights + np.log(len(pool) / total)) for pool in rounds])


def _unreached(pool: Pool, weights: NDArray, conditions: list[str]) -> dict[str, float]:
    """Bound the probability of each condition that few paths met, by that of the paths that came nearest."""
    bounds = {}
    for name, scores in zip(conditions, pool.scores, strict=True):
        if (failures := int(np.sum(scores >= 0))) < FEW_FAILURES:
            nearest = weights[scores >= np.sort(scores)[-min(LEAST_SIZE, len(scores))]]
            count = float(effective_size(nearest / nearest.sum())) if nearest.any() else 1.0
            cause = (
                "the deepest level did not reach it"
                if nearest.sum() < 0.5
                else "no sample comes nearer to it than the rest"
            )
            bounds[f"the condition {name} ({cause})"] = nearest.sum() * upper_bound(failures / len(nearest), count)
    return bounds


def _pareto_k(weights: NDArray) -> float:
    """Return the shape of the weights' upper tail. Their variance is finite below 0.5, and their mean below 1."""
    from arviz_stats.base import array_stats  # only rare events pay for this import

    if len(weights) < LEAST_SIZE:
        return np.inf
    if np.ptp(np.sort(weights)[-LEAST_SIZE // 5 :]) <= 1e-9 * weights.max():
        return 0.0
    return float(
        array_stats.pareto_khat(weights / weights.max(), chain_axis=None, draw_axis=-1, r_eff=1.0, tail="right")
    )
