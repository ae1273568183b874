"""A population of parameter particles, each with its own belief about the states."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..compile import Kernels
from ..sampling import ISLANDS, normalise, systematic, weighted_moments


@dataclass(frozen=True)
class Cloud:
    """Particles along the last axis, island after island.

    ``beliefs`` has shape (numbers, components, particles): equally likely points or Gaussians.
    ``log_likelihood`` covers the lines already absorbed, ``latest`` the one being absorbed, and
    ``noise`` estimates the variance that drawing paths has put into them.
    """

    free: NDArray
    parameters: NDArray
    log_prior: NDArray
    beliefs: NDArray
    log_likelihood: NDArray
    latest: NDArray
    noise: NDArray
    departure: NDArray
    sharpness: NDArray
    log_weight: NDArray

    @classmethod
    def fresh(cls, free: NDArray, parameters: NDArray, log_prior: NDArray, beliefs: NDArray) -> "Cloud":
        """Make one that has seen no readings."""
        zeros = np.zeros(len(log_prior))
        return cls(free, parameters, log_prior, beliefs, zeros, zeros, zeros, zeros, zeros, zeros)

    def __len__(self) -> int:
        return len(self.log_prior)

    def take(self, members: NDArray) -> "Cloud":
        """Return the chosen particles, equally weighted."""
        taken = Cloud(*(getattr(self, part.name).take(members, axis=-1) for part in fields(self)))
        return replace(taken, log_weight=np.zeros(len(members)))

    def merge(self, chosen: NDArray, other: "Cloud") -> "Cloud":
        """Return a copy with another cloud's particles in the chosen places."""
        return Cloud(*(np.where(chosen, getattr(other, part.name), getattr(self, part.name)) for part in fields(self)))

    @staticmethod
    def join(clouds: list["Cloud"]) -> "Cloud":
        """Put clouds end to end."""
        return Cloud(
            *(np.concatenate([getattr(cloud, part.name) for cloud in clouds], axis=-1) for part in fields(Cloud))
        )

    @cached_property
    def weights(self) -> NDArray:
        """Weights that give each living island the same total."""
        weights, log_means = normalise(self.log_weight.reshape(ISLANDS, -1))
        alive = log_means > -np.inf
        return (weights * (alive / alive.sum())[:, None]).ravel()

    def resampling(self, rng: np.random.Generator, count: int | None = None) -> NDArray:
        """Choose about ``count`` particles, each island from its own; a dead island borrows from the rest."""
        weights, each = self.weights.reshape(ISLANDS, -1), -(-(count or len(self)) // ISLANDS)
        dead = weights.sum(axis=1) == 0
        members = systematic(weights + dead[:, None], rng.random(ISLANDS), each).reshape(ISLANDS, each)
        for island in np.flatnonzero(dead):
            members[island] = systematic(weights.ravel(), rng.random(), each)
        return members.ravel()

    def draw(self, kernels: Kernels, count: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
        """Draw equally weighted parameters and states, island after island, with relatives side by side."""
        members = self.resampling(rng, count)
        components = self.beliefs.shape[1]
        beliefs = self.beliefs[:, (np.arange(len(members)) + rng.integers(components)) % components, members]
        normals = rng.standard_normal((len(kernels.layout.states), len(members)))
        return self.parameters.take(members, axis=1), kernels.draw_states(beliefs, normals)

    def state_moments(self, count: int, weights: NDArray) -> tuple[NDArray, NDArray]:
        """Return the mean and variance of each of ``count`` states."""
        components = self.beliefs.shape[1]
        beliefs, weights = (
            self.beliefs.reshape(len(self.beliefs), -1),
            np.tile(weights / components, components),
        )
        mean, variance = weighted_moments(beliefs[:count], weights)
        if len(beliefs) > count:
            variance = variance + weighted_moments(beliefs[variance_rows(count)], weights)[0]
        return mean, variance


def variance_rows(count: int) -> list[int]:
    """Return where a flat Gaussian belief keeps each state's variance."""
    return [count + state * (state + 3) // 2 for state in range(count)]
