"""Subset simulation of first passage, moving parameters, present states and future noise together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..compile import draw_keys
from ..errors import InputError
from ..filtering.cloud import Cloud
from ..filtering.moves import Proposal, accepted, adapted
from ..filtering.result import Posterior
from ..sampling import systematic
from .future import Future, Paths
from .sample import LifeSample

LEAST_PROBABILITY = 1e-15  # the level cap
MOST_NORMALS = 2e8
_ACCEPTANCE = 0.4
_NEW_KEY_RATE = 0.1
_ENOUGH_VALUES = 200


@dataclass(frozen=True)
class Level:
    """Diagnostics of one level.

    Its samples are conditioned on a score above ``threshold``, which has ``probability``. A negative
    score is a scaled peak margin; a positive one is the share of the horizon left at failure.
    ``correlation`` is the factor gamma by which chain correlation inflates the variance of ``fraction``.
    """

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
    """The lives of all levels, weighted. ``ending`` is ``reached``, ``plateau`` or ``cap``."""

    sample: LifeSample
    levels: tuple[Level, ...]
    ending: str
    trajectories: int
    steps: float


@dataclass(frozen=True)
class _Chains:
    """Samples along the last axis; ``outcome`` has rows of score, life, condition and key."""

    cloud: Cloud
    normals: NDArray
    outcome: NDArray
    family: NDArray

    def take(self, members: NDArray) -> "_Chains":
        return _Chains(
            self.cloud.take(members), self.normals[:, members], self.outcome[:, members], self.family[members]
        )

    def merge(self, chosen: NDArray, other: "_Chains") -> "_Chains":
        normals, outcome = (
            np.where(chosen, other.normals, self.normals),
            np.where(chosen, other.outcome, self.outcome),
        )
        return _Chains(self.cloud.merge(chosen, other.cloud), normals, outcome, self.family)

    @staticmethod
    def join(parts: list["_Chains"]) -> "_Chains":
        arrays = (
            np.concatenate([getattr(part, name) for part in parts], axis=-1)
            for name in ("normals", "outcome", "family")
        )
        return _Chains(Cloud.join([part.cloud for part in parts]), *arrays)


class _Sampler:
    """Scores samples, and moves them within a level.

    A sample's normals are: one to pick a component of the belief, one for each state now, one for each
    draw of a random load, and one for each state's noise over each segment.
    """

    def __init__(self, future: Future, posterior: Posterior, cloud: Cloud, rng: np.random.Generator) -> None:
        self.future, self.posterior, self.rng = future, posterior, rng
        self.proposal = Proposal.fit(cloud.free, cloud.weights)
        self.states = len(future.kernels.layout.states)
        self.size = 1 + self.states * len(future.edges) + future.slots
        self.scales: NDArray | None = None
        self.stride, self.trajectories, self.steps = 0.8, 0, 0.0

    def scored(self, cloud: Cloud, normals: NDArray, keys: NDArray, family: NDArray) -> _Chains:
        future, count = self.future, len(cloud)
        pick, now, loads, noise = np.split(normals, np.cumsum([1, self.states, future.slots]))
        # Components are ranked, so that a high pick stays high when the belief is drawn anew.
        components = cloud.beliefs.shape[1]
        rank = np.minimum(special.ndtr(pick[0]) * components, components - 1).astype(int)
        chosen = np.argsort(cloud.beliefs[0], axis=0)[rank, np.arange(count)]
        states = future.kernels.draw_states(cloud.beliefs[:, chosen, np.arange(count)], now)
        paths = Paths(cloud.parameters, states, keys, loads.__getitem__, noise.reshape(-1, self.states, count))
        fates = future.fates(paths)
        self.trajectories, self.steps = self.trajectories + count, self.steps + fates.steps
        if self.scales is None:
            self.scales = np.array([_spread(peaks) for peaks in fates.peaks])
        nearest = np.minimum((fates.peaks / self.scales[:, None]).max(axis=0), -1e-300)
        scores = np.where(np.isfinite(fates.lives), 1 - fates.lives / future.horizon, nearest)
        return _Chains(cloud, normals, np.array([scores, fates.lives, fates.conditions, keys]), family)

    def moved(self, chains: _Chains, threshold: float) -> tuple[_Chains, float]:
        """Move each part under its own distribution, then keep the whole only if it stays in the level."""
        rng, cloud, count = self.rng, chains.cloud, len(chains.cloud)
        tried = np.flatnonzero(rng.random(count) < _parameter_rate(cloud))
        if len(tried):
            free, log_ratio = self.proposal.propose(cloud.free[:, tried], self.stride, rng)
            candidates, steps = self.posterior(free, rng)
            self.steps += steps
            taken = accepted(_log_posterior(candidates), _log_posterior(cloud)[tried], log_ratio, rng)
            members = np.arange(count)
            members[tried[taken]] = count + np.flatnonzero(taken)
            cloud = Cloud.join([cloud, candidates]).take(members)
        normals = np.sqrt(1 - self.stride**2) * chains.normals + self.stride * rng.standard_normal(chains.normals.shape)
        keys = np.where(rng.random(count) < _NEW_KEY_RATE, draw_keys(rng, count), chains.outcome[3])
        proposed = self.scored(cloud, normals, keys, chains.family)
        inside = proposed.outcome[0] > threshold
        self.stride = adapted(self.stride, inside.mean(), _ACCEPTANCE, 0.01)
        return chains.merge(inside, proposed), float(inside.mean())


def _parameter_rate(cloud: Cloud) -> float:
    """Return how often to propose new parameters.

    With drawn paths each proposal costs a whole filter, so they stay rare until the level runs short of
    distinct values.
    """
    components = cloud.beliefs.shape[1]
    distinct = len(np.unique(cloud.log_likelihood + cloud.latest))
    return 1.0 if components == 1 else min(4.0, (_ENOUGH_VALUES / distinct) ** 2) / components


def _spread(peaks: NDArray) -> float:
    """Return a scale that makes one condition's margins comparable with another's."""
    finite = peaks[np.isfinite(peaks)]
    return float(finite.std() + 1e-9 * np.abs(finite).max() + 1e-300) if len(finite) else 1.0


def _log_posterior(cloud: Cloud) -> NDArray:
    return cloud.log_prior + cloud.log_likelihood + cloud.latest


def _next_threshold(scores: NDArray, kept: int) -> float | None:
    """Return a score that about ``kept`` samples exceed, or None if all are tied."""
    threshold = np.sort(scores)[-kept - 1]
    lower = scores[scores < threshold]
    return float(threshold) if threshold < scores.max() else float(lower.max()) if len(lower) else None


def _correlation(inside: NDArray) -> float:
    """Return gamma, from an indicator of shape (links, chains)."""
    variance = inside.mean() * (1 - inside.mean())
    return float(max(len(inside) * inside.mean(axis=0).var() / variance - 1, 0)) if variance else 0.0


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
    """Add levels until failure is common among the samples and, given a ``risk``, the level is that rare."""
    sampler = _Sampler(future, posterior, cloud, rng)
    if sampler.size * samples > MOST_NORMALS:
        raise InputError("The load has too many blocks for subset simulation. Use longer blocks or fewer --samples.")
    first = cloud.take(cloud.resampling(rng, samples))
    samples, kept = len(first), max(round(len(first) * level_probability), 1)
    chains = sampler.scored(
        first, rng.standard_normal((sampler.size, samples)), draw_keys(rng, samples), np.arange(samples)
    )
    probability, threshold, acceptance, links = 1.0, -np.inf, np.nan, 1
    levels, strata = [], []
    while True:
        scores, lives = chains.outcome[:2]
        following = _next_threshold(scores, kept)
        deep_enough = (
            risk is None or probability * level_probability <= risk or np.mean(lives == 0) >= level_probability
        )
        reached = np.isfinite(lives).mean() >= level_probability and (deep_enough or following is None)
        last = reached or following is None or probability * level_probability < LEAST_PROBABILITY
        inside = np.isfinite(lives) if last else scores > following
        fraction, gamma = float(inside.mean()), _correlation(inside.reshape(links, -1))
        cv = np.sqrt((1 - fraction) / (fraction * len(scores)) * (1 + gamma)) if fraction else np.inf
        counts = int(np.isfinite(lives).sum()), len(np.unique(chains.family))
        levels.append(Level(threshold, probability, fraction, counts[0], acceptance, gamma, float(cv), counts[1]))
        stays = np.full(len(scores), True) if last else ~inside
        strata.append(
            (
                *chains.outcome[1:3, stays],
                np.full(stays.sum(), probability / len(scores)),
                chains.family[stays],
            )
        )
        if last:
            break
        assert following is not None
        seeds = np.flatnonzero(inside)
        grown = [chains.take(seeds[systematic(np.ones(len(seeds)), rng.random(), max(kept, len(seeds)))])]
        probability, threshold, links, rates = (
            probability * fraction,
            following,
            max(round(samples / len(grown[0].cloud)), 2),
            [],
        )
        for _ in range(links - 1):
            link, rate = sampler.moved(grown[-1], threshold)
            grown.append(link)
            rates.append(rate)
        chains, acceptance = _Chains.join(grown), float(np.mean(rates))
        if progress:
            progress(np.log(probability) / np.log(min(risk or 1, LEAST_PROBABILITY)))
    lives, conditions, weights, family = (np.concatenate(column) for column in zip(*strata, strict=True))
    ending = "reached" if reached else "plateau" if following is None else "cap"
    sample = LifeSample(lives, conditions.astype(int), weights, family, samples)
    return SubsetRun(sample, tuple(levels), ending, sampler.trajectories, sampler.steps)
