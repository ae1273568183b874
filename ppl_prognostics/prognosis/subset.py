"""Subset simulation of first passage.

Each failure condition gets its own levels, for the event that it is the first to be met. One score for
them all would follow whichever condition is nearest in the bulk, which need not be the one in the tail.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..compile import draw_keys
from ..errors import InputError
from ..filtering.cloud import Cloud
from ..filtering.result import Posterior
from ..sampling import systematic
from .chains import Chains, Sampler
from .future import Future
from .sample import FEW_FAILURES, LifeSample, upper_bound

LEAST_PROBABILITY = 1e-15  # the level cap
NEGLIGIBLE = 0.01  # of the probability already found: another condition is not followed further down
MOST_NORMALS = 2e8


@dataclass(frozen=True)
class Level:
    """Diagnostics of one level.

    Its samples are conditioned on a score above ``threshold``, which has ``probability``.
    ``correlation`` is the factor gamma by which chain correlation inflates the variance of ``fraction``.
    """

    condition: str
    threshold: float
    probability: float
    fraction: float
    failures: int
    acceptance: float
    correlation: float
    cv: float
    families: int


@dataclass(frozen=True)
class SubsetRun:
    """The lives of all levels, weighted.

    ``unresolved`` gives a 95% bound on the probability that may have been missed, by what is to blame.
    """

    sample: LifeSample
    levels: tuple[Level, ...]
    unresolved: dict[str, float]
    steps: float


def _next_threshold(scores: NDArray, kept: int) -> float | None:
    """Return a score that about ``kept`` samples exceed, or None if all are tied."""
    threshold = np.sort(scores)[-kept - 1]
    lower = scores[scores < threshold]
    return float(threshold) if threshold < scores.max() else float(lower.max()) if len(lower) else None


def _correlation(inside: NDArray) -> float:
    """Return gamma, from an indicator of shape (links, chains)."""
    variance = inside.mean() * (1 - inside.mean())
    return float(max(len(inside) * inside.mean(axis=0).var() / variance - 1, 0)) if variance else 0.0


def _regrown(
    sampler: Sampler, chains: Chains, condition: int, threshold: float, kept: int, samples: int
) -> tuple[list[Chains], float]:
    """Grow chains from the samples above a threshold; return their links and the acceptance rate."""
    seeds = np.flatnonzero(chains.outcome[condition] > threshold)
    links = [chains.take(seeds[systematic(np.ones(len(seeds)), sampler.rng.random(), max(kept, len(seeds)))])]
    rates = []
    for _ in range(max(round(samples / len(links[0].cloud)), 2) - 1):
        link, rate = sampler.moved(links[-1], condition, threshold)
        links.append(link)
        rates.append(rate)
    return links, float(np.mean(rates))


def _descend(
    sampler: Sampler, chains: Chains, condition: int, share: float, risk: float | None, floor: float
) -> tuple[list[Level], NDArray]:
    """Add levels until one condition is commonly met and, given a ``risk``, the level is that rare.

    Return the levels, and rows of life, cause, weight and family for the failures among them.
    """
    name, samples = sampler.future.kernels.layout.conditions[condition], len(chains.cloud)
    kept, sampler.stride = max(round(samples * share), 1), 0.8
    probability, threshold, acceptance, depth = 1.0, -np.inf, np.nan, 1
    levels, failures = [], []
    while True:
        scores, (lives, causes, _) = chains.outcome[condition], chains.outcome[-3:]
        failed, following = scores >= 0, _next_threshold(scores, kept)
        deep_enough = risk is None or probability * share <= risk or np.mean(scores == 1) >= share
        last = following is None or (failed.mean() >= share and deep_enough) or probability * share < floor
        inside = failed if last else scores > following
        fraction, gamma = float(inside.mean()), _correlation(inside.reshape(depth, -1))
        cv = float(np.sqrt((1 - fraction) / (fraction * len(scores)) * (1 + gamma))) if fraction else np.inf
        families = len(np.unique(chains.family))
        levels.append(Level(name, threshold, probability, fraction, int(failed.sum()), acceptance, gamma, cv, families))
        columns = np.array([lives, causes, np.full(len(scores), probability / len(scores)), chains.family])
        failures.append(columns[:, failed if last else failed & ~inside])
        if last or following is None:
            return levels, np.hstack(failures)
        links, acceptance = _regrown(sampler, chains, condition, following, kept, samples)
        chains, probability, threshold, depth = Chains.join(links), probability * fraction, following, len(links)


def simulate_subsets(
    future: Future,
    cloud: Cloud,
    posterior: Posterior,
    samples: int,
    level_probability: float,
    risk: float | None,
    rng: np.random.Generator,
    progress: Callable[[float], object] | None,
) -> SubsetRun:
    """Descend toward each condition from one first level, and pool the failures."""
    sampler, layout = Sampler(future, posterior, cloud, rng), future.kernels.layout
    if sampler.size * samples > MOST_NORMALS:
        raise InputError("The load has too many blocks for subset simulation. Use longer blocks or fewer --samples.")
    drawn = cloud.take(cloud.resampling(rng, samples))
    samples = len(drawn)
    first = sampler.scored(
        drawn, rng.standard_normal((sampler.size, samples)), draw_keys(rng, samples), np.arange(samples)
    )
    levels: list[Level] = []
    failures, unresolved = np.empty((4, 0)), {}
    for done, condition in enumerate(np.argsort(-(first.outcome[:-3] >= 0).sum(axis=1), kind="stable")):
        floor = max(LEAST_PROBABILITY, NEGLIGIBLE * min(failures[2].sum(), risk or 1))
        own, found = _descend(sampler, first, condition, level_probability, risk, floor)
        levels, failures, deepest = [*levels, *own], np.hstack([failures, found]), own[-1]
        if deepest.failures < FEW_FAILURES:
            cause = "no sample comes nearer to it than the rest"
            cause = "the deepest level did not reach it" if deepest.probability * level_probability < floor else cause
            bound = deepest.probability * upper_bound(deepest.fraction, deepest.families)
            unresolved[f"the condition {deepest.condition} ({cause})"] = bound
        if progress:
            progress((done + 1) / len(layout.conditions))
    if discrete := [name for name, parameter in layout.parameters.items() if parameter.discrete]:
        # Levels climb slopes, and nothing leads up to a rare whole number.
        unresolved[f"rare values of the discrete {', '.join(discrete)}"] = upper_bound(0, min(len(cloud), samples))
    total = failures[2].sum()
    failures[2] /= max(total, 1)
    survivors = np.array(
        [np.full(samples, np.inf), np.zeros(samples), np.full(samples, (1 - total) / samples), first.family]
    )
    anyone_survives = total < 1 and np.isinf(first.outcome[-3]).any()
    lives, causes, weights, family = np.hstack([failures, survivors]) if anyone_survives else failures
    sample = LifeSample(lives, causes.astype(int), weights / weights.sum(), family.astype(int), samples)
    return SubsetRun(sample, tuple(levels), unresolved, sampler.steps)
