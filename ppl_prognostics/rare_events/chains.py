"""The Markov chains of subset simulation, over parameters, present states and future noise together.

Au and Beck move each coordinate under its own distribution, then keep the candidate only if it stays in the level.
So do we, with other proposals: the normals take a Crank-Nicolson step, z' = sqrt(1 - b^2) z + b Normal(0, I), which
is always accepted, and the parameters a Metropolis-Hastings step under the filter's posterior.
"""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from ..filtering.algorithm import Posterior
from ..filtering.particles import Particles
from ..smc.moves import Proposal, accepted, adapted
from ..statespace import Future, draw_keys
from .paths import present_states, run_paths, scores_of

FIRST_STRIDE, _LEAST_STRIDE = 0.8, 0.01
_ACCEPTANCE = 0.4
_NEW_KEY_RATE = 0.1  # a new key redraws all the noise within segments, which is seldom accepted
_ENOUGH_VALUES = 200  # distinct parameters in a level


@dataclass(frozen=True)
class Samples:
    """Paths along the last axis, with all that decides them, and their fates.

    ``normals`` and ``scores`` are as in ``paths``. ``family`` is each sample's ancestor in the first level.
    """

    particles: Particles
    normals: NDArray
    keys: NDArray
    family: NDArray
    scores: NDArray
    lives: NDArray
    conditions: NDArray
    gamma_sums: NDArray

    def __len__(self) -> int:
        return len(self.keys)

    def arrays(self) -> list[NDArray]:
        """List the fields after ``particles``."""
        return [getattr(self, part.name) for part in fields(self)[1:]]

    def take(self, members: NDArray) -> "Samples":
        """Return the chosen samples."""
        return Samples(self.particles.take(members), *(array[..., members] for array in self.arrays()))

    def merge(self, chosen: NDArray, other: "Samples") -> "Samples":
        """Return a copy with other samples in the chosen places."""
        arrays = (np.where(chosen, new, old) for old, new in zip(self.arrays(), other.arrays(), strict=True))
        return Samples(self.particles.merge(chosen, other.particles), *arrays)

    @staticmethod
    def join(parts: list["Samples"]) -> "Samples":
        """Put samples end to end."""
        arrays = (np.concatenate(same, axis=-1) for same in zip(*(part.arrays() for part in parts), strict=True))
        return Samples(Particles.join([part.particles for part in parts]), *arrays)


class Chains:
    """Scores samples, and moves them within a level. ``steps`` counts the transitions that this has taken."""

    def __init__(self, future: Future, posterior: Posterior, particles: Particles, rng: np.random.Generator) -> None:
        self.future, self.posterior, self.rng = future, posterior, rng
        # Fitted once, to the whole posterior: fits to each level narrow until the chains cannot leave them.
        self.proposal = Proposal.fit(particles.free, particles.weights)
        self.stride, self.steps = FIRST_STRIDE, 0.0

    def scored(self, particles: Particles, normals: NDArray, keys: NDArray, family: NDArray) -> Samples:
        """Run each sample's path."""
        fates = run_paths(
            self.future,
            particles.parameters,
            present_states(self.future, self.posterior, particles, normals),
            normals,
            keys,
        )
        self.steps += fates.steps
        scores = scores_of(fates, self.future.horizon)
        return Samples(particles, normals, keys, family, scores, fates.lives, fates.conditions, fates.gamma_sums)

    def moved(self, samples: Samples, condition: int, threshold: float) -> tuple[Samples, float]:
        """Take one step of each chain; also return the share that was accepted."""
        rng, count, particles = self.rng, len(samples), self._moved_parameters(samples.particles)
        fresh = rng.standard_normal(samples.normals.shape)
        normals = np.sqrt(1 - self.stride**2) * samples.normals + self.stride * fresh
        keys = np.where(rng.random(count) < _NEW_KEY_RATE, draw_keys(rng, count), samples.keys)
        candidates = self.scored(particles, normals, keys, samples.family)
        inside = candidates.scores[condition] > threshold
        self.stride = adapted(self.stride, inside.mean(), _ACCEPTANCE, _LEAST_STRIDE)
        return samples.merge(inside, candidates), float(inside.mean())

    def _moved_parameters(self, particles: Particles) -> Particles:
        rng, members = self.rng, np.arange(len(particles))
        tried = np.flatnonzero(rng.random(len(particles)) < _parameter_rate(particles))
        if not len(tried):
            return particles
        free, log_ratio = self.proposal.propose(particles.free[:, tried], self.stride, rng)
        candidates, steps = self.posterior.at(free, rng)
        self.steps += steps
        taken = accepted(candidates.log_target(), particles.log_target()[tried], log_ratio, rng)
        members[tried[taken]] = len(particles) + np.flatnonzero(taken)
        return Particles.join([particles, candidates]).take(members)


def _parameter_rate(particles: Particles) -> float:
    """Return how often to propose new parameters.

    With drawn paths each proposal costs a whole filter, so they stay rare until the level runs short of
    distinct values.
    """
    if particles.inner_count == 1:
        return 1.0
    distinct = len(np.unique(particles.log_likelihood + particles.log_increment))
    return min(4.0, (_ENOUGH_VALUES / distinct) ** 2) / particles.inner_count
